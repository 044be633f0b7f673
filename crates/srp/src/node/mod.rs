//! A bridge or an end station on the wire: frames and the time go in, and frames come out.

mod port;

use std::collections::{BTreeMap, BTreeSet};

use port::Port;
pub use port::{Attachment, PortCounters};
use switchd_model::switch::{MrpTimers, SrpConfig};
use switchd_model::{Mac, StreamId, Time};

use crate::mrp::Application::{Msrp, Mvrp};
use crate::{Attribute, Input, Output, PortId, Reserver, csrp};

/// The EtherTypes that a node must receive. Read in this order, no MSRP frame is acted on without
/// the CSRP frame that was sent before it.
pub const ETHER_TYPES: [u16; 3] = [Msrp.ether_type(), Mvrp.ether_type(), csrp::ETHER_TYPE];
/// Their destinations.
pub const GROUPS: [Mac; 2] = [Msrp.group(), Mvrp.group()];

/// What a node is told at its start.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    is_bridge: bool,
    has_csrp: bool,
    timers: MrpTimers,
    vlan: u16,
    /// How many talkers each port registers at most, and how many listeners.
    max_registrations: usize,
    epoch: u64,
}

impl Settings {
    /// Those of a bridge or an end station. `time_of_day` must be later at each start.
    pub fn new(config: &SrpConfig, is_bridge: bool, time_of_day: Time) -> Self {
        let SrpConfig { csrp: has_csrp, timers, vlan, max_streams, .. } = *config;
        // As many again as a bridge serves are passed on as failed.
        let max_registrations = 2 * max_streams;
        Self { is_bridge, has_csrp, timers, vlan, max_registrations, epoch: time_of_day.nanos() }
    }
}

/// A [`Reserver`] with its ports and timers. Times are on any steady clock.
pub struct Node<R> {
    reserver: R,
    settings: Settings,
    started: Time,
    ports: BTreeMap<PortId, Port>,
    timers: BTreeMap<StreamId, Time>,
    /// No timer runs out before this.
    next_timer: Time,
    own_vlans: BTreeSet<u16>,
    /// The reserver has input that it has not acted on.
    is_unsettled: bool,
    has_new_vlans: bool,
    has_changed: bool,
}

impl<R: Reserver> Node<R> {
    /// A node with no ports.
    pub fn new(reserver: R, settings: Settings, now: Time) -> Self {
        Self {
            reserver,
            settings,
            started: now,
            ports: BTreeMap::new(),
            timers: BTreeMap::new(),
            next_timer: Time::NEVER,
            own_vlans: BTreeSet::new(),
            is_unsettled: true,
            has_new_vlans: false,
            has_changed: false,
        }
    }

    /// Its reserver.
    pub fn reserver(&self) -> &R {
        &self.reserver
    }

    /// The same, to be changed.
    pub fn reserver_mut(&mut self) -> &mut R {
        self.is_unsettled = true;
        &mut self.reserver
    }

    /// Makes the next poll count as a change.
    pub fn touch(&mut self) {
        self.is_unsettled = true;
    }

    /// A port is up, or with no attachment is down. A bridge must be told as well.
    pub fn set_port(&mut self, id: PortId, attachment: Option<Attachment>, now: Time) {
        match (self.ports.get_mut(&id), attachment) {
            (Some(port), Some(attachment)) if port.attachment == attachment => return,
            (Some(port), Some(attachment)) => port.attachment = attachment,
            (None, Some(attachment)) => {
                let sequence = self.settings.epoch.saturating_add((now - self.started).nanos());
                self.ports.insert(id, Port::new(attachment, &self.settings, sequence, now));
            }
            (Some(_), None) => _ = self.ports.remove(&id),
            (None, None) => return,
        }
        (self.has_new_vlans, self.is_unsettled) = (true, true);
    }

    /// The spanning tree has opened or closed a port that is up. A bridge must be told first, and
    /// has a closed port as down.
    pub fn set_forwarding(&mut self, id: PortId, is_forwarding: bool) {
        let Some(port) = self.ports.get_mut(&id).filter(|port| port.is_blocked == is_forwarding)
        else {
            return;
        };
        if is_forwarding {
            let news = port.unblock();
            self.tell(id, news);
        } else {
            port.block();
        }
        (self.has_new_vlans, self.is_unsettled) = (true, true);
    }

    /// The counters of a port that is up.
    pub fn counters(&self, id: PortId) -> Option<PortCounters> {
        self.ports.get(&id).map(Port::counters)
    }

    /// The VLANs that a port's neighbour has registered.
    pub fn vlans(&self, id: PortId) -> impl Iterator<Item = u16> {
        self.ports.get(&id).into_iter().flat_map(Port::vlans)
    }

    /// A frame has arrived. [`Self::poll`] acts on it.
    pub fn handle_frame(&mut self, id: PortId, frame: &[u8], now: Time) {
        let news = self.ports.get_mut(&id).map(|port| port.receive(frame, now));
        self.tell(id, news.unwrap_or_default());
    }

    fn tell(&mut self, id: PortId, news: Vec<(StreamId, Attribute)>) {
        let Some(port) = self.ports.get_mut(&id) else { return };
        self.has_new_vlans |= std::mem::take(&mut port.has_new_vlans);
        port.remember(&news);
        if port.is_blocked {
            return;
        }
        let meeting = port.take_neighbour().map(|neighbour| Input::Meet(id, neighbour));
        let news =
            news.into_iter().map(|(stream, attribute)| Input::Register(id, stream, attribute));
        meeting.into_iter().chain(news).for_each(|input| self.reserver_mut().handle(input));
    }

    /// When [`Self::poll`] next has work, unless a frame comes first.
    pub fn deadline(&self) -> Time {
        let own =
            if self.is_unsettled || self.has_new_vlans { Time::ZERO } else { self.next_timer };
        self.ports.values().map(Port::deadline).fold(own, Time::min)
    }

    /// Does what is due, and returns the frames to send. They promise what the reserver now holds,
    /// so a bridge must make that true first.
    pub fn poll(&mut self, now: Time) -> Vec<(PortId, Vec<u8>)> {
        for id in Vec::from_iter(self.ports.keys().copied()) {
            let news = self.ports.get_mut(&id).map(|port| port.expire(now));
            self.tell(id, news.unwrap_or_default());
        }
        if self.next_timer <= now {
            let expired = Vec::from_iter(self.timers.extract_if(.., |_, at| *at <= now));
            expired
                .into_iter()
                .for_each(|(stream, _)| self.reserver_mut().handle(Input::Expire(stream)));
            self.next_timer = self.timers.values().copied().min().unwrap_or(Time::NEVER);
        }
        if std::mem::take(&mut self.is_unsettled) {
            self.settle(now);
        }
        if std::mem::take(&mut self.has_new_vlans) {
            self.spread_vlans();
        }
        self.transmit(now)
    }

    fn transmit(&mut self, now: Time) -> Vec<(PortId, Vec<u8>)> {
        let ports = self.ports.iter_mut();
        ports
            .flat_map(|(&id, port)| port.transmit(now).into_iter().map(move |frame| (id, frame)))
            .collect()
    }

    /// Whether the reserver or the VLANs may have changed since the last call.
    pub fn take_has_changed(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// The frames that withdraw all that it has declared.
    pub fn leave(&mut self, now: Time) -> Vec<(PortId, Vec<u8>)> {
        self.ports.values_mut().for_each(Port::withdraw_all);
        self.transmit(now + self.settings.timers.join)
    }

    fn settle(&mut self, now: Time) {
        let mut outputs = Vec::new();
        self.reserver.settle(&mut outputs);
        self.has_changed = true;
        for output in outputs {
            match output {
                Output::Declare(id, stream, attribute) => {
                    _ = self.ports.get_mut(&id).map(|port| port.declare(stream, attribute))
                }
                Output::Timer(stream, None) => _ = self.timers.remove(&stream),
                Output::Timer(stream, Some(wait)) => {
                    self.timers.insert(stream, now + wait);
                    self.next_timer = self.next_timer.min(now + wait);
                }
                Output::Join(vlan) => self.has_new_vlans |= self.own_vlans.insert(vlan),
            }
        }
    }

    /// Declares on each port the VLANs that the node itself or any other port is in.
    fn spread_vlans(&mut self) {
        // For each VLAN, the one port that is in it, or none for several.
        let mut members: BTreeMap<u16, Option<PortId>> =
            self.own_vlans.iter().map(|&vlan| (vlan, None)).collect();
        for (&id, port) in self.ports.iter().filter(|(_, port)| !port.is_blocked) {
            for vlan in
                port.attachment.fixed_vlans.iter().flat_map(|range| range.ids()).chain(port.vlans())
            {
                members
                    .entry(vlan)
                    .and_modify(|only| _ = only.take_if(|only| *only != id))
                    .or_insert(Some(id));
            }
        }
        for (&id, port) in &mut self.ports {
            let of_others =
                members.iter().filter(|(_, only)| !port.is_blocked && **only != Some(id));
            port.declare_vlans(of_others.map(|(&vlan, _)| vlan).collect());
        }
        self.has_changed = true;
    }
}
