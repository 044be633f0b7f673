//! 1.0's actions.

use super::port::PortNumber;
use super::{Reader, Result, Writer};
use crate::message::{Action, Error, Field, VID_PRESENT, port};

const OUTPUT: u16 = 0;
const SET_VLAN_VID: u16 = 1;
const SET_VLAN_PCP: u16 = 2;
const STRIP_VLAN: u16 = 3;
const SET_DL_SRC: u16 = 4;
const SET_DL_DST: u16 = 5;
const SET_NW_SRC: u16 = 6;
const SET_NW_DST: u16 = 7;
const SET_NW_TOS: u16 = 8;
const SET_TP_SRC: u16 = 9;
const SET_TP_DST: u16 = 10;
const ENQUEUE: u16 = 11;
const VENDOR: u16 = 0xffff;

/// Reads the body of one action.
pub fn read(kind: u16, r: &mut Reader) -> Result<Action> {
    let mut set = |field: Field, pad| {
        let value = r.uint(field.bytes())?;
        r.take(pad).map(|_| Action::SetField(field, value))
    };
    Ok(match kind {
        SET_DL_SRC => set(Field::EthSrc, 6)?,
        SET_DL_DST => set(Field::EthDst, 6)?,
        SET_NW_SRC => set(Field::Ipv4Src, 0)?,
        SET_NW_DST => set(Field::Ipv4Dst, 0)?,
        SET_NW_TOS => Action::SetField(Field::IpDscp, (r.padded::<u8>(3)? >> 2).into()),
        OUTPUT => Action::Output { port: PortNumber::read(r)?, max_len: r.get()? },
        SET_VLAN_VID => Action::SetVlanVid(r.padded(2)?),
        SET_VLAN_PCP => Action::SetVlanPcp(r.padded(3)?),
        STRIP_VLAN => r.take(4).map(|_| Action::PopVlan)?,
        SET_TP_SRC => Action::SetTpSrc(r.padded(2)?),
        SET_TP_DST => Action::SetTpDst(r.padded(2)?),
        ENQUEUE => Action::Enqueue { port: PortNumber::widen(r.padded(6)?), queue: r.get()? },
        VENDOR => return Err(Error::ACTION_BAD_EXPERIMENTER),
        _ => return Err(Error::ACTION_BAD_TYPE),
    })
}

/// Writes those of the actions that 1.0 has, or has the like of.
pub fn write<'a>(actions: impl IntoIterator<Item = &'a Action>, w: &mut Writer) {
    let mut chosen_queue = None;
    for &action in actions {
        // Each body is one number of so many bytes.
        let enqueue = |port, queue| {
            (ENQUEUE, u128::from(PortNumber::narrow(port)) << 80 | u128::from(queue), 12)
        };
        let (kind, body, len) = match action {
            Action::SetQueue(queue) => {
                chosen_queue = Some(queue);
                continue;
            }
            Action::Output { port, max_len } => match chosen_queue {
                // ENQUEUE takes no other reserved port.
                Some(queue) if port <= port::MAX || port == port::IN_PORT => enqueue(port, queue),
                _ => (OUTPUT, u128::from(PortNumber::narrow(port)) << 16 | u128::from(max_len), 4),
            },
            Action::Enqueue { port, queue } => enqueue(port, queue),
            Action::PopVlan => (STRIP_VLAN, 0, 0),
            Action::SetVlanVid(vid) => (SET_VLAN_VID, vid.into(), 2),
            Action::SetVlanPcp(pcp) => (SET_VLAN_PCP, pcp.into(), 1),
            Action::SetTpSrc(port) => (SET_TP_SRC, port.into(), 2),
            Action::SetTpDst(port) => (SET_TP_DST, port.into(), 2),
            Action::SetField(field, value) => match setter(field, value) {
                Some((kind, value)) => (kind, value, field.bytes()),
                None => continue,
            },
            _ => continue,
        };
        w.aligned_tlv(kind, |w| w.uint(body, len));
    }
}

/// The action that sets a field, and its argument.
fn setter(field: Field, value: u128) -> Option<(u16, u128)> {
    Some(match field {
        Field::VlanVid => (SET_VLAN_VID, value & !VID_PRESENT),
        Field::VlanPcp => (SET_VLAN_PCP, value),
        Field::EthSrc => (SET_DL_SRC, value),
        Field::EthDst => (SET_DL_DST, value),
        Field::Ipv4Src => (SET_NW_SRC, value),
        Field::Ipv4Dst => (SET_NW_DST, value),
        Field::IpDscp => (SET_NW_TOS, value << 2),
        Field::TcpSrc | Field::UdpSrc | Field::SctpSrc => (SET_TP_SRC, value),
        Field::TcpDst | Field::UdpDst | Field::SctpDst => (SET_TP_DST, value),
        _ => return None,
    })
}
