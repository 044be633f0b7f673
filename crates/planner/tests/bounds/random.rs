//! Random networks with a little of everything.

use fastrand::Rng;

use crate::case::Draft;

pub fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// A list whose entries open any of the classes in use, and never close that of PCFs.
pub fn gates(random: &mut Rng, lengths: &[&str]) -> String {
    let together = random.bool();
    let entries = (0..random.usize(2..6)).map(|count| {
        let is_open = count % 2 == 0;
        let classes = ["0", "2", "3", "4", "5", "6"].into_iter();
        let open = classes.filter(|_| if together { is_open } else { random.u8(..3) > 0 });
        let open: Vec<&str> = open.chain(["7"]).collect();
        format!("{}:{}", open.join(","), pick(random, lengths))
    });
    entries.collect::<Vec<_>>().join(" ")
}

/// A line or a ring of up to four switches with two hosts each.
pub fn network(random: &mut Rng, has_pcfs: bool) -> Draft {
    let switches = random.usize(1..5);
    let is_ring = switches > 2 && random.bool();
    let mut links: Vec<[String; 2]> =
        (0..2 * switches).map(|n| [format!("s{}", n / 2), format!("h{n}")]).collect();
    let trunks = 0..switches - usize::from(!is_ring);
    links.extend(trunks.map(|n| [format!("s{n}"), format!("s{}", (n + 1) % switches)]));
    let defaults = format!(
        "speed = '100Mbit'\nbest-effort-size = {}\npropagation-delay = {}\n\
         forwarding-delay = '20us'\nmin-forwarding-delay = '{}us'",
        pick(random, &[0, 300, 1522]),
        pick(random, &[0, 500]),
        pick(random, &[2, 20]),
    );
    let chains: Vec<String> = links.iter().map(|ends| ends.join("-")).collect();
    let mut draft = Draft::with_defaults(&defaults, &chains.join(" "));
    for ends in links.iter().filter(|_| random.u8(..5) == 0) {
        draft = draft.set(&format!("ends = {ends:?}"), "speed = '300Mbit'");
    }
    let policy = pick(random, &["guard-band", "shuffling"]);
    draft = draft.and(&format!("[plan]\nintegration = '{policy}'"));
    if has_pcfs {
        draft = (draft.set("[host.h0]", "sync-role = 'sync-master'"))
            .set("[host.h1]", "sync-role = 'sync-master'")
            .set(&format!("[switch.s{}]", switches - 1), "sync-role = 'compression-master'")
            .and("[as6802]\nintegration-cycle = '2ms'");
    }
    let usual_size = pick(random, &[None, None, Some(480)]);
    for count in 0..random.usize(1..8 * switches) {
        draft = stream(random, draft, count, (switches, is_ring), usual_size);
    }
    let is_by_hand = random.bool();
    for [switch, to] in links.iter().filter(|_| is_by_hand) {
        draft = draft.port(switch, to);
        if random.bool() {
            draft = draft.gates(&gates(random, &["40us", "130us", "250us", "400us", "1ms"]));
        }
        if random.bool() {
            let slopes = ["8Mbit", "15Mbit", "30Mbit", "45Mbit"];
            draft = draft.slopes(&[(3, pick(random, &slopes)), (2, pick(random, &slopes))]);
        }
    }
    draft
}

/// Hosts on fast links, which all send through one gated or shaped port. Nothing before it blurs
/// the bound, so frames come close to it.
pub fn funnel(random: &mut Rng) -> Draft {
    let hosts = random.usize(1..7);
    let links: String = (0..hosts).map(|n| format!(" h{n}-s1")).collect();
    let defaults = "speed = '100Gbit'\nforwarding-delay = 0\nbest-effort-size = 0";
    let undeclared = pick(random, &[0, 480, 1522]);
    let mut draft = Draft::with_defaults(defaults, &format!("s1-b{links}")).set(
        "ends = [\"s1\", \"b\"]",
        &format!("speed = '100Mbit'\nbest-effort-size = {undeclared}"),
    );
    for n in 0..hosts {
        let (size, period) = (pick(random, &[64, 480, 980, 1522]), random.u32(400..4000));
        let (priority, jitter) = (random.u8(2..6), pick(random, &[0, 0, 700, 5000]));
        draft = (draft.stream(&format!("x{n} rc h{n} b {size} {period}us")))
            .and(&format!("priority = {priority}\nrelease-jitter = '{jitter}us'"));
    }
    draft = draft.port("s1", "b");
    if random.u8(..4) > 0 {
        draft = draft.gates(&gates(random, &["20us", "80us", "130us", "160us", "300us", "700us"]));
    }
    let slopes = (2..5).map(|class| (class, pick(random, &["", "6Mbit", "15Mbit", "33Mbit"])));
    draft.slopes(&slopes.filter(|(_, slope)| !slope.is_empty()).collect::<Vec<_>>())
}

fn stream(
    random: &mut Rng,
    draft: Draft,
    count: usize,
    (switches, is_ring): (usize, bool),
    size: Option<u16>,
) -> Draft {
    let hosts = 2 * switches;
    let from = random.usize(..hosts);
    let mut to: Vec<usize> = (1..hosts).map(|step| (from + step) % hosts).collect();
    random.shuffle(&mut to);
    to.truncate(if is_ring { 1 } else { random.usize(1..3) });
    let names: Vec<String> = to.iter().map(|host| format!("h{host}")).collect();
    let kind = pick(random, &["tt", "rc", "rc", "rc", "avb-a", "avb-a", "avb-b", "be"]);
    let size = size.unwrap_or(pick(random, &[64, 200, 480, 980, 1522]));
    let period = pick(random, &["500us", "1ms", "2ms", "4ms"]);
    let mut draft =
        draft.stream(&format!("x{count} {kind} h{from} {} {size} {period}", names.join(",")));
    if kind == "rc" && random.bool() {
        draft = draft.and(pick(random, &["priority = 4", "priority = 1"]));
    }
    if kind != "tt" && random.u8(..3) == 0 {
        draft = draft.and(pick(random, &["release-jitter = '400us'", "release-jitter = '3ms'"]));
    }
    if kind.starts_with("avb") && random.bool() {
        draft = draft.and("deadline = '3ms'");
    }
    if is_ring {
        let reach = (to[0] / 2 + switches - from / 2) % switches;
        let route = (0..=reach).map(|step| format!("s{}", (from / 2 + step) % switches));
        draft = draft.and(&format!("route = {:?}", route.collect::<Vec<_>>()));
    }
    draft
}
