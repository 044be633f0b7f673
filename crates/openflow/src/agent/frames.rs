//! Frames that go through the daemon, and keeping the cache in step with the tables.

use switchd_abi::wire::HEADER_LEN;
use switchd_model::{Duration, Time};

use super::Agent;
use crate::Platform;
use crate::cache::Work;
use crate::message::{
    Action, Count, Error, Field, Message, NO_BUFFER, Oxm, PacketIn, PacketOut, Version, port,
    port_config,
};
use crate::packet::Packet;
use crate::pipeline::{Step, Trace, reason};

/// Packet-ins may come at once as far as the rate allows for this long.
const PACKET_IN_BURST: Duration = Duration::from_millis(100);

fn charger(platform: &impl Platform, now: Time) -> impl FnMut(u16, usize) -> Option<usize> {
    move |slot, len| platform.meter(slot).charge(now.nanos(), 1, len as u64)
}

impl Agent {
    /// A frame from the port in `slot` has missed the cache.
    pub fn handle_upcall(
        &mut self,
        slot: u8,
        frame: Vec<u8>,
        verdicts: u8,
        now: Time,
        platform: &mut impl Platform,
    ) {
        self.usage.upcalls += 1;
        let Some(port) = self.ports.iter().find(|port| port.slot == slot) else { return };
        let packet = Packet::new(frame, port.desc.number);
        let trace = self.context().process(&packet, &mut charger(platform, now));
        // Sent first, so that no later frame overtakes it through the new entry.
        self.carry_out(&packet, &trace, verdicts, now, platform);
        self.cache.learn(
            &packet,
            slot,
            &trace,
            None,
            &mut Work { tables: &mut self.tables, platform, now },
        );
    }

    /// A flow of the switch's own has sent `data`, the start of a frame of `len` bytes from the
    /// port in `slot`.
    pub fn handle_punt(&mut self, slot: u8, len: usize, data: Vec<u8>, now: Time) {
        let port = self
            .ports
            .iter()
            .find(|port| port.slot == slot && !port.has(port_config::NO_PACKET_IN));
        let Some(number) = port.map(|port| port.desc.number) else { return };
        let packet_in = PacketIn {
            buffer_id: NO_BUFFER,
            total_len: len.try_into().unwrap_or(u16::MAX),
            reason: reason::ACTION,
            table_id: 0,
            cookie: u64::MAX,
            context: vec![Oxm::exact(Field::InPort, number)],
            data,
        };
        self.packet_in(&packet_in, false, now);
    }

    pub(super) fn packet_out(
        &mut self,
        request: PacketOut,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        let PacketOut { buffer_id, in_port, actions, data } = request;
        if buffer_id != NO_BUFFER {
            return Err(Error::BUFFER_UNKNOWN);
        }
        if !matches!(in_port, 0..=port::MAX | port::CONTROLLER..=port::ANY) {
            return Err(Error::BAD_PORT);
        }
        self.tables.check_actions(&actions, true)?;
        // The host's stack is that of the ingress port.
        let is_local = |action: &Action| matches!(action, Action::Output { port: port::LOCAL, .. });
        if self.ports.get(in_port).is_none() && actions.iter().any(is_local) {
            return Err(Error::ACTION_BAD_OUT_PORT);
        }
        if data.len() < HEADER_LEN as usize {
            return Err(Error::BAD_PACKET);
        }
        let packet = Packet::new(data, in_port);
        let trace = self.context().send(&packet, &actions, &mut charger(platform, now));
        self.carry_out(&packet, &trace, 0, now, platform);
        Ok(())
    }

    fn carry_out(
        &mut self,
        packet: &Packet,
        trace: &Trace,
        verdicts: u8,
        now: Time,
        platform: &mut impl Platform,
    ) {
        let from = self.ports.get(packet.fields.in_port as u32).map(|port| port.slot);
        for step in &trace.steps {
            match step {
                Step::Send(delivery) => {
                    self.usage.unsent += u64::from(!platform.send(from, delivery, verdicts))
                }
                Step::PacketIn(packet_in, is_for_v10) => {
                    self.packet_in(packet_in, *is_for_v10, now)
                }
                Step::Meter(_) => {}
            }
        }
        self.tables.credit(
            &trace.hits,
            Count { packets: 1, bytes: packet.bytes().len() as u64 },
            now,
        );
    }

    fn packet_in(&mut self, packet_in: &PacketIn, is_for_v10: bool, now: Time) {
        let listeners = self.connections.values_mut().filter(|connection| {
            connection.wants(|masks| masks.packet_in, packet_in.reason)
                && (!is_for_v10 || connection.state.version == Some(Version::V10))
        });
        let mut listeners = listeners.peekable();
        if listeners.peek().is_none() {
            return;
        }
        if self.allowance_whole_at > now + PACKET_IN_BURST {
            self.usage.limited_packet_ins += 1;
            return;
        }
        let cost =
            Duration::from_nanos(1_000_000_000 / u64::from(self.settings.packet_in_rate.max(1)));
        self.allowance_whole_at = self.allowance_whole_at.max(now) + cost;
        let message = Message::PacketIn(packet_in.clone());
        for connection in listeners {
            if connection.is_busy() {
                connection.state.dropped_packet_ins += 1;
            } else {
                connection.state.packet_ins += 1;
                connection.send(0, &message);
            }
        }
    }

    /// Makes the kernel's cache reflect every change so far. A barrier does this by itself.
    pub fn sync(&mut self, now: Time, platform: &mut impl Platform) {
        let slot_of = |agent: &Self, packet: &Packet| {
            Some(agent.ports.get(packet.fields.in_port as u32)?.slot)
        };
        for index in self.cache.suspects(std::mem::take(&mut self.staleness)) {
            let Some(packet) = self.cache.sample(index) else { continue };
            let (slot, trace) =
                (slot_of(self, &packet), self.context().process(&packet, &mut |_, _| None));
            self.cache.revise(
                index,
                &packet,
                slot,
                &trace,
                &mut Work { tables: &mut self.tables, platform, now },
            );
        }
        let first_port = self.ports.iter().next().map_or(0, |port| port.desc.number);
        for id in std::mem::take(&mut self.cold) {
            let Some(flow) = self.tables.flows.get(&id) else { continue };
            let packet = Packet::sample(&flow.pattern.unpack(), first_port);
            let Some(slot) = slot_of(self, &packet) else { continue };
            let trace = self.context().process(&packet, &mut |_, _| None);
            self.cache.learn(
                &packet,
                slot,
                &trace,
                Some(id),
                &mut Work { tables: &mut self.tables, platform, now },
            );
        }
    }
}
