//! Which copies pass, and what is counted.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::json;
use switchd_linux::thread::Thread;
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{Mode, PATIENCE, Rig, wait_until};

use super::{copy_of, flows, merging, numbers, recovery};

/// Sends each frame from its host, and checks whether it reaches host 3, without its R-TAG.
#[track_caller]
fn expect(rig: &Rig, frames: &[(usize, u32, bool)]) {
    let mut watch = rig.watch();
    for &(host, number, passes) in frames {
        let bare = Frame::between(1, 3).numbered(number);
        watch.expect(host, &copy_of(number), &[(3, &bare)][..passes.into()]);
    }
}

#[test]
fn wrap_loses_nothing_a_jump_is_rogue_and_a_restarted_talker_is_taken_after_the_reset() {
    let rig = Rig::new(Mode::Xdp, 3);
    let switch = rig.start(&["", "", ""], &merging("history-length = 4\nreset-timeout = \"1h\""));
    #[rustfmt::skip]
    expect(&rig, &[
        (1, 65_534, true), (1, 65_535, true), (2, 65_534, false), (1, 65_536, true),
        (2, 65_535, false), (2, 65_536, false), (2, 65_537, true), (1, 65_537, false),
        // Number 2 comes late, 4 and 5 never, and the jumps are the history's length.
        (1, 3, true), (2, 2, true), (2, 7, false), (2, 65_535, false), (1, 6, true), (1, 9, true),
        // The talker has restarted.
        (1, 0, false), (2, 0, false),
    ]);
    rig.watch().reaches(1, &Frame::between(1, 3), &[]);
    let fields = ["passed", "discarded", "out_of_order", "rogue", "lost", "tagless", "resets"];
    assert_eq!(recovery(&switch, &fields), json!([8, 5, 4, 4, 2, 1, 0]));
    let drops = |port| switch.port(port)["drops"].take();
    assert_eq!(drops(1), json!({"duplicate": 1, "rogue": 1, "tagless": 1}));
    assert_eq!(drops(2), json!({"duplicate": 3, "rogue": 3}));
    assert_eq!(
        switch.ctl("redundancy")["ports"][1],
        json!({"port": "p2", "passed": 2, "discarded": 6})
    );

    let mut capture = rig.host(3).capture();
    rig.write(&["", "", ""], &merging("history-length = 4\nreset-timeout = \"300ms\""));
    switch.ctl("reload");
    wait_until("the reset time is over", || {
        recovery(&switch, &["resets", "last_sequence"]) == json!([1, null])
    });
    rig.host(1).send([copy_of(1)], Duration::ZERO);
    assert_eq!(numbers(&capture.take(1)), [1]);
    assert_eq!(recovery(&switch, &["passed", "rogue", "lost"]), json!([9, 4, 2]));
}

#[test]
fn individual_recovery_stops_a_stuck_sender_and_match_recovery_only_repeats() {
    let rig = Rig::new(Mode::Tc, 3);
    let rules = flows(&[
        "in_port=1,actions=recover:1,recover:2,pop_rtag,output:3",
        "in_port=2,actions=recover:2,pop_rtag,output:3",
    ]);
    let keys = "algorithm = \"match\"\nreset-timeout = \"1h\"\ntake-no-sequence = true";
    let tables = format!(
        "[[sequence-recovery]]\nindividual = true\n{keys}\n[[sequence-recovery]]\n{keys}\n{rules}"
    );
    let switch = rig.start(&["", "", ""], &tables);
    #[rustfmt::skip]
    expect(&rig, &[
        (1, 5, true), (2, 5, false), (2, 6, true), (1, 5, false), (2, 30_000, true), (2, 6, true),
    ]);
    rig.watch().reaches(1, &Frame::between(1, 3), &[3]);
    let fields = ["passed", "discarded", "out_of_order", "tagless"];
    assert_eq!(recovery(&switch, &fields), json!([5, 1, 2, 1]));
    switch.ctl("redundancy reset-recovery 2");
    expect(&rig, &[(2, 6, true), (2, 6, false)]);
    assert_eq!(recovery(&switch, &["resets"]), json!([1]));
    assert!(switch.text("redundancy").contains("match, individual"));
}

/// A veth runs the switch's program within the sender's call, on the sender's core. The senders
/// meet before each frame, so that both are in the program with the same number at the same time.
#[test]
fn of_two_copies_that_arrive_on_two_cores_at_once_exactly_one_passes() {
    const ROUND: u32 = 500;
    let rig = Rig::new(Mode::Tc, 3);
    let switch = rig.start(&["", "", ""], &merging("reset-timeout = \"1h\""));
    let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0)).unwrap();
    let cores: Vec<usize> = (0..1024).filter(|&core| allowed.is_set(core) == Ok(true)).collect();
    assert!(cores.len() >= 2, "this test needs two cores");
    let (mut capture, met) = (rig.host(3).capture(), AtomicU32::new(0));
    let (pinned, senders) = (Barrier::new(2), [1, 2].map(|host| rig.host(host).sender(0)));
    let race = |side: usize, first: u32| {
        Thread::current().set_cpu(Some(cores[side])).unwrap();
        pinned.wait();
        // Other tests must not take turns with a sender while its partner spins.
        Thread::current().set_priority(1).unwrap();
        let started = std::time::Instant::now();
        for number in first..first + ROUND {
            let frame = copy_of(number).bytes();
            met.fetch_add(1, Ordering::AcqRel);
            while met.load(Ordering::Acquire) < 2 * (number + 1) {
                assert!(started.elapsed() < PATIENCE, "the other sender has stopped");
            }
            senders[side].send(&frame).unwrap();
        }
    };
    // Far enough to wrap.
    let total = 140 * ROUND;
    for first in (0..total).step_by(ROUND as usize) {
        std::thread::scope(|scope| [0, 1].map(|side| _ = scope.spawn(move || race(side, first))));
        let mut passed = numbers(&capture.take(ROUND as usize));
        passed.sort_unstable();
        assert_eq!(passed, Vec::from_iter(first..first + ROUND));
    }
    let fields = ["passed", "discarded", "rogue", "lost"];
    assert_eq!(recovery(&switch, &fields), json!([total, total, 0, 0]));
    let wins = [0, 1].map(|at| switch.ctl("redundancy")["ports"][at]["passed"].as_u64().unwrap());
    assert!(wins.iter().all(|&won| won > 0), "it was no race: {wins:?}");
}

#[test]
fn path_that_falls_silent_is_a_latent_error_until_it_is_back() {
    let rig = Rig::new(Mode::Tc, 3);
    let keys = "stream = 'a \"b\"'\nreset-timeout = \"1h\"\n\
                latent-error = { difference = 20, period = \"10ms\", reset-period = \"1s\" }";
    let switch = rig.start(&["", "", ""], &merging(keys));
    let mut numbers = 0..;
    let mut send_by = |hosts: &[usize], count: usize| {
        let frames: Vec<Frame> = numbers.by_ref().take(count).map(copy_of).collect();
        hosts.iter().for_each(|&host| rig.host(host).send(frames.clone(), Duration::ZERO));
    };
    (0..5).for_each(|_| send_by(&[1, 2], 10));
    wait_until("a reset period has passed", || {
        recovery(&switch, &["latent_error/resets"]) != json!([0])
    });
    assert_eq!(recovery(&switch, &["latent_error/errors"]), json!([0]));

    let gauge =
        |value| format!(r#"switchd_recovery_latent_error{{id="7",stream="a \"b\""}} {value}"#);
    wait_until("the error shows", || {
        send_by(&[1], 30);
        switch.text("status").contains("latent error: sequence recovery 7 (a \"b\")")
            && switch.text("metrics").contains(&gauge(1))
    });
    wait_until("the error is over", || {
        send_by(&[1, 2], 10);
        !switch.text("status").contains("latent error")
    });
    assert!(switch.text("metrics").contains(&gauge(0)));
}
