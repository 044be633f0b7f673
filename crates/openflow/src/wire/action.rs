//! Lists of actions, and 1.3's form of each.

use super::cursor::padding;
use super::match_v10::port_fields;
use super::oxm::{OxmHeader, exact};
use super::{Reader, Result, Writer, action_v10};
use crate::message::Version::{V10, V13};
use crate::message::{Action, Error, Field, Oxm, VID_PRESENT};

const OUTPUT: u16 = 0;
const COPY_TTL_OUT: u16 = 11;
const COPY_TTL_IN: u16 = 12;
const SET_MPLS_TTL: u16 = 15;
const DEC_MPLS_TTL: u16 = 16;
const PUSH_VLAN: u16 = 17;
const POP_VLAN: u16 = 18;
const PUSH_MPLS: u16 = 19;
const POP_MPLS: u16 = 20;
const SET_QUEUE: u16 = 21;
const GROUP: u16 = 22;
const SET_NW_TTL: u16 = 23;
const DEC_NW_TTL: u16 = 24;
const SET_FIELD: u16 = 25;
const PUSH_PBB: u16 = 26;
const POP_PBB: u16 = 27;
const EXPERIMENTER: u16 = 0xffff;

const C_TAG: u16 = 0x8100;
const TCP: u128 = 6;

/// Reads actions up to the end.
pub fn read(r: &mut Reader) -> Result<Vec<Action>> {
    r.list(|r| {
        let (kind, body) = r.aligned_tlv(Error::ACTION_BAD_LEN)?;
        body.whole(|r| match r.version {
            V10 => action_v10::read(kind, r),
            V13 => read_one(kind, r),
        })
    })
}

fn read_one(kind: u16, r: &mut Reader) -> Result<Action> {
    let mut bare = |action| r.take(4).map(|_| action);
    Ok(match kind {
        COPY_TTL_OUT => bare(Action::CopyTtlOut)?,
        COPY_TTL_IN => bare(Action::CopyTtlIn)?,
        DEC_MPLS_TTL => bare(Action::DecMplsTtl)?,
        DEC_NW_TTL => bare(Action::DecNwTtl)?,
        POP_VLAN => bare(Action::PopVlan)?,
        POP_PBB => bare(Action::PopPbb)?,
        OUTPUT => Action::Output { port: r.get()?, max_len: r.padded(6)? },
        SET_MPLS_TTL => Action::SetMplsTtl(r.padded(3)?),
        SET_NW_TTL => Action::SetNwTtl(r.padded(3)?),
        PUSH_VLAN => Action::PushVlan(r.padded(2)?),
        PUSH_MPLS => Action::PushMpls(r.padded(2)?),
        POP_MPLS => Action::PopMpls(r.padded(2)?),
        PUSH_PBB => Action::PushPbb(r.padded(2)?),
        SET_QUEUE => Action::SetQueue(r.get()?),
        GROUP => Action::Group(r.get()?),
        SET_FIELD => r.part(r.len(), Error::ACTION_BAD_SET_LEN)?.whole(read_set_field)?,
        EXPERIMENTER => return Err(Error::ACTION_BAD_EXPERIMENTER),
        _ => return Err(Error::ACTION_BAD_TYPE),
    })
}

fn read_set_field(r: &mut Reader) -> Result<Action> {
    let header: OxmHeader = r.get()?;
    let field = header.field().ok_or(Error::ACTION_BAD_SET_TYPE)?;
    if header.has_mask {
        return Err(Error::ACTION_BAD_SET_ARGUMENT);
    }
    if header.len != field.bytes() {
        return Err(Error::ACTION_BAD_SET_LEN);
    }
    let value = r.uint(header.len)?;
    r.take(padding(header.len)).map(|_| Action::SetField(field, value))
}

/// Writes actions for frames that match `pattern`, which tells what 1.0's own mean in 1.3.
pub fn write(actions: &[Action], pattern: &[Oxm], w: &mut Writer) {
    if w.version == V10 {
        return action_v10::write(actions, w);
    }
    let is_tag = |oxm: &Oxm| oxm.field == Field::VlanVid && oxm.value & VID_PRESENT != 0;
    let tags = pattern.iter().any(is_tag).into();
    let mut lowering = Lowering { pattern, tags, w };
    actions.iter().for_each(|&action| lowering.write(action));
}

/// Writes 1.3's actions, and follows what they do to the frame's tags.
struct Lowering<'a, 'w> {
    pattern: &'a [Oxm],
    /// How many the frame is known to have.
    tags: usize,
    w: &'a mut Writer<'w>,
}

impl Lowering<'_, '_> {
    fn write(&mut self, action: Action) {
        // Each body is one number of so many bytes.
        let (kind, body, len) = match action {
            Action::Output { port, max_len } => {
                (OUTPUT, u64::from(port) << 16 | u64::from(max_len), 6)
            }
            Action::CopyTtlOut => (COPY_TTL_OUT, 0, 0),
            Action::CopyTtlIn => (COPY_TTL_IN, 0, 0),
            Action::SetMplsTtl(ttl) => (SET_MPLS_TTL, ttl.into(), 1),
            Action::DecMplsTtl => (DEC_MPLS_TTL, 0, 0),
            Action::PushVlan(ether_type) => {
                self.tags += 1;
                (PUSH_VLAN, ether_type.into(), 2)
            }
            Action::PopVlan => {
                self.tags = self.tags.saturating_sub(1);
                (POP_VLAN, 0, 0)
            }
            Action::PushMpls(ether_type) => (PUSH_MPLS, ether_type.into(), 2),
            Action::PopMpls(ether_type) => (POP_MPLS, ether_type.into(), 2),
            Action::SetQueue(queue) => (SET_QUEUE, queue.into(), 4),
            Action::Group(group) => (GROUP, group.into(), 4),
            Action::SetNwTtl(ttl) => (SET_NW_TTL, ttl.into(), 1),
            Action::DecNwTtl => (DEC_NW_TTL, 0, 0),
            Action::PushPbb(ether_type) => (PUSH_PBB, ether_type.into(), 2),
            Action::PopPbb => (POP_PBB, 0, 0),
            Action::SetField(field, value) => return self.set(field, value),
            Action::SetVlanVid(vid) => {
                return self.set_in_tag(Field::VlanVid, u128::from(vid) | VID_PRESENT);
            }
            Action::SetVlanPcp(pcp) => return self.set_in_tag(Field::VlanPcp, pcp.into()),
            Action::SetTpSrc(port) => return self.set_port(0, port),
            Action::SetTpDst(port) => return self.set_port(1, port),
            Action::Enqueue { port, queue } => {
                self.write(Action::SetQueue(queue));
                return self.write(Action::Output { port, max_len: 0 });
            }
        };
        self.w.aligned_tlv(kind, |w| w.uint(body.into(), len));
    }

    fn set(&mut self, field: Field, value: u128) {
        let header = OxmHeader::new(field, false);
        self.w.aligned_tlv(SET_FIELD, |w| w.put(&header).uint(value, header.len));
    }

    fn set_in_tag(&mut self, field: Field, value: u128) {
        if self.tags == 0 {
            self.write(Action::PushVlan(C_TAG));
        }
        self.set(field, value);
    }

    /// Takes an unknown protocol for TCP. In one that has no ports, 1.0's action does nothing.
    fn set_port(&mut self, end: usize, port: u16) {
        if let Some(fields) = port_fields(exact(self.pattern, Field::IpProto).unwrap_or(TCP)) {
            self.set(fields[end], port.into());
        }
    }
}
