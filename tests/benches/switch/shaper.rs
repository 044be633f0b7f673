//! How closely a shaped class that is offered too much keeps to its idle slope.

use switchd_model::Duration;
use switchd_tests::frame::priority_of;
use switchd_tests::{Mode, Rig};

use crate::figures::{Figures, Target};
use crate::traffic::{Stream, play};

const HALF_OPEN: &str =
    r#"gates.entries = [{ open = [3], for = "450us" }, { open = [0], for = "450us" }]"#;
const ROUNDS: usize = 3;

pub fn run(figures: &mut Figures) {
    figures.heading(
        "Shaper: 100 Mbit/s, offered 1.5 times its slope beside 100 Mbit/s of best effort",
    );
    let rig = Rig::new(Mode::Tc, 3);
    let shaped =
        Stream { from: 1, priority: 3, len: 500, period: Duration::ZERO, offset: Duration::ZERO };
    let flood = Stream { from: 2, priority: 0, len: 1518, ..shaped }.at_mbps(100);
    for (what, mbps, gates) in [
        ("20 Mbit/s, % of the slope", 20, ""),
        ("40 Mbit/s behind a half-open gate, % of the slope", 40, HALF_OPEN),
    ] {
        let shaper = format!("shaper = [{{ class = 3, idle-slope = \"{mbps}Mbit\" }}]");
        let _switch = rig.start(&["", "", &format!("speed = \"100Mbit\"\n{shaper}\n{gates}")], "");
        let rounds = (0..ROUNDS).map(|_| {
            let played = play(&rig, &[shaped.at_mbps(mbps * 3 / 2), flood], Duration::from_secs(2));
            played.mbps(|arrival| priority_of(&arrival.frame) == 3) * 100.0 / mbps as f64
        });
        figures.row(what, rounds, Target::Between(97.0, 103.0));
    }
}
