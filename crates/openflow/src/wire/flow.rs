//! Flows: their instructions, and how they are changed, picked and reported.

use super::layout::{Wire, layout};
use super::oxm::{Reported, Requested};
use super::port::PortNumber;
use super::{Reader, Result, Writer, action, action_v10};
use crate::message::Version::{V10, V13};
use crate::message::flow_flag::{CHECK_OVERLAP, RESET_COUNTS, SEND_REMOVED};
use crate::message::{
    ALL_TABLES, Error, FlowCommand, FlowMod, FlowStats, Instruction, NO_BUFFER, Oxm, Selector,
    Version,
};

const GOTO_TABLE: u16 = 1;
const WRITE_METADATA: u16 = 2;
const WRITE_ACTIONS: u16 = 3;
const APPLY_ACTIONS: u16 = 4;
const CLEAR_ACTIONS: u16 = 5;
const METER: u16 = 6;
const EXPERIMENTER: u16 = 0xffff;

const FLAGS_IN_BOTH: u16 = SEND_REMOVED | CHECK_OVERLAP;
const EMERGENCY_V10: u16 = 4;

fn read_instructions(r: &mut Reader) -> Result<Vec<Instruction>> {
    if r.version == V10 {
        let actions = action::read(r)?;
        return Ok(if actions.is_empty() { Vec::new() } else { vec![Instruction::Apply(actions)] });
    }
    r.list(|r| {
        let (kind, body) = r.aligned_tlv(Error::INSTRUCTION_BAD_LEN)?;
        body.whole(|r| read_instruction(kind, r))
    })
}

fn read_instruction(kind: u16, r: &mut Reader) -> Result<Instruction> {
    if (WRITE_METADATA..=CLEAR_ACTIONS).contains(&kind) {
        r.take(4)?;
    }
    Ok(match kind {
        GOTO_TABLE => Instruction::Goto(r.padded(3)?),
        WRITE_METADATA => Instruction::WriteMetadata { value: r.get()?, mask: r.get()? },
        WRITE_ACTIONS => Instruction::Write(action::read(r)?),
        APPLY_ACTIONS => Instruction::Apply(action::read(r)?),
        CLEAR_ACTIONS => Instruction::Clear,
        METER => Instruction::Meter(r.get()?),
        EXPERIMENTER => return Err(Error::INSTRUCTION_BAD_EXPERIMENTER),
        _ => return Err(Error::INSTRUCTION_UNKNOWN),
    })
}

fn write_instructions(instructions: &[Instruction], pattern: &[Oxm], w: &mut Writer) {
    if w.version == V10 {
        // The action set runs last, wherever its instruction stands.
        let actions = |is_set| {
            instructions.iter().flat_map(move |instruction| match (instruction, is_set) {
                (Instruction::Apply(list), false) | (Instruction::Write(list), true) => &list[..],
                _ => &[],
            })
        };
        return action_v10::write(actions(false).chain(actions(true)), w);
    }
    w.each(instructions, |w, instruction| {
        let (kind, actions) = match instruction {
            Instruction::Goto(table) => return w.aligned_tlv(GOTO_TABLE, |w| w.put(table)),
            Instruction::Meter(meter) => return w.tlv(METER, |w| w.put(meter)),
            Instruction::WriteMetadata { value, mask } => {
                return w.tlv(WRITE_METADATA, |w| w.pad(4).put(value).put(mask));
            }
            Instruction::Write(actions) => (WRITE_ACTIONS, &actions[..]),
            Instruction::Apply(actions) => (APPLY_ACTIONS, &actions[..]),
            Instruction::Clear => (CLEAR_ACTIONS, &[][..]),
        };
        w.tlv(kind, |w| {
            action::write(actions, pattern, w.pad(4));
            w
        })
    });
}

impl Wire for FlowCommand {
    fn read(r: &mut Reader) -> Result<Self> {
        let all = [Self::Add, Self::Modify, Self::ModifyStrict, Self::Delete, Self::DeleteStrict];
        let number = r.uint(if r.version == V10 { 2 } else { 1 })?;
        all.get(number as usize).copied().ok_or(Error::FLOW_BAD_COMMAND)
    }

    fn write(&self, w: &mut Writer) {
        w.uint(*self as u128, if w.version == V10 { 2 } else { 1 });
    }
}

impl Wire for FlowMod {
    fn read(r: &mut Reader) -> Result<Self> {
        let mut selector = Selector::default();
        // In 1.0, a match with no wildcards outranks all others.
        let is_exact = r.version == V10 && { *r }.get::<u32>()? == 0;
        match r.version {
            V10 => (selector.pattern, selector.cookie) = (Requested::read(r)?, r.get()?),
            V13 => {
                [selector.cookie, selector.cookie_mask] = r.get()?;
                selector.table_id = r.get()?;
            }
        }
        let (command, [idle_timeout, hard_timeout, priority]) = (r.get()?, r.get()?);
        let buffer_id = Some(r.get()?).filter(|&id| id != NO_BUFFER);
        selector.out_port = PortNumber::read(r)?;
        let flags = match r.version {
            V10 => {
                let flags: u16 = r.get()?;
                if flags & EMERGENCY_V10 != 0 {
                    return Err(Error::FLOW_TABLE_FULL);
                }
                let is_add = command == FlowCommand::Add;
                selector.table_id = if is_add { 0 } else { ALL_TABLES };
                flags & FLAGS_IN_BOTH | if is_add { RESET_COUNTS } else { 0 }
            }
            V13 => {
                selector.out_group = r.get()?;
                let flags = r.padded(2)?;
                selector.pattern = Requested::read(r)?;
                flags
            }
        };
        let instructions = read_instructions(r)?;
        Ok(Self {
            command,
            selector,
            priority: if is_exact { u16::MAX } else { priority },
            idle_timeout,
            hard_timeout,
            buffer_id,
            flags,
            instructions,
        })
    }

    fn write(&self, w: &mut Writer) {
        let Selector { table_id, out_port, out_group, cookie, cookie_mask, pattern } =
            &self.selector;
        match w.version {
            V10 => {
                Requested::write(pattern, w);
                w.put(cookie)
            }
            V13 => w.put(cookie).put(cookie_mask).put(table_id),
        };
        w.put(&self.command).put(&[self.idle_timeout, self.hard_timeout, self.priority]);
        PortNumber::write(out_port, w.put(&self.buffer_id.unwrap_or(NO_BUFFER)));
        match w.version {
            V10 => (self.flags & FLAGS_IN_BOTH).write(w),
            V13 => Requested::write(pattern, w.put(out_group).put(&self.flags).pad(2)),
        }
        write_instructions(&self.instructions, pattern, w);
    }
}

// As a request for statistics has it.
layout!(Selector {
    V10 { pattern as Requested, table_id, pad(1), out_port as PortNumber, }
    V13 {
        table_id, pad(3), out_port, out_group, pad(4), cookie, cookie_mask, pattern as Requested,
    }
});

/// A flow's statistics, up to its instructions.
macro_rules! report {
    (@$way:ident $io:ident $flow:ident) => {
        layout!(@$way $io $flow
            pad(2), table_id, pad(1), V10 { pattern as Reported, }
            duration, priority, idle_timeout, hard_timeout, V10 { pad(2), } V13 { flags, } pad(4),
            cookie, count, V13 { pattern as Reported, }
        );
    };
}

/// A flow-removed, after its reason.
macro_rules! removal {
    (@$way:ident $io:ident $flow:ident) => {
        layout!(@$way $io $flow
            V10 { pad(1), duration, idle_timeout, pad(2), count, }
            V13 { table_id, duration, idle_timeout, hard_timeout, count, pattern as Reported, }
        );
    };
}

impl Wire for FlowStats {
    fn read(r: &mut Reader) -> Result<Self> {
        let r = &mut r.record(0, Error::BAD_LEN)?;
        let mut flow = Self::default();
        report!(@read r flow);
        flow.instructions = read_instructions(r)?;
        Ok(flow)
    }

    fn write(&self, w: &mut Writer) {
        w.record(0, |w| {
            report!(@write w self);
            write_instructions(&self.instructions, &self.pattern, w);
            w
        });
    }
}

/// A flow-removed's reason and flow.
pub fn read_removed(r: &mut Reader) -> Result<(u8, FlowStats)> {
    let mut flow = FlowStats::default();
    layout!(@read r flow V10 { pattern as Reported, } cookie, priority,);
    let reason = removal_reason(r.get()?, r.version);
    removal!(@read r flow);
    Ok((reason, flow))
}

pub fn write_removed(reason: u8, flow: &FlowStats, w: &mut Writer) {
    layout!(@write w flow V10 { pattern as Reported, } cookie, priority,);
    w.put(&removal_reason(reason, w.version));
    removal!(@write w flow);
}

/// 1.0 has no groups, so a flow that went with its group was just deleted.
fn removal_reason(reason: u8, version: Version) -> u8 {
    if version == V10 && reason == 3 { 2 } else { reason }
}
