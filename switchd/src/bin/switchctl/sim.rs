//! `sim`: runs a planned network in simulated time, and reports on its streams.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use switchd_control::Failure;
use switchd_model::network::Network;
use switchd_model::{Duration, Problem};
use switchd_sim::export::{Capture, Plot, postcard};
use switchd_sim::{
    Drift, Fault, Latency, ListenerReport, Options, Record, Report, Share, Simulation,
};

use crate::output::{Output, Ticker, measured, or_dash, table, word};
use crate::{Outcome, planning};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    planning: planning::Arguments,
    /// For how long talkers send, in simulated time
    #[arg(long, default_value = "100ms")]
    duration: Duration,
    /// Decides every random choice
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// Break a node or one of its ports; may be repeated
    ///
    /// FAULT is delay=20us, loss=100%, reorder=100%, gate-shift=-10us, gate-shorten=5us or
    /// clock=-10us. Add ,from=2ms ,until=5ms or ,chance=10% to limit it. PORT is an interface such
    /// as eth2, or the neighbour that it leads to.
    #[arg(long, value_name = "NODE[.PORT]:FAULT")]
    fault: Vec<String>,
    /// The most by which a clock runs fast or slow
    #[arg(long, default_value = "0ppm", value_name = "PPM")]
    drift: Drift,
    /// Never correct the clocks
    #[arg(long, requires = "drift")]
    free_running: bool,
    /// Undeclared load on every link; 100% saturates them
    #[arg(long, default_value = "0%", value_name = "PERCENT")]
    best_effort: Share,
    /// Give the streams that are not time-triggered random offsets
    #[arg(long)]
    random_phases: bool,
    /// Write a line of JSON for each stream's frame at each node
    #[arg(long, value_name = "FILE.jsonl")]
    postcards: Option<PathBuf>,
    /// Write every frame on every link
    #[arg(long, value_name = "FILE.pcapng")]
    pcap: Option<PathBuf>,
    /// Draw each stream's latency
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// A file that is being written through `W`.
struct Sink<'a, W> {
    path: &'a Path,
    writer: W,
}

fn unwritable(path: &Path, error: &io::Error) -> Problem {
    let cause = format!("cannot write {}: {error}", path.display());
    Problem::new(cause, "choose another file, or make room")
}

impl<'a, W> Sink<'a, W> {
    fn open(
        path: Option<&'a Path>,
        wrap: impl FnOnce(BufWriter<File>) -> io::Result<W>,
    ) -> Result<Option<Self>, Problem> {
        let Some(path) = path else { return Ok(None) };
        let writer = File::create(path).map(BufWriter::new).and_then(wrap);
        Ok(Some(Self { path, writer: writer.map_err(|error| unwritable(path, &error))? }))
    }
}

/// Does `work` on a file, if it was asked for.
fn write<W>(
    sink: &mut Option<Sink<'_, W>>,
    work: impl FnOnce(&mut W) -> io::Result<()>,
) -> Result<(), Problem> {
    let Some(Sink { path, writer }) = sink else { return Ok(()) };
    work(writer).map_err(|error| unwritable(path, &error))
}

impl Arguments {
    fn options(&self, network: &Network) -> Result<Options, Problem> {
        let faults = self.fault.iter().map(|text| Fault::parse(text, network));
        Ok(Options {
            duration: self.duration,
            seed: self.seed,
            drift: self.drift,
            is_free_running: self.free_running,
            best_effort: self.best_effort,
            has_random_phases: self.random_phases,
            faults: faults.collect::<Result<_, _>>()?,
        })
    }

    /// Refuses to write one file twice, or over one that is read.
    fn check_files(&self) -> Result<(), Problem> {
        let resolve =
            |path: &PathBuf| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let read = self.planning.keep.iter().chain([&self.planning.network]);
        let mut taken: Vec<PathBuf> = read.filter_map(resolve).collect();
        for path in [&self.postcards, &self.pcap, &self.plot].into_iter().flatten() {
            let whole = resolve(path).filter(|whole| whole.is_file() || !whole.exists());
            if whole.as_ref().is_some_and(|whole| taken.contains(whole)) {
                let cause = format!("{} is named twice", path.display());
                return Err(Problem::new(cause, "give each output a file of its own"));
            }
            taken.extend(whole);
        }
        Ok(())
    }

    /// Runs the simulation, and writes the files.
    fn record(&self, network: &Network, simulation: Simulation<'_>) -> Result<Report, Problem> {
        let mut cards = Sink::open(self.postcards.as_deref(), Ok)?;
        let mut capture = Sink::open(self.pcap.as_deref(), |file| Capture::new(network, file))?;
        let mut plot =
            Sink::open(self.plot.as_deref(), |file| Ok((file, Plot::new(self.duration))))?;
        let mut ticker = Ticker::default();
        let report = simulation.run(&mut |record| {
            if let Record::Progress(elapsed) = record {
                let done = elapsed.min(self.duration).nanos();
                ticker.tick(|| format!("simulating: {} of {}", measured(done), self.duration));
            }
            plot.iter_mut().for_each(|sink| sink.writer.1.add(&record));
            write(&mut capture, |capture| capture.write(&record))?;
            write(&mut cards, |file| {
                let Some(card) = postcard(network, &record) else { return Ok(()) };
                serde_json::to_writer(&mut *file, &card)?;
                writeln!(file)
            })
        })?;
        write(&mut cards, Write::flush)?;
        write(&mut capture, Capture::flush)?;
        write(&mut plot, |(file, plot)| {
            file.write_all(plot.svg(&report).as_bytes()).and(file.flush())
        })?;
        Ok(report)
    }
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let (network, earlier) = arguments.planning.load()?;
    let outcome = arguments.planning.search(&network, &earlier)?;
    let options = arguments.options(&network).map_err(Failure::invalid)?;
    arguments.check_files().map_err(Failure::invalid)?;
    if outcome.plan.streams.contains(&None) {
        return Err(planning::refusal(&outcome.rejections));
    }
    let simulation = Simulation::new(&network, &outcome.plan, &options);
    let report = simulation.and_then(|simulation| arguments.record(&network, simulation));
    let mut report = report.map_err(Failure::invalid)?;
    // A network whose streams all have routes can be run, overloaded or not.
    report.warnings.extend(
        (!outcome.rejections.is_empty())
            .then(|| *planning::refusal(&outcome.rejections).diagnostic.problem),
    );
    output.print(&report, text);
    output.warn(&report.warnings);
    Ok(report.ok)
}

fn text(report: &Report) -> String {
    let header = [
        "STREAM",
        "LISTENER",
        "KIND",
        "SENT",
        "RECEIVED",
        "LOST",
        "MIN",
        "MEAN",
        "P99",
        "MAX",
        "JITTER",
        "DEADLINE",
        "LATE",
        "OFF WINDOW",
    ];
    let mut lines = vec![table(header, report.streams.iter().map(columns))];
    lines.extend(report.streams.iter().flat_map(complaints));
    lines.extend(report.pcfs.map(|pcfs| {
        format!(
            "PCFs: {} sent, {} of {} copies received, {} outside their window",
            pcfs.sent, pcfs.received, pcfs.expected, pcfs.outside_window
        )
    }));
    let failed = report.streams.iter().filter(|row| !row.ok).count();
    let verdict = match failed {
        0 if report.streams.iter().any(|row| row.outside_window > 0) => {
            "no frame was lost or past its deadline, but some left their windows".to_owned()
        }
        0 => "no frame was lost or late".to_owned(),
        _ => format!("{failed} of {} rows fail", report.streams.len()),
    };
    let duration = Duration::from_nanos(report.duration_ns);
    lines.push(format!("{}, {duration}, seed {}: {verdict}", report.network, report.seed));
    lines.join("\n")
}

fn columns(row: &ListenerReport) -> [String; 14] {
    let time = |pick: fn(&Latency) -> u64| or_dash(row.latency.as_ref().map(pick).map(measured));
    [
        row.stream.clone(),
        row.listener.clone(),
        word(&row.kind),
        row.sent.to_string(),
        row.received.to_string(),
        row.lost.to_string(),
        time(|latency| latency.min_ns),
        time(|latency| latency.mean_ns),
        time(|latency| latency.p99_ns),
        time(|latency| latency.max_ns),
        time(|latency| latency.jitter_ns),
        or_dash(row.deadline_ns.map(Duration::from_nanos)),
        row.deadline_misses.to_string(),
        row.outside_window.to_string(),
    ]
}

/// A line for each way in which a row fails.
fn complaints(row: &ListenerReport) -> Vec<String> {
    let time = Duration::from_nanos;
    let mut found = Vec::new();
    if let Some(refusal) = row.reservation.as_ref().filter(|reservation| !reservation.ok) {
        let place = refusal.node.as_ref().map(|node| format!(" at {node}")).unwrap_or_default();
        found.push(format!("not reserved{place}: {}", or_dash(refusal.reason)));
    }
    found.extend(row.losses.iter().map(|loss| {
        format!("{} lost at {}.{} ({})", loss.frames, loss.node, loss.port, loss.reason)
    }));
    if let Some(copies) = &row.replication {
        found.extend(copies.lost_copies.iter().map(|loss| {
            format!("{} copies lost at {}.{} ({})", loss.frames, loss.node, loss.port, loss.reason)
        }));
        found.extend((copies.repeated > 0).then(|| format!("{} came twice", copies.repeated)));
    }
    if let Some(latency) = &row.latency {
        found.extend(row.deadline_ns.filter(|_| row.deadline_misses > 0).map(|deadline| {
            format!("{} late, by up to {}", row.deadline_misses, time(latency.max_ns - deadline))
        }));
        found.extend(
            row.jitter_limit_ns.filter(|_| row.jitter_exceeded).map(|limit| {
                format!("jitter of {} exceeds {}", time(latency.jitter_ns), time(limit))
            }),
        );
    }
    found.into_iter().map(|line| format!("{} to {}: {line}", row.stream, row.listener)).collect()
}
