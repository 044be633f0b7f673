//! `lab run`: plays a network's streams, and says how they fared.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use serde::Serialize;
use switchd_control::Failure;
use switchd_lab::{Lab, NodeFault, Playback, StreamAlarm};
use switchd_model::{Duration, Problem};

use super::{Setup, parse_faults};
use crate::alarms::Alarms;
use crate::controller::in_lab;
use crate::endpoint::receptions;
use crate::output::{Output, note};
use crate::{Outcome, catch_interrupts};

#[derive(Serialize)]
struct Run {
    #[serde(flatten)]
    playback: Playback,
    alarms: Vec<StreamAlarm>,
    warnings: Vec<Problem>,
}

/// Plays the streams, with `faults` for as long as that takes.
fn play_with(
    lab: &Lab<'_>,
    faults: &[NodeFault],
    duration: Duration,
    stop: &AtomicBool,
) -> Result<Run, Failure> {
    let alarms = Mutex::new(Alarms::new(None)?);
    let siren = |alarm| alarms.lock().unwrap_or_else(PoisonError::into_inner).sound(alarm);
    let warnings = lab.inject(faults)?;
    let playback = lab.play_watched(duration, stop, &siren);
    lab.withdraw(faults)?;
    let alarms = alarms.into_inner().unwrap_or_else(PoisonError::into_inner).kept;
    Ok(Run { playback: playback?, alarms, warnings })
}

pub fn play(setup: &Setup, duration: Duration, faults: &[String], output: Output) -> Outcome {
    let (network, earlier) = setup.planning.load()?;
    let (network, earlier) = (&in_lab::current(network)?, &earlier);
    if Lab::exists(network) && (setup.unplanned || setup.planning.keep.is_some()) {
        note("warning: the lab is up already, and keeps the plan that it has");
    }
    let faults = parse_faults(network, faults)?;
    if network.streams.is_empty() {
        return Err(Failure::invalid(Problem::new(
            "the network has no streams to play",
            "add a [[stream]] table",
        )));
    }
    let stop = catch_interrupts();
    let run = match Lab::exists(network) {
        true => play_with(&Lab::find(network)?, &faults, duration, &stop)?,
        false => play_with(&*setup.build(network, earlier, &stop)?, &faults, duration, &stop)?,
    };
    output.warn(&run.warnings);
    output.print(&run, |Run { playback: Playback { streams, .. }, .. }| {
        let rows = streams
            .iter()
            .map(|result| ([result.stream.clone(), result.listener.clone()], &result.reception));
        let broken = streams.iter().filter(|result| !result.ok).map(|result| {
            format!(
                "{} at {} lost frames, or broke its deadline, jitter limit or windows\n",
                result.stream, result.listener
            )
        });
        let timed = streams.iter().map(|result| &result.reception);
        let counts = timed.filter_map(|seen| Some((seen.outside_window?, seen.received)));
        let windows = counts.reduce(|a, b| (a.0 + b.0, a.1 + b.1)).map(|(outside, all)| {
            let (inside, is_excused) = (all - outside, outside > 0 && run.playback.ok);
            let excuse = if is_excused { ", which only a strict lab demands" } else { "" };
            format!("{inside} of {all} time-triggered frames arrived in their windows{excuse}\n")
        });
        receptions(["STREAM", "LISTENER"], rows)
            + &windows.into_iter().chain(broken).collect::<String>()
    });
    Ok(run.playback.ok && !stop.load(Ordering::Relaxed))
}
