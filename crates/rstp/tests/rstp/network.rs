//! Bridges and the LANs between them. It panics at the first instant at which a loop forwards.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;
use switchd_model::switch::{TreeConfig, TreePortConfig};
use switchd_model::{Duration, Mac, Rate, Time};
use switchd_rstp::bpdu::Bpdu;
use switchd_rstp::{Attachment, Bridge, PortKey, PortStatus, Role, Settings, State};

/// A bridge's place, and one of its ports.
pub type End = (usize, PortKey);

pub const MILLISECOND: Duration = Duration::from_millis(1);

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub struct Lan {
    pub ends: Vec<(End, Attachment)>,
    pub is_up: bool,
    pub delay: Duration,
    /// The end that hears nothing.
    pub deaf: Option<End>,
}

#[derive(Default)]
pub struct Network {
    pub now: Time,
    pub bridges: Vec<Bridge>,
    pub lans: Vec<Lan>,
    /// How many frames have been sent.
    count: usize,
    /// By their arrival, and that count.
    flying: BTreeMap<(Time, usize, End), Vec<u8>>,
    pub sent: Vec<(Time, End, Bpdu)>,
    pub flushed: BTreeSet<End>,
    /// What a failure is to be known by.
    pub name: String,
}

impl Network {
    /// Bridges whose addresses rise, so that the first is the root unless priorities differ.
    pub fn of(configs: impl IntoIterator<Item = TreeConfig>) -> Self {
        let bridges = (1..).zip(configs).map(|(number, config)| {
            let address = Mac::from_bits(0x0200_0000_0000 + (number << 8));
            Bridge::new(Settings { address, config }, Time::ZERO)
        });
        Self { bridges: bridges.collect(), ..Self::default() }
    }

    pub fn plain(count: usize) -> Self {
        Self::of(vec![TreeConfig::default(); count])
    }

    /// LAN `n` joins bridge `n` to the next.
    pub fn ring(count: usize) -> Self {
        let mut network = Self::plain(count);
        (0..count).for_each(|at| _ = network.join(&[at, (at + 1) % count]));
        network
    }

    /// Adds a LAN of 1 Gbit/s with a new port of each of these bridges, and returns its place.
    pub fn join(&mut self, bridges: &[usize]) -> usize {
        let config = TreePortConfig { point_to_point: bridges.len() <= 2, ..Default::default() };
        self.join_with(bridges, config, MILLISECOND)
    }

    pub fn join_with(
        &mut self,
        bridges: &[usize],
        config: TreePortConfig,
        delay: Duration,
    ) -> usize {
        let ends = bridges.iter().map(|&at| {
            let bridge = &mut self.bridges[at];
            let key = bridge.ports().count() as PortKey + 1;
            let mac = Mac::from_bits(bridge.settings().address.bits() + u64::from(key));
            let speed = Rate::from_mbps(1000);
            let attachment = Attachment { number: key.into(), mac, speed, is_up: true, config };
            bridge.set_port(key, Some(attachment), self.now);
            ((at, key), attachment)
        });
        self.lans.push(Lan { ends: ends.collect(), is_up: true, delay, deaf: None });
        self.lans.len() - 1
    }

    /// Cuts or repairs a LAN. What was on its way is lost.
    pub fn set_lan(&mut self, lan: usize, is_up: bool) {
        self.lans[lan].is_up = is_up;
        for &(end, attachment) in &self.lans[lan].ends {
            self.bridges[end.0].set_port(end.1, Some(Attachment { is_up, ..attachment }), self.now);
            self.flying.retain(|&(_, _, to), _| to != end);
        }
    }

    /// Replaces a bridge with one that knows nothing. Its neighbours' links stay up.
    pub fn reboot(&mut self, at: usize) {
        let mut bridge = Bridge::new(*self.bridges[at].settings(), self.now);
        for lan in &self.lans {
            for &((_, key), attachment) in lan.ends.iter().filter(|(end, _)| end.0 == at) {
                bridge.set_port(key, Some(Attachment { is_up: lan.is_up, ..attachment }), self.now);
            }
        }
        self.bridges[at] = bridge;
    }

    pub fn port(&self, (bridge, key): End) -> PortStatus {
        self.bridges[bridge].port(key).unwrap()
    }

    /// The role and state of each port of a LAN.
    pub fn ends(&self, lan: usize) -> Vec<(Role, State)> {
        let ports = self.lans[lan].ends.iter().map(|&(end, _)| self.port(end));
        ports.map(|port| (port.role, port.state)).collect()
    }

    /// The sets of bridges, and after them LANs, that such ports join, and whether in a loop.
    pub fn joined(&self, counts: impl Fn(End) -> bool) -> (UnionFind<usize>, bool) {
        let mut sets = UnionFind::new(self.bridges.len() + self.lans.len());
        let mut has_loop = false;
        for (place, lan) in (self.bridges.len()..).zip(&self.lans).filter(|(_, lan)| lan.is_up) {
            for &(end, _) in lan.ends.iter().filter(|(end, _)| counts(*end)) {
                has_loop |= !sets.union(place, end.0);
            }
        }
        (sets, has_loop)
    }

    /// Whether frames get wherever there is a way.
    pub fn is_spanned(&self) -> bool {
        let (wired, open) = (self.joined(|_| true).0, self.forwarding().0);
        (0..wired.len()).all(|at| open.equiv(at, wired.find(at)))
    }

    /// Whether no topology change is being announced.
    pub fn is_quiet(&self) -> bool {
        self.bridges.iter().flat_map(Bridge::ports).all(|(_, port)| !port.is_changing)
    }

    fn forwarding(&self) -> (UnionFind<usize>, bool) {
        self.joined(|end| self.port(end).state == State::Forwarding)
    }

    fn poll(&mut self, at: usize) {
        let actions = self.bridges[at].poll(self.now);
        assert!(self.bridges[at].deadline() > self.now);
        self.flushed.extend(actions.flushes.iter().map(|&key| (at, key)));
        for (key, frame) in actions.frames {
            let from = (at, key);
            let lan = self.lans.iter().find(|lan| lan.ends.iter().any(|(end, _)| *end == from));
            let lan = lan.unwrap();
            self.count += 1;
            for &(to, _) in lan.ends.iter().filter(|(to, _)| *to != from && Some(*to) != lan.deaf) {
                self.flying.insert((self.now + lan.delay, self.count, to), frame.clone());
            }
            // Under STP, information may be passed on that its receiver finds too old.
            let bpdu = Bpdu::decode(&frame).unwrap_or_default();
            self.sent.extend(bpdu.map(|bpdu| (self.now, from, bpdu)));
        }
    }

    /// Takes the next step, unless that is after `end`.
    fn step(&mut self, end: Time) -> bool {
        let deadlines = self.bridges.iter().map(Bridge::deadline).zip(0..);
        let (due, at) = deadlines.min().unwrap();
        let arrival = self.flying.first_entry().filter(|entry| entry.key().0 < due);
        let next = arrival.as_ref().map_or(due, |entry| entry.key().0);
        self.now = next.clamp(self.now, end);
        if next > end {
            return false;
        }
        match arrival.map(|entry| entry.remove_entry()) {
            Some(((_, _, (at, key)), frame)) => {
                self.bridges[at].handle_frame(key, &frame, self.now)
            }
            None => self.poll(at),
        }
        assert!(!self.forwarding().1, "{}: a loop forwards at {:?}", self.name, self.now);
        true
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        while self.step(end) {}
    }

    /// How long it takes until `is_so`, which must be within two minutes.
    #[track_caller]
    pub fn time_until(&mut self, is_so: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        while !is_so(self) {
            assert!(self.step(start + seconds(120)), "it never came about");
        }
        self.now - start
    }
}
