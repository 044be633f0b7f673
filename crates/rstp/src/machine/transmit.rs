//! Port Transmit (17.26): when a port sends, and what.

use switchd_model::Duration;

use crate::Role;
use crate::bpdu::{Bpdu, Flags, Message};
use crate::port::Port;
use crate::vector::SECOND;

impl Port {
    /// How long the hold count keeps it from sending.
    pub fn hold(&self, hold_count: u8) -> Duration {
        self.timers.tx_count + SECOND - SECOND.times(hold_count.into())
    }

    pub fn transmit(&mut self, hold_count: u8) -> Option<Bpdu> {
        let is_held = self.hold(hold_count) != Duration::ZERO;
        let (vars, timers) = (&mut self.vars, &mut self.timers);
        let (role, topology_change) = (vars.role, timers.tc_while != Duration::ZERO);
        let is_notifying = role == Role::Root && topology_change;
        if role == Role::Disabled {
            // TRANSMIT_INIT
            (vars.new_info, timers.tx_count) = (true, Duration::ZERO);
            return None;
        }
        if timers.hello_when == Duration::ZERO {
            // TRANSMIT_PERIODIC
            vars.new_info |= role == Role::Designated || is_notifying;
            timers.hello_when = vars.designated_times.hello_time;
        }
        if is_held || !std::mem::take(&mut vars.new_info) {
            return None;
        }
        let flags = Flags {
            topology_change,
            proposal: vars.proposing && !vars.forward && self.attachment.config.point_to_point,
            role,
            learning: vars.learn,
            forwarding: vars.forward,
            agreement: vars.agree,
            topology_change_ack: std::mem::take(&mut vars.tc_ack) && !vars.send_rstp,
        };
        let message =
            Message { flags, vector: vars.designated_priority, times: vars.designated_times };
        let bpdu = match role {
            _ if vars.send_rstp => Bpdu::Rst(message),
            Role::Designated => Bpdu::Config(message),
            _ if is_notifying => Bpdu::Tcn,
            _ => return None,
        };
        timers.tx_count = timers.tx_count + SECOND;
        timers.hello_when = vars.designated_times.hello_time;
        self.counters.sent += 1;
        self.note_sent(&message);
        Some(bpdu)
    }
}
