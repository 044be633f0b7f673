//! Carries out actions, and notes what each makes the result depend on.
//!
//! The kernel is told the difference between the frame as it came and as it leaves. For that to
//! hold for other frames, a field that is set counts as consulted, and so does whatever says where
//! it is.

use switchd_abi::flow::tag_flag;
use switchd_abi::parse::MAX_TAGS;

use super::{Run, State, reason};
use crate::message::Field::*;
use crate::message::{Action, Field};
use crate::packet::Packet;

impl Run<'_, '_> {
    /// Says whether the frame goes on.
    pub(super) fn apply(&mut self, state: &mut State, actions: &[Action]) -> bool {
        actions.iter().all(|&action| self.spend() && self.act(state, action))
    }

    /// Takes one step from the budget, and says whether there was one.
    pub(super) fn spend(&mut self) -> bool {
        self.budget = self.budget.saturating_sub(1);
        self.budget > 0
    }

    fn act(&mut self, state: &mut State, action: Action) -> bool {
        let packet = &mut state.packet;
        match action {
            Action::Output { port, .. } => self.output(state, port),
            Action::Enqueue { port, queue } => {
                self.output(&State { queue: Some(queue as u8), ..state.clone() }, port);
            }
            Action::Group(id) => self.group(state, id),
            Action::SetQueue(queue) => state.queue = Some(queue as u8),
            Action::PushVlan(tpid) => self.edit_tags(packet, |packet| packet.push_vlan(tpid)),
            Action::PopVlan => self.edit_tags(packet, Packet::pop_vlan),
            Action::SetVlanVid(vid) => {
                self.edit_tags(packet, |packet| packet.set_in_tag(VlanVid, vid.into()))
            }
            Action::SetVlanPcp(priority) => {
                self.edit_tags(packet, |packet| packet.set_in_tag(VlanPcp, priority.into()));
                state.priority = Some(priority);
            }
            Action::SetField(field, value) => {
                self.set_field(packet, field, value);
                state.priority = packet.priority().filter(|_| field == VlanPcp).or(state.priority);
            }
            Action::SetTpSrc(number) => self.edit_ip(&[TcpSrc], || packet.set_port(false, number)),
            Action::SetTpDst(number) => self.edit_ip(&[TcpDst], || packet.set_port(true, number)),
            Action::SetNwTtl(ttl) => {
                self.trace.consulted.key.ip_ttl = u8::MAX;
                self.edit_ip(&[], || packet.set_ip_ttl(ttl));
            }
            Action::DecNwTtl => {
                self.trace.consulted.key.ip_ttl = u8::MAX;
                self.edit_ip(&[], || ());
                let ttl = packet.ip_ttl();
                return self.decrement(state, ttl, Packet::set_ip_ttl);
            }
            Action::DecMplsTtl => {
                self.trace.needs_daemon = true;
                let ttl = packet.mpls_ttl();
                return self.decrement(state, ttl, Packet::set_mpls_ttl);
            }
            Action::SetMplsTtl(ttl) => self.edit_rare(|| packet.set_mpls_ttl(ttl)),
            Action::CopyTtlOut => self.edit_rare(|| packet.copy_ttl_out()),
            Action::CopyTtlIn => self.edit_rare(|| packet.copy_ttl_in()),
            Action::PushMpls(ether_type) => self.edit_rare(|| packet.push_mpls(ether_type)),
            Action::PopMpls(ether_type) => self.edit_rare(|| packet.pop_mpls(ether_type)),
            Action::PushPbb(ether_type) => self.edit_rare(|| packet.push_pbb(ether_type)),
            Action::PopPbb => self.edit_rare(|| packet.pop_pbb()),
        }
        true
    }

    fn set_field(&mut self, packet: &mut Packet, field: Field, value: u128) {
        match field {
            VlanVid | VlanPcp => self.edit_tags(packet, |packet| packet.set_field(field, value)),
            IpDscp | IpEcn => self.edit_ip(&[IpDscp, IpEcn], || packet.set_field(field, value)),
            Ipv4Src | Ipv4Dst | Ipv6Src | Ipv6Dst | TcpSrc | TcpDst | UdpSrc | UdpDst => {
                self.edit_ip(&[field], || packet.set_field(field, value));
            }
            EthDst | EthSrc | Metadata | TunnelId => {
                self.consult(&[field]);
                packet.set_field(field, value);
            }
            _ => self.edit_rare(|| packet.set_field(field, value)),
        }
    }

    fn decrement(&mut self, state: &mut State, ttl: Option<u8>, set: fn(&mut Packet, u8)) -> bool {
        match ttl {
            Some(0 | 1) => self.packet_in(state, reason::INVALID_TTL, false),
            Some(ttl) => set(&mut state.packet, ttl - 1),
            None => {}
        }
        !matches!(ttl, Some(0 | 1))
    }

    fn edit_tags(&mut self, packet: &mut Packet, edit: impl FnOnce(&mut Packet)) {
        self.consult(&[VlanVid, VlanPcp]);
        let key = &mut self.trace.consulted.key;
        (key.tags_and_label, key.inner_tci) = (key.tags_and_label | !tag_flag::LABEL, u16::MAX);
        // The key knows two tags, and the parser finds nothing below more than it skips.
        self.trace.needs_daemon |= packet.tags().count() >= MAX_TAGS;
        edit(packet);
    }

    fn edit_ip(&mut self, fields: &[Field], edit: impl FnOnce()) {
        self.consult(&[EthType, IpProto]);
        self.consult(fields);
        self.trace.consulted.key.ip_flags = u8::MAX;
        edit();
    }

    fn edit_rare(&mut self, edit: impl FnOnce()) {
        self.trace.needs_daemon = true;
        edit();
    }
}
