//! Topology Change (17.31): when stations are forgotten, and the neighbours are told to.

use switchd_model::Duration;

use super::Tree;
use crate::port::Port;
use crate::vector::SECOND;
use crate::{PortKey, Role};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum TopologyChange {
    #[default]
    Inactive,
    Learning,
    Active,
}

/// A transition, by what it asks of the other ports.
enum Step {
    Alone,
    SetTcPropTree,
}

impl Tree {
    pub(super) fn follow_topology(&mut self, key: PortKey) -> bool {
        let was_quiet = self.ports.values().all(|port| port.timers.tc_while == Duration::ZERO);
        let Some(port) = self.ports.get_mut(&key) else { return false };
        let step = port.follow_topology();
        self.topology_changes += u64::from(was_quiet && port.timers.tc_while != Duration::ZERO);
        if let Some(Step::SetTcPropTree) = step {
            let others = self.ports.iter_mut().filter(|(other, _)| **other != key);
            others.for_each(|(_, port)| port.vars.tc_prop = true);
        }
        step.is_some()
    }
}

impl Port {
    fn follow_topology(&mut self) -> Option<Step> {
        use std::mem::take;

        let vars = &mut self.vars;
        let takes_part = vars.role.is_active() && !vars.oper_edge;
        if vars.topology_change != TopologyChange::Active {
            (vars.rcvd_tc, vars.rcvd_tcn, vars.rcvd_tc_ack) = (false, false, false);
            vars.tc_prop = false;
        }
        match vars.topology_change {
            TopologyChange::Inactive if vars.learn => {
                vars.topology_change = TopologyChange::Learning;
            }
            TopologyChange::Learning if takes_part && vars.forward => {
                // DETECTED
                (vars.topology_change, vars.new_info) = (TopologyChange::Active, true);
                self.new_tc_while();
                return Some(Step::SetTcPropTree);
            }
            TopologyChange::Learning if !vars.role.is_active() && !vars.learn => {
                (vars.topology_change, vars.fdb_flush) = (TopologyChange::Inactive, true);
                (vars.tc_ack, self.timers.tc_while) = (false, Duration::ZERO);
            }
            TopologyChange::Inactive | TopologyChange::Learning => return None,
            TopologyChange::Active if !takes_part => {
                vars.topology_change = TopologyChange::Learning;
            }
            TopologyChange::Active if vars.rcvd_tcn || vars.rcvd_tc => {
                // NOTIFIED_TCN and NOTIFIED_TC
                vars.rcvd_tc = false;
                vars.tc_ack |= vars.role == Role::Designated;
                if take(&mut vars.rcvd_tcn) {
                    self.new_tc_while();
                }
                return Some(Step::SetTcPropTree);
            }
            TopologyChange::Active if vars.tc_prop => {
                // PROPAGATING
                (vars.tc_prop, vars.fdb_flush) = (false, true);
                self.new_tc_while();
            }
            // ACKNOWLEDGED
            TopologyChange::Active if take(&mut vars.rcvd_tc_ack) => {
                self.timers.tc_while = Duration::ZERO;
            }
            TopologyChange::Active => return None,
        }
        Some(Step::Alone)
    }

    /// 17.21.7.
    fn new_tc_while(&mut self) {
        let (times, vars) = (self.vars.designated_times, &mut self.vars);
        if self.timers.tc_while == Duration::ZERO {
            vars.new_info |= vars.send_rstp;
            self.timers.tc_while = match vars.send_rstp {
                true => times.hello_time + SECOND,
                false => times.max_age + times.forward_delay,
            };
        }
    }
}
