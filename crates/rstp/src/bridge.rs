//! A bridge: frames, changes and the time go in, and frames and flushes come out.

use std::collections::BTreeMap;

use switchd_model::switch::{TreeConfig, TreeProtocol};
use switchd_model::{Duration, Mac, Time};

use crate::bpdu::Bpdu;
use crate::machine::{Root, Tree};
use crate::port::Port;
use crate::{Attachment, BridgeId, PortKey, PortStatus, Times, Vector};

/// What a bridge is told of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The address in its identifier.
    pub address: Mac,
    /// What the file says.
    pub config: TreeConfig,
}

impl Settings {
    /// The bridge's identifier.
    pub fn id(&self) -> BridgeId {
        BridgeId::new(self.config.priority, self.address)
    }

    pub(crate) fn rstp_version(&self) -> bool {
        self.config.protocol == TreeProtocol::Rstp
    }
}

/// What the caller is to do, once every port has the state that the bridge now gives it.
#[derive(Debug, Default)]
#[must_use]
pub struct Actions {
    /// Forget the stations behind these ports.
    pub flushes: Vec<PortKey>,
    /// Then send these.
    pub frames: Vec<(PortKey, Vec<u8>)>,
}

/// One bridge. Times are on any steady clock.
pub struct Bridge {
    tree: Tree,
    /// When the timers were last counted down.
    now: Time,
    /// It has had input since the last poll.
    has_news: bool,
}

impl Bridge {
    /// A bridge with no ports.
    pub fn new(settings: Settings, now: Time) -> Self {
        let root = Root::own(&settings);
        let tree = Tree { settings, ports: BTreeMap::new(), root, topology_changes: 0 };
        Self { tree, now, has_news: false }
    }

    /// Its settings.
    pub fn settings(&self) -> &Settings {
        &self.tree.settings
    }

    /// Its best way to the root: the root, the whole cost, and the bridge and port that offer it.
    pub fn root(&self) -> Vector {
        self.tree.root.priority
    }

    /// Its root port, unless it is the root.
    pub fn root_port(&self) -> Option<PortKey> {
        self.tree.root.port
    }

    /// The root's times.
    pub fn times(&self) -> Times {
        self.tree.root.times
    }

    /// How often it has begun to tell of a topology change.
    pub fn topology_changes(&self) -> u64 {
        self.tree.topology_changes
    }

    /// One of its ports.
    pub fn port(&self, key: PortKey) -> Option<PortStatus> {
        self.tree.ports.get(&key).map(Port::status)
    }

    /// All of them.
    pub fn ports(&self) -> impl Iterator<Item = (PortKey, PortStatus)> {
        self.tree.ports.iter().map(|(&key, port)| (key, port.status()))
    }

    /// Takes new settings. With another address or protocol, every port starts afresh.
    pub fn configure(&mut self, settings: Settings, now: Time) {
        let old = self.tree.settings;
        if old == settings {
            return;
        }
        self.change(now, |tree| tree.settings = settings);
        if (old.address, old.config.protocol) != (settings.address, settings.config.protocol) {
            for key in Vec::from_iter(self.tree.ports.keys().copied()) {
                self.restart_port(key, now);
            }
        }
    }

    /// Adds or changes a port or, with no attachment, removes it.
    pub fn set_port(&mut self, key: PortKey, attachment: Option<Attachment>, now: Time) {
        let old = self.tree.ports.get(&key).map(|port| port.attachment);
        if old == attachment {
            return;
        }
        let Some(new) = attachment else {
            return self.change(now, |tree| _ = tree.ports.remove(&key));
        };
        // These decide what a port has taken on trust, so with others it starts afresh.
        let basis = |it: Attachment| (it.number, it.config.edge, it.config.point_to_point);
        if old.is_none_or(|old| !old.is_up || basis(old) != basis(new)) {
            self.attach(key, Attachment { is_up: false, ..new }, now);
        }
        self.attach(key, new, now);
    }

    /// A port's link has been down for a moment, and may lead elsewhere now.
    pub fn restart_port(&mut self, key: PortKey, now: Time) {
        if let Some(attachment) = self.tree.ports.get(&key).map(|port| port.attachment) {
            self.attach(key, Attachment { is_up: false, ..attachment }, now);
            self.attach(key, attachment, now);
        }
    }

    fn attach(&mut self, key: PortKey, attachment: Attachment, now: Time) {
        self.change(now, |tree| {
            tree.ports.entry(key).or_insert_with(|| Port::new(attachment)).attachment = attachment;
        });
    }

    fn change(&mut self, now: Time, change: impl FnOnce(&mut Tree)) {
        self.advance(now);
        change(&mut self.tree);
        self.tree.ports.values_mut().for_each(|port| port.vars.reselect = true);
        if self.tree.ports.is_empty() {
            self.tree.update_roles();
        }
        self.tree.settle();
        self.has_news = true;
    }

    /// Has a port that has fallen back to STP try RSTP again: the standard's mcheck.
    pub fn check_protocol(&mut self, key: PortKey, now: Time) {
        self.change(now, |tree| {
            if let Some(port) = tree.ports.get_mut(&key) {
                port.check_rstp(tree.settings.rstp_version());
                port.vars.new_info = true;
            }
        });
    }

    /// A port is known to have been silent for long enough, by the bridge that this one replaces.
    pub fn assume_silence(&mut self, key: PortKey, now: Time) {
        self.change(now, |tree| {
            if let Some(port) = tree.ports.get_mut(&key) {
                port.timers.edge_delay_while = Duration::ZERO;
            }
        });
    }

    /// A frame has arrived. [`Self::poll`] gives what follows from it.
    pub fn handle_frame(&mut self, key: PortKey, frame: &[u8], now: Time) {
        self.advance(now);
        let rstp_version = self.tree.settings.rstp_version();
        let port = self.tree.ports.get_mut(&key).filter(|port| port.attachment.is_up);
        let (Some(port), Some(bpdu)) = (port, Bpdu::decode(frame).transpose()) else { return };
        port.counters.received += 1;
        match bpdu {
            Ok(bpdu) => port.receive(bpdu, rstp_version),
            Err(_) => return port.counters.malformed += 1,
        }
        self.tree.settle();
        self.has_news = true;
    }

    /// Port Timers (17.22).
    fn advance(&mut self, now: Time) {
        let elapsed = now - self.now;
        if elapsed != Duration::ZERO {
            self.now = now;
            for port in self.tree.ports.values_mut() {
                port.timers.all().into_iter().for_each(|timer| *timer = *timer - elapsed);
                port.hold_timers();
            }
            self.tree.settle();
            self.has_news = true;
        }
    }

    /// When [`Self::poll`] next has work, unless a frame comes first.
    pub fn deadline(&self) -> Time {
        if self.has_news {
            return self.now;
        }
        let hold_count = self.tree.settings.config.hold_count;
        let ports = self.tree.ports.values().filter(|port| port.attachment.is_up);
        let waits = ports.flat_map(|port| {
            let mut timers = port.timers;
            timers.tx_count = port.hold(hold_count);
            timers.all().map(|timer| *timer)
        });
        waits.filter(|&wait| wait != Duration::ZERO).min().map_or(Time::NEVER, |it| self.now + it)
    }

    /// Does what is due.
    pub fn poll(&mut self, now: Time) -> Actions {
        self.advance(now);
        self.has_news = false;
        let mut actions = Actions::default();
        for (&key, port) in &mut self.tree.ports {
            actions.flushes.extend(std::mem::take(&mut port.vars.fdb_flush).then_some(key));
            let bpdu = port.transmit(self.tree.settings.config.hold_count);
            actions.frames.extend(bpdu.map(|bpdu| (key, bpdu.encode(port.attachment.mac))));
        }
        actions
    }
}
