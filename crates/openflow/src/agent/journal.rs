//! The tables as the messages that would make them again, for a daemon that takes over.

use std::collections::BTreeSet;

use switchd_model::Time;

use super::Agent;
use super::requests::is_lasting;
use crate::Platform;
use crate::message::{
    Command, Config, FlowCommand, FlowMod, GroupDesc, GroupKind, Message, PortMod, Selector,
    Version, flow_flag, port_config,
};
use crate::tables::{Flow, FlowId};
use crate::wire::{self, HEADER_LEN, Header};

fn request(command: FlowCommand, flow: &Flow) -> FlowMod {
    let stats = flow.stats.clone();
    let (table_id, cookie, pattern) = (stats.table_id, stats.cookie, flow.pattern.unpack());
    FlowMod {
        command,
        selector: Selector { table_id, cookie, pattern, ..Selector::default() },
        priority: stats.priority,
        idle_timeout: stats.idle_timeout,
        hard_timeout: stats.hard_timeout,
        buffer_id: None,
        flags: stats.flags & !flow_flag::CHECK_OVERLAP,
        instructions: stats.instructions,
    }
}

impl Agent {
    /// The changes since the last call.
    pub fn poll_journal(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.journal)
    }

    pub(super) fn note_expiry(&mut self, id: FlowId) {
        let Some(flow) = self.tables.flows.get(&id) else { return };
        let deletion =
            FlowMod { instructions: Vec::new(), ..request(FlowCommand::DeleteStrict, flow) };
        wire::encode(Version::V13, 0, &Message::FlowMod(deletion), &mut self.journal);
    }

    /// All that it holds, in place of every change so far.
    pub fn snapshot(&mut self) -> Vec<u8> {
        self.journal.clear();
        let mut bytes = Vec::new();
        let mut put =
            |version: Version, message: Message| wire::encode(version, 0, &message, &mut bytes);
        put(
            Version::V13,
            Message::SetConfig(Config { flags: self.config_flags, miss_send_len: 0 }),
        );
        for desc in self.ports.iter().map(|port| &port.desc) {
            let (number, mac, config, mask) =
                (desc.number, desc.mac, desc.config, 0x7f & !port_config::DOWN);
            put(
                Version::V10,
                Message::PortMod(PortMod { number, mac, config, mask, advertise: 0 }),
            );
        }
        for meter in self.tables.meters.by_id.values() {
            put(Version::V13, Message::MeterMod(Command::Add, meter.config.clone()));
        }
        // Groups apply each other, so all are there before any has its buckets.
        let groups = || self.tables.groups.0.values().map(|group| group.desc.clone());
        for desc in groups() {
            let empty = GroupDesc { kind: GroupKind::All, buckets: Vec::new(), ..desc };
            put(Version::V13, Message::GroupMod(Command::Add, empty));
        }
        groups().for_each(|desc| put(Version::V13, Message::GroupMod(Command::Modify, desc)));
        for id in self.tables.flows.keys().collect::<BTreeSet<_>>() {
            let flow = &self.tables.flows[id];
            put(flow.version, Message::FlowMod(request(FlowCommand::Add, flow)));
        }
        bytes
    }

    /// Makes the changes in a snapshot and its journal, as far as they are whole. Timeouts and
    /// counters start afresh.
    pub fn restore(&mut self, mut bytes: &[u8], now: Time, platform: &mut impl Platform) {
        while let Some(header) = Header::peek(bytes)
            && let Some((raw, rest)) =
                bytes.split_at_checked(usize::from(header.len).max(HEADER_LEN))
        {
            bytes = rest;
            let version =
                if header.version == Version::V10 as u8 { Version::V10 } else { Version::V13 };
            let Some(mut message) = wire::decode(raw).ok().filter(is_lasting) else { continue };
            // An interface is up or down by itself.
            if let Message::PortMod(request) = &mut message {
                request.mask &= !port_config::DOWN;
            }
            _ = self.change(message, version, now, platform);
        }
        self.sync(now, platform);
    }
}
