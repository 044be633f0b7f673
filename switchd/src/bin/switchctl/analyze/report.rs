//! What `analyze` prints, as JSON and as text.

use serde::Serialize;
use switchd_bounds::{Bound, Cause, HopBound, QueueBound, Unbounded};
use switchd_model::Duration;
use switchd_model::network::{Network, StreamKind};
use switchd_planner::Rejection;

use super::failures;
use crate::output::{or_dash, table, word};

#[derive(Serialize)]
pub struct Report<'a> {
    pub network: &'a str,
    pub bounds: Vec<Latency<'a>>,
    pub queues: Vec<Queue>,
    pub rejections: &'a [Rejection],
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub single_failures: Option<Vec<failures::Point>>,
}

#[derive(Serialize)]
pub struct Latency<'a> {
    stream: &'a str,
    kind: StreamKind,
    listener: &'a str,
    worst_case_ns: Option<u64>,
    best_case_ns: Option<u64>,
    deadline_ns: Option<u64>,
    meets_deadline: Option<bool>,
    unbounded: Option<Reason>,
    hops: Vec<Hop>,
}

#[derive(Serialize)]
struct Hop {
    port: String,
    class: u8,
    forwarding_ns: u64,
    queueing_ns: Option<u64>,
    transmission_ns: u64,
    propagation_ns: u64,
    total_ns: Option<u64>,
}

#[derive(Serialize)]
pub struct Queue {
    port: String,
    class: u8,
    delay_ns: Option<u64>,
    backlog_bytes: Option<u64>,
    backlog_frames: Option<u64>,
    unbounded: Option<Reason>,
}

#[derive(Serialize)]
struct Reason {
    cause: Cause,
    port: Option<String>,
    class: Option<u8>,
    reason: String,
}

impl<'a> Latency<'a> {
    pub fn new(network: &'a Network, bound: &Bound) -> Self {
        let stream = &network.streams[bound.stream];
        Self {
            stream: &stream.name,
            kind: stream.kind,
            listener: &network[bound.listener].name,
            worst_case_ns: bound.worst_case.map(Duration::nanos),
            best_case_ns: (!bound.hops.is_empty()).then(|| bound.best_case.nanos()),
            deadline_ns: stream.deadline.map(Duration::nanos),
            meets_deadline: stream.deadline.map(|_| !bound.misses_deadline(network)),
            unbounded: bound.unbounded.map(|why| Reason::new(network, why)),
            hops: bound.hops.iter().map(|hop| Hop::new(network, hop)).collect(),
        }
    }

    fn row(&self) -> [String; 7] {
        let verdict = match (&self.unbounded, self.deadline_ns.zip(self.worst_case_ns)) {
            (Some(why), _) => why.reason.clone(),
            (None, Some((deadline, worst))) if worst > deadline => {
                format!("late by {}", Duration::from_nanos(worst - deadline))
            }
            (None, Some(_)) => "in time".to_owned(),
            (None, None) => String::new(),
        };
        [
            self.stream.to_owned(),
            word(&self.kind),
            self.listener.to_owned(),
            or_dash(self.best_case_ns.map(Duration::from_nanos)),
            limit(self.worst_case_ns),
            or_dash(self.deadline_ns.map(Duration::from_nanos)),
            verdict,
        ]
    }

    fn breakdown(&self) -> String {
        let header = ["PORT", "CLASS", "FORWARDING", "QUEUEING", "SENDING", "CABLE", "SO FAR"];
        let rows = self.hops.iter().scan(Some(0), |sum: &mut Option<u64>, hop| {
            *sum = sum.zip(hop.total_ns).map(|(sum, total)| sum.saturating_add(total));
            let [forwarding, sending, cable] =
                [hop.forwarding_ns, hop.transmission_ns, hop.propagation_ns].map(Some).map(limit);
            let (port, class) = (hop.port.clone(), hop.class.to_string());
            Some([port, class, forwarding, limit(hop.queueing_ns), sending, cable, limit(*sum)])
        });
        format!("{} to {}:\n{}", self.stream, self.listener, table(header, rows))
    }
}

impl Hop {
    fn new(network: &Network, hop: &HopBound) -> Self {
        Self {
            port: network.port_name(hop.port),
            class: hop.class.get(),
            forwarding_ns: hop.forwarding.nanos(),
            queueing_ns: hop.queueing.map(Duration::nanos),
            transmission_ns: hop.transmission.nanos(),
            propagation_ns: hop.propagation.nanos(),
            total_ns: hop.total().map(Duration::nanos),
        }
    }
}

impl Queue {
    pub fn new(network: &Network, queue: &QueueBound) -> Self {
        Self {
            port: network.port_name(queue.port),
            class: queue.class.get(),
            delay_ns: queue.delay.map(Duration::nanos),
            backlog_bytes: queue.backlog,
            backlog_frames: queue.frames,
            unbounded: queue.unbounded.map(|why| Reason::new(network, why)),
        }
    }

    fn row(&self) -> [String; 5] {
        let [bytes, frames] = [self.backlog_bytes, self.backlog_frames].map(or_dash);
        [self.port.clone(), self.class.to_string(), limit(self.delay_ns), bytes, frames]
    }
}

impl Reason {
    fn new(network: &Network, why: Unbounded) -> Self {
        Self {
            cause: why.cause,
            port: why.queue.map(|(port, _)| network.port_name(port)),
            class: why.queue.map(|(_, class)| class.get()),
            reason: why.describe(network),
        }
    }
}

impl Report<'_> {
    pub fn text(&self, has_hops: bool) -> String {
        if self.bounds.is_empty() {
            return format!("{} has no streams", self.network);
        }
        let header = ["STREAM", "KIND", "LISTENER", "BEST", "WORST", "DEADLINE", "VERDICT"];
        let mut parts = vec![table(header, self.bounds.iter().map(Latency::row))];
        let routed = self.bounds.iter().filter(|bound| has_hops && !bound.hops.is_empty());
        parts.extend(routed.map(Latency::breakdown));
        if !self.queues.is_empty() {
            let header = ["PORT", "CLASS", "DELAY", "BYTES", "FRAMES"];
            parts.push(table(header, self.queues.iter().map(Queue::row)));
        }
        parts.extend(self.single_failures.as_deref().map(failures::text));
        parts.join("\n")
    }
}

/// A bound, exactly: rounding it down would make it false.
fn limit(nanos: Option<u64>) -> String {
    nanos.map_or_else(|| "unbounded".to_owned(), |nanos| Duration::from_nanos(nanos).to_string())
}
