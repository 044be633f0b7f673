//! `plan.json`: a plan by names, for people's tools and for the next plan.

mod running;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use switchd_model::network::{Network, Stream, StreamKind};
use switchd_model::plan::{Hop, Plan, StreamPlan, Window};
use switchd_model::source::explain;
use switchd_model::{Class, Diagnostic, Duration, Mac, Priority, Problem, Source};

use crate::routes;

const VERSION: u32 = 1;

/// The streams of a plan.
#[derive(Debug, Serialize, Deserialize)]
pub struct Stored {
    /// The version of the format.
    pub version: u32,
    /// The network's name.
    pub network: String,
    /// The streams that have a place.
    pub streams: Vec<StoredStream>,
    /// The files that were written with it, within its directory.
    #[serde(default)]
    pub files: Vec<String>,
    /// The rest of the plan, for [`Self::restore`].
    #[serde(flatten)]
    pub running: running::State,
}

/// What a new plan does to the streams of a stored one.
#[derive(Debug, Default)]
pub struct Moves {
    /// How many stay as they are.
    pub kept: usize,
    /// Those that move, and whose own description has changed.
    pub changed: Vec<String>,
    /// Those that move for the sake of something else.
    pub displaced: Vec<String>,
}

/// One stream.
#[derive(Debug, Serialize, Deserialize)]
pub struct StoredStream {
    /// Its name.
    pub name: String,
    /// Its kind.
    pub kind: StreamKind,
    /// Its destination address.
    pub dst_mac: Mac,
    /// The VLAN in its tag.
    pub vlan: u16,
    /// The priority in its tag.
    pub priority: Priority,
    /// Its frames' size.
    pub size: u16,
    /// How many disjoint paths it asks for, if that is more than one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub redundancy: Option<u8>,
    /// Its deadline.
    pub deadline_ns: Option<u64>,
    /// Its limit on jitter.
    pub jitter_ns: Option<u64>,
    /// Its period.
    pub period_ns: u64,
    /// Where in its period the talker releases a frame.
    pub offset_ns: u64,
    /// Its tree. A hop comes after the one that feeds it.
    pub hops: Vec<StoredHop>,
}

/// One port of a stream.
#[derive(Debug, Serialize, Deserialize)]
pub struct StoredHop {
    /// The node that sends.
    pub from: String,
    /// The node that receives.
    pub to: String,
    /// For a replicated stream, the node before `from`, which it may reach by several ports.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after: Option<String>,
    /// The queue.
    pub class: Class,
    /// When its window opens, from the start of the period of the release.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub open_ns: Option<u64>,
    /// When that closes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub close_ns: Option<u64>,
    /// Whether the gates of lower classes stay open meanwhile.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unguarded: bool,
    /// How many PCFs the window has room for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pcfs: u32,
}

impl Stored {
    /// `plan` by names.
    pub fn new(network: &Network, plan: &Plan) -> Self {
        let placed = network.streams.iter().zip(&plan.streams);
        let streams = placed
            .filter_map(|(stream, own)| Some(StoredStream::new(network, stream, own.as_ref()?)));
        Self {
            version: VERSION,
            network: network.name.clone(),
            streams: streams.collect(),
            files: Vec::new(),
            running: running::State::new(network, plan),
        }
    }

    /// Reads the file.
    pub fn load(source: &Source) -> Result<Self, Diagnostic> {
        #[derive(Deserialize)]
        struct Head {
            version: u32,
        }
        let refuse = |error: serde_json::Error| {
            let cause = format!("this is not a plan: {}", explain(&error.to_string()).cause);
            source.diagnostic(None, Problem::new(cause, "use a plan.json that `plan` has written"))
        };
        let Head { version } = serde_json::from_str(source.text()).map_err(refuse)?;
        if version != VERSION {
            let cause = format!("the plan has version {version}, and this reads {VERSION}");
            return Err(source.diagnostic(None, Problem::new(cause, "use a later switchctl")));
        }
        serde_json::from_str(source.text()).map_err(refuse)
    }

    /// Gives the streams of `network` the addresses that they have here, unless its file says
    /// otherwise. An address that follows from a stream's place would change with that place.
    pub fn keep_addresses(&self, network: &mut Network) {
        network.keep_addresses(
            &(self.running.displaced.iter().chain(&self.streams))
                .map(|own| (own.name.as_str(), own.dst_mac))
                .collect(),
        );
    }

    /// Compares `plan` with this.
    pub fn moves(&self, network: &Network, plan: &Plan) -> Moves {
        let places = |plan: &StreamPlan| -> Vec<_> {
            plan.hops
                .iter()
                .map(|hop| (hop.port, hop.class, hop.window.map(|own| own.open)))
                .collect()
        };
        let (by_name, mut moves) = (self.by_name(), Moves::default());
        for (stream, now) in network.streams.iter().zip(&plan.streams) {
            let Some((stored, now)) = by_name.get(stream.name.as_str()).zip(now.as_ref()) else {
                continue;
            };
            match stored.resolve(network, stream) {
                Some(old) if old.offset == now.offset && places(&old) == places(now) => {
                    moves.kept += 1
                }
                Some(_) if stored.has_terms_of(stream) => moves.displaced.push(stream.name.clone()),
                _ => moves.changed.push(stream.name.clone()),
            }
        }
        moves
    }

    fn by_name(&self) -> BTreeMap<&str, &StoredStream> {
        self.streams.iter().map(|stream| (stream.name.as_str(), stream)).collect()
    }

    /// For each stream of `network`, what this says of it, if that is a route that it may still
    /// take. Whether its times still hold is for the search to say.
    pub fn resolve(&self, network: &Network) -> Vec<Option<StreamPlan>> {
        let by_name = self.by_name();
        let resolve = |stream: &Stream| by_name.get(stream.name.as_str())?.resolve(network, stream);
        network.streams.iter().map(resolve).collect()
    }
}

impl StoredStream {
    fn new(network: &Network, stream: &Stream, planned: &StreamPlan) -> Self {
        let hop = |hop: &Hop| StoredHop {
            from: network[network.sender(hop.port)].name.clone(),
            to: network[network.receiver(hop.port)].name.clone(),
            after: (hop.parent.filter(|_| stream.redundancy > 1))
                .map(|parent| network[network.sender(planned.hops[parent].port)].name.clone()),
            class: hop.class,
            open_ns: hop.window.map(|window| window.open.nanos()),
            close_ns: hop.window.map(|window| window.close().nanos()),
            unguarded: hop.window.is_some_and(|window| !window.is_guarded),
            pcfs: hop.window.map_or(0, |window| window.pcfs),
        };
        Self {
            name: stream.name.clone(),
            kind: stream.kind,
            dst_mac: stream.dst_mac,
            vlan: stream.vlan,
            priority: stream.priority,
            size: stream.size,
            redundancy: (stream.redundancy > 1).then_some(stream.redundancy),
            deadline_ns: stream.deadline.map(Duration::nanos),
            jitter_ns: stream.jitter.map(Duration::nanos),
            period_ns: stream.period.nanos(),
            offset_ns: planned.offset.nanos(),
            hops: planned.hops.iter().map(hop).collect(),
        }
    }

    fn has_terms_of(&self, stream: &Stream) -> bool {
        let limits = [stream.deadline, stream.jitter].map(|limit| limit.map(Duration::nanos));
        let is_planned = stream.kind == StreamKind::Tt && !stream.is_offset_given;
        (self.size, self.priority, [self.deadline_ns, self.jitter_ns])
            == (stream.size, stream.priority, limits)
            && (is_planned || self.offset_ns == stream.offset.nanos())
    }

    fn resolve(&self, network: &Network, stream: &Stream) -> Option<StreamPlan> {
        let is_as_stated = |plan: &StreamPlan| {
            routes::is_whole(network, stream, plan) && routes::keeps_stated(network, stream, plan)
        };
        self.place(network, stream).filter(is_as_stated)
    }

    /// Its place, if that leads from the talker of `stream` to some of its listeners.
    fn place(&self, network: &Network, stream: &Stream) -> Option<StreamPlan> {
        let mut hops: Vec<Hop> = Vec::new();
        for StoredHop { from, to, after, class, open_ns, close_ns, unguarded, pcfs } in &self.hops {
            let (from, to) = (network.find_node(from).ok()?, network.find_node(to).ok()?);
            let port = network.find_port(from, to).ok()?;
            let is_before = |hop: &Hop| {
                let before = &network[network.sender(hop.port)].name;
                network.receiver(hop.port) == from && after.as_ref().is_none_or(|own| own == before)
            };
            let parent = hops.iter().position(is_before).filter(|_| network[from].is_switch());
            // Copies may come to a switch until it has sent the stream on to a listener.
            let is_repeat = |hop: &Hop| match network.is_tagged(stream, port) {
                true => {
                    hop.port == port
                        || network.sender(hop.port) == to && !network.is_tagged(stream, hop.port)
                }
                false => network.receiver(hop.port) == to,
            };
            if hops.iter().any(is_repeat)
                || to == stream.talker
                || (parent.is_none() && from != stream.talker)
            {
                return None;
            }
            let window = open_ns.zip(*close_ns).map(|(open, close)| Window {
                open: Duration::from_nanos(open),
                length: Duration::from_nanos(close.saturating_sub(open)),
                is_guarded: !unguarded,
                pcfs: *pcfs,
            });
            hops.push(Hop { port, parent, class: *class, window });
        }
        let plan = StreamPlan { offset: Duration::from_nanos(self.offset_ns), hops };
        let is_listener = |node| stream.listeners().any(|listener| listener == node);
        let needed = routes::survivors(network, &routes::of(&plan), |_| false, is_listener).len();
        let is_tree_of_listeners = needed > 0 && needed == plan.hops.len();
        let is_same = self.kind == stream.kind
            && self.period_ns == stream.period.nanos()
            && self.redundancy.unwrap_or(1) == stream.redundancy;
        (is_same && is_tree_of_listeners).then_some(plan)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
