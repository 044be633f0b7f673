//! Gates on other clocks, steps of the clock, and ptp4l beside the switch.

use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{Mode, Node, Process, Rig, assert_fails, repository, wait_until};

const VIRTUAL: &str = "[clock]\nsource = \"virtual\"\noffset = \"1000.045s\"";
const MS: u64 = 1_000_000;

#[test]
fn gates_follow_the_switchs_clock_through_steps_back_and_forth() {
    let rig = Rig::new(Mode::Tc, 2);
    let port = r#"speed = "100Mbit"
shaper = [{ class = 3, idle-slope = "10Mbit" }]
gates.entries = [{ open = [0, 3], for = "30ms" }, { open = [], for = "60ms" }]"#;
    let switch = rig.start(&["", port], VIRTUAL);
    let (mut capture, mut offset_ms) = (rig.host(2).capture(), 1_000_045_i64);
    for step_ms in [0, -37_000, 86_400_020, -3_600_030] {
        // Frames of both classes are on their way, and waiting, as the clock jumps.
        let frames = || (0..300).map(|number| Frame::between(1, 2).tagged(9, number % 2 * 3));
        std::thread::scope(|scope| {
            scope.spawn(|| rig.host(1).send(frames(), Duration::from_micros(300)));
            switch.ctl(&format!("clock step {step_ms}ms"));
        });
        capture.take(300);
        offset_ms += step_ms;
        rig.host(1).send(frames(), Duration::from_micros(600));
        let phases = capture
            .take(300)
            .into_iter()
            .map(|arrival| (arrival.time.nanos() / MS).wrapping_add_signed(offset_ms) % 90);
        assert!(phases.filter(|&phase| phase >= 30).count() <= 8, "after {step_ms} ms");
    }
    assert_eq!(switch.ctl("status")["clock"]["steps"], 3);
}

#[test]
fn step_back_does_not_bring_back_the_list_before() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", "gates.entries = [{ open = [1], for = \"1ms\" }]"], VIRTUAL);
    switch.ctl("gates set p2 2:1ms");
    wait_until("the new list runs", || switch.ctl("gates p2")["ports"][0]["state"] == "running");
    switch.ctl("clock step -1h");
    let mut watch = rig.watch();
    watch.reaches(1, &Frame::between(1, 2).tagged(9, 1), &[]);
    watch.reaches(1, &Frame::between(1, 2).tagged(9, 2), &[2]);
}

#[test]
fn real_clock_is_never_stepped_and_a_missing_phc_is_named() {
    let rig = Rig::new(Mode::Tc, 1);
    rig.write(&[""], "[clock]\nsource = \"phc\"");
    assert_fails(&rig.failed_start(""), 2, &["`p1` has no PTP hardware clock", "switchctl doctor"]);
    let switch = rig.start(&[""], "");
    assert_fails(&switch.try_ctl(&["clock", "step", "1s"]), 1, &["never sets CLOCK_TAI"]);
}

/// The shipped boundary clock, free-running on software stamps, and unable to set any clock.
fn ptp4l(node: &Node, rig: &Rig, options: &str) -> Process {
    let socket = rig.directory.path().join(node.namespace.name());
    let line = format!(
        "setpriv --bounding-set=-sys_time ptp4l -f {} -m -q -S --free_running 1 --uds_address {} \
         --boundary_clock_jbod 0 --logAnnounceInterval -2 --announceReceiptTimeout 10 \
         --logMinPdelayReqInterval -3 --freq_est_interval 0 --summary_interval -3 \
         --tx_timestamp_timeout 2000 {options}",
        repository().join("configs/ptp/boundary-clock.cfg").display(),
        socket.display(),
    );
    Process::start(&mut node.command(&line))
}

#[test]
fn ptp4l_is_a_boundary_clock_on_gated_ports() {
    let rig = Rig::new(Mode::Tc, 2);
    // Class 0, which ptp4l's frames have, never opens.
    let port = "speed = \"100Mbit\"\n\
                gates.entries = [{ open = [7], for = \"200us\" }, { open = [], for = \"700us\" }]";
    let _switch = rig.start(&[port, port], "[[flow]]\nrule = \"dl_type=0x88f7,actions=local\"");
    let _grandmaster = ptp4l(&rig.host(1).node, &rig, "-i eth0 --clock_type OC --priority1 1");
    let boundary = ptp4l(&rig.switch, &rig, "-i p1 -i p2");
    let follower = ptp4l(&rig.host(2).node, &rig, "-i eth0 --clock_type OC -s");
    follower.await_log("selected best master clock 020000.fffe.000001");
    for clock in [&boundary, &follower] {
        // All three read one clock. A message that waited at a gate would be off by more than this.
        wait_until("it is within 100 us of its master", || {
            let log = clock.log();
            let offsets = log
                .split("master offset")
                .skip(1)
                .filter_map(|rest| rest.split_whitespace().next());
            offsets
                .filter(|offset| offset.parse::<i64>().is_ok_and(|ns| ns.abs() < 100_000))
                .count()
                >= 3
        });
        assert!(!clock.log().contains("timed out while polling"));
    }
}
