//! Sends a frame to ports, groups and controllers.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::action_set::ActionSet;
use super::{Delivery, Run, State, Step, Target, reason};
use crate::fields::Fields;
use crate::message::Field::{self, *};
use crate::message::port_config::{NO_FLOOD, NO_FWD, NO_PACKET_IN};
use crate::message::{Bucket, GroupKind, NO_BUFFER, Oxm, PacketIn, port};
use crate::ports::Port;
use crate::tables::{Hit, MAX_DEPTH};

/// What keeps the frames of one conversation in one bucket of a select group.
const HASHED: &[Field] = &[EthDst, EthSrc, EthType, IpProto, Ipv6Src, Ipv6Dst, TcpSrc, TcpDst];

impl Run<'_, '_> {
    fn deliver(&mut self, State { packet, queue, priority }: &State, target: Target) {
        let delivery =
            Delivery { packet: packet.clone(), target, queue: *queue, priority: *priority };
        self.trace.steps.push(Step::Send(delivery));
    }

    pub(super) fn output(&mut self, state: &State, number: u32) {
        let ports = self.context.ports;
        let is_from_port = ports.get(self.in_port).is_some();
        match number {
            port::TABLE => self.walk(state.clone()),
            port::IN_PORT if self.in_port == port::CONTROLLER => {
                self.output(state, port::CONTROLLER)
            }
            port::CONTROLLER => {
                let is_miss = self.flow.is_some_and(|flow| flow.is_table_miss());
                self.packet_in(
                    state,
                    if is_miss { reason::NO_MATCH } else { reason::ACTION },
                    false,
                );
            }
            port::IN_PORT if is_from_port && !self.is_from_port_with(NO_FWD) => {
                self.deliver(state, Target::InPort)
            }
            port::LOCAL if is_from_port => self.deliver(state, Target::Local),
            port::NORMAL => self.deliver(state, Target::Normal),
            port::FLOOD if is_from_port && !ports.any_has(NO_FWD | NO_FLOOD) => {
                self.deliver(state, Target::Flood)
            }
            port::ALL if is_from_port && !ports.any_has(NO_FWD) => self.deliver(state, Target::All),
            port::FLOOD | port::ALL => {
                self.consult(&[InPort]);
                let is_shut = ports.get(self.in_port).is_some_and(Port::is_blocked);
                let floods = |port: &&Port| {
                    let is_open = !is_shut && !port.is_blocked();
                    number == port::ALL || (is_open && port.is_bridged && !port.has(NO_FLOOD))
                };
                for port in ports.iter().filter(floods).filter(|port| port.is_live()) {
                    if port.desc.number != self.in_port && self.spend() {
                        self.output(state, port.desc.number);
                    }
                }
            }
            // The kernel leaves out the ingress port, so the result does not depend on it.
            _ => {
                if let Some(port) = ports.get(number).filter(|port| !port.has(NO_FWD)) {
                    self.deliver(state, Target::Slot(port.slot));
                }
            }
        }
    }

    pub(super) fn packet_in(&mut self, state: &State, reason: u8, is_for_v10: bool) {
        self.trace.minds_audience = true;
        if !self.context.audience.is_there || self.is_from_port_with(NO_PACKET_IN) {
            return;
        }
        self.trace.needs_daemon = true;
        let (fields, data) = (&state.packet.fields, state.packet.bytes());
        let extras = [(Metadata, fields.metadata), (TunnelId, fields.tunnel_id)];
        let extras = extras.into_iter().filter(|&(_, value)| value != 0);
        let context = [(InPort, fields.in_port)].into_iter().chain(extras);
        let packet_in = PacketIn {
            buffer_id: NO_BUFFER,
            total_len: data.len().try_into().unwrap_or(u16::MAX),
            reason,
            table_id: self.flow.map_or(0, |flow| flow.stats.table_id),
            cookie: self.flow.map_or(u64::MAX, |flow| flow.stats.cookie),
            context: context.map(|(field, value)| Oxm::exact(field, value)).collect(),
            data: data.to_vec(),
        };
        self.trace.steps.push(Step::PacketIn(packet_in, is_for_v10));
    }

    pub(super) fn group(&mut self, state: &State, id: u32) {
        let (groups, ports) = (&self.context.tables.groups, self.context.ports);
        let Some(group) = groups.0.get(&id) else { return };
        self.trace.hits.push(Hit::Group(id));
        let buckets = (0..).zip(&group.desc.buckets);
        let mut live = buckets.clone().filter(|(_, bucket)| groups.is_live(bucket, ports));
        let chosen: Vec<(u16, &Bucket)> = match group.desc.kind {
            GroupKind::All | GroupKind::Indirect => buckets.collect(),
            GroupKind::FastFailover => live.next().into_iter().collect(),
            GroupKind::Select => self.select(state, live.collect()).into_iter().collect(),
        };
        for (index, bucket) in chosen {
            // A chain can grow at its far end after it was checked.
            if self.depth == MAX_DEPTH || !self.spend() {
                return;
            }
            self.trace.hits.push(Hit::Bucket(id, index));
            let mut set = ActionSet::default();
            set.write(&bucket.actions);
            self.depth += 1;
            self.apply(&mut state.clone(), set.actions());
            self.depth -= 1;
        }
    }

    /// Buckets share the frames by their weights, or equally if none has any.
    fn select<'b>(
        &mut self,
        state: &State,
        live: Vec<(u16, &'b Bucket)>,
    ) -> Option<(u16, &'b Bucket)> {
        self.consult(HASHED);
        let hash =
            FixedState::default().hash_one(state.packet.fields.and(&Fields::mask_of(HASHED)));
        let is_unweighted = live.iter().all(|(_, bucket)| bucket.weight == 0);
        let weight = |bucket: &Bucket| u64::from(bucket.weight.max(is_unweighted.into()));
        let mut left = hash.checked_rem(live.iter().map(|(_, bucket)| weight(bucket)).sum())?;
        live.into_iter().find(|(_, bucket)| {
            left.checked_sub(weight(bucket)).inspect(|&rest| left = rest).is_none()
        })
    }
}
