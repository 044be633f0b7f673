//! Real drivers: e1000e for its clock and its timestamping, and virtio for native XDP.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{Mode, Rig, binary, inject, json_of, wait_until};

use crate::{assert_in_vm, rig};

const SECOND: u64 = 1_000_000_000;

#[test]
fn native_xdp_forwards_and_outlives_its_daemon() {
    let rig = rig(2);
    rig.rewire(1, "virtio0", "virtio1");
    rig.rewire(2, "virtio2", "virtio3");
    rig.write(&[], "[[port]]\nname = \"p1\"\n[[port]]\nname = \"p2\"");
    let mut switch = rig.restart();
    for _ in 0..2 {
        rig.host(1).transfer(rig.host(2), 1_000_000);
        let port = switch.port(1);
        assert!(port["hook"] == "xdp" && port["xdp_packets"].as_u64() > Some(600), "{port}");
        switch.stop(Signal::SIGKILL);
        rig.watch().reaches(1, &Frame::between(1, 2).tagged(9, 3), &[2]);
        switch = rig.restart();
    }
    switch.stop(Signal::SIGTERM);
    assert!(!rig.switch.run("ip link show p1").contains("xdp"));
}

#[test]
fn xdp_on_a_veth_keeps_unfinished_checksums_on_this_kernel_too() {
    assert_in_vm();
    let rig = Rig::new(Mode::XdpRedirect, 2);
    let _switch = rig.start(&["", ""], "");
    rig.host(1).transfer(rig.host(2), 1_000_000);
}

/// The emulated NIC's clock can be set and read, and stands still. Its NIC stamps nothing.
#[test]
fn phc_drives_the_gates_and_converts_stamps_and_ptp4ls_setting_is_only_widened() {
    let rig = rig(2);
    rig.rewire(1, "intel0", "intel1");
    let doctor =
        json_of(&rig.switch.output(&format!("{} --json doctor p1", binary("switchctl").display())));
    for part in ["has taprio, mqprio, cbs, etf", "e1000e", "/dev/ptp0", "rx hardware; tx hardware"]
    {
        assert!(doctor.to_string().contains(part), "{part} in {doctor}");
    }
    let set_phc = |seconds: u64| rig.switch.run(&format!("phc_ctl -q p1 set {seconds}"));
    let stamping = "[[flow]]\nrule = \"dl_type=0x88b6,actions=timestamp,normal\"\n";
    let times =
        |record: &Value| json!([record["source"], record["taken_at"], record["hardware_ns"]]);

    // As ptp4l would: transmit stamps, and PTP events only.
    set_phc(1000);
    rig.switch.run("hwstamp_ctl -i p1 -t 1 -r 12");
    let switch = rig.start(&["", ""], stamping);
    assert_eq!(
        rig.switch.run("hwstamp_ctl -i p1").trim(),
        "current settings:\ntx_type 1\nrx_filter 1"
    );
    inject(&rig.switch, "p1", &Frame::between(1, 2).bytes(), 1000 * SECOND);
    let record = switch.await_stamps(1).remove(0);
    assert_eq!(times(&record), json!(["hardware", "nic", 1000 * SECOND]));
    let age = switchd_linux::clock::tai().nanos() - record["time_ns"].as_u64().unwrap();
    assert!(age < 20 * SECOND, "it is not on CLOCK_TAI: {record}");

    // The NIC is asked for a transmit stamp and gives none, so the driver's serves.
    rig.watch().reaches(2, &Frame::between(2, 1), &[1]);
    assert_eq!(times(&switch.await_stamps(3)[2]), json!(["software", "driver", null]));
    switch.stop(Signal::SIGTERM);

    let gates = "gates.entries = [{ open = [], for = \"30min\" }, { open = [0], for = \"30min\" }]";
    let switch = rig.start(&["", gates], "[clock]\nsource = \"phc\"");
    assert_eq!(switch.ctl("status")["clock"]["source"], "/dev/ptp0");
    let mut capture = rig.host(2).capture();
    rig.host(1).send([Frame::between(1, 2)], Duration::ZERO);
    wait_until("the frame waits", || switch.port(2)["classes"][0]["queued"] == 1);
    set_phc(2000);
    capture.take(1);
    rig.watch().reaches(1, &Frame::between(1, 2), &[2]);
}
