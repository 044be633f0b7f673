//! Bridge Detection (17.25): whether a port is at the edge.

use switchd_model::Duration;

use crate::port::{MIGRATE_TIME, Port};

impl Port {
    pub(super) fn detect_edge(&mut self) -> bool {
        let (edge, vars) = (self.attachment.config.edge, &mut self.vars);
        let (admin_edge, auto_edge) = (edge == Some(true), edge != Some(false));
        let oper_edge = if self.attachment.is_up {
            let is_unanswered = self.timers.edge_delay_while == Duration::ZERO && vars.proposing;
            vars.oper_edge || (is_unanswered && auto_edge && vars.send_rstp)
        } else {
            self.timers.edge_delay_while = MIGRATE_TIME;
            admin_edge
        };
        std::mem::replace(&mut vars.oper_edge, oper_edge) != oper_edge
    }
}
