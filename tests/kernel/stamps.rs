//! Timestamps and captures.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_linux::clock;
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{Daemon, Mode, Process, Rig, assert_fails, inject, wait_until};

on_every_hook! {
    selected_flow_is_stamped_as_it_arrives_and_as_it_leaves,
    capture_is_nanosecond_pcapng_that_tshark_reads,
}

const STAMPING: &str = "[[flow]]\nrule = \"dl_vlan=7,actions=timestamp,output:2\"";
/// Class 0 may leave only in the second half of 100 ms.
const LATE: &str =
    "gates.entries = [{ open = [], for = \"50ms\" }, { open = [0], for = \"50ms\" }]";

fn hex(frame: &Frame) -> String {
    frame.bytes().iter().take(132).map(|byte| format!("{byte:02x}")).collect()
}

fn selected_flow_is_stamped_as_it_arrives_and_as_it_leaves(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let completion = "tx-timestamps = \"completion\"";
    let both = format!("{completion}\n{LATE}");
    for (port, place) in [("", "hook"), (LATE, "hook"), (completion, "driver"), (&both, "driver")] {
        let switch = rig.start(&["", port], STAMPING);
        let (mut capture, started) = (rig.host(2).capture(), clock::tai().nanos());
        let frame = |number| Frame::between(1, 2).numbered(number).tagged(7 + number as u16 % 2, 0);
        rig.host(1).send((0..40).map(frame), Duration::from_millis(3));
        let arrivals = capture.take(40);
        let records = switch.await_stamps(40);
        for number in (0..40).step_by(2) {
            let own = records.iter().filter(|record| record["data"] == hex(&frame(number)));
            let [rx, tx] = own.collect::<Vec<_>>()[..] else { panic!("{records:?}") };
            let labels = |it: &Value| {
                json!([it["port"], it["direction"], it["source"], it["taken_at"], it["len"]])
            };
            assert_eq!(labels(rx), json!(["p1", "rx", "software", "hook", 64]));
            assert_eq!(labels(tx), json!(["p2", "tx", "software", place, 64]));
            let arrival = arrivals.iter().find(|arrival| arrival.frame == frame(number).bytes());
            let [rx, tx] = [rx, tx].map(|record| record["time_ns"].as_u64().unwrap());
            assert!([started, rx, tx, arrival.unwrap().time.nanos()].is_sorted(), "frame {number}");
        }
        let sent = records.iter().filter(|record| record["direction"] == "tx");
        let early =
            sent.filter(|record| record["time_ns"].as_u64().unwrap() % 100_000_000 < 50_000_000);
        assert!(!port.contains("gates") || early.count() <= 2, "stamped in front of the gate");
        assert_eq!(switch.port(2)["tx_packets"], 40);
        switch.stop(Signal::SIGTERM);
    }
}

fn start_capture(rig: &Rig, switch: &Daemon, options: &str) -> (Process, String) {
    let file = rig.directory.path().join("capture.pcapng").display().to_string();
    let capture =
        Process::start(&mut switch.command(&format!("--json capture {options} -w {file}")));
    capture.await_log("capturing on");
    (capture, file)
}

fn capture_is_nanosecond_pcapng_that_tshark_reads(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", ""], "");
    let (mut capture, file) = start_capture(&rig, &switch, "p2 --count 3 --snap-len 100");
    let (mut watch, before) = (rig.watch(), clock::tai().nanos());
    watch.reaches(1, &Frame::between(1, 2).sized(1000).tagged(7, 5), &[2]);
    watch.reaches(2, &Frame::between(2, 1), &[1]);
    rig.own_port(2).send([Frame::between(9, 2)], Duration::ZERO);
    assert!(capture.finish().success());

    let fields = "frame.time_epoch frame.interface_name frame.packet_flags_direction frame.len \
                  frame.cap_len vlan.priority frame.comment";
    let fields: String = fields.split(' ').map(|field| format!(" -e {field}")).collect();
    let text = rig.switch.run(&format!("tshark -r {file} -T fields{fields}"));
    let (times, rows): (Vec<&str>, Vec<&str>) =
        text.lines().filter_map(|line| line.split_once('\t')).unzip();
    let expected = ["2\t1004\t100\t5", "1\t60\t60\t", "2\t60\t60\t"];
    assert_eq!(
        rows,
        expected.map(|row| format!("p2\t0x0000000{row}\tsoftware timestamp, at the hook"))
    );
    let times: Vec<u64> = times.iter().map(|time| time.replace('.', "").parse().unwrap()).collect();
    assert!([&[before], &times[..], &[clock::tai().nanos()]].concat().is_sorted(), "{times:?}");
    assert!(times.iter().any(|time| time % 1000 != 0), "{times:?}");
    wait_until("the egress hook is gone again", || {
        rig.switch.run("tc filter show dev p2 egress").is_empty()
    });
}

#[test]
fn full_ring_is_counted_and_every_frame_is_still_forwarded() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], STAMPING);
    let (mut writer, _) = start_capture(&rig, &switch, "p1 --stamped");
    let mut capture = rig.host(2).capture();
    switch.frozen(|| {
        rig.host(1).send(vec![Frame::between(1, 2).tagged(7, 0); 30_000], Duration::ZERO);
        capture.take(30_000);
    });
    // The ring's 2 MiB hold 12,483 records of 168 bytes: an arrival and a departure for each frame.
    let lost = switch.ctl("timestamps")["lost"].as_u64().unwrap();
    assert_eq!(lost, 60_000 - (2 << 20) / 168);
    let lost_on_arrival = switch.port(1)["lost_timestamps"].as_u64().unwrap();
    let size = || rig.directory.path().join("capture.pcapng").metadata().unwrap().len();
    wait_until("the frames are written", || size() > 6000 * 100);
    writer.signal(Signal::SIGINT);
    assert!(writer.finish().success());
    let report: Value = serde_json::from_str(writer.log().split_once('\n').unwrap().1).unwrap();
    assert_eq!(
        json!([report["frames"], report["lost"]]),
        json!([30_000 - lost_on_arrival, lost_on_arrival])
    );
}

#[test]
fn nics_stamp_reaches_the_record_and_a_kernel_address_in_its_place_does_not() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "[[flow]]\nrule = \"actions=timestamp\"");
    for reading in [1_234_567_890_123_456_789, 0xffff_8880_1234_5678] {
        inject(&rig.switch, "p1", &Frame::between(1, 2).bytes(), reading);
    }
    // A veth has no clock by which to convert it, so the time stays the kernel's, and says so.
    let records = switch.await_stamps(2);
    let seen: Value =
        records.iter().map(|record| json!([record["hardware_ns"], record["source"]])).collect();
    assert_eq!(seen, json!([[1_234_567_890_123_456_789_u64, "software"], [null, "software"]]));
}

#[test]
fn capture_of_an_unknown_port_leaves_the_file_alone() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = rig.start(&[""], "");
    let file = rig.directory.path().join("precious");
    std::fs::write(&file, "precious").unwrap();
    assert_fails(
        &switch.try_ctl(&["capture", "p9", "-w", file.to_str().unwrap()]),
        2,
        &["no port `p9`"],
    );
    assert_eq!(std::fs::read_to_string(file).unwrap(), "precious");
}
