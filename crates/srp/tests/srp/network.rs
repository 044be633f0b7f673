//! Nodes joined by cables that may lose, repeat and reorder frames.

use std::collections::BTreeMap;

use fastrand::Rng;
use switchd_model::switch::SrpConfig;
use switchd_model::vlan::VlanRange;
use switchd_model::{Duration, Mac, Rate, SrClass, StreamId, Time};
use switchd_srp::bridge::{ClassLimits, Limits, Side};
use switchd_srp::*;

const STEP: Duration = Duration::from_millis(5);
pub const HOP: Duration = Duration::from_micros(300);
pub const PORTS: u8 = 4;

pub enum Device {
    Off,
    Bridge(Node<Bridge>),
    Talker(Node<Talkers>),
    Listener(Node<Listeners>),
}

macro_rules! on_node {
    ($device:expr, $node:ident => $work:expr) => {
        match $device {
            Device::Off => Default::default(),
            Device::Bridge($node) => $work,
            Device::Talker($node) => $work,
            Device::Listener($node) => $work,
        }
    };
}

/// A bridge and its port. A station is known by the one that it is plugged into.
pub type Place = (u8, PortId);

pub fn mac((bridge, port): Place) -> Mac {
    Mac([2, 0, 0, 0, bridge, port])
}

pub fn spec(number: u64) -> Spec {
    let dst = Mac::from_bits(0x91e0_f000_0000 + number);
    Spec {
        dst,
        vlan: 2,
        max_frame_size: 224,
        max_interval_frames: 1,
        priority: SrClass::A.priority(),
        is_emergency: false,
    }
}

/// With room for this many streams of [`spec`].
pub fn limits(streams: u64) -> Limits {
    let bandwidth = Rate::from_bps(streams * 17_024_000);
    let class = ClassLimits { bandwidth, frame_len: 1518, latency: HOP };
    Limits {
        classes: [class; 2],
        bandwidth,
        vlans: vec!["1-99".parse().unwrap()],
        untagged_vlan: 1,
    }
}

pub fn offer(number: u64, spec: Spec, mode: &Mode) -> (StreamId, Offer) {
    (
        StreamId(number),
        Offer { talker: Talker { spec, latency_ns: 1000, failure: None }, mode: mode.clone() },
    )
}

/// Bridges in a line: port 1 of each leads to port 0 of the next.
pub struct Network {
    pub now: Time,
    pub bridges: Vec<Device>,
    pub stations: BTreeMap<Place, Device>,
    /// The chance that a frame is lost, and again that it is repeated or held back.
    pub chaos: f64,
    pub random: Rng,
    /// When each frame arrives, whether at a station, and where.
    in_flight: Vec<(Time, bool, Place, Vec<u8>)>,
    pub frames_sent: usize,
}

impl Network {
    pub fn new(configs: &[SrpConfig]) -> Self {
        let mut network = Self {
            now: Time::ZERO + Duration::from_secs(100),
            bridges: configs.iter().map(|_| Device::Off).collect(),
            stations: BTreeMap::new(),
            chaos: 0.0,
            random: Rng::with_seed(0),
            in_flight: Vec::new(),
            frames_sent: 0,
        };
        (0..).zip(configs).for_each(|(index, config)| network.start_bridge(index, config, 2000));
        network
    }

    pub fn line(bridges: usize) -> Self {
        Self::new(&vec![SrpConfig::default(); bridges])
    }

    pub fn start_bridge(&mut self, index: u8, config: &SrpConfig, room: u64) {
        let bridge = Bridge::new(index.into(), config.max_streams, config.bridge_timeout);
        let mut node = Node::new(bridge, Settings::new(config, true, self.now), self.now);
        for port in 0..PORTS {
            let attachment = Attachment {
                mac: mac((index | 0x80, port)),
                allowed_vlans: vec![VlanRange::ALL],
                fixed_vlans: Vec::new(),
            };
            node.set_port(port, Some(attachment), self.now);
            node.reserver_mut().set_port(port, Some(limits(room)));
        }
        self.bridges[usize::from(index)] = Device::Bridge(node);
    }

    fn station<R: Reserver>(&self, place: Place, reserver: R, csrp: bool) -> Node<R> {
        let settings = Settings::new(&SrpConfig { csrp, ..SrpConfig::default() }, false, self.now);
        let mut node = Node::new(reserver, settings, self.now);
        node.set_port(0, Some(Attachment { mac: mac(place), ..Attachment::default() }), self.now);
        node
    }

    pub fn talk(&mut self, place: Place, offers: impl IntoIterator<Item = (StreamId, Offer)>) {
        self.stations
            .insert(place, Device::Talker(self.station(place, Talkers::new(offers), true)));
    }

    pub fn listen_as(&mut self, place: Place, interest: Interest, csrp: bool) {
        self.stations.insert(
            place,
            Device::Listener(self.station(place, Listeners::new(mac(place), interest), csrp)),
        );
    }

    pub fn listen(&mut self, place: Place) {
        self.listen_as(place, Interest::default(), true);
    }

    /// The station withdraws everything, and ends.
    pub fn leave(&mut self, place: Place) {
        let frames =
            on_node!(&mut self.stations.remove(&place).unwrap(), node => node.leave(self.now));
        frames.into_iter().for_each(|(_, frame)| self.send(false, place, frame));
    }

    pub fn node(&mut self, index: u8) -> &mut Node<Bridge> {
        let Device::Bridge(node) = &mut self.bridges[usize::from(index)] else { panic!() };
        node
    }

    pub fn bridge(&self, index: u8) -> &Bridge {
        let Device::Bridge(node) = &self.bridges[usize::from(index)] else { panic!() };
        node.reserver()
    }

    pub fn set_room(&mut self, (bridge, port): Place, streams: u64) {
        self.node(bridge).reserver_mut().set_port(port, Some(limits(streams)));
    }

    pub fn side(&self, (bridge, port): Place, stream: u64) -> Side {
        let stream = self.bridge(bridge).streams().get(&StreamId(stream));
        stream.and_then(|stream| stream.sides.get(&port)).cloned().unwrap_or_default()
    }

    /// Every port through which a stream's frames leave.
    pub fn tree(&self, stream: u64) -> Vec<Place> {
        let streams = (0..self.bridges.len() as u8).filter_map(|index| {
            Some((index, self.bridge(index).streams().get(&StreamId(stream))?))
        });
        streams
            .flat_map(|(index, stream)| stream.outputs().map(move |port| (index, port)))
            .collect()
    }

    pub fn talker(&self, place: Place, stream: u64) -> &Talk {
        let Device::Talker(node) = &self.stations[&place] else { panic!() };
        &node.reserver().streams()[&StreamId(stream)]
    }

    pub fn heard(&self, place: Place, stream: u64) -> Option<(Talker, Verdict)> {
        let Device::Listener(node) = &self.stations[&place] else { panic!() };
        node.reserver()
            .streams()
            .find(|(id, ..)| id.0 == stream)
            .map(|(_, talker, verdict)| (talker, verdict))
    }

    pub fn code(&self, place: Place, stream: u64) -> Option<u8> {
        Some(self.heard(place, stream)?.0.failure?.code)
    }

    fn send(&mut self, is_for_station: bool, place: Place, frame: Vec<u8>) {
        self.frames_sent += 1;
        let mut happens = || self.random.f64() < self.chaos;
        let (copies, is_held_back) = (usize::from(!happens()) + usize::from(happens()), happens());
        for _ in 0..copies {
            let delay =
                Duration::from_millis(if is_held_back { self.random.u64(..300) } else { 0 });
            self.in_flight.push((self.now + delay, is_for_station, place, frame.clone()));
        }
    }

    pub fn step(&mut self) {
        self.now = self.now + STEP;
        let now = self.now;
        for (_, is_for_station, place, frame) in
            self.in_flight.extract_if(.., |(at, ..)| *at <= now)
        {
            let (device, port) = match is_for_station {
                true => (self.stations.get_mut(&place), 0),
                false => (self.bridges.get_mut(usize::from(place.0)), place.1),
            };
            device
                .into_iter()
                .for_each(|device| on_node!(device, node => node.handle_frame(port, &frame, now)));
        }
        let poll = |device: &mut Device| -> Vec<_> {
            on_node!(device, node => match node.deadline() <= now {
                true => node.poll(now),
                false => Vec::new(),
            })
        };
        let last = self.bridges.len() as u8 - 1;
        for index in 0..=last {
            for (port, frame) in poll(&mut self.bridges[usize::from(index)]) {
                match port {
                    0 if index > 0 => self.send(false, (index - 1, 1), frame),
                    1 if index < last => self.send(false, (index + 1, 0), frame),
                    _ => self.send(true, (index, port), frame),
                }
            }
            for port in self.bridge(index).ports().values() {
                let reserved: u64 = SrClass::ALL
                    .iter()
                    .flat_map(|&class| port.reserved(class))
                    .map(Rate::bps)
                    .sum();
                assert!(reserved <= port.limits.bandwidth.bps());
            }
        }
        let said: Vec<_> =
            self.stations.iter_mut().map(|(&place, device)| (place, poll(device))).collect();
        for (place, frames) in said {
            frames.into_iter().for_each(|(_, frame)| self.send(false, place, frame));
        }
    }

    /// Lets time pass, and calls `check` after each step.
    pub fn watch(&mut self, millis: u64, check: impl Fn(&Self)) {
        for _ in 0..millis * 1_000_000 / STEP.nanos() {
            self.step();
            check(self);
        }
    }

    pub fn run(&mut self, millis: u64) {
        self.watch(millis, |_| ());
    }
}
