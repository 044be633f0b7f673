//! Frames on their way to and from a controller.

use super::layout::Wire;
use super::oxm::{Reported, exact};
use super::port::PortNumber;
use super::{Reader, Result, Writer, action};
use crate::message::Version::{V10, V13};
use crate::message::{Error, Field, Oxm, PacketIn, PacketOut, port};

/// 1.0 has no reason for an invalid TTL, which only an action can find.
fn reason_in_v10(reason: u8) -> u8 {
    if reason == 2 { 1 } else { reason }
}

impl Wire for PacketIn {
    fn read(r: &mut Reader) -> Result<Self> {
        let mut packet = Self { buffer_id: r.get()?, total_len: r.get()?, ..Self::default() };
        if r.version == V10 {
            packet.context = vec![Oxm::exact(Field::InPort, PortNumber::read(r)?)];
            packet.reason = reason_in_v10(r.padded(1)?);
        } else {
            (packet.reason, packet.table_id, packet.cookie) = (r.get()?, r.get()?, r.get()?);
            packet.context = Reported::read(r)?;
            r.take(2)?;
        }
        packet.data = r.rest();
        Ok(packet)
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.buffer_id).put(&self.total_len);
        if w.version == V10 {
            let in_port = exact(&self.context, Field::InPort).map_or(port::ANY, |port| port as u32);
            PortNumber::write(&in_port, w);
            w.put(&reason_in_v10(self.reason)).pad(1);
        } else {
            w.put(&self.reason).put(&self.table_id).put(&self.cookie);
            Reported::write(&self.context, w);
            w.pad(2);
        }
        w.truncated(&self.data);
    }
}

impl Wire for PacketOut {
    fn read(r: &mut Reader) -> Result<Self> {
        let (buffer_id, in_port) = (r.get()?, PortNumber::read(r)?);
        let len: u16 = r.padded(if r.version == V13 { 6 } else { 0 })?;
        let actions = action::read(&mut r.part(len.into(), Error::BAD_LEN)?)?;
        Ok(Self { buffer_id, in_port, actions, data: r.rest() })
    }

    fn write(&self, w: &mut Writer) {
        PortNumber::write(&self.in_port, w.put(&self.buffer_id));
        let len_at = w.position();
        let from = w.pad(if w.version == V13 { 8 } else { 2 }).position();
        action::write(&self.actions, &[], w);
        w.patch(len_at, w.position() - from).bytes(&self.data);
    }
}
