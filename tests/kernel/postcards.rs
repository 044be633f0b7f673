//! Debug sessions, their postcards and their export.

use std::net::UdpSocket;

use serde_json::{Value, json};
use switchd_control::Client;
use switchd_control::postcards::{Cycles, Order, PostcardStream};
use switchd_control::report::PostcardBatch;
use switchd_linux::clock;
use switchd_model::{Duration, Time};
use switchd_telemetry::ipfix::Decoder;
use switchd_telemetry::{Identity, Postcard, Source};
use switchd_tests::frame::{BROADCAST, Frame, mac};
use switchd_tests::{Mode, PATIENCE, Process, Rig, assert_fails, wait_until};

on_every_hook! {
    each_copy_of_a_selected_frame_has_a_postcard_and_no_frame_changes,
}

const SHUT: &str = "gates.entries = [{ open = [], for = \"10ms\" }]";

/// A session that outlasts its test.
fn order(pattern: &str) -> Order {
    let patterns = vec![pattern.parse().unwrap()];
    Order { patterns, duration: Duration::from_secs(600), ..Order::default() }
}

pub struct Session {
    stream: PostcardStream,
    cards: Vec<Postcard>,
    latest: PostcardBatch,
}

impl Session {
    fn start(rig: &Rig, order: &Order) -> Self {
        let stream = Client::new(rig.socket()).postcards(order).unwrap();
        Self { latest: stream.start.clone(), stream, cards: Vec::new() }
    }

    /// One for every frame, which waits for long for each to leave.
    pub fn patient(rig: &Rig) -> Self {
        Self::waiting(rig, Duration::from_secs(60))
    }

    /// One for every frame, which takes a frame for dropped after `wait`.
    pub fn waiting(rig: &Rig, wait: Duration) -> Self {
        Self::start(rig, &Order { wait, ..order("") })
    }

    #[track_caller]
    fn read_until(&mut self, is_done: impl Fn(&PostcardBatch) -> bool) -> &[Postcard] {
        let started = std::time::Instant::now();
        while !is_done(&self.latest) {
            assert!(started.elapsed() < PATIENCE, "{:?}", self.latest);
            self.latest = self.stream.next(PATIENCE).unwrap().unwrap();
            self.cards.append(&mut self.latest.cards);
        }
        &self.cards
    }

    /// The postcards, once there have been `count`.
    #[track_caller]
    pub fn take(&mut self, count: u64) -> &[Postcard] {
        self.read_until(|batch| batch.sent >= count)
    }

    /// Those of every frame that has arrived by now.
    #[track_caller]
    fn catch_up(&mut self) -> &[Postcard] {
        let now = clock::tai().nanos();
        self.read_until(|batch| batch.covered_until_ns >= now)
    }
}

fn each_copy_of_a_selected_frame_has_a_postcard_and_no_frame_changes(mode: Mode) {
    let rig = Rig::new(mode, 4);
    // The second port takes the tag off, the third sends by the engine, and the last never.
    let shaped = "speed = \"100Mbit\"\nshaper = [{ class = 5, idle-slope = \"50Mbit\" }]";
    let switch = rig.start(&["", "pvid = 7\ntx-timestamps = \"completion\"", shaped, SHUT], "");
    let (mut watch, mut session) = (rig.watch(), Session::start(&rig, &order("dl_vlan=7")));
    let bare = Frame::new(BROADCAST, mac(1)).numbered(1);
    let (selected, other) = (bare.tagged(7, 5), bare.tagged(8, 5));
    watch.expect(1, &selected, &[(2, &bare), (3, &selected)]);
    watch.reaches(1, &other, &[2, 3]);
    let (sent_by, from) = (clock::tai().nanos(), session.latest.from_ns);

    let cards = session.catch_up();
    assert_eq!(cards.len(), 3, "{cards:?}");
    assert_eq!((cards[2].rx_ns, cards[2].tx_ns), (cards[0].rx_ns, None));
    for (sequence, (card, port)) in (0..).zip(cards.iter().zip(["p2", "p3"])) {
        let expected = Postcard {
            in_port: Some("p1".to_owned()),
            out_port: Some(port.to_owned()),
            identity: Identity::of(&bare.bytes()).unwrap(),
            vlan: Some(7),
            priority: Some(5),
            rx_source: Some(Source::Software),
            tx_source: Some(Source::Software),
            sequence: Some(sequence),
            rx_ns: cards[0].rx_ns,
            ..card.clone()
        };
        assert_eq!(*card, expected);
        assert!([from, card.rx_ns.unwrap(), card.tx_ns.unwrap(), sent_by].is_sorted(), "{card:?}");
    }
    assert_eq!(switch.ctl("timestamps")["records"], json!([]));
    drop(session);
    wait_until("the session has ended with its connection", || {
        rig.switch.run("tc filter show dev p2 egress").is_empty()
    });
    assert_eq!(switch.ctl("postcards list")["sessions"], json!([]));
}

#[test]
fn identical_frames_pair_rightly_around_those_that_a_filter_drops() {
    let rig = Rig::new(Mode::Tc, 2);
    let tables = "[[stream-filter]]\nmax-sdu = 100\n[telemetry]\nmatch = \"dl_vlan=7\"";
    let switch = rig.start(&["", SHUT], tables);
    let mut hasty = Session::start(&rig, &order("in_port=1"));
    let mut patient = Session::patient(&rig);
    // All four have one identity.
    let short = Frame::between(1, 2).tagged(7, 0);
    rig.host(1).send([short.sized(200), short.clone(), short.sized(200), short], Duration::ZERO);
    let waiting = hasty.catch_up().to_vec();
    assert_eq!(Vec::from_iter(waiting.iter().map(|card| card.tx_ns)), [None; 4]);
    assert!(waiting.iter().all(|card| card.identity == waiting[0].identity));

    switch.ctl("reload");
    switch.ctl("gates set p2 0:10ms");
    let arrivals = |cards: &[Postcard]| Vec::from_iter(cards.iter().map(|card| card.rx_ns));
    let passed = [waiting[1].rx_ns, waiting[3].rx_ns];
    assert_eq!(arrivals(patient.take(2)), passed);
    assert_eq!(arrivals(&hasty.take(6)[4..]), passed);
    assert!(patient.latest.covered_until_ns <= waiting[0].rx_ns.unwrap());
    // `[telemetry]` has stamped the two that passed, on their way in and out.
    switch.await_stamps(4);
}

#[test]
fn session_picks_its_span_and_cycles_and_ends_by_itself() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "[clock]\nsource = \"virtual\"");
    let (minute, hour) = (Duration::from_secs(60), Duration::from_secs(3600));
    switch.set_phase(hour, Duration::ZERO);
    let start = Time::from_nanos(switch.ctl("status")["clock"]["now_ns"].as_u64().unwrap());
    let cycles = Some(Cycles { length: minute, take: 1, every: 3 });
    let picky =
        Order { from: Some(start + minute), duration: minute.times(7), cycles, ..order("") };
    let mut session = Session::start(&rig, &picky);
    let mut capture = rig.host(2).capture();
    let frame = |minutes: u32| Frame::between(1, 2).numbered(minutes);
    let mut everything = None;
    for minutes in 0..10 {
        // From here on the kernel follows every frame, and the daemon picks.
        if minutes == 4 {
            everything = Some(Session::patient(&rig));
        }
        rig.host(1).send([frame(minutes)], Duration::ZERO);
        capture.take(1);
        switch.ctl("clock step 60s");
    }
    let cards = session.read_until(|batch| batch.last);
    let picked = [3, 6].map(|minutes| Identity::of(&frame(minutes).bytes()).unwrap());
    assert_eq!(Vec::from_iter(cards.iter().map(|card| card.identity.clone())), picked);
    assert_eq!(session.latest.covered_until_ns, (start + minute.times(8)).nanos());
    assert_eq!(everything.unwrap().take(6).len(), 6);
}

#[test]
fn full_ring_and_slow_client_leave_gaps_and_accuse_no_frame() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "");
    let (mut session, mut capture) = (Session::start(&rig, &order("")), rig.host(2).capture());
    for _ in 0..3 {
        switch.frozen(|| {
            rig.host(1).send(vec![Frame::between(1, 2); 12_000], Duration::ZERO);
            capture.take(12_000);
        });
        switch.ctl("timestamps");
    }
    session.catch_up();
    rig.host(1).send([Frame::between(1, 2)], Duration::ZERO);
    let cards = session.catch_up();
    assert!(cards.iter().all(|card| card.tx_ns.is_some()));
    assert!(cards.is_sorted_by(|one, next| one.sequence < next.sequence));
    let (count, last) = (cards.len() as u64, cards.last().unwrap().sequence);
    assert_eq!((count + session.latest.lost, last), (36_001, Some(36_000)));
    // The ring's 2 MiB hold an arrival of 168 bytes and a departure of 40 for 10,082 frames.
    let totals = switch.ctl("postcards list")["totals"].take();
    assert_eq!(totals["lost_to_overload"], 3 * (12_000 - 10_082));
    assert!(totals["lost_to_receiver"].as_u64() > Some(0), "{totals}");
    assert!(switch.text("metrics").contains("postcards_lost_total{reason=\"overload\"} 5754"));
}

#[test]
fn command_writes_lines_within_its_budget_and_explains_bad_input() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "");
    let file = rig.directory.path().join("cards.jsonl").display().to_string();
    let started = clock::tai();
    let options = format!("--json postcards --duration 1h --budget 400kbit -w {file}");
    let mut command = Process::start(&mut switch.command(&options));
    command.await_log("makes postcards");
    rig.host(1).send(vec![Frame::between(1, 2); 1000], Duration::from_micros(200));
    assert_eq!(switch.text("postcards stop 1").trim(), "stopped 1 session");
    assert!(command.finish().success());
    let report: Value = serde_json::from_str(command.log().split_once('\n').unwrap().1).unwrap();
    let text = std::fs::read_to_string(&file).unwrap();
    let cards = text.lines().map(|line| serde_json::from_str::<Postcard>(line).unwrap());
    let count = cards.count() as u64;
    assert_eq!(json!([report["sent"], report["lost"]]), json!([count, 1000 - count]));
    // 50 bytes in a millisecond, and a burst of 100 ms.
    let allowed = 50 * ((clock::tai() - started).nanos() / 1_000_000 + 101);
    assert!(count >= 10 && text.len() as u64 <= allowed, "{count} cards, {allowed} bytes");

    for (words, code, expected) in [
        ("--match in_port=p9", 2, "no port `p9`"),
        ("--cycles 3/2 --cycle-time 1ms", 2, "cannot be picked"),
        ("--from 5", 1, "span is past"),
    ] {
        let output = switch.command(&format!("postcards {words} -w {file}")).output().unwrap();
        assert_fails(&output, code, &[expected]);
    }
    assert_eq!(std::fs::read_to_string(file).unwrap(), text);
    assert_fails(&switch.try_ctl(&["postcards", "stop", "1"]), 1, &["no session 1"]);
}

/// A socket on the loopback interface of the switch's namespace.
pub fn collector(rig: &Rig) -> UdpSocket {
    rig.switch.run("ip link set lo up");
    let socket = rig.switch.namespace.run(|| UdpSocket::bind("127.0.0.1:0")).unwrap().unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

pub fn receive(collector: &UdpSocket) -> Vec<u8> {
    let mut buffer = [0; 2048];
    let len = collector.recv(&mut buffer).unwrap();
    buffer[..len].to_vec()
}

/// A pcap file with these as datagrams to IPFIX's port.
fn pcap(datagrams: &[Vec<u8>]) -> Vec<u8> {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 1]);
    for payload in datagrams {
        let udp = [&words(&[4739 << 16 | 4739, (payload.len() as u32 + 8) << 16]), &payload[..]];
        let frame = Frame::between(1, 2).ipv4([127; 4], [127; 4], 0, 17, 0, &udp.concat()).bytes();
        file.extend(words(&[0, 0, frame.len() as u32, frame.len() as u32]));
        file.extend(frame);
    }
    file
}

#[test]
fn detached_session_sends_ipfix_that_tshark_reads_within_its_budget() {
    let rig = Rig::new(Mode::Tc, 2);
    let (switch, collector) = (rig.start(&["", ""], ""), collector(&rig));
    let (address, started) = (collector.local_addr().unwrap(), clock::tai());
    switch.ctl(&format!("postcards --ipfix {address} --budget 100kbit --duration 1h --detach"));
    let mut session = Session::patient(&rig);
    let frames = (0..1000).map(|number| Frame::between(1, 2).numbered(number).tagged(7, 5));
    rig.host(1).send(frames, Duration::from_micros(200));
    let all = session.take(1000);
    assert!(switch.text("postcards list").contains(&address.to_string()));
    let exported = switch.ctl("postcards list")["sessions"][0].take();
    switch.ctl("postcards stop");

    let (mut decoder, mut datagrams, mut cards) = (Decoder::default(), Vec::new(), Vec::new());
    let mut lost = 0;
    while cards.len() as u64 + lost < 1000 {
        datagrams.push(receive(&collector));
        let decoded = decoder.decode(datagrams.last().unwrap()).unwrap();
        lost = decoded.lost.unwrap_or(lost);
        cards.extend(decoded.cards);
    }
    assert_eq!(json!([exported["sent"], exported["lost_to_budget"]]), json!([cards.len(), lost]));
    assert!(cards.iter().all(|card| *card == all[card.sequence.unwrap() as usize]));
    // 12.5 bytes in a millisecond, a burst of one full frame, and the last word.
    let allowed = (clock::tai() - started).nanos() / 80_000 + 1538 + 150;
    let bytes: u64 = datagrams.iter().map(|datagram| datagram.len() as u64 + 66).sum();
    assert!(cards.len() >= 10 && bytes <= allowed, "{} cards, {bytes} bytes", cards.len());

    let file = rig.directory.path().join("ipfix.pcap");
    std::fs::write(&file, pcap(&datagrams)).unwrap();
    let fields = "flow_id srcmac dstmac digest_hash_value dot1q_vlan_id dot1q_priority if_name \
                  observation_domain_name abstimestart abstimeend";
    let fields: String = fields.split(' ').map(|field| format!(" -e cflow.{field}")).collect();
    let command = format!("tshark -r {} -T json -e _ws.expert{fields}", file.display());
    let packets: Vec<Value> = serde_json::from_str(&rig.switch.run(&command)).unwrap();
    let column = |field: &str| -> Vec<String> {
        let values = packets.iter().filter_map(|own| own["_source"]["layers"][field].as_array());
        values.flatten().map(|value| value.as_str().unwrap().to_owned()).collect()
    };
    let of_cards = |text: fn(&Postcard) -> String| Vec::from_iter(cards.iter().map(text));
    assert_eq!(column("_ws.expert"), [""; 0]);
    assert_eq!(column("cflow.flow_id"), of_cards(|card| card.sequence.unwrap().to_string()));
    let digest =
        |card: &Postcard| u64::from_str_radix(&card.identity.digest, 16).unwrap().to_string();
    assert_eq!(column("cflow.digest_hash_value"), of_cards(digest));
    let first = |field: &str| column(&format!("cflow.{field}")).remove(0);
    assert_eq!(
        ["srcmac", "dstmac", "dot1q_vlan_id", "dot1q_priority", "observation_domain_name"]
            .map(first),
        ["02:00:00:00:00:01", "02:00:00:00:00:02", "7", "5", &cards[0].node]
    );
    assert_eq!(column("cflow.if_name")[..2], ["p1", "p2"]);
    for (field, time) in [("abstimestart", cards[0].rx_ns), ("abstimeend", cards[0].tx_ns)] {
        let (seconds, nanos) = (time.unwrap() / 1_000_000_000, time.unwrap() % 1_000_000_000);
        let expected = format!(":{:02}.{nanos:09}", seconds % 60);
        assert!(first(field).contains(&expected), "{} is not {expected}", first(field));
    }
}
