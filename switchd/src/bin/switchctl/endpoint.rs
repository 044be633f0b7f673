//! `talk` and `listen`: the two ends of a test stream.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::{Args, value_parser};
use serde::Serialize;
use switchd_control::{Client, Failure};
use switchd_lab::stream::{
    Alarm, ClusterClock, Heard, Listener, Percentiles, Progress, Reception, StreamSpec, TalkReport,
    Talker,
};
use switchd_linux::clock;
use switchd_model::{Duration, Mac, Priority, Problem, Time};

use crate::alarms::Alarms;
use crate::output::{self, Output, measured, or_dash, table};
use crate::reserve::{self, ListenOptions, ListenOutcome, TalkOptions, TalkOutcome};
use crate::{Outcome, catch_interrupts};

/// Without `--duration`, listening ends after this much silence beyond a stream's period.
const SILENCE: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Talk {
    /// The interface to send through
    #[arg(short, long, default_value = "eth0")]
    interface: String,
    /// The destination address
    #[arg(long, default_value = "91:e0:f0:00:fe:00", value_name = "MAC")]
    dst_mac: Mac,
    /// The VLAN of the tag [default: 2 with --priority or --reserve, and otherwise no tag]
    #[arg(long, value_parser = value_parser!(u16).range(0..=4094))]
    vlan: Option<u16>,
    /// The priority of the tag [default: 0]
    #[arg(long)]
    priority: Option<Priority>,
    /// Bytes in a frame, from the header to the FCS
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u16).range(64..))]
    size: u16,
    /// The time between frames
    #[arg(long, default_value = "1ms", value_parser = period, value_name = "DURATION")]
    period: Duration,
    /// Frames leave at whole periods on CLOCK_TAI, plus this
    #[arg(long, default_value = "0ns", value_name = "DURATION")]
    offset: Duration,
    /// Keep to the AS6802 time of the switchd at this socket instead, and send only in sync
    #[arg(long, value_name = "SOCKET")]
    sync: Option<PathBuf>,
    /// How many frames [default: until Ctrl-C]
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    count: Option<u32>,
    /// For how long, in place of --count
    #[arg(long, conflicts_with = "count")]
    duration: Option<Duration>,
    #[command(flatten)]
    reservation: TalkOptions,
}

fn period(text: &str) -> Result<Duration, Problem> {
    Some(text.parse()?).filter(|&period| period >= Duration::from_micros(1)).ok_or_else(|| {
        Problem::new("the period is under 1us", "a number without a unit is in nanoseconds")
    })
}

#[derive(Args)]
pub struct Listen {
    /// The interface to listen on
    #[arg(short, long, default_value = "eth0")]
    interface: String,
    /// Only streams to this address
    #[arg(long, value_name = "MAC")]
    dst_mac: Option<Mac>,
    /// Count frames that take longer than this, and raise an alarm for them
    #[arg(long, value_name = "DURATION")]
    deadline: Option<Duration>,
    /// Stop after this many frames
    #[arg(long)]
    count: Option<u64>,
    /// Stop after this long [default: when the streams have been silent for 2s]
    #[arg(long)]
    duration: Option<Duration>,
    /// Also write each alarm here, as a line of JSON; with - for stdout, the report goes to stderr
    #[arg(long, value_name = "FILE")]
    alarms: Option<PathBuf>,
    #[command(flatten)]
    reservation: ListenOptions,
}

#[derive(Serialize)]
struct Talked {
    #[serde(flatten)]
    frames: TalkReport,
    #[serde(skip_serializing_if = "Option::is_none")]
    reservation: Option<TalkOutcome>,
}

pub fn talk(arguments: &Talk, output: Output) -> Outcome {
    let &Talk { dst_mac, vlan, priority, size, period, offset, count, duration, .. } = arguments;
    let priority = priority.or(arguments.reservation.priority());
    let spec = StreamSpec {
        id: clock::tai().nanos() as u32,
        src: None,
        dst: dst_mac,
        tag: (vlan.is_some() || priority.is_some())
            .then(|| (vlan.unwrap_or(2), priority.unwrap_or_default())),
        size,
        period,
        offset: Duration::from_nanos(offset.nanos() % period.nanos()),
        count: count.or(duration.map(|duration| StreamSpec::frames_in(duration, period))),
    };
    let mut talker = Talker::default();
    let clock = arguments
        .sync
        .as_ref()
        .map(|socket| ClusterClock::follow(Client::new(socket)))
        .transpose()?;
    talker.add_on(&arguments.interface, &spec, clock).map_err(Failure::refused)?;
    let stop = catch_interrupts();
    let (station, reservation) =
        arguments.reservation.reserve(&arguments.interface, &spec, &stop)?.unzip();
    reservation.iter().for_each(|outcome| output::note(outcome.text()));
    let is_allowed = reservation.as_ref().is_none_or(|outcome| outcome.ok);
    let is_over = AtomicBool::new(!is_allowed);
    stop.fetch_or(!is_allowed, Ordering::Relaxed);
    let pause = talker.pause.clone();
    let reports = std::thread::scope(|scope| {
        scope.spawn(|| station.map(|station| reserve::keep(station, &is_over, &pause)));
        let reports = talker.talk(clock::tai() + Duration::from_millis(1), &stop);
        is_over.store(true, Ordering::Relaxed);
        reports
    });
    let Some(frames) = reports.into_iter().next() else { return Ok(false) };
    let talked = Talked { frames, reservation };
    output.print(&talked, |Talked { frames, .. }| {
        let [p50, p99, max] = key_figures(frames.lateness_ns);
        let (sent, errors) = (frames.sent, frames.errors);
        format!(
            "sent {sent} frames, {errors} refused; late by {p50} at the median, {p99} at p99, \
                 {max} at most"
        )
    });
    let TalkReport { errors, withheld, .. } = talked.frames;
    if withheld > 0 {
        let why = if arguments.sync.is_some() {
            "the clock was out of sync"
        } else {
            "no listener was ready any more"
        };
        output::note(format_args!("{withheld} frames were not sent, since {why}"));
    }
    Ok(is_allowed && errors + withheld == 0)
}

#[derive(Serialize)]
struct ListenReport {
    ok: bool,
    streams: Vec<Heard>,
    overflows: u32,
    alarms: Vec<Alarm>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reservations: Option<Vec<ListenOutcome>>,
}

pub fn listen(arguments: &Listen, output: Output) -> Outcome {
    let mut listener =
        Listener::open(&arguments.interface, arguments.deadline).map_err(Failure::refused)?;
    listener.restrict_to(arguments.dst_mac);
    let mut alarms = Alarms::new(arguments.alarms.as_deref())?;
    let station = arguments.reservation.open(&arguments.interface, arguments.dst_mac)?;
    let (stop, is_refused) = (catch_interrupts(), AtomicBool::new(false));
    output::note(format_args!("listening on {}", arguments.interface));
    let end = arguments.duration.map(|duration| clock::tai() + duration);
    let reservations = std::thread::scope(|scope| {
        let answering =
            station.map(|station| scope.spawn(|| reserve::answer(station, &stop, &is_refused)));
        let is_done = |progress: Progress, now: Time| {
            let silent_from = (progress.frames > 0)
                .then(|| progress.last_arrival + progress.longest_period + SILENCE);
            now >= end.or(silent_from).unwrap_or(Time::NEVER)
                || (end.is_none() && is_refused.load(Ordering::Relaxed))
                || arguments.count.is_some_and(|count| progress.frames >= count)
                || stop.load(Ordering::Relaxed)
        };
        listener.watch(is_done, |alarm| alarms.sound(alarm));
        stop.store(true, Ordering::Relaxed);
        answering.and_then(|thread| thread.join().ok())
    });
    let streams = listener.heard();
    let is_sound =
        |heard: &Heard| heard.reception.lost == 0 && heard.reception.deadline_misses == 0;
    let ok = !streams.is_empty() && streams.iter().all(is_sound);
    let overflows = listener.take_overflows();
    let report = ListenReport { ok, streams, overflows, alarms: alarms.kept, reservations };
    output.print_beside(
        arguments.alarms.as_deref(),
        &report,
        |ListenReport { streams, overflows, reservations, .. }| {
            let rows = streams
                .iter()
                .map(|heard| ([heard.src.to_string(), heard.dst.to_string()], &heard.reception));
            let mut text = if streams.is_empty() {
                "no stream was heard\n".to_owned()
            } else {
                receptions(["FROM", "TO"], rows)
            };
            if streams.iter().any(|heard| heard.reception.clock_errors > 0) {
                text += "frames arrived before they were sent: synchronise the two clocks\n";
            }
            if *overflows > 0 {
                text += &format!(
                    "{overflows} frames arrived and were lost in this listener's own buffer\n"
                );
            }
            text + &reserve::listen_text(reservations.as_deref().unwrap_or_default())
        },
    );
    Ok(ok)
}

/// The median, the 99th percentile and the greatest.
pub fn key_figures(percentiles: Option<Percentiles>) -> [String; 3] {
    let pick: [fn(Percentiles) -> u64; 3] = [|all| all.p50, |all| all.p99, |all| all.max];
    pick.map(|pick| or_dash(percentiles.map(pick).map(measured)))
}

/// A table of what listeners saw, each row behind two labels.
pub fn receptions<'a>(
    labels: [&str; 2],
    rows: impl Iterator<Item = ([String; 2], &'a Reception)>,
) -> String {
    let rows = rows.map(|([first, second], seen)| {
        let [received, lost, late, reordered] =
            [seen.received, seen.lost, seen.deadline_misses, seen.reordered]
                .map(|count| count.to_string());
        let [p50, p99, max] = key_figures(seen.latency_ns);
        [first, second, received, lost, late, reordered, p50, p99, max, measured(seen.jitter_ns)]
    });
    table(
        [
            labels[0],
            labels[1],
            "RECEIVED",
            "LOST",
            "LATE",
            "REORDERED",
            "P50",
            "P99",
            "MAX",
            "JITTER",
        ],
        rows,
    )
}
