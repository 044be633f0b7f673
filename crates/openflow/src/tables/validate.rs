//! Refuses actions and instructions that make no sense.
//!
//! An action need not fit its flow's match: on a frame that lacks its header, it does nothing.

use switchd_abi::CLASSES;
use switchd_abi::wire::ether_type::{I_TAG, MPLS, MPLS_MULTICAST};
use switchd_abi::wire::{VID_MASK, is_tag};

use super::{TABLES, Tables};
use crate::message::{Action, Error, Field, Instruction, port};

/// Actions in one list.
const MAX_ACTIONS: usize = 1024;

/// The first error whose condition holds.
pub fn first_of<const N: usize>(problems: [(bool, Error); N]) -> Result<(), Error> {
    problems.into_iter().find(|&(is_so, _)| is_so).map_or(Ok(()), |(_, error)| Err(error))
}

impl Field {
    /// Whether a set-field action may name it.
    pub fn is_settable(self) -> bool {
        !matches!(self, Self::InPort | Self::InPhyPort | Self::Ipv6Exthdr)
    }
}

impl Tables {
    /// Only a packet-out may send to the tables.
    pub fn check_actions(&self, actions: &[Action], is_packet_out: bool) -> Result<(), Error> {
        first_of([(actions.len() > MAX_ACTIONS, Error::ACTION_TOO_MANY)])?;
        let is_port = |number: u32| match number {
            port::TABLE => is_packet_out,
            _ => matches!(number, 1..=port::MAX | port::IN_PORT..=port::LOCAL),
        };
        let is_queue = |queue: u32| (queue as usize) < CLASSES;
        actions.iter().try_for_each(|action| {
            let (is_fine, error) = match *action {
                Action::Output { port, .. } => (is_port(port), Error::ACTION_BAD_OUT_PORT),
                Action::Enqueue { port, .. } if !matches!(port, 1..=port::MAX | port::IN_PORT) => {
                    (false, Error::ACTION_BAD_OUT_PORT)
                }
                Action::Enqueue { queue, .. } | Action::SetQueue(queue) => {
                    (is_queue(queue), Error::ACTION_BAD_QUEUE)
                }
                Action::Group(id) => (self.groups.0.contains_key(&id), Error::ACTION_BAD_OUT_GROUP),
                Action::PushVlan(tpid) => (is_tag(tpid), Error::ACTION_BAD_ARGUMENT),
                Action::PushMpls(kind) => {
                    (matches!(kind, MPLS | MPLS_MULTICAST), Error::ACTION_BAD_ARGUMENT)
                }
                Action::PushPbb(kind) => (kind == I_TAG, Error::ACTION_BAD_ARGUMENT),
                Action::SetVlanVid(vid) => (vid <= VID_MASK, Error::ACTION_BAD_ARGUMENT),
                Action::SetVlanPcp(priority) => (priority < 8, Error::ACTION_BAD_ARGUMENT),
                Action::SetField(field, _) if !field.is_settable() => {
                    (false, Error::ACTION_BAD_SET_TYPE)
                }
                Action::SetField(field, value) => {
                    (value <= field.all_ones(), Error::ACTION_BAD_SET_ARGUMENT)
                }
                _ => return Ok(()),
            };
            first_of([(!is_fine, error)])
        })
    }

    pub fn check_instructions(
        &self,
        table_id: u8,
        instructions: &[Instruction],
    ) -> Result<(), Error> {
        for (index, instruction) in instructions.iter().enumerate() {
            let is_alike =
                |other| std::mem::discriminant(other) == std::mem::discriminant(instruction);
            first_of([(
                instructions[..index].iter().any(is_alike),
                Error::INSTRUCTION_UNSUPPORTED,
            )])?;
            match instruction {
                Instruction::Apply(actions) | Instruction::Write(actions) => {
                    self.check_actions(actions, false)
                }
                Instruction::Goto(next) => first_of([(
                    *next <= table_id || *next >= TABLES,
                    Error::INSTRUCTION_BAD_TABLE_ID,
                )]),
                Instruction::Meter(id) => {
                    first_of([(!self.meters.by_id.contains_key(id), Error::METER_UNKNOWN)])
                }
                Instruction::Clear | Instruction::WriteMetadata { .. } => Ok(()),
            }?;
        }
        Ok(())
    }
}
