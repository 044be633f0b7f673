//! How long a stream is silent when a link of a ring of six is cut, beside Open vSwitch.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;

use switchd_model::Duration;
use switchd_tests::Mode;
use switchd_tests::frame::{BROADCAST, Frame, TEST_TYPE, mac};
use switchd_tests::ring::Ring;

use crate::figures::{Figures, Target};

const BRIDGES: usize = 6;
/// Each link of the tree, with two hosts whose frames cross it. The root is bridge 0, and the tree
/// leaves out link 3.
const CUTS: [(usize, [usize; 2]); 5] =
    [(0, [0, 1]), (1, [3, 0]), (2, [3, 4]), (4, [4, 2]), (5, [5, 1])];
const PERIOD: Duration = Duration::from_micros(250);
const FRAMES: usize = 10_000;
/// Longer than a topology change is announced, and the hold count remembers.
const REST: Duration = Duration::from_secs(7);

/// The longest silence in ms at a listener that has long said nothing, so that every bridge on the
/// new way must have forgotten it. A stream that does not come back is silent to its end.
fn gap(ring: &Ring, link: usize, [from, to]: [usize; 2], is_disturbed: bool) -> f64 {
    sleep(REST.into());
    ring.host(to).send([Frame::new(BROADCAST, mac(10 + to))], Duration::ZERO);
    let mut capture = ring.host(to).capture();
    let is_over = AtomicBool::new(false);
    let (arrivals, end) = std::thread::scope(|scope| {
        let listener = scope.spawn(|| {
            let mut arrivals = Vec::new();
            while !is_over.load(Ordering::Relaxed) {
                arrivals.extend(capture.rest(Duration::from_millis(50)));
            }
            arrivals
        });
        scope.spawn(|| {
            sleep(Duration::from_millis(200).into());
            if is_disturbed {
                ring.rigs[0].switch.run("ip link set spare1 down");
            }
            sleep(Duration::from_millis(100).into());
            ring.set_link(link, false);
        });
        let frames = std::iter::repeat_n(Frame::between(10 + from, 10 + to), FRAMES);
        ring.host(from).send(frames, PERIOD);
        let end = switchd_linux::clock::tai();
        is_over.store(true, Ordering::Relaxed);
        (listener.join().unwrap(), end)
    });
    ring.set_link(link, true);
    ring.rigs[0].switch.run("ip link set spare1 up");
    let ours = arrivals.iter().filter(|arrival| arrival.frame[12..14] == TEST_TYPE.to_be_bytes());
    let times: Vec<_> = ours.map(|arrival| arrival.time).chain([end]).collect();
    let silence = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(Duration::MAX);
    silence.nanos() as f64 / 1e6
}

/// The gaps on a quiet machine, and just after another interface has lost its carrier.
fn gaps<T>(start: impl Fn(&Ring, usize, u16) -> T) -> [Vec<f64>; 2] {
    let ring = Ring::new(Mode::Tc, BRIDGES);
    for words in ["add spare0 type veth peer name spare1", "set spare0 up", "set spare1 up"] {
        ring.rigs[0].switch.run(&format!("ip link {words}"));
    }
    let _bridges = Vec::from_iter((0..BRIDGES).map(|at| start(&ring, at, 4096 * (at as u16 + 1))));
    [false, true].map(|is_disturbed| {
        CUTS.iter().map(|&(link, hosts)| gap(&ring, link, hosts, is_disturbed)).collect()
    })
}

pub fn run(figures: &mut Figures) {
    figures.heading("Spanning tree: silence after a cut of each link of a ring of six, ms");
    let ours = gaps(|ring, at, priority| ring.start_switchd(at, priority, ""));
    let theirs = gaps(Ring::start_open_vswitch);
    let worst = ours.iter().flatten().copied().fold(0.0, f64::max);
    for (name, [quiet, disturbed], target) in
        [("switchd", ours, Target::AtMost(50.0)), ("Open vSwitch", theirs, Target::None)]
    {
        figures.row(name, quiet, target);
        figures.row(&format!("{name}, 100 ms after another link's loss"), disturbed, target);
    }
    figures.row("switchd, the worst of all", [worst], Target::AtMost(50.0));
}
