//! The spanning tree: alone, in rings, beside other bridges, and in the lab.

mod lab;
mod peers;
mod ports;
mod ring;

use std::time::Instant;

use switchd_model::Duration;
use switchd_tests::frame::{BROADCAST, Frame, mac, sequence_of};
use switchd_tests::ring::{Ring, tree_ports};
use switchd_tests::{Capture, Daemon, Host, wait_until};

const ROOT: &str = "root forwarding";
const DESIGNATED: &str = "designated forwarding";
const ALTERNATE: &str = "alternate discarding";
const DISABLED: &str = "disabled discarding";
/// The shortest times that go with the default hello time.
const SHORT_TIMES: &str = "max-age = \"6s\"\nforward-delay = \"4s\"";

#[track_caller]
fn await_ports(switch: &Daemon, expected: &[&str]) {
    wait_until(&format!("the ports are {expected:?}"), || tree_ports(switch) == expected);
}

/// The numbers of the copies of a frame that come until there is a pause, or for half a second.
fn numbers(capture: &mut Capture, frame: &Frame) -> Vec<u32> {
    let (mut numbers, header, started) = (Vec::new(), &frame.bytes()[..14], Instant::now());
    while started.elapsed().as_millis() < 500
        && let Some(received) = capture.0.receive(Duration::from_millis(20)).unwrap()
    {
        numbers.extend(received.frame.starts_with(header).then(|| sequence_of(received.frame)));
    }
    numbers
}

/// Sends a frame again and again, until it arrives. It may never arrive twice.
#[track_caller]
fn await_delivery(from: &Host, frame: &Frame, to: &Host) {
    let (mut capture, mut sent, mut heard) = (to.capture(), 0, Vec::new());
    wait_until("the frame arrives", || {
        sent += 1;
        from.send([frame.numbered(sent)], Duration::ZERO);
        heard = numbers(&mut capture, frame);
        !heard.is_empty()
    });
    assert!(heard.is_sorted_by(|one, next| one < next), "{heard:?}");
}

/// A broadcast from the host of a bridge, whose address is `mac(10 + at)`.
fn broadcast(at: usize) -> Frame {
    Frame::new(BROADCAST, mac(10 + at))
}

/// Each host's broadcasts get to each other, once.
#[track_caller]
fn assert_spans(ring: &Ring) {
    for from in 0..ring.rigs.len() {
        for to in (0..ring.rigs.len()).filter(|&to| to != from) {
            await_delivery(ring.host(from), &broadcast(from), ring.host(to));
        }
    }
}

/// Runs a test for each case at once, since they mostly wait for timers.
fn side_by_side<T: Send>(cases: impl IntoIterator<Item = T>, test: fn(T)) {
    std::thread::scope(|scope| {
        cases.into_iter().for_each(|case| _ = scope.spawn(move || test(case)))
    });
}
