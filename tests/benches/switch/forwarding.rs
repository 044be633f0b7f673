//! Small frames from a packet socket between ungated ports, beside every peer.

use std::time::{Duration, Instant};

use switchd_linux::thread::Thread;
use switchd_tests::Rig;
use switchd_tests::frame::Frame;

use crate::bpf::Hook;
use crate::contender::{Contender, pair, ratios, take_turns};
use crate::cpu;
use crate::figures::{Figures, Target};

const ROUNDS: usize = 21;
const DURATION: Duration = Duration::from_millis(250);
const BURST: usize = 64;

/// The frames that host 2's interface has received.
pub fn received(rig: &Rig) -> f64 {
    let link = rig.host(2).node.run("ip -s -j link show eth0");
    let link: serde_json::Value = serde_json::from_str(&link).unwrap();
    link[0]["stats64"]["rx"]["packets"].as_f64().unwrap()
}

/// Millions of frames a second, and the cores that were busy meanwhile. Each burst has the next of
/// `frames`. On a veth, the sender's CPU also does what forwarding the kernel does.
pub fn flood(rig: &Rig, frames: &[Vec<u8>], burst: usize) -> (f64, f64) {
    let (socket, before) = (rig.host(1).sender(0), received(rig));
    let send = || {
        Thread::current().set_cpu(Some(0)).unwrap();
        let (started, busy) = (Instant::now(), cpu::of_machine());
        for frame in frames.iter().cycle().take_while(|_| started.elapsed() < DURATION) {
            // A full ring behind the veth refuses the frame.
            _ = socket.send_burst(frame, burst);
        }
        (started.elapsed().as_secs_f64(), cpu::of_machine() - busy)
    };
    let (elapsed, busy) = std::thread::scope(|scope| scope.spawn(send).join().unwrap());
    ((received(rig) - before) / elapsed / 1e6, busy / elapsed)
}

fn measure(rig: &Rig) -> (f64, f64) {
    assert!(rig.host(2).sender(0).send(&Frame::between(2, 1).bytes()).is_ok());
    flood(rig, &[Frame::between(1, 2).bytes()], BURST)
}

/// Millions of frames a second.
pub fn rate(rig: &Rig) -> f64 {
    measure(rig).0
}

pub fn run(figures: &mut Figures) {
    figures.heading("Forwarding: 64-byte frames from a packet socket on one core, learned unicast");
    let ours = Contender::switchd(pair(), "", "");
    let plain = Contender::switchd(pair(), "shortcut = false", "");
    let (bridge, limit) = (Contender::bridge(pair()), Contender::one_lookup(pair(), Hook::Tc));
    let [own, plain, bridge, limit] = take_turns(ROUNDS, [&ours, &plain, &bridge, &limit], rate);
    for (what, rates) in [("switchd", &own), ("the Linux bridge", &bridge), ("the limit", &limit)] {
        figures.row(&format!("{what}, Mpps"), rates.clone(), Target::None);
    }
    figures.row("switchd over the bridge", ratios(&own, &bridge), Target::AtLeast(1.15));
    figures.row("  with shortcut = false", ratios(&plain, &bridge), Target::None);
    figures.row("the limit over the bridge", ratios(&limit, &bridge), Target::None);

    for (what, kind) in [("default", "system"), ("AF_XDP", "afxdp")] {
        // Its thread spins even while it has nothing to do, so it is there only for its own turn.
        let turn = |_| (measure(&Contender::open_vswitch(kind).rig), measure(&ours.rig));
        let rounds = Vec::from_iter((0..5).map(turn));
        let what = format!("Open vSwitch, {what} ports, Mpps");
        figures.row(&what, rounds.iter().map(|(theirs, _)| theirs.0), Target::None);
        figures.row("  cores busy", rounds.iter().map(|(theirs, _)| theirs.1), Target::None);
        let per_core = rounds.iter().map(|(theirs, own)| own.0 / own.1 / (theirs.0 / theirs.1));
        figures.row("  switchd over it, for each core", per_core, Target::AtLeast(1.0));
    }
}
