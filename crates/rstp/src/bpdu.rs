//! BPDUs on the wire (clause 9).

use switchd_abi::wire::MIN_FRAME_LEN;
use switchd_model::{Duration, Mac};

use crate::vector::SECOND;
use crate::{BridgeId, PortId, Role, Times, Vector};

/// The Bridge Group Address, to which every BPDU goes.
pub const GROUP: Mac = Mac([0x01, 0x80, 0xc2, 0, 0, 0]);

/// The protocol's LLC address twice, and Unnumbered Information.
const LLC: [u8; 3] = [0x42, 0x42, 0x03];
/// Above this, a length is an EtherType.
const MAX_LEN: u16 = 1500;
const RST_VERSION: u8 = 2;
/// Times are in these parts of a second.
const TIME_UNIT_NS: u64 = SECOND.nanos() / 256;

mod kind {
    pub const CONFIG: u8 = 0x00;
    pub const RST: u8 = 0x02;
    pub const TCN: u8 = 0x80;
}

/// A BPDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bpdu {
    /// STP's Configuration BPDU, which only a designated port sends. Of the flags it has the two
    /// for topology changes.
    Config(Message),
    /// STP's Topology Change Notification.
    Tcn,
    /// RSTP's. One of MSTP or a later version reads as this, which makes its region one bridge.
    Rst(Message),
}

/// What a port says of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// Its flags.
    pub flags: Flags,
    /// Its way to the root.
    pub vector: Vector,
    /// The times that go with that.
    pub times: Times,
}

/// The flags of a BPDU (9.3.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags {
    /// Stations may have moved.
    pub topology_change: bool,
    /// The sender asks to forward at once.
    pub proposal: bool,
    /// The sender's role. Backup reads as alternate, and Unknown as disabled.
    pub role: Role,
    /// The sender learns.
    pub learning: bool,
    /// It forwards.
    pub forwarding: bool,
    /// It lets the designated port forward at once.
    pub agreement: bool,
    /// It has had a Topology Change Notification.
    pub topology_change_ack: bool,
}

impl Flags {
    fn from_bits(bits: u8) -> Self {
        let has = |bit: u8| bits >> bit & 1 == 1;
        let roles = [Role::Disabled, Role::Alternate, Role::Root, Role::Designated];
        Self {
            topology_change: has(0),
            proposal: has(1),
            role: roles[usize::from(bits >> 2 & 3)],
            learning: has(4),
            forwarding: has(5),
            agreement: has(6),
            topology_change_ack: has(7),
        }
    }

    fn bits(self) -> u8 {
        let role = match self.role {
            Role::Disabled => 0,
            Role::Alternate | Role::Backup => 1,
            Role::Root => 2,
            Role::Designated => 3,
        };
        u8::from(self.topology_change)
            | u8::from(self.proposal) << 1
            | role << 2
            | u8::from(self.learning) << 4
            | u8::from(self.forwarding) << 5
            | u8::from(self.agreement) << 6
            | u8::from(self.topology_change_ack) << 7
    }
}

/// The flags that a Configuration BPDU has.
const CONFIG_FLAGS: u8 = 0x81;
/// The role that it implies.
const DESIGNATED: u8 = 0x0c;

/// A BPDU that 9.3.4 says to discard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Malformed> {
    let (taken, rest) = bytes.split_first_chunk().ok_or(Malformed)?;
    *bytes = rest;
    Ok(*taken)
}

impl Bpdu {
    /// The BPDU in a frame; none if that is of another protocol.
    pub fn decode(mut frame: &[u8]) -> Result<Option<Self>, Malformed> {
        let (dst, _src) = (Mac(take(&mut frame)?), take::<6>(&mut frame)?);
        let len = u16::from_be_bytes(take(&mut frame)?);
        if dst != GROUP || len > MAX_LEN || !frame.starts_with(&LLC) {
            return Ok(None);
        }
        let mut body = frame.get(LLC.len()..len.into()).ok_or(Malformed)?;
        let [0, 0, version, kind] = take(&mut body)? else { return Err(Malformed) };
        let bpdu = match kind {
            kind::TCN => Self::Tcn,
            kind::CONFIG => {
                let message = Message::read(&mut body, |bits| bits & CONFIG_FLAGS | DESIGNATED)?;
                if message.times.message_age >= message.times.max_age {
                    return Err(Malformed);
                }
                Self::Config(message)
            }
            kind::RST if version >= RST_VERSION => {
                let message = Message::read(&mut body, |bits| bits)?;
                // 802.1Q 14.4 lets a later version do without the Version 1 Length.
                if version == RST_VERSION && body.is_empty() {
                    return Err(Malformed);
                }
                Self::Rst(message)
            }
            _ => return Err(Malformed),
        };
        Ok(Some(bpdu))
    }

    /// Its frame, from the address `src`.
    pub fn encode(&self, src: Mac) -> Vec<u8> {
        let body = match self {
            Self::Tcn => vec![0, kind::TCN],
            Self::Config(message) => {
                [&[0, kind::CONFIG], &message.bytes(CONFIG_FLAGS)[..]].concat()
            }
            Self::Rst(message) => {
                [&[RST_VERSION, kind::RST], &message.bytes(!0)[..], &[0]].concat()
            }
        };
        let pdu = [&LLC[..], &[0, 0], &body].concat();
        let mut frame = [&GROUP.0[..], &src.0, &(pdu.len() as u16).to_be_bytes(), &pdu].concat();
        frame.resize(MIN_FRAME_LEN as usize, 0);
        frame
    }
}

impl Message {
    fn read(bytes: &mut &[u8], meaning: fn(u8) -> u8) -> Result<Self, Malformed> {
        let [bits] = take(bytes)?;
        let vector = Vector {
            root: BridgeId(u64::from_be_bytes(take(bytes)?)),
            cost: u32::from_be_bytes(take(bytes)?),
            bridge: BridgeId(u64::from_be_bytes(take(bytes)?)),
            port: PortId(u16::from_be_bytes(take(bytes)?)),
        };
        let mut time = || {
            let units = u16::from_be_bytes(take(bytes)?);
            Ok(Duration::from_nanos(u64::from(units) * TIME_UNIT_NS))
        };
        let times = Times {
            message_age: time()?,
            max_age: time()?,
            hello_time: time()?,
            forward_delay: time()?,
        };
        Ok(Self { flags: Flags::from_bits(meaning(bits)), vector, times })
    }

    fn bytes(&self, known_flags: u8) -> Vec<u8> {
        let Vector { root, cost, bridge, port } = self.vector;
        let Times { message_age, max_age, hello_time, forward_delay } = self.times;
        let times = [message_age, max_age, hello_time, forward_delay].map(|time| {
            u16::try_from(time.nanos() / TIME_UNIT_NS).unwrap_or(u16::MAX).to_be_bytes()
        });
        [
            &[self.flags.bits() & known_flags][..],
            &root.0.to_be_bytes(),
            &cost.to_be_bytes(),
            &bridge.0.to_be_bytes(),
            &port.0.to_be_bytes(),
            times.as_flattened(),
        ]
        .concat()
    }
}
