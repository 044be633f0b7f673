//! What `plan` says of its plan.

use std::path::PathBuf;

use serde::Serialize;
use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::{Class, Duration, Problem, Rate};
use switchd_planner::{Impact, Moves, Outcome, Rejection, listing};

use super::outage::Outage;
use crate::output::{or_dash, table, word};

#[derive(Serialize)]
pub struct Report {
    pub ok: bool,
    network: String,
    time_triggered: usize,
    scheduled: usize,
    hyperperiod_ns: Option<u64>,
    rejections: Vec<Rejection>,
    /// The earlier plan, how many of its streams are as they were, and those that are not.
    kept_from: Option<PathBuf>,
    kept: usize,
    moved: Vec<String>,
    streams: Vec<Path>,
    ports: Vec<Port>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pcf_impact: Option<Impact>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outage: Option<Outage>,
    pub warnings: Vec<Problem>,
    pub files: Vec<PathBuf>,
}

/// One stream to one listener.
#[derive(Serialize)]
struct Path {
    stream: String,
    kind: StreamKind,
    listener: String,
    route: Vec<String>,
    /// For a replicated stream, the paths beside that, which is its slowest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    other_routes: Vec<Vec<String>>,
    offset_ns: u64,
    worst_case_ns: Option<u64>,
    deadline_ns: Option<u64>,
}

#[derive(Serialize)]
struct Port {
    port: String,
    cycle_ns: Option<u64>,
    gate_entries: usize,
    shapers: Vec<Shaper>,
}

#[derive(Serialize)]
struct Shaper {
    class: Class,
    idle_slope_bps: u64,
}

impl Report {
    pub fn new(
        network: &Network,
        Outcome { plan, rejections }: &Outcome,
        kept_from: Option<PathBuf>,
        moves: &Moves,
    ) -> Self {
        let planned = || network.streams.iter().zip(&plan.streams);
        let placed = || planned().filter_map(|(stream, own)| Some((stream, own.as_ref()?)));
        let timed: Vec<_> = placed().filter(|(_, own)| own.is_scheduled()).map(|p| p.0).collect();
        let moved = [&moves.changed[..], &moves.displaced].concat();
        let mut warnings = switchd_planner::warnings(network, plan);
        warnings.extend((!moved.is_empty()).then(|| {
            let cause = format!("{} could not stay as in the earlier plan", listing(&moved));
            Problem::new(cause, "update their talkers together with the switches")
        }));
        let mut bounds = switchd_bounds::analyze(network, plan).bounds;
        bounds.retain(|bound| !bound.hops.is_empty());
        let late = bounds.iter().filter(|bound| {
            let stream = &network.streams[bound.stream];
            let spread = bound.worst_case.map_or(Duration::MAX, |worst| worst - bound.best_case);
            let is_unsteady =
                stream.kind != StreamKind::Tt && stream.jitter.is_some_and(|own| spread > own);
            is_unsteady || bound.misses_deadline(network)
        });
        let mut late: Vec<_> =
            late.map(|bound| network.streams[bound.stream].name.clone()).collect();
        late.dedup();
        warnings.extend((rejections.is_empty() && !late.is_empty()).then(|| {
            let cause =
                format!("no bound keeps the deadline or jitter limit of {}", listing(&late));
            Problem::new(
                cause,
                "see why with `analyze`; raise their priority, or let them have windows",
            )
        }));
        let streams = bounds.iter().filter_map(|bound| {
            let (stream, own) =
                (&network.streams[bound.stream], plan.streams[bound.stream].as_ref()?);
            let names = |ports: &[PortId]| -> Vec<String> {
                let nodes = ports.iter().map(|&port| network.sender(port)).chain([bound.listener]);
                nodes.map(|node| network[node].name.clone()).collect()
            };
            let slowest: Vec<PortId> = bound.hops.iter().map(|hop| hop.port).collect();
            let paths = own.paths_to(network, bound.listener).into_iter();
            let paths = paths.map(|path| Vec::from_iter(path.iter().map(|&at| own.hops[at].port)));
            Some(Path {
                stream: stream.name.clone(),
                kind: stream.kind,
                listener: network[bound.listener].name.clone(),
                route: names(&slowest),
                other_routes: paths.filter(|own| *own != slowest).map(|own| names(&own)).collect(),
                offset_ns: own.offset.nanos(),
                worst_case_ns: bound.worst_case.map(Duration::nanos),
                deadline_ns: stream.deadline.map(Duration::nanos),
            })
        });
        let ports = plan.ports.iter().map(|(&port, own)| Port {
            port: network.port_name(port),
            cycle_ns: own.gates.as_ref().map(|gates| gates.cycle().nanos()),
            gate_entries: own.gates.as_ref().map_or(0, |gates| gates.entries.len()),
            shapers: (Class::ALL.into_iter().zip(own.idle_slopes))
                .filter_map(|(class, slope)| Some(Shaper { class, idle_slope_bps: slope?.bps() }))
                .collect(),
        });
        Self {
            ok: rejections.is_empty(),
            network: network.name.clone(),
            time_triggered: planned().filter(|(stream, _)| stream.kind == StreamKind::Tt).count(),
            scheduled: timed.len(),
            hyperperiod_ns: (!timed.is_empty())
                .then(|| switchd_planner::hyperperiod(timed).nanos()),
            rejections: rejections.clone(),
            kept_from,
            kept: moves.kept,
            moved,
            streams: streams.collect(),
            ports: ports.collect(),
            pcf_impact: None,
            outage: None,
            warnings,
            files: Vec::new(),
        }
    }

    pub fn text(&self) -> String {
        let time = |nanos: Option<u64>| or_dash(nanos.map(Duration::from_nanos));
        let streams = self.streams.iter().map(|path| {
            [
                path.stream.clone(),
                word(&path.kind),
                time(Some(path.offset_ns)),
                time(path.worst_case_ns),
                time(path.deadline_ns),
                Vec::from_iter(
                    [&path.route].into_iter().chain(&path.other_routes).map(|own| own.join(" ")),
                )
                .join(" and "),
            ]
        });
        let ports = self.ports.iter().map(|port| {
            let slopes = port.shapers.iter().map(|Shaper { class, idle_slope_bps }| {
                format!("{class}: {}", Rate::from_bps(*idle_slope_bps))
            });
            let slopes = slopes.collect::<Vec<_>>().join(", ");
            [port.port.clone(), time(port.cycle_ns), port.gate_entries.to_string(), slopes]
        });
        let mut text =
            table(["STREAM", "KIND", "OFFSET", "WORST CASE", "DEADLINE", "ROUTE"], streams);
        text += "\n";
        text += &table(["PORT", "CYCLE", "GATE ENTRIES", "IDLE SLOPES"], ports);
        text.extend(self.pcf_impact.iter().map(|own| format!("\n{}", super::impact::text(own))));
        text.extend(self.outage.iter().map(|own| format!("\n{}", own.text())));
        text += &format!(
            "\n{} of {} time-triggered streams have windows, and the checker has passed the plan\n",
            self.scheduled, self.time_triggered
        );
        if let Some(file) = self.kept_from.as_ref().filter(|_| self.outage.is_none()) {
            let (kept, file) = (self.kept, file.display());
            text +=
                &format!("{kept} streams stay as in {file}; other commands take it as --keep\n");
        }
        text + &match self.files.last().and_then(|file| file.parent()) {
            Some(directory) => {
                format!("wrote {} files in {}", self.files.len(), directory.display())
            }
            None => "nothing was written; --out names a directory for the files".to_owned(),
        }
    }
}
