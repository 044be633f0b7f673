//! The OpenFlow channel's delay, speed and memory, beside Open vSwitch with the same controller.

use std::ops::Range;
use std::time::Instant;

use switchd_linux::clock;
use switchd_openflow::message::{
    ALL_TABLES, Answer, Config, Error, Field, FlowCommand, FlowMod, Message, NO_BUFFER, Oxm,
    PacketOut, Query, Selector, Version, port,
};
use switchd_tests::controller::{add_flow, output};
use switchd_tests::frame::{Frame, TEST_TYPE};
use switchd_tests::peers::SWITCH_PORT;
use switchd_tests::{Controller, Make, Mode, OpenFlowSwitch, Rig, Setup, memory};

use crate::figures::{Figures, Target, percentile};

const ROUNDS: usize = 5;
/// Of each kind, in a round.
const FRAMES: usize = 1000;
/// It keeps packet-ins under their rate limit, and lets every thread go back to sleep.
const GAP: std::time::Duration = std::time::Duration::from_micros(250);
/// The EtherType of the frames that go by way of the controller.
const DETOUR_TYPE: u16 = 0x88b5;
const FLOWS: usize = 100_000;
const EXCESS: usize = 100;

/// A switch between two hosts, and its controller.
struct Contender {
    controller: Controller,
    switch: OpenFlowSwitch,
    rig: Rig,
}

/// The median microseconds from host 1 to host 2.
struct Delays {
    by_flow: f64,
    by_controller: f64,
}

struct Load {
    mods_per_second: f64,
    megabytes: f64,
}

impl Contender {
    fn start(make: Make) -> Self {
        let rig = Rig::new(Mode::Tc, 2);
        let switch = OpenFlowSwitch::start(make, &rig, &[Setup::passive(2)]);
        let mut controller = Controller::connect(&rig.switch, SWITCH_PORT, Version::V13);
        // Open vSwitch sends a passive connection no packet-ins until it has asked for some.
        let config = Config { flags: 0, miss_send_len: u16::MAX };
        controller.send(&Message::SetConfig(config));
        for (ether_type, port) in [(TEST_TYPE, 2), (DETOUR_TYPE, port::CONTROLLER)] {
            let pattern = vec![Oxm::exact(Field::EthType, ether_type)];
            controller.send(&add_flow(1, pattern, &[output(port)]));
        }
        controller.barrier();
        Self { controller, switch, rig }
    }

    /// Sends the two kinds of frame in turn, each when the one before has arrived.
    fn delays(&mut self) -> Delays {
        let (sender, mut capture) = (self.rig.host(1).sender(0), self.rig.host(2).capture());
        let mut delay = |ether_type| {
            let frame = Frame::between(1, 2).carrying(ether_type, &[]).bytes();
            std::thread::sleep(GAP);
            let left = clock::tai();
            sender.send(&frame).unwrap();
            let arrival = capture.take(1).remove(0);
            assert_eq!(arrival.frame, frame);
            (arrival.time - left).nanos() as f64 / 1e3
        };
        let (direct, detoured): (Vec<f64>, Vec<f64>) = std::thread::scope(|scope| {
            scope.spawn(|| (0..FRAMES).for_each(|_| relay(&mut self.controller)));
            (0..FRAMES).map(|_| (delay(TEST_TYPE), delay(DETOUR_TYPE))).unzip()
        });
        Delays { by_flow: percentile(&direct, 0.5), by_controller: percentile(&detoured, 0.5) }
    }

    /// Encodes flow-mods for routes to these hosts. They leave with the next barrier.
    fn queue_routes(&mut self, hosts: Range<usize>) {
        for host in hosts {
            let pattern = vec![
                Oxm::exact(Field::InPort, 1_u32),
                Oxm::exact(Field::EthType, 0x0800_u16),
                Oxm::exact(Field::Ipv4Dst, 0x0a00_0000 + host as u32),
            ];
            self.controller.queue(&add_flow(2, pattern, &[output(2)]));
        }
    }

    fn flows(&mut self) -> usize {
        let everything = Selector { table_id: ALL_TABLES, ..Selector::default() };
        match self.controller.query(Query::Aggregate(everything))[..] {
            [Answer::Aggregate(_, flows)] => flows as usize,
            ref other => panic!("the aggregate is {other:?}"),
        }
    }

    /// Empties the table, and fills it with [`FLOWS`] flows.
    fn load(&mut self) -> Load {
        let delete = FlowMod { command: FlowCommand::Delete, ..FlowMod::default() };
        self.controller.send(&Message::FlowMod(delete));
        self.controller.barrier();
        self.queue_routes(0..FLOWS);
        let started = Instant::now();
        self.controller.barrier();
        let mods_per_second = FLOWS as f64 / started.elapsed().as_secs_f64();
        assert_eq!(self.flows(), FLOWS);
        let pids = self.switch.processes().into_iter().map(|process| process.pid());
        let megabytes = pids.map(|pid| memory::resident_mb(pid) + memory::maps_mb(pid)).sum();
        Load { mods_per_second, megabytes }
    }

    /// After a load, goes [`EXCESS`] flows past the limit, and counts the refusals.
    fn overfill(&mut self) -> usize {
        let limit = Setup::passive(0).max_flows;
        self.queue_routes(FLOWS..limit);
        self.controller.barrier();
        self.queue_routes(limit..limit + EXCESS);
        let errors = self.controller.errors();
        assert_eq!(self.flows(), limit);
        let last = (0x0a00_0000 + limit as u32 - 1).to_be_bytes();
        let frame = Frame::between(1, 2).ipv4([10, 9, 0, 1], last, 0, 253, 0, &[]);
        self.rig.watch().reaches(1, &frame, &[2]);
        errors.iter().filter(|(_, error)| *error == Error::FLOW_TABLE_FULL).count()
    }
}

/// Answers one packet-in with a packet-out to port 2.
fn relay(controller: &mut Controller) {
    let data = controller.packet_in().data;
    let packet = PacketOut { buffer_id: NO_BUFFER, in_port: 1, actions: vec![output(2)], data };
    controller.send(&Message::PacketOut(packet));
}

/// Ours beside its target, and then theirs.
fn compare<T>(
    figures: &mut Figures,
    what: &str,
    rounds: &[[T; 2]],
    pick: impl Fn(&T) -> f64,
    target: Target,
) {
    figures.row(what, rounds.iter().map(|[ours, _]| pick(ours)), target);
    figures.row("  Open vSwitch's", rounds.iter().map(|[_, theirs]| pick(theirs)), Target::None);
}

pub fn run(figures: &mut Figures) {
    figures.heading("OpenFlow 1.3 on loopback, beside Open vSwitch's userspace switch");
    let mut both = [Make::under_test(Mode::Tc), Make::OpenVSwitch].map(Contender::start);

    let rounds: Vec<_> = (0..ROUNDS).map(|_| both.each_mut().map(Contender::delays)).collect();
    let added = |delays: &Delays| delays.by_controller - delays.by_flow;
    compare(figures, "host to host by a flow, us", &rounds, |each| each.by_flow, Target::None);
    let whole = |delays: &Delays| delays.by_controller;
    compare(figures, "host to host by the controller, us", &rounds, whole, Target::None);
    compare(figures, "what the controller adds, us", &rounds, added, Target::AtMost(100.0));
    let ratios = rounds.iter().map(|[ours, theirs]| added(ours) / added(theirs));
    figures.row("  ratio", ratios, Target::AtMost(1.0));

    let rounds: Vec<_> = (0..ROUNDS).map(|_| both.each_mut().map(Contender::load)).collect();
    let what = "thousands of flow-mods a second, to a barrier";
    compare(figures, what, &rounds, |load| load.mods_per_second / 1e3, Target::AtLeast(50.0));
    let what = "100,000 flows, resident and in eBPF maps, MB";
    compare(figures, what, &rounds, |load| load.megabytes, Target::AtMost(200.0));

    let what = format!("TABLE_FULL errors, for {EXCESS} flows too many");
    let refusals = both[0].overfill() as f64;
    figures.row(&what, [refusals], Target::Between(EXCESS as f64, EXCESS as f64));
}
