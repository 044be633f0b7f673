//! Plans the qdiscs of a switch's ports, and says what they leave out.

use serde::Serialize;
use switchd_abi::CLASSES;
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::{EgressMode, GateOperation, PortConfig, SwitchConfig};
use switchd_model::{ClassSet, Diagnostic, Problem, Rate, Source};
use switchd_shaping::advice::{self, ASSUMED_SPEED};
use switchd_shaping::qdisc::{Driver, Nic, Plan};

use super::commands::{self, has_size_limits, most_entries};
use crate::omissions::Vocabulary;

#[rustfmt::skip]
const VOCABULARY: Vocabulary = Vocabulary {
    format: "tc",
    switch: &["port"],
    port: &[
        "number", "speed", "egress", "class-map", "queue-limit", "max-sdu", "tx-queues",
        "preemptible", "gates", "shaper", "launch-time",
    ],
};

/// What a switch file cannot know of the interfaces that the commands are for.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// The links' speed; by default each port's `speed`, or else 1 Gbit/s.
    pub speed: Option<Rate>,
    /// Their transmit queues; by default as many as the driver has, or the port needs.
    pub queues: Option<u16>,
    /// Their MTU.
    pub mtu: u32,
    /// Their driver.
    pub driver: Option<Driver>,
    /// Offload every port, and not only those with `egress = "offload"`.
    pub is_offloaded: bool,
}

/// A shell script.
#[derive(Debug, Serialize)]
pub struct Commands {
    /// Its text.
    pub text: String,
    /// What it leaves out, and what may go wrong when it runs.
    pub warnings: Vec<Diagnostic>,
}

/// The commands for the switch file in `source`.
pub fn export(source: &Source, target: Target) -> Result<Commands, Diagnostic> {
    let switch = SwitchConfig::load(source)?;
    let mut findings = VOCABULARY.omissions(&switch);
    let mut text = format!("#!/bin/sh\n# The qdiscs of switch {}.\nset -e\n", switch.name);
    for (index, port) in switch.ports.iter().enumerate() {
        let path = KeyPath::default().item("port", index);
        let blame = |problem: Problem| problem.about(format!("port {}", port.name)).at(&path);
        let device = shlex::try_quote(&port.name).unwrap_or_default();
        if !port.is_scheduled() && port.class_map.is_none() && port.tx_queues.is_empty() {
            text += &format!("\n# {device} has nothing to schedule.\n");
            let is_limited = port.queue_limit.is_some();
            let cause = "the tc output leaves out `queue-limit`, as nothing is scheduled";
            findings.extend(is_limited.then(|| blame(Problem::new(cause, "set `egress`"))));
            continue;
        }
        let nic = target.nic_for(port);
        port.check_slopes(nic.speed, &path).map_err(|finding| source.locate(finding))?;
        let is_offloaded = target.is_offloaded || port.egress == EgressMode::Offload;
        let (port, mut problems) = without_engine_features(port, nic);
        let plan = Plan::new(&port, nic, is_offloaded).map_err(|why| source.locate(blame(why)))?;
        problems.extend(doubts(&port, &plan, target));
        findings.extend(problems.into_iter().map(blame));
        findings.extend(advice::warnings(&port, Some(nic.speed), nic.mtu, &path));
        text += &format!("\n{}", commands::write(&device, &plan));
    }
    let warnings = findings.into_iter().map(|finding| source.locate(finding)).collect();
    Ok(Commands { text, warnings })
}

impl Target {
    fn nic_for(self, port: &PortConfig) -> Nic {
        let named = port.tx_queues.iter().map(|range| range.queues().end).max();
        let queues = self.queues.or(self.driver.map(Driver::most_queues)).or(named);
        Nic {
            tx_queues: queues.unwrap_or(CLASSES as u16),
            speed: self.speed.or(port.speed).unwrap_or(ASSUMED_SPEED),
            mtu: self.mtu,
            driver: self.driver,
        }
    }
}

/// The daemon would refuse these. An export says what it leaves out, and goes on.
fn without_engine_features(port: &PortConfig, nic: Nic) -> (PortConfig, Vec<Problem>) {
    let (mut port, mut problems) = (port.clone(), Vec::new());
    if let Some(speed) = port.speed.take_if(|speed| *speed != nic.speed) {
        let cause = format!("the qdiscs do not pace a link of {} to {speed}", nic.speed);
        problems.push(Problem::new(cause, "set the link's speed with ethtool"));
    }
    let initial = port.gates.as_mut().and_then(|gates| gates.initial_open.take());
    if initial.is_some_and(|open| open != ClassSet::ALL) {
        let cause = "the tc output leaves out `initial-open`: all gates are open at first";
        problems.push(Problem::new(cause, "use a base time that has passed"));
    }
    (port, problems)
}

fn doubts(port: &PortConfig, plan: &Plan, target: Target) -> Vec<Problem> {
    let driver = target.driver.filter(|_| plan.is_offloaded);
    let mut found = driver.map(|driver| driver.objections(plan)).unwrap_or_default();
    let mut doubt = |is_due: bool, cause: &str, remedy: &str| {
        found.extend(is_due.then(|| Problem::new(cause, remedy)));
    };
    doubt(
        !port.shapers.is_empty() && target.speed.or(port.speed).is_none(),
        &format!("the send slopes assume a link of {ASSUMED_SPEED}"),
        "give the link's speed with --speed",
    );
    doubt(
        port.classes_in_use().iter().any(|class| plan.map[CLASSES + class.index()] != class.get()),
        "the classes are numbered anew from 0, to fit the transmit queues",
        "give --queues 8 to keep their numbers",
    );
    let Some(schedule) = &plan.schedule else { return found };
    let (entries, most) = (schedule.entries.len(), most_entries(plan, schedule));
    doubt(
        entries > most,
        &format!("the list has {entries} entries, and the tc command can send about {most}"),
        "shorten it, or let switchd program the qdisc",
    );
    doubt(
        schedule.entries.iter().any(|entry| entry.operation != GateOperation::Set),
        "iproute2's own tc refuses `H` and `R` entries",
        "use a tc that has them, as some vendors' does, or let switchd program the qdisc",
    );
    doubt(
        has_size_limits(schedule) || schedule.preemptible != 0,
        "the tc of iproute2 6.1 and before knows neither `max-sdu` nor `fp`",
        "check that `man tc-taprio` on the target has them",
    );
    found
}
