//! What ten times as much costs: the time of a reload that brings it in, and the memory then.

use std::time::Instant;

use nix::sys::signal::Signal;
use switchd_control::report::Done;
use switchd_control::{Client, Request};
use switchd_tests::{Mode, Rig, memory};

use crate::figures::{Figures, Target};
use crate::tables;

const ROUNDS: usize = 5;
const PORTS: usize = 61;
/// Ten times as much, in a sorted table.
const LIMIT: f64 = 13.0;

/// The keys of each port, and the rest of a switch file.
type File = (Vec<String>, String);

/// What is counted, how many, and the file with so many.
type Case = (&'static str, u32, fn(u32) -> File);

fn gates(entries: u32) -> String {
    let entry = |at| format!("{{ open = [{}], for = \"20us\" }},", at % 8);
    format!("gates.entries = [{}]", String::from_iter((0..entries).map(entry)))
}

fn streams(count: u32) -> File {
    let stream = |id: u32| {
        let frames = format!("dl_dst=91:e0:f0:00:{:02x}:{:02x}", id >> 8, id & 0xff);
        format!(
            "[[flow]]\nrule = \"{frames},actions=output:2\"\n[[meter]]\ncir = \"1Mbit\"\n\
             [[stream-filter]]\nmatch = \"{frames}\"\nmeter = {id}\n"
        )
    };
    (vec![String::new(); 2], (1..=count).map(stream).collect())
}

/// The ms that the reload takes, and the MB that the daemon and its maps grow by.
fn cost(rig: &Rig, least: &File, (ports, rest): &File) -> [f64; 2] {
    let switch = rig.start(&Vec::from_iter(least.0.iter().map(String::as_str)), &least.1);
    let size = || memory::resident_mb(switch.pid()) + memory::maps_mb(switch.pid());
    rig.write(&Vec::from_iter(ports.iter().map(String::as_str)), rest);
    let (before, started) = (size(), Instant::now());
    Client::new(rig.socket()).call::<Done>(&Request::Reload {}).unwrap();
    let cost = [started.elapsed().as_secs_f64() * 1e3, size() - before];
    switch.stop(Signal::SIGTERM);
    cost
}

pub fn run(figures: &mut Figures) {
    figures.heading("Scaling: a reload that brings in so much, over one that brings in a tenth");
    let rig = Rig::new(Mode::Tc, PORTS);
    let cases: [Case; 4] = [
        ("flows", 100_000, |count| (vec![String::new(); 2], tables::routes(count))),
        ("policed streams", 1000, streams),
        ("gated ports", 60, |count| (vec![gates(8); count as usize + 1], String::new())),
        ("gate entries on 20 ports", 80_000, |count| {
            (vec![gates((count / 20).max(8)); 20], String::new())
        }),
    ];
    for (what, count, file) in cases {
        let files = [file(count / 10), file(count)];
        let rounds = Vec::from_iter(
            (0..ROUNDS).map(|_| files.each_ref().map(|own| cost(&rig, &file(0), own))),
        );
        for (at, unit) in ["ms", "MB"].into_iter().enumerate() {
            let large = rounds.iter().map(|[_, large]| large[at]);
            figures.row(&format!("{count} {what}, {unit}"), large, Target::None);
            let ratios = rounds.iter().map(|[small, large]| large[at] / small[at]);
            figures.row("  ratio", ratios, Target::AtMost(LIMIT));
        }
    }
}
