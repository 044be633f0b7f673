//! What the controller knows of one switch.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use switchd_control::tsn::{Glance, PortGlance, Stage};
use switchd_model::Problem;

use super::channel::Channel;
use crate::intent::Share;

/// A frame's bytes on the wire beyond those that ports count: FCS, preamble and gap.
const FRAMING: u64 = 24;
/// Rates are taken over at least this long.
const RATE_SPAN: Duration = Duration::from_millis(900);
const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

/// A switch of the network file.
#[derive(Default)]
pub struct Switch {
    pub connection: Option<Connection>,
    /// The share that it was last seen to hold.
    pub held: Option<Arc<Share>>,
    /// Whether it has since been seen to hold something else.
    pub has_drifted: bool,
    /// The share that it was last sent.
    pub sent: Option<Arc<Share>>,
    /// Whether the transaction of that is under way, so that what it holds may be about to go.
    pub is_busy: bool,
    pub refusal: Option<Refusal>,
    pub packet_ins: u64,
    /// Those of them that came too fast, and were dropped.
    pub dropped_packet_ins: u64,
}

pub struct Connection {
    pub channel: Arc<Channel>,
    pub peer: SocketAddr,
    pub datapath_id: u64,
    pub since: Instant,
    pub glance: Glance,
    glanced: Instant,
    /// By port number: the bits a second that it receives and sends.
    pub rates: BTreeMap<u32, [u64; 2]>,
    /// The counters from which the next rates are taken.
    counted: (Vec<PortGlance>, Instant),
}

/// A switch would not take a share.
pub struct Refusal {
    pub problem: Problem,
    /// The generation of what it should hold, at the time.
    pub generation: u64,
    pub retry_at: Instant,
    backoff: Duration,
}

impl Refusal {
    /// Whether it has gone on for a quarter of a minute.
    pub fn is_lasting(&self) -> bool {
        self.backoff >= FIRST_BACKOFF * 32
    }
}

impl Connection {
    pub fn new(channel: Arc<Channel>, peer: SocketAddr, datapath_id: u64, glance: Glance) -> Self {
        let (now, rates) = (Instant::now(), BTreeMap::new());
        let counted = (glance.ports.clone(), now);
        Self { channel, peer, datapath_id, since: now, glance, glanced: now, rates, counted }
    }

    pub fn handle_glance(&mut self, glance: Glance) {
        (self.glance, self.glanced) = (glance, Instant::now());
        let span = self.glanced - self.counted.1;
        if span < RATE_SPAN {
            return;
        }
        let octets = |port: &PortGlance| {
            [(port.rx_bytes, port.rx_packets), (port.tx_bytes, port.tx_packets)]
                .map(|(bytes, frames)| bytes.saturating_add(frames.saturating_mul(FRAMING)))
        };
        let rates = self.glance.ports.iter().zip(&self.counted.0).map(|(now, before)| {
            let more = [0, 1].map(|way| octets(now)[way].saturating_sub(octets(before)[way]));
            (now.number, more.map(|more| (more as f64 * 8.0 / span.as_secs_f64()) as u64))
        });
        self.rates = rates.collect();
        self.counted = (self.glance.ports.clone(), self.glanced);
    }

    /// What its clock reads at `now`, in ns.
    pub fn clock_at(&self, now: Instant) -> u64 {
        self.glance.now_ns.saturating_add((now - self.glanced).as_nanos() as u64)
    }

    pub fn port(&self, name: &str) -> Option<&PortGlance> {
        self.glance.ports.iter().find(|port| port.name == name)
    }

    /// Whether a committed transaction has yet to end there.
    pub fn is_changing(&self) -> bool {
        let latest = self.glance.transaction.as_ref();
        latest.is_some_and(|own| matches!(own.state, Stage::Scheduled | Stage::Armed))
    }
}

impl Switch {
    /// Works out from the latest glance what it holds, when it should hold `wanted`.
    pub fn take_stock(&mut self, wanted: &Arc<Share>) {
        let Some(connection) =
            self.connection.as_ref().filter(|own| !own.is_changing() && !self.is_busy)
        else {
            return;
        };
        let known = [Some(wanted), self.sent.as_ref(), self.held.as_ref()].into_iter().flatten();
        let found = { known }.find(|share| share.is_in(&connection.glance.digests)).cloned();
        self.has_drifted = found.is_none();
        self.held = found.or(self.held.take());
        if self.holds(wanted.generation) {
            self.refusal = None;
        }
    }

    /// Whether it holds a share of this generation, or a later one.
    pub fn holds(&self, generation: u64) -> bool {
        !self.has_drifted && self.held.as_ref().is_some_and(|own| own.generation >= generation)
    }

    /// Notes a refusal, and says whether it is news.
    pub fn handle_refusal(&mut self, problem: Problem, generation: u64) -> bool {
        let earlier = self.refusal.take();
        let is_news = earlier.as_ref().is_none_or(|own| own.problem != problem);
        let backoff = earlier.map_or(FIRST_BACKOFF, |own| LONGEST_BACKOFF.min(own.backoff * 2));
        let retry_at = Instant::now() + backoff;
        self.refusal = Some(Refusal { problem, generation, retry_at, backoff });
        is_news
    }
}
