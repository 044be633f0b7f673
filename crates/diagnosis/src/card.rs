//! A postcard that borrows its text, and its place in the schedule.

use std::borrow::Cow;
use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use serde::Deserialize;
use switchd_model::network::{NodeId, PortId};
use switchd_model::{Mac, Problem};
use switchd_telemetry::{Postcard, Source};

use crate::Schedule;
use crate::batch::Sighting;

/// The latest reading of a clock: the year 2116, if it counts from 1970.
pub const LAST_READING: u64 = 1 << 62;

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// The fields of a [`Postcard`], read without allocating.
#[derive(Deserialize)]
#[serde(expecting = "a postcard, which is a JSON object")]
pub struct Card<'a> {
    #[serde(borrow)]
    node: Text<'a>,
    in_port: Option<Text<'a>>,
    out_port: Option<Text<'a>>,
    rx_ns: Option<u64>,
    tx_ns: Option<u64>,
    src_mac: Mac,
    dst_mac: Mac,
    digest: Text<'a>,
    vlan: Option<u16>,
    priority: Option<u8>,
    pub rx_source: Option<Source>,
    pub tx_source: Option<Source>,
    pub sequence: Option<u64>,
}

/// What a postcard is of.
pub enum Subject {
    Planned(Sighting),
    /// A planned stream, at a node or port that its route does not have.
    OffRoute(usize),
    /// A frame of no stream that is diagnosed.
    Foreign,
}

impl<'a> From<&'a Postcard> for Card<'a> {
    fn from(card: &'a Postcard) -> Self {
        let text = |text: &'a String| Text(Cow::Borrowed(text));
        Self {
            node: text(&card.node),
            in_port: card.in_port.as_ref().map(text),
            out_port: card.out_port.as_ref().map(text),
            rx_ns: card.rx_ns,
            tx_ns: card.tx_ns,
            src_mac: card.identity.src_mac,
            dst_mac: card.identity.dst_mac,
            digest: text(&card.identity.digest),
            vlan: card.vlan,
            priority: card.priority,
            rx_source: card.rx_source,
            tx_source: card.tx_source,
            sequence: card.sequence,
        }
    }
}

impl Card<'_> {
    /// Its node, and what it is of.
    pub fn place(&self, schedule: &Schedule<'_>) -> Result<(NodeId, Subject), Problem> {
        let known = schedule.nodes.get(&*self.node.0).copied();
        let node = known.map_or_else(|| schedule.network.find_node(&self.node.0), Ok)?;
        let (rx, tx) = self.times()?;
        let Some(stream) = self.stream(schedule, node) else { return Ok((node, Subject::Foreign)) };
        let port = |name: &Option<Text<'_>>| {
            name.as_ref().map(|name| find_port(schedule, node, &name.0)).transpose()
        };
        let (in_port, out_port) = (port(&self.in_port)?, port(&self.out_port)?);
        let copies = schedule.copies.get(&(stream, node)).into_iter().flatten().copied();
        let comes_this_way = |passage: usize| {
            // A host's own switchd may name a port on the side that has none in the plan.
            in_port
                .zip(schedule.feed(passage))
                .is_none_or(|(port, feed)| port == feed.port.opposite())
        };
        let inlet = copies.clone().find(|&own| schedule.is_inlet(own) && comes_this_way(own));
        let is_its_way = |&passage: &usize| {
            let own = &schedule.passages[passage];
            let leaves_this_way = match own.exit {
                Some(exit) => out_port.is_none_or(|port| port == exit.port),
                None => out_port.is_none() || !schedule.is_inlet(passage),
            };
            comes_this_way(passage) && leaves_this_way && (own.inlets.is_empty() || inlet.is_some())
        };
        let Some(passage) = copies.clone().find(is_its_way) else {
            return Ok((node, Subject::OffRoute(stream)));
        };
        let frame = FixedState::default().hash_one(&*self.digest.0);
        let has_rx = self.rx_ns.is_some();
        let inlet = inlet.filter(|_| has_rx && in_port.is_some());
        let sighting = Sighting { passage, inlet, frame, rx, has_rx, tx, period_start: None };
        Ok((node, Subject::Planned(sighting)))
    }

    /// When it came, or else when it left; and when it left.
    fn times(&self) -> Result<(i64, Option<i64>), Problem> {
        let Some(rx) = self.rx_ns.or(self.tx_ns) else {
            return Err(Problem::new(
                "the postcard has no time",
                "give it `rx_ns`, `tx_ns` or both",
            ));
        };
        if self.out_port.is_some() != self.tx_ns.is_some() {
            let cause = "the postcard has only one of `out_port` and `tx_ns`";
            return Err(Problem::new(cause, "give both if the frame left, and neither if not"));
        }
        if rx.max(self.tx_ns.unwrap_or(0)) >= LAST_READING {
            let remedy = "give times in ns since the epoch of the node's clock";
            return Err(Problem::new("the postcard's time is after the year 2115", remedy));
        }
        Ok((rx.cast_signed(), self.tx_ns.map(u64::cast_signed)))
    }

    /// The stream that a planned switch would take the frame for.
    fn stream(&self, schedule: &Schedule<'_>, node: NodeId) -> Option<usize> {
        let network = schedule.network;
        let fitting = schedule.streams_to.get(&self.dst_mac)?.iter().copied().filter(|&index| {
            let stream = &network.streams[index];
            network.is_virtual_link(stream)
                || network[stream.talker].mac() == self.src_mac
                    && self.vlan.is_none_or(|vlan| vlan == stream.vlan)
                    && self.priority.is_none_or(|priority| priority == stream.priority.get())
        });
        fitting.reduce(|one, next| match schedule.copies.contains_key(&(one, node)) {
            true => one,
            false => next,
        })
    }
}

fn find_port(schedule: &Schedule<'_>, node: NodeId, name: &str) -> Result<PortId, Problem> {
    let ports = || schedule.network.ports_of(node);
    let named = |which: usize| ports().find(|port| schedule.interfaces[port.0][which] == name);
    named(0).or_else(|| named(1)).ok_or_else(|| {
        let problem = Problem::unknown("port", name, ports().map(|port| schedule.interface(port)));
        problem.about(&schedule.network[node].name)
    })
}
