//! A switch's ingress, compiled from its file: parse, police, look up, and choose the queues.

mod classifier;
mod policers;
mod redundancy;

use bytemuck::Zeroable;
use classifier::Classifier;
use policers::Policers;
use redundancy::Functions;
use switchd_abi::CLASSES;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Entry, Key, Table, op};
use switchd_abi::parse::{self, Data};
use switchd_abi::wire::PCP_SHIFT;
use switchd_model::network::PortId;
use switchd_model::rule::{Action, PortRef, Rule};
use switchd_model::switch::{PortConfig, SwitchConfig};
use switchd_model::{Class, Priority, Problem, Time};
use switchd_tables::Slot;
use switchd_tables::flows::{self, ABOVE_USERS, Match};

use crate::Frame;

/// A frame as it comes in.
pub struct Arrival<'a> {
    pub frame: &'a Frame,
    /// The switch's own port.
    pub port: PortId,
    /// The time as the switch takes it to be.
    pub time: Time,
    /// The time on a clock that no fault moves, which is what meters use.
    pub steady_time: Time,
}

pub struct Switch {
    /// For each slot, the port and its class map. The ports' ids rise with their slots.
    ports: Vec<(PortId, [Class; CLASSES])>,
    policers: Policers,
    flows: Classifier,
    functions: Functions,
}

/// One copy of a frame, and the queue that gets it.
#[derive(Clone, Copy)]
pub struct Output {
    pub port: PortId,
    pub class: Class,
    /// The sequence number of its R-TAG, if it has one.
    pub number: Option<u16>,
}

/// What a switch does with a frame.
pub struct Forwarded {
    pub outputs: Vec<Output>,
    /// Why a policer, the flow table or a recovery function has let it go no further.
    pub stop: Option<&'static str>,
}

impl Output {
    /// A copy without an R-TAG.
    pub fn plain((port, class): (PortId, Class)) -> Self {
        Self { port, class, number: None }
    }
}

impl Switch {
    /// The switch that runs `file` on `ports`, with the flows of its reservations above the file's.
    pub fn new(
        file: &SwitchConfig,
        reserved: &[Rule],
        ports: impl Iterator<Item = PortId>,
    ) -> Result<Self, Problem> {
        let resolve = |port: &PortRef| file.port_position(port).map(Slot::new);
        let own = file.flows.iter().map(|flow| (&flow.rule, 0));
        let mut flows = Classifier::default();
        for (rule, raise) in own.chain(reserved.iter().map(|rule| (rule, ABOVE_USERS))) {
            let is_known = |step: &Action| {
                matches!(
                    step,
                    Action::Output(_)
                        | Action::SetQueue(_)
                        | Action::Sequence(_)
                        | Action::Recover(_)
                        | Action::PopRTag
                )
            };
            if !rule.actions.iter().all(is_known) {
                let cause = format!("the flow `{rule}` cannot be simulated");
                return Err(Problem::new(
                    cause,
                    "use only output, set_queue and 802.1CB's actions",
                ));
            }
            let entry = flows::entry(rule, &resolve)?;
            let ranked = Entry { rank: entry.rank + raise, ..entry };
            flows.insert(Match::new(&rule.pattern, &resolve)?, ranked);
        }
        let ports = ports.zip(file.ports.iter().map(PortConfig::class_map)).collect();
        Ok(Self {
            ports,
            policers: Policers::new(file, &resolve)?,
            flows,
            functions: Functions::new(file),
        })
    }

    pub fn forward(&mut self, arrival: &Arrival<'_>) -> Forwarded {
        let mut outputs = Vec::new();
        let stop = self.run(arrival, &mut outputs).err();
        Forwarded { outputs, stop }
    }

    /// Adds the copies of a frame to `outputs`, until something stops it.
    fn run(
        &mut self,
        arrival: &Arrival<'_>,
        outputs: &mut Vec<Output>,
    ) -> Result<(), &'static str> {
        let bytes = arrival.frame.head();
        let header = bytes.header().ok_or(DropReason::Malformed.name())?;
        let from = self.ports.partition_point(|&(port, _)| port < arrival.port);
        let mut key = Key { in_slot: Slot::new(from).get(), ..Key::zeroed() };
        parse::key_for(Table::Flows, bytes, &header, &mut key);
        let ipv = self.policers.judge(&key, arrival).map_err(DropReason::name)?;
        let tagged = Priority::from_bits((key.tci_and_dst >> 48 >> PCP_SHIFT) as u8);
        let priority = ipv.unwrap_or(tagged);

        let flow = self.flows.find(&key).ok_or("no_flow")?;
        let (mut queue, mut number) = (None, arrival.frame.sequence_number());
        for action in flow.actions.iter().take(flow.len.into()) {
            let slots = match action.op {
                op::SET_QUEUE => {
                    queue = Some(Class::from_bits(action.arg as u8));
                    continue;
                }
                op::SEQUENCE | op::RECOVER | op::POP_R_TAG => {
                    let outcome = self.functions.apply(*action, number, arrival.steady_time);
                    number = outcome.map_err(DropReason::name)?;
                    continue;
                }
                op::OUTPUT => 1 << Slot::new(action.arg.into()).get(),
                quarter => u64::from(action.arg) << (quarter % 4 * 16),
            };
            let chosen =
                (0..).zip(&self.ports).filter(|&(to, _)| slots >> to & 1 == 1 && to != from);
            outputs.extend(chosen.map(|(_, (port, map))| Output {
                port: *port,
                class: queue.unwrap_or(map[priority.index()]),
                number,
            }));
        }
        if outputs.is_empty() { Err(DropReason::Flow.name()) } else { Ok(()) }
    }
}
