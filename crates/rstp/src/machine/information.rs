//! Port Receive (17.23) and Port Information (17.27): what a port knows of its link.

use switchd_model::Duration;

use crate::Role;
use crate::bpdu::{Bpdu, Flags, Message};
use crate::port::Port;
use crate::vector::SECOND;

/// Where a port's priority vector comes from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum InfoIs {
    #[default]
    Disabled,
    Aged,
    Mine,
    Received,
}

impl Port {
    pub(super) fn inform(&mut self) -> bool {
        let (is_up, forward_delay) = (self.attachment.is_up, self.forward_delay());
        let vars = &mut self.vars;
        let has_aged =
            vars.info_is == InfoIs::Received && self.timers.rcvd_info_while == Duration::ZERO;
        if !is_up && vars.info_is != InfoIs::Disabled {
            // DISABLED
            (vars.proposing, vars.proposed, vars.agree, vars.agreed) = (false, false, false, false);
            (vars.info_is, vars.reselect, vars.disputed) = (InfoIs::Disabled, true, false);
            self.timers.rcvd_info_while = Duration::ZERO;
        } else if is_up && (vars.info_is == InfoIs::Disabled || has_aged) {
            // AGED
            (vars.info_is, vars.reselect) = (InfoIs::Aged, true);
        } else if vars.updt_info {
            // UPDATE
            (vars.proposing, vars.proposed, vars.agree) = (false, false, false);
            let is_mine = vars.info_is == InfoIs::Mine;
            let is_worse = vars.designated_priority > vars.port_priority;
            vars.agreed &= is_mine && !is_worse;
            if is_mine && is_worse && !vars.forward {
                // Unlike in the standard, no port opens by its timer while costs are counting up.
                self.timers.fd_while = self.timers.fd_while.max(forward_delay);
            }
            vars.synced &= vars.agreed;
            (vars.port_priority, vars.port_times) =
                (vars.designated_priority, vars.designated_times);
            (vars.info_is, vars.updt_info, vars.new_info) = (InfoIs::Mine, false, true);
        } else {
            return false;
        }
        true
    }

    /// RECEIVE of both machines, and rcvInfo (17.21.8).
    pub fn receive(&mut self, bpdu: Bpdu, rstp_version: bool) {
        let is_rst = matches!(bpdu, Bpdu::Rst(_));
        if is_rst && !rstp_version {
            // Like a bridge that knows only STP, it speaks on until the neighbour falls back.
            return;
        }
        self.sense(is_rst);
        self.vars.exchange.offer = None;
        (self.vars.oper_edge, self.timers.edge_delay_while) = (false, self.edge_delay());
        let (Bpdu::Config(message) | Bpdu::Rst(message)) = bpdu else {
            self.vars.rcvd_tcn = true;
            return;
        };
        let Message { flags, vector, times } = message;
        let (message, known) =
            (Message { times: times.sane(), ..message }, self.vars.port_priority);
        match flags.role {
            Role::Designated if vector <= known || vector.has_sender_of(&known) => {
                self.receive_designated(&message);
            }
            Role::Designated => return self.receive_inferior(flags),
            Role::Root | Role::Alternate | Role::Backup if vector >= known => {
                // NOT_DESIGNATED
                let is_agreement = flags.agreement && self.attachment.config.point_to_point;
                self.vars.exchange.offer = is_agreement.then_some(vector);
                self.vars.agreed &= is_agreement;
            }
            _ => return,
        }
        self.vars.rcvd_tc |= flags.topology_change;
        self.vars.rcvd_tc_ack |= flags.topology_change_ack;
    }

    /// SUPERIOR_DESIGNATED and REPEATED_DESIGNATED.
    fn receive_designated(&mut self, &Message { flags, vector, times }: &Message) {
        let vars = &mut self.vars;
        let is_received = vars.info_is == InfoIs::Received;
        if (vector, times) != (vars.port_priority, vars.port_times) {
            (vars.agreed, vars.proposing) = (false, false);
            vars.agree &= is_received && vector <= vars.port_priority;
            (vars.port_priority, vars.port_times) = (vector, times);
            (vars.info_is, vars.reselect) = (InfoIs::Received, true);
        } else if !is_received {
            // Its own BPDU has come back.
            return self.receive_inferior(Flags { learning: true, ..flags });
        }
        vars.proposed |= flags.proposal;
        // 17.21.23.
        let is_young = times.message_age + SECOND <= times.max_age;
        self.timers.rcvd_info_while = times.hello_time.times(if is_young { 3 } else { 0 });
    }

    /// INFERIOR_DESIGNATED: the neighbour has not heard of the better way to the root.
    fn receive_inferior(&mut self, flags: Flags) {
        let vars = &mut self.vars;
        if vars.info_is != InfoIs::Mine {
            return;
        }
        if flags.learning {
            (vars.disputed, vars.agreed) = (true, false);
        }
        // The standard leaves a neighbour that has just started to wait for the next hello.
        vars.new_info |= flags.proposal;
    }
}
