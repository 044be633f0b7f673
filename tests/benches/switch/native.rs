//! Frames that never become socket buffers: both hosts reflect them by XDP, so they keep circling.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use switchd_linux::link::Links;
use switchd_linux::thread::Thread;
use switchd_tests::frame::Frame;
use switchd_tests::{Mode, Rig};

use crate::bpf::{self, Hook, Map};
use crate::contender::{Contender, ratios};
use crate::figures::{Figures, Target};

const ROUNDS: usize = 15;
const DURATION: Duration = Duration::from_millis(250);
const CIRCLING: usize = 128;

/// The contender, and the count of the frames that its hosts have reflected.
pub fn reflected(start: impl FnOnce(Rig) -> Contender) -> (Contender, Map) {
    let (rig, (program, count)) = (Rig::new(Mode::XdpRedirect, 2), bpf::reflector());
    for host in [1, 2] {
        let attach = || {
            let mut links = Links::open().unwrap();
            let index = links.index_of("eth0").unwrap();
            links.set_xdp(index, Some(program.as_fd())).unwrap();
        };
        rig.host(host).node.namespace.run(attach).unwrap();
        // Without this or a program of its own, a veth takes no frames from its peer's XDP.
        rig.switch.run(&format!("ethtool -K p{host} gro on"));
    }
    (start(rig), count)
}

/// Millions of frames a second. All the work is on the CPU that has sent the first ones.
pub fn rate((contender, count): &(Contender, Map), frames: &[Vec<u8>]) -> f64 {
    let (socket, here) = (contender.rig.host(1).sender(0), Thread::current());
    count.set(0, 1);
    here.set_cpu(Some(0)).unwrap();
    frames.iter().cycle().take(CIRCLING).for_each(|frame| socket.send(frame).unwrap());
    here.set_cpu(Some(1)).unwrap();
    let (started, before) = (Instant::now(), count.get(0));
    std::thread::sleep(DURATION);
    let rate = (count.get(0) - before) as f64 / started.elapsed().as_secs_f64() / 1e6;
    // The program's own addition may undo this.
    while count.get(0) != 0 {
        count.set(0, 0);
        std::thread::sleep(Duration::from_millis(10));
    }
    here.set_cpu(None).unwrap();
    rate
}

pub fn run(figures: &mut Figures) {
    figures.heading("Native XDP: 128 frames of 64 bytes circle between two hosts, on one core");
    let all = [
        reflected(|rig| Contender::switchd(rig, "", "")),
        reflected(Contender::bridge),
        reflected(|rig| Contender::one_lookup(rig, Hook::Xdp)),
    ];
    let frames = [Frame::between(1, 2).bytes()];
    let rounds = Vec::from_iter((0..ROUNDS).map(|_| all.each_ref().map(|own| rate(own, &frames))));
    let [own, bridge, limit] = [0, 1, 2].map(|at| Vec::from_iter(rounds.iter().map(|all| all[at])));
    for (what, rates) in [("switchd", &own), ("the Linux bridge", &bridge), ("the limit", &limit)] {
        figures.row(&format!("{what}, Mpps"), rates.clone(), Target::None);
    }
    figures.row("switchd over the bridge", ratios(&own, &bridge), Target::AtLeast(8.0));
    figures.row("switchd over the limit", ratios(&own, &limit), Target::AtLeast(0.6));
}
