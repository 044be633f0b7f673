//! How many frames the engine gates and shapes on one core, while the other sends them.

use std::io::IoSlice;
use std::time::{Duration, Instant};

use switchd_linux::thread::Thread;
use switchd_linux::xsk::{MOST_FRAMES, XdpSender};
use switchd_tests::frame::Frame;
use switchd_tests::{Daemon, Rig};

use crate::contender::{Contender, pair};
use crate::cpu;
use crate::figures::{Figures, Target};
use crate::forwarding::{rate, received};

/// A shaped class never passes the engine by.
const PORT: &str = r#"speed = "10Gbit"
queue-limit = 8192
shaper = [{ class = 0, idle-slope = "4Gbit" }]
gates.entries = [{ open = [7], for = "100us" }, { open = [0], for = "900us" }]"#;
const ROUNDS: usize = 7;
const DURATION: Duration = Duration::from_millis(700);

/// Offers up to `pps`. Returns the Mpps that arrive, the frames lost, and the engine's us for each.
fn round(rig: &Rig, switch: &Daemon, socket: &mut XdpSender, size: usize, pps: f64) -> [f64; 3] {
    let frame = Frame::between(1, 2).sized(size - 4).bytes();
    let (before, busy) = (received(rig), cpu::of_process(switch.pid()));
    let send = || {
        Thread::current().set_cpu(Some(0)).unwrap();
        let (started, mut sent) = (Instant::now(), 0);
        while started.elapsed() < DURATION {
            if sent as f64 <= started.elapsed().as_secs_f64() * pps {
                assert_eq!(socket.send(&[IoSlice::new(&frame); MOST_FRAMES]), Some(0));
                sent += MOST_FRAMES;
            }
        }
        (sent as f64, started.elapsed().as_secs_f64())
    };
    let (sent, elapsed) = std::thread::scope(|scope| scope.spawn(send).join().unwrap());
    std::thread::sleep(Duration::from_millis(100));
    let (arrived, busy) = (received(rig) - before, cpu::of_process(switch.pid()) - busy);
    [arrived / elapsed / 1e6, (sent - arrived).max(0.0), busy * 1e6 / arrived]
}

/// Millions of frames for each second of the engine's CPU, when they are all there at once.
fn backlog(rig: &Rig, switch: &Daemon, socket: &mut XdpSender) -> f64 {
    let (frame, before) = (Frame::between(1, 2).bytes(), received(rig));
    let busy = switch.frozen(|| {
        (0..250).for_each(|_| _ = socket.send(&[IoSlice::new(&frame); MOST_FRAMES]));
        cpu::of_process(switch.pid())
    });
    std::thread::sleep(Duration::from_millis(50));
    let busy = cpu::of_process(switch.pid()) - busy;
    (received(rig) - before) / busy / 1e6
}

pub fn run(figures: &mut Figures) {
    for keys in ["", "shortcut = false"] {
        figures.heading(&format!("Engine: a gated and shaped class, on a core of its own. {keys}"));
        measure(figures, keys);
    }
}

fn measure(figures: &mut Figures, keys: &str) {
    let (rig, bridge) = (pair(), Contender::bridge(pair()));
    let switch = rig.start(&["", &format!("{PORT}\n{keys}")], "[engine]\ncpu = 1");
    rig.host(2).sender(0).send(&Frame::between(2, 1).bytes()).unwrap();
    // A packet socket could not offer enough from the core that also runs the hooks.
    let mut socket = rig.host(1).xdp_sender();
    // The daemon takes up to 2 s to notice that the port is busy.
    for _ in 0..4 {
        round(&rig, &switch, &mut socket, 64, f64::MAX);
    }
    // A little over 1 Gbit/s, with each frame's preamble and gap.
    let line_rate = 1.02e9 / (8.0 * (256.0 + 20.0));
    let target = |target| if keys.is_empty() { target } else { Target::None };
    for (size, pps, least) in [(256, line_rate, 0.452), (64, f64::MAX, 0.7)] {
        let turn = |_| (round(&rig, &switch, &mut socket, size, pps), rate(&bridge.rig));
        let rounds = Vec::from_iter((0..ROUNDS).map(turn));
        let column = |at: usize| rounds.iter().map(move |(own, _)| own[at]);
        figures.row(
            &format!("{size}-byte frames, Mpps"),
            column(0),
            target(Target::AtLeast(least)),
        );
        let lost = if size == 256 { target(Target::AtMost(0.0)) } else { Target::None };
        figures.row("  lost", column(1), lost);
        figures.row("  the daemon's CPU time for each, us", column(2), Target::None);
        let ratios = rounds.iter().map(|(own, bridge)| own[0] / bridge);
        figures.row("  over the bridge's ungated 64-byte rate", ratios, Target::None);
    }
    let drained = Vec::from_iter((0..3 * ROUNDS).map(|_| backlog(&rig, &switch, &mut socket)));
    figures.row("a backlog of 8,000 of those, Mpps of its CPU", drained, Target::None);
}
