//! A bridge: passes talkers on, merges listeners, and admits streams to its ports.

mod obstacle;
mod port;
mod stream;

use std::collections::{BTreeMap, BTreeSet};

pub use obstacle::Obstacle;
use port::Load;
pub use port::{ClassLimits, Limits, Port};
use stream::{Awaited, Rivals, Standing};
pub use stream::{Side, Stream};
use switchd_abi::wire::is_link_local;
use switchd_model::{Duration, Mac, StreamId};

use crate::{Attribute, GRACE, Input, Output, PortId, Reserver};

/// A bridge.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bridge {
    id: u64,
    max_streams: usize,
    timeout: Option<Duration>,
    ports: BTreeMap<PortId, Port>,
    streams: BTreeMap<StreamId, Stream>,
    /// The destinations and VLANs of the streams that it serves.
    addresses: BTreeSet<(Mac, u16)>,
    /// How many streams it passes on as failed, for want of a place.
    refused: usize,
    /// The streams that have news, in the order of its arrival.
    dirty: Vec<StreamId>,
    /// The ports whose limits or claims have changed.
    dirty_ports: BTreeSet<PortId>,
}

impl Bridge {
    /// A bridge without ports. With a `timeout`, it forgets an SRP stream that has had no listener
    /// for so long.
    pub fn new(id: u64, max_streams: usize, timeout: Option<Duration>) -> Self {
        Self { id, max_streams, timeout, ..Self::default() }
    }

    /// Its id.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// Its ports that are up.
    pub fn ports(&self) -> &BTreeMap<PortId, Port> {
        &self.ports
    }

    /// Every stream of which anything is said.
    pub fn streams(&self) -> &BTreeMap<StreamId, Stream> {
        &self.streams
    }

    /// A port is up with these limits or, with none, is down and has lost all that it had.
    pub fn set_port(&mut self, id: PortId, limits: Option<Limits>) {
        if self.ports.get(&id).map(|port| &port.limits) == limits.as_ref() {
            return;
        }
        match limits {
            Some(limits) => self.ports.entry(id).or_default().limits = limits,
            None => {
                self.ports.remove(&id);
                self.streams.values_mut().for_each(|stream| _ = stream.sides.remove(&id));
            }
        }
        self.touch_port(id);
    }

    fn touch(&mut self, id: StreamId) -> &mut Stream {
        let stream = self.streams.entry(id).or_default();
        if !std::mem::replace(&mut stream.is_dirty, true) {
            self.dirty.push(id);
        }
        stream
    }

    fn touch_port(&mut self, id: PortId) {
        self.dirty_ports.insert(id);
        Vec::from_iter(self.streams.keys().copied()).into_iter().for_each(|id| _ = self.touch(id));
    }

    /// Follows a stream's talker, and gives up a place that it no longer has. Says whether it did.
    fn vacate(&mut self, id: StreamId) -> bool {
        let Some(stream) = self.streams.get_mut(&id) else { return false };
        if stream.talker().is_none() {
            stream.source = stream
                .sides
                .iter()
                .find(|(_, side)| side.heard.talker.is_some())
                .map(|(&port, _)| port);
        }
        let address = stream.talker().map(|talker| (talker.spec.dst, talker.spec.vlan));
        match stream.standing {
            Standing::Served(dst, vlan)
                if address != Some((dst, vlan)) || !stream.may_enter(&self.ports) =>
            {
                _ = self.addresses.remove(&(dst, vlan))
            }
            Standing::Refused(_) if address.is_none() => self.refused -= 1,
            _ => return false,
        }
        stream.standing = Standing::Unplaced;
        true
    }

    /// Finds a stream a place, sets its timer, and makes its claims.
    fn place(&mut self, id: StreamId, outputs: &mut Vec<Output>) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        if let Some(talker) = stream.talker().filter(|_| !stream.is_served()) {
            let (dst, vlan) = (talker.spec.dst, talker.spec.vlan);
            let obstacles = [
                (talker.spec.class().is_none(), Obstacle::NoClass),
                (
                    [Mac::default(), Mac::BROADCAST].contains(&dst) || is_link_local(dst.bits()),
                    Obstacle::UnusableAddress,
                ),
                (!stream.may_enter(&self.ports), Obstacle::ForeignVlan),
                (self.addresses.contains(&(dst, vlan)), Obstacle::DuplicateAddress),
                (self.addresses.len() >= self.max_streams, Obstacle::TooManyStreams),
            ];
            self.refused -= usize::from(stream.standing != Standing::Unplaced);
            stream.standing = match obstacles.into_iter().find(|&(is_so, _)| is_so) {
                None => {
                    self.addresses.insert((dst, vlan));
                    Standing::Served(dst, vlan)
                }
                Some((_, obstacle)) if self.refused < self.max_streams => {
                    self.refused += 1;
                    Standing::Refused(obstacle)
                }
                Some(_) => Standing::Unplaced,
            };
        }
        let is_wanted = !stream.alarm.has_rung
            && stream.sides.values().any(|side| side.heard.listener.is_some());
        let wait = match stream.notice() {
            Some(notice) => stream
                .is_undecided()
                .then(|| (Awaited::Decision(notice.round), notice.wait + GRACE)),
            None => self.timeout.filter(|_| !is_wanted).map(|timeout| (Awaited::Listener, timeout)),
        };
        outputs.extend(stream.alarm.set(id, wait.filter(|_| stream.source.is_some())));
        for (port_id, port) in &mut self.ports {
            let claim = stream.claim(id, (port_id, port));
            if let Some(side) = stream.sides.get_mut(port_id).filter(|side| side.claim != claim) {
                port.change_claim(std::mem::replace(&mut side.claim, claim), claim);
                side.is_held &= claim.is_some();
                self.dirty_ports.insert(*port_id);
            }
        }
    }

    fn serve(&mut self, id: PortId) {
        let Some(port) = self.ports.get_mut(&id) else { return };
        let mut change = |stream: StreamId, change: fn(&mut Side)| {
            self.streams.get_mut(&stream).and_then(|stream| stream.sides.get_mut(&id)).map(change);
        };
        port.serve().into_iter().for_each(|stream| change(stream, |side| side.is_displaced = true));
        port.held.iter().for_each(|claim| change(claim.stream, |side| side.is_held = true));
        port.waiting.iter().for_each(|claim| change(claim.stream, |side| side.is_held = false));
    }

    fn declare(&mut self, id: StreamId, rivals: &[Rivals], outputs: &mut Vec<Output>) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        for ((&port_id, port), &rivals) in self.ports.iter().zip(rivals) {
            let (declared, obstacle) = match stream.source == Some(port_id) {
                true => (stream.answer(&self.ports), None),
                false => stream.offer(id, (&port_id, port), rivals, self.id),
            };
            let is_decided = stream.notice().is_some() && !stream.is_undecided();
            let side = stream.sides.entry(port_id).or_default();
            side.is_promised = is_decided && side.is_held;
            (side.obstacle, side.is_displaced) = (obstacle, obstacle == Some(Obstacle::Displaced));
            outputs.extend(
                side.declared.update(declared).map(|change| Output::Declare(port_id, id, change)),
            );
        }
        stream.is_dirty = false;
        stream.sides.retain(|_, side| !(side.heard.is_empty() && side.declared.is_empty()));
        if stream.sides.is_empty() {
            self.streams.remove(&id);
        }
    }
}

impl Reserver for Bridge {
    fn handle(&mut self, input: Input) {
        match input {
            Input::Register(port, id, attribute) if self.ports.contains_key(&port) => {
                let stream = self.touch(id);
                // A talker that announces its stream anew gets another chance.
                if matches!(attribute, Attribute::Talker(_))
                    && stream.alarm.has_rung
                    && stream.notice().is_none()
                {
                    stream.alarm = Default::default();
                }
                stream.sides.entry(port).or_default().heard.set(attribute);
            }
            Input::Register(..) => {}
            Input::Meet(id, neighbour) => {
                self.ports.entry(id).and_modify(|port| port.neighbour = neighbour);
                self.touch_port(id);
            }
            Input::Expire(id) => {
                let alarm = &mut self.touch(id).alarm;
                alarm.has_rung = alarm.awaited.is_some();
            }
        }
    }

    fn settle(&mut self, outputs: &mut Vec<Output>) {
        let vacated = self.dirty.clone().into_iter().filter(|&id| self.vacate(id)).count();
        if vacated > 0 {
            let unserved = self
                .streams
                .iter()
                .filter(|(_, stream)| stream.source.is_some() && !stream.is_served());
            Vec::from_iter(unserved.map(|(&id, _)| id))
                .into_iter()
                .for_each(|id| _ = self.touch(id));
        }
        let mut dirty = std::mem::take(&mut self.dirty);
        dirty.iter().for_each(|&id| self.place(id, outputs));
        if !self.dirty_ports.is_empty() {
            std::mem::take(&mut self.dirty_ports).into_iter().for_each(|id| self.serve(id));
            // What one stream has taken or given back decides whether others fit.
            dirty = self.streams.keys().copied().collect();
        }
        let rivals = self.ports.values().map(|port| Rivals {
            all: Load::of(port.firm()),
            committed: Load::of(port.held.iter().filter(|claim| !claim.is_provisional)),
            emergencies: Load::of(port.held.iter().filter(|claim| claim.is_emergency)),
        });
        let rivals: Vec<Rivals> = rivals.collect();
        dirty.into_iter().for_each(|id| self.declare(id, &rivals, outputs));
    }
}
