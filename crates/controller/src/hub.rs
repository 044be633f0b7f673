//! All that the controller's tasks share.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use switchd_model::network::NodeId;
use tokio::sync::Notify;

use crate::Options;
use crate::events::{Events, Topic};
use crate::intent::Intent;
use crate::south::deployer::Ties;
use crate::south::router::{Orders, Router};
use crate::south::survey::Wiring;
use crate::south::switch::{Connection, Switch};
use crate::store::Store;
use crate::watch::alarms::{Alarms, Concern};
use crate::watch::diagnoses::Diagnoses;
use crate::watch::measure::Measurements;

/// A clock that is further than this from the others is not synchronised with them. Less cannot be
/// told from the delay of a glance.
const CLOCK_TOLERANCE_NS: u64 = 250_000_000;
const REMEMBERED_STRANGERS: usize = 16;

pub struct Hub {
    pub options: Options,
    state: Mutex<State>,
    /// Whoever holds it may change the intent.
    pub store: Arc<tokio::sync::Mutex<Store>>,
    pub for_deployer: Notify,
    pub for_surveyor: Notify,
}

pub struct State {
    pub intent: Arc<Intent>,
    /// The interface of each port of the network.
    pub interfaces: Vec<String>,
    pub switches: BTreeMap<NodeId, Switch>,
    /// Why the latest connections of no known switch were closed.
    pub strangers: VecDeque<String>,
    pub ties: Ties,
    /// Whether streams wait for the next transaction, because links have failed.
    pub is_urgent: bool,
    pub wiring: Wiring,
    pub router: Router,
    pub measurements: Measurements,
    pub alarms: Alarms,
    pub diagnoses: Diagnoses,
    pub events: Events,
}

/// The network's time: what most of its switches' clocks read at one instant.
pub struct Clocks {
    pub instant: Instant,
    pub now_ns: u64,
    /// How far ahead those are that are not synchronised.
    pub offsets: BTreeMap<NodeId, i64>,
}

impl Clocks {
    /// What a switch's clock reads at that time of the network's.
    pub fn on(&self, node: NodeId, time_ns: u64) -> u64 {
        time_ns.saturating_add_signed(self.offsets.get(&node).copied().unwrap_or(0))
    }
}

impl Hub {
    pub fn new(options: Options, intent: Intent, store: Store) -> Self {
        let network = intent.network();
        let mut state = State {
            interfaces: network.port_ids().map(|port| (options.site.name)(network, port)).collect(),
            switches: intent.switches().map(|node| (node, Switch::default())).collect(),
            strangers: VecDeque::new(),
            ties: Ties::default(),
            is_urgent: false,
            wiring: Wiring::default(),
            router: Router::default(),
            measurements: Measurements::default(),
            alarms: Alarms::default(),
            diagnoses: Diagnoses::default(),
            events: Events::default(),
            intent: Arc::new(intent),
        };
        state.router.policy = options.policy;
        state.ties.add(state.switches.keys().copied().collect());
        state.survey();
        Self {
            options,
            state: Mutex::new(state),
            store: Arc::new(store.into()),
            for_deployer: Notify::new(),
            for_surveyor: Notify::new(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the links and the switches' shares looked at now.
    pub fn stir(&self) {
        self.for_surveyor.notify_one();
        self.for_deployer.notify_one();
    }
}

impl State {
    pub fn name(&self, node: NodeId) -> &str {
        &self.intent.network()[node].name
    }

    pub fn find_switch(&self, name: &str) -> Option<NodeId> {
        self.intent.network().find_node(name).ok().filter(|node| self.switches.contains_key(node))
    }

    /// `node` must be one of [`Self::switches`].
    pub fn switch(&mut self, node: NodeId) -> &mut Switch {
        self.switches.entry(node).or_default()
    }

    pub fn connection(&self, node: NodeId) -> Option<&Connection> {
        self.switches.get(&node)?.connection.as_ref()
    }

    pub fn give(&self, orders: Orders) {
        for (node, message) in orders {
            self.connection(node).iter().for_each(|own| own.channel.tell(&message));
        }
    }

    /// Works out what a switch holds.
    pub fn take_stock(&mut self, node: NodeId) {
        let (wanted, name) = (self.intent.share(node).clone(), self.name(node).to_owned());
        let switch = self.switch(node);
        let was_in_step = switch.holds(0);
        switch.take_stock(&wanted);
        if switch.refusal.is_none() {
            self.clear(&Concern::switch("refused", &name));
        }
        if was_in_step && self.switch(node).has_drifted {
            let message = format!("switch {name} has lost or changed its share");
            self.events.tell(Topic::Switch, "drifted", &name, message);
        }
    }

    /// Notes why a connection was closed before it was any switch's.
    pub fn turn_away(&mut self, peer: SocketAddr, why: &str) {
        let message = format!("turned away a connection from {}: {why}", peer.ip());
        if !self.strangers.contains(&message) {
            self.strangers.truncate(REMEMBERED_STRANGERS - 1);
            self.strangers.push_front(message.clone());
            self.events.tell(Topic::Switch, "turned_away", &peer.ip().to_string(), message);
        }
    }

    pub fn clocks(&self) -> Clocks {
        let instant = Instant::now();
        let read = |&node: &NodeId| Some((self.connection(node)?.clock_at(instant), node));
        let mut readings: Vec<(u64, NodeId)> = self.switches.keys().filter_map(read).collect();
        readings.sort_unstable();
        let now_ns = readings.get(readings.len() / 2).map_or(0, |&(reading, _)| reading);
        readings.retain(|(reading, _)| reading.abs_diff(now_ns) > CLOCK_TOLERANCE_NS);
        let offsets = readings.iter().map(|&(own, node)| (node, own.wrapping_sub(now_ns) as i64));
        Clocks { instant, now_ns, offsets: offsets.collect() }
    }
}
