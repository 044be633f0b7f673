//! The types of message, and the bodies of those that need no file of their own.

use super::layout::{Wire, layout};
use super::port::PaddedPort;
use super::{Reader, Result, Writer, error_v10, flow, group, multipart};
use crate::message::Version::{V10, V13};
use crate::message::{AsyncMasks, Config, Error, Features, Message, Role};

// As 1.3 numbers them.
pub const HELLO: u8 = 0;
const ERROR: u8 = 1;
const ECHO_REQUEST: u8 = 2;
const ECHO_REPLY: u8 = 3;
const EXPERIMENTER: u8 = 4;
const FEATURES_REQUEST: u8 = 5;
const FEATURES_REPLY: u8 = 6;
const GET_CONFIG_REQUEST: u8 = 7;
const GET_CONFIG_REPLY: u8 = 8;
const SET_CONFIG: u8 = 9;
const PACKET_IN: u8 = 10;
const FLOW_REMOVED: u8 = 11;
const PORT_STATUS: u8 = 12;
const PACKET_OUT: u8 = 13;
const FLOW_MOD: u8 = 14;
const GROUP_MOD: u8 = 15;
const PORT_MOD: u8 = 16;
const TABLE_MOD: u8 = 17;
pub const MULTIPART_REQUEST: u8 = 18;
pub const MULTIPART_REPLY: u8 = 19;
const BARRIER_REQUEST: u8 = 20;
const BARRIER_REPLY: u8 = 21;
const QUEUE_CONFIG_REQUEST: u8 = 22;
const QUEUE_CONFIG_REPLY: u8 = 23;
const ROLE_REQUEST: u8 = 24;
const ROLE_REPLY: u8 = 25;
const GET_ASYNC_REQUEST: u8 = 26;
const GET_ASYNC_REPLY: u8 = 27;
const SET_ASYNC: u8 = 28;
const METER_MOD: u8 = 29;

const VERSION_BITMAP: u16 = 1;

/// The types that 1.0 has, in the order in which it numbers them.
fn kinds_in_v10() -> impl Iterator<Item = u8> {
    (HELLO..=FLOW_MOD).chain([PORT_MOD]).chain(MULTIPART_REQUEST..=QUEUE_CONFIG_REPLY)
}

/// Reads the body of a message whose header has this type.
pub fn read(number: u8, r: &mut Reader) -> Result<Message> {
    let kind = if r.version == V10 { kinds_in_v10().nth(number.into()) } else { Some(number) };
    Ok(match kind.ok_or(Error::BAD_TYPE)? {
        HELLO => Message::Hello(find_bitmap(r.part(r.len(), Error::BAD_LEN)?)),
        ERROR => Message::Error(r.get()?, r.rest()),
        ECHO_REQUEST => Message::EchoRequest(r.rest()),
        ECHO_REPLY => Message::EchoReply(r.rest()),
        EXPERIMENTER => read_experimenter(r, Message::Experimenter)?,
        FEATURES_REQUEST => Message::FeaturesRequest,
        FEATURES_REPLY => Message::FeaturesReply(r.get()?),
        GET_CONFIG_REQUEST => Message::GetConfigRequest,
        GET_CONFIG_REPLY => Message::GetConfigReply(r.get()?),
        SET_CONFIG => Message::SetConfig(r.get()?),
        PACKET_IN => Message::PacketIn(r.get()?),
        FLOW_REMOVED => spread(Message::FlowRemoved, flow::read_removed(r)?),
        PORT_STATUS => Message::PortStatus(r.padded(7)?, r.get()?),
        PACKET_OUT => Message::PacketOut(r.get()?),
        FLOW_MOD => Message::FlowMod(r.get()?),
        GROUP_MOD => spread(Message::GroupMod, group::read_group_mod(r)?),
        PORT_MOD => Message::PortMod(r.get()?),
        TABLE_MOD => Message::TableMod(r.padded(3)?, r.get()?),
        MULTIPART_REQUEST => spread(Message::MultipartRequest, multipart::read_request(r)?),
        MULTIPART_REPLY => spread(Message::MultipartReply, multipart::read_reply(r)?),
        BARRIER_REQUEST => Message::BarrierRequest,
        BARRIER_REPLY => Message::BarrierReply,
        QUEUE_CONFIG_REQUEST => Message::QueueConfigRequest(match r.version {
            V10 => PaddedPort::<4>::read(r)?,
            V13 => PaddedPort::<8>::read(r)?,
        }),
        QUEUE_CONFIG_REPLY => Message::QueueConfigReply(PaddedPort::<8>::read(r)?, r.get()?),
        ROLE_REQUEST => Message::RoleRequest(r.get()?, r.get()?),
        ROLE_REPLY => {
            Message::RoleReply(r.get::<Option<_>>()?.ok_or(Error::ROLE_BAD_ROLE)?, r.get()?)
        }
        GET_ASYNC_REQUEST => Message::GetAsyncRequest,
        GET_ASYNC_REPLY => Message::GetAsyncReply(r.get()?),
        SET_ASYNC => Message::SetAsync(r.get()?),
        METER_MOD => spread(Message::MeterMod, group::read_meter_mod(r)?),
        _ => return Err(Error::BAD_TYPE),
    })
}

fn spread<A, B>(variant: fn(A, B) -> Message, (a, b): (A, B)) -> Message {
    variant(a, b)
}

/// A HELLO is never refused for its body, which later versions may fill with anything.
fn find_bitmap(mut r: Reader) -> Option<u32> {
    loop {
        let (kind, mut body) = r.tlv(Error::BAD_LEN).ok()?;
        if kind == VERSION_BITMAP {
            return body.get().ok();
        }
        r.take(super::cursor::padding(4 + body.len())).ok()?;
    }
}

/// An experimenter's id, the type and the data. 1.0 does not require the type.
pub fn read_experimenter<T>(r: &mut Reader, variant: fn(u32, u32, Vec<u8>) -> T) -> Result<T> {
    let id = r.get()?;
    let kind = if r.version == V10 && r.len() < 4 { 0 } else { r.get()? };
    Ok(variant(id, kind, r.rest()))
}

/// Writes a message of one of the types above, if the version has it.
pub fn frame(kind: u8, w: &mut Writer, body: impl FnOnce(&mut Writer)) {
    let number = match w.version {
        V10 => kinds_in_v10().position(|other| other == kind).map(|number| number as u8),
        V13 => Some(kind),
    };
    if let Some(number) = number {
        w.message(number, |w| {
            body(w);
            w
        });
    }
}

pub fn write(message: &Message, w: &mut Writer) {
    match message {
        Message::Hello(bitmap) => frame(HELLO, w, |w| {
            w.each(bitmap, |w, bitmap| w.tlv(VERSION_BITMAP, |w| w.put(bitmap)));
        }),
        Message::Error(error, data) => frame(ERROR, w, |w| _ = w.put(error).truncated(data)),
        Message::EchoRequest(data) => frame(ECHO_REQUEST, w, |w| _ = w.truncated(data)),
        Message::EchoReply(data) => frame(ECHO_REPLY, w, |w| _ = w.truncated(data)),
        Message::Experimenter(id, kind, data) => {
            frame(EXPERIMENTER, w, |w| _ = w.put(id).put(kind).bytes(data));
        }
        Message::FeaturesRequest => frame(FEATURES_REQUEST, w, |_| {}),
        Message::FeaturesReply(features) => frame(FEATURES_REPLY, w, |w| features.write(w)),
        Message::GetConfigRequest => frame(GET_CONFIG_REQUEST, w, |_| {}),
        Message::GetConfigReply(config) => frame(GET_CONFIG_REPLY, w, |w| config.write(w)),
        Message::SetConfig(config) => frame(SET_CONFIG, w, |w| config.write(w)),
        Message::PacketIn(packet) => frame(PACKET_IN, w, |w| packet.write(w)),
        Message::FlowRemoved(reason, flow) => {
            frame(FLOW_REMOVED, w, |w| flow::write_removed(*reason, flow, w));
        }
        Message::PortStatus(reason, port) => {
            frame(PORT_STATUS, w, |w| port.write(w.put(reason).pad(7)));
        }
        Message::PacketOut(packet) => frame(PACKET_OUT, w, |w| packet.write(w)),
        Message::FlowMod(change) => frame(FLOW_MOD, w, |w| change.write(w)),
        Message::GroupMod(command, group) => {
            frame(GROUP_MOD, w, |w| group::write_group(*command as u16, group, w));
        }
        Message::PortMod(change) => frame(PORT_MOD, w, |w| change.write(w)),
        Message::TableMod(id, config) => frame(TABLE_MOD, w, |w| config.write(w.put(id).pad(3))),
        Message::MultipartRequest(query, more) => multipart::write_request(query, *more, w),
        Message::MultipartReply(answer, more) => multipart::write_reply(answer, *more, w),
        Message::BarrierRequest => frame(BARRIER_REQUEST, w, |_| {}),
        Message::BarrierReply => frame(BARRIER_REPLY, w, |_| {}),
        Message::QueueConfigRequest(port) => frame(QUEUE_CONFIG_REQUEST, w, |w| match w.version {
            V10 => PaddedPort::<4>::write(port, w),
            V13 => PaddedPort::<8>::write(port, w),
        }),
        Message::QueueConfigReply(port, queues) => frame(QUEUE_CONFIG_REPLY, w, |w| {
            PaddedPort::<8>::write(port, w);
            w.fill(&mut &queues[..]);
        }),
        Message::RoleRequest(role, generation) => {
            frame(ROLE_REQUEST, w, |w| generation.write(w.put(role)));
        }
        Message::RoleReply(role, generation) => {
            frame(ROLE_REPLY, w, |w| generation.write(w.put(&Some(*role))));
        }
        Message::GetAsyncRequest => frame(GET_ASYNC_REQUEST, w, |_| {}),
        Message::GetAsyncReply(masks) => frame(GET_ASYNC_REPLY, w, |w| masks.write(w)),
        Message::SetAsync(masks) => frame(SET_ASYNC, w, |w| masks.write(w)),
        Message::MeterMod(command, meter) => {
            frame(METER_MOD, w, |w| group::write_meter_mod(*command, meter, w));
        }
    }
}

layout!(Config { flags, miss_send_len });

layout!(Features {
    datapath_id, buffers, tables,
    V10 { pad(3), capabilities, actions, ports as Fitting, }
    V13 { auxiliary_id, pad(2), capabilities, pad(4), }
});

/// A list that ends where the message is full.
struct Fitting;

impl Fitting {
    fn read<T: Wire>(r: &mut Reader) -> Result<Vec<T>> {
        r.get()
    }

    fn write<T: Wire>(mut items: &[T], w: &mut Writer) {
        w.fill(&mut items);
    }
}

impl Wire for Error {
    fn read(r: &mut Reader) -> Result<Self> {
        let numbers @ [kind, code] = r.get()?;
        Ok(if r.version == V10 { error_v10::from_v10(numbers) } else { Self { kind, code } })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&if w.version == V10 { error_v10::to_v10(*self) } else { [self.kind, self.code] });
    }
}

impl Wire for Option<Role> {
    fn read(r: &mut Reader) -> Result<Self> {
        let all = [None, Some(Role::Equal), Some(Role::Master), Some(Role::Slave)];
        all.get(r.padded::<u32>(4)? as usize).copied().ok_or(Error::ROLE_BAD_ROLE)
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.map_or(0, |role| role as u32 + 1)).pad(4);
    }
}

impl Wire for AsyncMasks {
    fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { packet_in: r.get()?, port_status: r.get()?, flow_removed: r.get()? })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&[self.packet_in, self.port_status, self.flow_removed]);
    }
}
