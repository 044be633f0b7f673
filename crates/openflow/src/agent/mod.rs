//! The switch's side of OpenFlow. Inputs are `handle_*`, and outputs `poll_*`.

mod changes;
mod connection;
mod features;
mod frames;
mod journal;
mod requests;
mod statistics;

use std::collections::{BTreeMap, BTreeSet};

use connection::Connection;
pub use connection::ConnectionState;
use switchd_model::{Duration, Time};

use crate::Platform;
use crate::cache::{Cache, Staleness, Work};
use crate::message::{AsyncMasks, Error, FlowStats, Message, Selector, Version, port_config};
use crate::pipeline::{Audience, Context};
use crate::ports::{Port, Ports};
use crate::tables::{FlowId, Tables};

/// Cached flows beyond one for each flow.
const SPARE_CACHE: u32 = 65_536;

/// What the agent is told at its start.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The switch's id.
    pub datapath_id: u64,
    /// Its name.
    pub name: String,
    /// The versions that it offers.
    pub versions: Vec<Version>,
    /// How many flows all tables may hold.
    pub max_flows: u32,
    /// How many packet-ins a second it may send.
    pub packet_in_rate: u32,
    /// How long a controller may be silent before it is probed.
    pub echo_interval: Duration,
    /// With no controller, a frame that table 0 does not match is bridged.
    pub is_standalone: bool,
}

impl Settings {
    /// How many flows the kernel's cache must be able to hold.
    pub fn cache_size(&self) -> u32 {
        self.max_flows.saturating_add(SPARE_CACHE)
    }
}

/// The caller's name for a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(pub u64);

/// How much the agent holds, and has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Flows.
    pub flows: usize,
    /// Groups.
    pub groups: usize,
    /// Meters.
    pub meters: usize,
    /// Entries of the kernel's cache.
    pub cached_flows: usize,
    /// Frames that the kernel has handed over.
    pub upcalls: u64,
    /// Packet-ins that exceeded the rate.
    pub limited_packet_ins: u64,
    /// Frames that the platform could not send.
    pub unsent: u64,
}

/// The switch's side of OpenFlow. Times are on `CLOCK_MONOTONIC`.
pub struct Agent {
    settings: Settings,
    connections: BTreeMap<ConnectionId, Connection>,
    audience: Audience,
    /// The latest generation of masters and slaves.
    generation: Option<u64>,
    config_flags: u16,
    tables: Tables,
    ports: Ports,
    cache: Cache,
    staleness: Staleness,
    /// New flows of table 0, for which the cache is filled ahead of traffic.
    cold: Vec<FlowId>,
    /// When each flow that has a timeout is next looked at.
    timers: BTreeSet<(Time, FlowId)>,
    /// When the allowance of packet-ins will be whole again.
    allowance_whole_at: Time,
    journal: Vec<u8>,
    usage: Usage,
}

impl Agent {
    /// An agent with empty tables and no ports.
    pub fn new(settings: Settings) -> Self {
        Self {
            cache: Cache::new(settings.cache_size() as usize),
            settings,
            connections: BTreeMap::new(),
            audience: Audience::default(),
            generation: None,
            config_flags: 0,
            tables: Tables::default(),
            ports: Ports::default(),
            staleness: Staleness::default(),
            cold: Vec::new(),
            timers: BTreeSet::new(),
            allowance_whole_at: Time::ZERO,
            journal: Vec::new(),
            usage: Usage::default(),
        }
    }

    /// A connection has been made.
    pub fn handle_connect(&mut self, id: ConnectionId, now: Time) {
        self.connections.insert(id, Connection::new(&self.settings.versions, now));
    }

    /// It is gone.
    pub fn handle_disconnect(&mut self, id: ConnectionId) {
        self.connections.remove(&id);
        self.count_audience();
    }

    /// Bytes have come, or with none, there is room to answer again. Says whether it wants more:
    /// while too much is unsent, it leaves requests waiting.
    pub fn handle_input(
        &mut self,
        id: ConnectionId,
        bytes: &[u8],
        now: Time,
        platform: &mut impl Platform,
    ) -> bool {
        let Some(connection) = self.connections.get_mut(&id) else { return true };
        connection.receive(bytes);
        if !bytes.is_empty() {
            connection.note_life(now);
        }
        let mut raw = Vec::new();
        while let Some(connection) = self.connections.get_mut(&id) {
            let Some(header) = connection.peek() else { break };
            if connection.is_busy() {
                return false;
            }
            match connection.take(header, &self.settings.versions, &mut raw) {
                Some(message) => self.answer(id, header.xid, message, &raw, now, platform),
                None => self.count_audience(),
            }
        }
        true
    }

    /// Bytes from [`Self::poll_output`] have been written.
    pub fn handle_written(&mut self, id: ConnectionId, len: usize, now: Time) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        // A controller that is reading a long answer cannot be heard meanwhile.
        if connection.is_busy() {
            connection.note_life(now);
        }
        connection.in_flight = connection.in_flight.saturating_sub(len);
    }

    /// What is to be sent on a connection.
    pub fn poll_output(&mut self, id: ConnectionId) -> Vec<u8> {
        let Some(connection) = self.connections.get_mut(&id) else { return Vec::new() };
        connection.in_flight += connection.output.len();
        std::mem::take(&mut connection.output)
    }

    /// The ports are now these.
    pub fn handle_ports(&mut self, ports: Vec<Port>) {
        let ports = ports.into_iter().map(|mut port| {
            let old = self.ports.get(port.desc.number).filter(|old| old.slot == port.slot);
            port.desc.config |= old.map_or(0, |old| old.desc.config & !port_config::DOWN);
            port
        });
        self.set_ports(Ports::new(ports));
    }

    fn set_ports(&mut self, ports: Ports) {
        let old = std::mem::replace(&mut self.ports, ports);
        if old.iter().eq(self.ports.iter()) {
            return;
        }
        self.staleness.note_everything();
        let gone = old.iter().filter(|port| self.ports.get(port.desc.number).is_none());
        let changed = self.ports.iter().filter_map(|port| match old.get(port.desc.number) {
            None => Some((0, port)),
            Some(old) => (old.desc != port.desc).then_some((2, port)),
        });
        let news = gone.map(|port| (1, port)).chain(changed);
        for (reason, desc) in
            news.map(|(reason, port)| (reason, port.desc.clone())).collect::<Vec<_>>()
        {
            self.announce(|masks| masks.port_status, reason, &Message::PortStatus(reason, desc));
        }
    }

    /// Ends flows, frees idle entries and probes controllers. To be called a few times a second.
    pub fn handle_tick(&mut self, now: Time, platform: &mut impl Platform) {
        self.expire(now, platform);
        self.cache.sweep(&mut Work { tables: &mut self.tables, platform, now });
        for connection in self.connections.values_mut() {
            connection.check_life(self.settings.echo_interval, now);
        }
    }

    /// Whether the cache may be behind the tables.
    pub fn needs_sync(&self) -> bool {
        !self.staleness.is_empty() || !self.cold.is_empty()
    }

    /// A connection's state.
    pub fn connection(&self, id: ConnectionId) -> Option<&ConnectionState> {
        self.connections.get(&id).map(|connection| &connection.state)
    }

    /// The slots of the ports that have one of these bits of configuration.
    pub fn slots_with(&self, config: u32) -> u64 {
        self.ports
            .iter()
            .filter(|port| port.has(config))
            .fold(0, |slots, port| slots | 1 << port.slot)
    }

    /// The switch's id.
    pub fn datapath_id(&self) -> u64 {
        self.settings.datapath_id
    }

    /// How much it holds, and has done.
    pub fn usage(&self) -> Usage {
        let Tables { flows, groups, meters, .. } = &self.tables;
        let (flows, groups, meters) = (flows.len(), groups.0.len(), meters.by_id.len());
        Usage { flows, groups, meters, cached_flows: self.cache.len(), ..self.usage }
    }

    /// The flows that a selector picks, with fresh counters.
    pub fn flows(
        &mut self,
        selector: &Selector,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<Vec<FlowStats>, Error> {
        let ids = self.tables.select(selector, None)?;
        self.collect(&ids, now, platform);
        Ok(ids.iter().map(|id| self.tables.flows[id].report(now)).collect())
    }

    fn collect(&mut self, ids: &[FlowId], now: Time, platform: &mut impl Platform) {
        self.cache.collect_flows(ids, &mut Work { tables: &mut self.tables, platform, now });
    }

    fn count_audience(&mut self) {
        let open = || self.connections.values().filter(|connection| connection.is_open());
        let has_v10 = open().any(|connection| connection.state.version == Some(Version::V10));
        let audience = Audience { is_there: open().next().is_some(), has_v10 };
        if std::mem::replace(&mut self.audience, audience) != audience {
            self.staleness.note_audience();
        }
    }

    fn announce(&mut self, mask: fn(&AsyncMasks) -> [u32; 2], reason: u8, message: &Message) {
        let listeners =
            self.connections.values_mut().filter(|connection| connection.wants(mask, reason));
        listeners.for_each(|connection| connection.send(0, message));
    }

    fn context(&self) -> Context<'_> {
        Context {
            tables: &self.tables,
            ports: &self.ports,
            audience: self.audience,
            drops_fragments: self.config_flags == 1,
            is_standalone: self.settings.is_standalone,
        }
    }
}
