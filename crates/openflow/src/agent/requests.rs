//! Answers each message of a controller.

use switchd_model::Time;

use super::{Agent, ConnectionId};
use crate::Platform;
use crate::message::port_config::*;
use crate::message::{ALL_TABLES, Config, Error, Message, PortMod, Query, Role, Version};
use crate::ports::Ports;
use crate::tables::TABLES;

/// The longest that a controller may ask a packet-in to be, short of all of it.
const MAX_MISS_SEND_LEN: u16 = 0xffe5;

/// Whether a message changes what a restart should find again.
pub(super) fn is_lasting(message: &Message) -> bool {
    use Message::*;
    matches!(message, FlowMod(_) | GroupMod(..) | MeterMod(..) | PortMod(_) | SetConfig(_))
}

fn is_for_masters(message: &Message) -> bool {
    match message {
        Message::PacketOut(_) | Message::TableMod(..) => true,
        Message::MultipartRequest(Query::TableFeatures(tables), _) => !tables.is_empty(),
        Message::SetConfig(_) => false,
        other => is_lasting(other),
    }
}

impl Agent {
    pub(super) fn answer(
        &mut self,
        id: ConnectionId,
        xid: u32,
        message: Message,
        raw: &[u8],
        now: Time,
        platform: &mut impl Platform,
    ) {
        let outcome = self.reply_to(id, message, raw, now, platform);
        let Some(connection) = self.connections.get_mut(&id) else { return };
        match outcome {
            Ok(Some(reply)) => connection.send(xid, &reply),
            Ok(None) => {}
            Err(error) => connection.refuse(xid, error, raw),
        }
    }

    fn reply_to(
        &mut self,
        id: ConnectionId,
        message: Message,
        raw: &[u8],
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<Option<Message>, Error> {
        let connection = self.connections.get_mut(&id).ok_or(Error::NOT_PERMITTED)?;
        let (version, is_slave) = (
            connection.state.version.unwrap_or(Version::V13),
            connection.state.role == Role::Slave,
        );
        if is_slave && is_for_masters(&message) {
            return Err(Error::IS_SLAVE);
        }
        Ok(Some(match message {
            Message::Hello(_) | Message::Error(..) | Message::EchoReply(_) => return Ok(None),
            Message::EchoRequest(data) => Message::EchoReply(data),
            Message::FeaturesRequest => Message::FeaturesReply(self.features(version)),
            Message::GetConfigRequest => Message::GetConfigReply(Config {
                flags: self.config_flags,
                miss_send_len: connection.miss_send_len,
            }),
            Message::GetAsyncRequest => Message::GetAsyncReply(connection.masks),
            Message::SetAsync(masks) => {
                connection.masks = masks;
                return Ok(None);
            }
            Message::BarrierRequest => {
                self.sync(now, platform);
                Message::BarrierReply
            }
            Message::RoleRequest(role, generation) => self.change_role(id, role, generation)?,
            Message::QueueConfigRequest(port) => {
                Message::QueueConfigReply(port, self.queues(port)?)
            }
            Message::MultipartRequest(query, has_more) => {
                let answer = self.statistics(query, has_more, now, platform)?;
                return Ok(answer.map(|answer| Message::MultipartReply(answer, false)));
            }
            Message::Experimenter(experimenter, kind, data) => {
                let (kind, data) = platform.experiment(experimenter, kind, &data, !is_slave)?;
                Message::Experimenter(experimenter, kind, data)
            }
            Message::PacketOut(request) => {
                return self.packet_out(request, now, platform).map(|()| None);
            }
            Message::TableMod(table, _) if table >= TABLES && table != ALL_TABLES => {
                return Err(Error::TABLE_BAD_TABLE);
            }
            // 1.3 keeps two bits of the configuration, and gives them no meaning.
            Message::TableMod(_, config) => {
                return if config > 3 { Err(Error::TABLE_BAD_CONFIG) } else { Ok(None) };
            }
            message if is_lasting(&message) => {
                if let Message::SetConfig(Config { flags, miss_send_len }) = message {
                    if (MAX_MISS_SEND_LEN + 1..u16::MAX).contains(&miss_send_len) {
                        return Err(Error::CONFIG_BAD_LEN);
                    }
                    connection.miss_send_len = miss_send_len;
                    if flags == self.config_flags || is_slave {
                        return Ok(None);
                    }
                }
                // The flow is changed all the same, as the specification has it.
                let has_buffer =
                    matches!(&message, Message::FlowMod(request) if request.names_buffer());
                self.change(message, version, now, platform)?;
                self.journal.extend_from_slice(raw);
                return if has_buffer { Err(Error::BUFFER_UNKNOWN) } else { Ok(None) };
            }
            _ => return Err(Error::BAD_TYPE),
        }))
    }

    /// Carries out a message that [`is_lasting`].
    pub(super) fn change(
        &mut self,
        message: Message,
        version: Version,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        match message {
            Message::FlowMod(request) => self.flow_mod(request, version, now, platform),
            Message::GroupMod(command, desc) => self.group_mod(command, desc, now, platform),
            Message::MeterMod(command, config) => self.meter_mod(command, config, now, platform),
            Message::PortMod(request) => self.port_mod(&request, version, platform),
            Message::SetConfig(Config { flags: flags @ (0 | 1), .. }) => {
                self.config_flags = flags;
                self.staleness.note_everything();
                Ok(())
            }
            _ => Err(Error::CONFIG_BAD_FLAGS),
        }
    }

    fn port_mod(
        &mut self,
        request: &PortMod,
        version: Version,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        let only_v10 = if version == Version::V10 { NO_STP | NO_RECV_STP | NO_FLOOD } else { 0 };
        let mut port = self.ports.get(request.number).ok_or(Error::PORT_BAD_PORT)?.clone();
        if request.mac != port.desc.mac {
            return Err(Error::PORT_BAD_HW_ADDR);
        }
        if request.config & request.mask & !(DOWN | NO_RECV | NO_FWD | NO_PACKET_IN | only_v10) != 0
        {
            return Err(Error::PORT_BAD_CONFIG);
        }
        if request.advertise & !port.desc.features[2] != 0 {
            return Err(Error::PORT_BAD_ADVERTISE);
        }
        let config = port.desc.config & !request.mask | request.config & request.mask;
        let moves = (std::mem::replace(&mut port.desc.config, config) ^ config) & DOWN != 0;
        if moves && !platform.set_port_up(port.slot, config & DOWN == 0) {
            return Err(Error::PORT_NOT_PERMITTED);
        }
        self.set_ports(Ports::new(self.ports.iter().cloned().chain([port])));
        Ok(())
    }

    fn change_role(
        &mut self,
        id: ConnectionId,
        role: Option<Role>,
        generation: u64,
    ) -> Result<Message, Error> {
        if matches!(role, Some(Role::Master | Role::Slave)) {
            if self
                .generation
                .is_some_and(|latest| generation.wrapping_sub(latest).cast_signed() < 0)
            {
                return Err(Error::ROLE_STALE);
            }
            self.generation = Some(generation);
        }
        for (&other, connection) in &mut self.connections {
            connection.state.role = match (role, connection.state.role) {
                (Some(role), _) if other == id => role,
                (Some(Role::Master), Role::Master) => Role::Slave,
                (_, unchanged) => unchanged,
            };
        }
        let role =
            self.connections.get(&id).map_or(Role::Equal, |connection| connection.state.role);
        Ok(Message::RoleReply(role, self.generation.unwrap_or(u64::MAX)))
    }
}

impl crate::message::FlowMod {
    /// Controllers often leave the field zero in a deletion, where it means nothing.
    fn names_buffer(&self) -> bool {
        use crate::message::FlowCommand::{Delete, DeleteStrict};
        self.buffer_id.is_some() && !matches!(self.command, Delete | DeleteStrict)
    }
}
