//! The latency through an open gate with nothing queued, beside the Linux bridge.

use switchd_linux::clock;
use switchd_linux::thread::Thread;
use switchd_model::Duration;
use switchd_tests::Rig;
use switchd_tests::frame::Frame;

use crate::contender::{Contender, pair, ratios};
use crate::figures::{Figures, Target, percentile};

const PORT: &str = r#"speed = "1Gbit"
gates.entries = [{ open = [0, 7], for = "200us" }, { open = [0, 1, 2, 3], for = "800us" }]"#;
const ROUNDS: usize = 15;
const FRAMES: usize = 2000;
const GAP: Duration = Duration::from_micros(20);

/// The median us from the call that sends to the receiving kernel's stamp.
fn latency(rig: &Rig) -> f64 {
    let (socket, mut capture) = (rig.host(1).sender(0), rig.host(2).capture());
    let (frame, here) = (Frame::between(1, 2).bytes(), Thread::current());
    here.set_cpu(Some(0)).unwrap();
    let send = |_| {
        let due = clock::tai() + GAP;
        while clock::tai() < due {}
        let left = clock::tai();
        socket.send(&frame).map(|()| left).unwrap()
    };
    let left = Vec::from_iter((0..FRAMES).map(send));
    here.set_cpu(None).unwrap();
    let delays = capture.take(FRAMES).into_iter().zip(left).map(|(own, left)| own.time - left);
    percentile(&Vec::from_iter(delays.map(|own| own.nanos() as f64 / 1e3)), 0.5)
}

pub fn run(figures: &mut Figures) {
    figures.heading("Open gate: one frame at a time through a gated port");
    let (rig, bridge) = (pair(), Contender::bridge(pair()));
    let switch = rig.start(&["", PORT], "");
    rig.host(2).send([Frame::between(2, 1)], Duration::ZERO);
    let (own, theirs): (Vec<f64>, Vec<f64>) =
        (0..ROUNDS).map(|_| (latency(&rig), latency(&bridge.rig))).unzip();
    let [direct, sent] =
        ["sent_direct", "sent"].map(|key| switch.port(2)["classes"][0][key].as_f64().unwrap());
    figures.row(
        "frames that stayed in the kernel, %",
        [direct * 100.0 / sent],
        Target::AtLeast(99.9),
    );
    figures.row("switchd, us", own.clone(), Target::None);
    figures.row("the Linux bridge, us", theirs.clone(), Target::None);
    figures.row("ratio", ratios(&own, &theirs), Target::AtMost(1.5));
}
