//! One device: the reserver that ships, and what has passed between it and its links.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::vlan::VlanRange;
use switchd_model::{Duration, Mac, Rate, SrClass, StreamId};
use switchd_srp::bridge::{ClassLimits, Limits};
use switchd_srp::{
    Attribute, Attributes, Bridge, Input, Interest, Listeners, Mode, Neighbour, Offer, Output,
    Policy, PortId, Reserver, Spec, Talker, Talkers,
};

use crate::scenario::Want;

/// A bridge's ports: towards the talker, to its listener, and to the next bridge.
pub const UP: PortId = 0;
pub const EDGE: PortId = 1;
pub const ON: PortId = 2;

/// What one device says to a neighbour at once.
pub type Message = Vec<(StreamId, Attribute)>;

pub fn listener_mac(index: usize) -> Mac {
    Mac([2, 0, 0, 0, 0, index as u8 + 1])
}

pub fn spec(stream: usize) -> Spec {
    let dst = Mac([0x91, 0xe0, 0xf0, 0, 0, stream as u8]);
    Spec {
        dst,
        vlan: 2,
        max_frame_size: 224,
        max_interval_frames: 1,
        priority: SrClass::A.priority(),
        is_emergency: false,
    }
}

fn limits(has_room: bool) -> Limits {
    let bandwidth = if has_room { spec(0).bandwidth() } else { Rate::default() };
    let class = ClassLimits { bandwidth, frame_len: 1518, latency: Duration::ZERO };
    Limits { classes: [class; 2], bandwidth, vlans: vec![VlanRange::ALL], untagged_vlan: 1 }
}

fn neighbour(is_csrp_bridge: bool) -> Neighbour {
    Neighbour { priorities: SrClass::ALL.map(|class| 1 << class.priority().get()), is_csrp_bridge }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Machine {
    Talker(Talkers),
    Bridge(Bridge),
    Listener(Listeners),
    /// A listener that wants nothing, and so says nothing.
    Silent,
}

/// What can happen to a device.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Stimulus {
    Start,
    Receive(PortId, Message),
    Expire(StreamId),
    /// Others take all of a port's room.
    Fill(PortId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Peer {
    pub machine: Machine,
    pub heard: BTreeMap<(PortId, StreamId), Attributes>,
    pub declared: BTreeMap<(PortId, StreamId), Attributes>,
    pub timers: BTreeSet<StreamId>,
}

fn note(
    book: &mut BTreeMap<(PortId, StreamId), Attributes>,
    key: (PortId, StreamId),
    attribute: &Attribute,
) {
    book.entry(key).or_default().set(attribute.clone());
    book.retain(|_, attributes| !attributes.is_empty());
}

impl Peer {
    fn new(machine: Machine) -> Self {
        Self { machine, heard: BTreeMap::new(), declared: BTreeMap::new(), timers: BTreeSet::new() }
    }

    pub fn talker(streams: usize, policy: Option<&Policy>) -> Self {
        let csrp = |policy: &Policy| Mode::Csrp {
            round: 1,
            wait: Duration::from_secs(1),
            policy: policy.clone(),
        };
        let offer = |stream| Offer {
            talker: Talker { spec: spec(stream), ..Talker::default() },
            mode: policy.map_or(Mode::Srp(None), csrp),
        };
        let mut talkers =
            Talkers::new((0..streams).map(|stream| (StreamId(stream as u64), offer(stream))));
        talkers.handle(Input::Meet(0, neighbour(true)));
        Self::new(Machine::Talker(talkers))
    }

    /// `has_room` is of its ports from [`EDGE`].
    pub fn bridge(index: usize, has_room: &[bool]) -> Self {
        let mut bridge = Bridge::new(index as u64, 16, None);
        for (port, &has_room) in (UP..).zip([true].iter().chain(has_room)) {
            bridge.set_port(port, Some(limits(has_room)));
            bridge.handle(Input::Meet(port, neighbour(port == ON || (port == UP && index > 0))));
        }
        bridge.settle(&mut Vec::new());
        Self::new(Machine::Bridge(bridge))
    }

    pub fn listener(index: usize, want: Want) -> Self {
        let interest = match want {
            Want::Nothing => return Self::new(Machine::Silent),
            Want::All => Interest::default(),
            Want::Only(stream) => {
                Interest { stream: Some(StreamId(stream as u64)), ..Interest::default() }
            }
            Want::InVain => Interest { capacity: Some(Rate::default()), ..Interest::default() },
        };
        Self::new(Machine::Listener(Listeners::new(listener_mac(index), interest)))
    }

    /// Lets something happen, and returns what it then says through each port.
    pub fn step(
        &mut self,
        stimulus: &Stimulus,
        tamper: fn(&mut Attribute),
    ) -> BTreeMap<PortId, Message> {
        let mut inputs = Vec::new();
        match (stimulus, &mut self.machine) {
            (Stimulus::Receive(port, message), _) => {
                for (stream, attribute) in message {
                    note(&mut self.heard, (*port, *stream), attribute);
                    inputs.push(Input::Register(*port, *stream, attribute.clone()));
                }
            }
            (Stimulus::Expire(stream), _) => {
                self.timers.remove(stream);
                inputs.push(Input::Expire(*stream));
            }
            (Stimulus::Fill(port), Machine::Bridge(bridge)) => {
                bridge.set_port(*port, Some(limits(false)))
            }
            (Stimulus::Start | Stimulus::Fill(_), _) => {}
        }
        let (reserver, is_bridge, own_mac): (&mut dyn Reserver, _, _) = match &mut self.machine {
            Machine::Talker(talkers) => (talkers, false, None),
            Machine::Bridge(bridge) => (bridge, true, None),
            Machine::Listener(listeners) => {
                let mac = listeners.mac();
                (listeners, false, Some(mac))
            }
            Machine::Silent => return BTreeMap::new(),
        };
        let (mut outputs, mut said) = (Vec::new(), BTreeMap::<PortId, Message>::new());
        inputs.into_iter().for_each(|input| reserver.handle(input));
        reserver.settle(&mut outputs);
        for output in outputs {
            match output {
                Output::Declare(port, stream, mut attribute) => {
                    if let (Attribute::Listener(Some(listener)), Some(mac)) =
                        (&mut attribute, own_mac)
                    {
                        listener.station = mac;
                    }
                    if is_bridge {
                        tamper(&mut attribute);
                    }
                    note(&mut self.declared, (port, stream), &attribute);
                    said.entry(port).or_default().push((stream, attribute));
                }
                Output::Timer(stream, Some(_)) => _ = self.timers.insert(stream),
                Output::Timer(stream, None) => _ = self.timers.remove(&stream),
                Output::Join(_) => {}
            }
        }
        said
    }

    /// What a refresh through port `from` would change at the port `to` of `other`.
    pub fn refresh(&self, from: PortId, other: &Self, to: PortId) -> Message {
        let changes = (0..2).map(StreamId).flat_map(|stream| {
            let declared = self.declared.get(&(from, stream)).cloned().unwrap_or_default();
            let mut heard = other.heard.get(&(to, stream)).cloned().unwrap_or_default();
            heard.update(declared).map(move |attribute| (stream, attribute))
        });
        changes.collect()
    }
}
