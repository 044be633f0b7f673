//! What streams lose when the daemon is killed and another starts.

use nix::sys::signal::Signal;
use switchd_model::Duration;
use switchd_tests::frame::priority_of;
use switchd_tests::{Mode, Rig};

use crate::figures::{Figures, Target};
use crate::traffic::{Stream, play};

/// Every frame waits for its gate, so none leaves while there is no engine.
const GATED: &str = r#"speed = "100Mbit"
gates.entries = [{ open = [7], for = "200us" }, { open = [], for = "700us" }]
shaper = [{ class = 7, idle-slope = "10Mbit" }]"#;
const ROUNDS: usize = 5;
const STREAM: Stream = Stream {
    from: 1,
    priority: 7,
    len: 124,
    period: Duration::from_micros(900),
    offset: Duration::from_micros(450),
};

/// The frames lost, and the longest silence in ms.
fn round(rig: &Rig, port: &str, stream: Stream) -> (f64, f64) {
    let switch = rig.start(&["", "", port], "");
    let (played, successor) = std::thread::scope(|scope| {
        let restarting = scope.spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(500));
            switch.stop(Signal::SIGKILL);
            rig.restart()
        });
        (play(rig, &[stream], Duration::from_millis(2500)), restarting.join().unwrap())
    });
    successor.stop(Signal::SIGTERM);
    let arrivals = played.arrivals.iter().filter(|arrival| priority_of(&arrival.frame) == 7);
    let times: Vec<_> = arrivals.map(|arrival| arrival.time).chain([played.steady.end]).collect();
    let silence = times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(Duration::MAX);
    ((played.left[0].len() + 1 - times.len()) as f64, silence.nanos() as f64 / 1e6)
}

pub fn run(figures: &mut Figures) {
    figures.heading("Restart: kill -9, and a new daemon at once");
    let rig = Rig::new(Mode::Tc, 3);
    let dense = Stream { period: Duration::from_micros(50), ..STREAM };
    let lost = (0..ROUNDS).map(|_| round(&rig, "", dense).0).sum();
    figures.row("ungated frames lost, of 20,000 a second, in all", [lost], Target::AtMost(0.0));
    let silences = (0..ROUNDS).map(|_| round(&rig, GATED, STREAM).1);
    figures.row("silence on an engine port, ms", silences, Target::AtMost(1000.0));
}
