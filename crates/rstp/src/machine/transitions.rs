//! Port Role Transitions (17.29): when a port may learn and forward.

use switchd_model::Duration;

use super::Tree;
use crate::port::Port;
use crate::{PortKey, Role};

const ZERO: Duration = Duration::ZERO;

/// What a port needs to know of the others.
#[derive(Clone, Copy)]
struct Others {
    /// 17.20.3, which as in 802.1Q leaves out the root port.
    all_synced: bool,
    /// 17.20.10, with rstpVersion.
    re_rooted: bool,
}

/// A transition, by what it asks of every port.
enum Step {
    Alone,
    SetSyncTree,
    SetReRootTree,
}

impl Tree {
    pub(super) fn transit(&mut self, key: PortKey) -> bool {
        let is_synced = |port: &Port| {
            let vars = &port.vars;
            vars.role == vars.selected_role && (vars.synced || vars.role == Role::Root)
        };
        let others = Others {
            all_synced: self.ports.values().all(is_synced),
            re_rooted: self.settings.rstp_version()
                && self.others(key).all(|port| port.timers.rr_while == ZERO),
        };
        let step = self.ports.get_mut(&key).and_then(|port| port.transit(others));
        let ports = self.ports.values_mut();
        match step {
            None => return false,
            Some(Step::Alone) => {}
            Some(Step::SetSyncTree) => ports.for_each(|port| port.vars.sync = true),
            Some(Step::SetReRootTree) => ports.for_each(|port| port.vars.re_root = true),
        }
        true
    }
}

impl Port {
    fn transit(&mut self, others: Others) -> Option<Step> {
        let is_new = self.vars.role != self.vars.selected_role;
        self.vars.role = self.vars.selected_role;
        self.hold_timers();
        let step = match self.vars.role {
            Role::Disabled => self.block(),
            Role::Root if is_new => Some(self.become_root()),
            Role::Root => self.answer_proposal(others).or_else(|| self.open_root(others)),
            Role::Designated => self.designate(),
            Role::Alternate | Role::Backup => self.block().or_else(|| self.answer_proposal(others)),
        };
        step.or(is_new.then_some(Step::Alone))
    }

    /// Sets the timers that start to run only once the port has left its role.
    pub fn hold_timers(&mut self) {
        let (times, forward_delay) = (self.vars.designated_times, self.forward_delay());
        let timers = &mut self.timers;
        match self.vars.role {
            Role::Disabled => (timers.fd_while, timers.rr_while) = (times.max_age, ZERO),
            Role::Root => timers.rr_while = times.forward_delay,
            Role::Designated => {}
            Role::Alternate | Role::Backup => {
                (timers.fd_while, timers.rr_while) = (forward_delay, ZERO);
            }
        }
        if self.vars.role == Role::Backup {
            timers.rb_while = times.hello_time.times(2);
        }
    }

    /// DISABLE_PORT and DISABLED_PORT, or BLOCK_PORT and ALTERNATE_PORT.
    fn block(&mut self) -> Option<Step> {
        let vars = &mut self.vars;
        let is_news = vars.learn || vars.sync || vars.re_root || !vars.synced;
        (vars.learn, vars.forward, vars.disputed) = (false, false, false);
        (vars.synced, vars.sync, vars.re_root) = (true, false, false);
        is_news.then_some(Step::Alone)
    }

    fn answer_proposal(&mut self, others: Others) -> Option<Step> {
        let vars = &mut self.vars;
        if vars.proposed && !vars.agree {
            // ROOT_PROPOSED and ALTERNATE_PROPOSED
            vars.proposed = false;
            Some(Step::SetSyncTree)
        } else if vars.proposed || (others.all_synced && !vars.agree) {
            // ROOT_AGREED and ALTERNATE_AGREED
            (vars.proposed, vars.sync, vars.agree, vars.new_info) = (false, false, true, true);
            Some(Step::Alone)
        } else {
            None
        }
    }

    /// The standard reroots only for a port that has yet to forward, and syncs only on a proposal.
    /// But a former root port leads back to this bridge's new branches either way, and what has
    /// turned a designated port round may be this bridge's own word, come back.
    fn become_root(&mut self) -> Step {
        let vars = &mut self.vars;
        vars.proposed |= !vars.forward && vars.send_rstp && vars.exchange.was_designated();
        Step::SetReRootTree
    }

    fn open_root(&mut self, others: Others) -> Option<Step> {
        let may_advance =
            self.timers.fd_while == ZERO || (others.re_rooted && self.timers.rb_while == ZERO);
        if !self.vars.forward && !self.vars.re_root {
            // REROOT
            return Some(Step::SetReRootTree);
        } else if may_advance && !self.vars.forward {
            // ROOT_LEARN and ROOT_FORWARD
            self.advance();
        } else if self.vars.re_root && self.vars.forward {
            // REROOTED
            self.vars.re_root = false;
        } else {
            return None;
        }
        Some(Step::Alone)
    }

    fn designate(&mut self) -> Option<Step> {
        let (edge_delay, forward_delay) = (self.edge_delay(), self.forward_delay());
        let (vars, timers) = (&mut self.vars, &mut self.timers);
        let is_recent_root = vars.re_root && timers.rr_while != ZERO;
        let is_safe = vars.agreed || vars.oper_edge;
        let must_discard = (vars.sync && !vars.synced) || is_recent_root || vars.disputed;
        if !vars.forward && !is_safe && !vars.proposing {
            // DESIGNATED_PROPOSE
            (vars.proposing, vars.new_info, timers.edge_delay_while) = (true, true, edge_delay);
        } else if if vars.synced { vars.sync } else { !vars.learn || is_safe } {
            // DESIGNATED_SYNCED
            (vars.synced, vars.sync, timers.rr_while) = (true, false, ZERO);
        } else if vars.re_root && !is_recent_root {
            // DESIGNATED_RETIRED
            vars.re_root = false;
        } else if must_discard && !vars.oper_edge && vars.learn {
            // DESIGNATED_DISCARD
            self.counters.disputes += u64::from(vars.disputed);
            (vars.learn, vars.forward, vars.disputed) = (false, false, false);
            timers.fd_while = forward_delay;
        } else if (timers.fd_while == ZERO || is_safe)
            && !is_recent_root
            && !vars.sync
            && !vars.forward
        {
            // DESIGNATED_LEARN and DESIGNATED_FORWARD
            if vars.learn {
                vars.agreed = vars.send_rstp;
            }
            self.advance();
        } else {
            return None;
        }
        Some(Step::Alone)
    }

    /// From discarding to learning, or from there to forwarding.
    fn advance(&mut self) {
        self.vars.forward = std::mem::replace(&mut self.vars.learn, true);
        self.timers.fd_while = if self.vars.forward { ZERO } else { self.forward_delay() };
        self.counters.forward_transitions += u64::from(self.vars.forward);
    }
}
