//! Port Role Selection (17.28): which bridge is the root, and what each port is to be.

use switchd_model::Duration;

use super::{InfoIs, Tree};
use crate::vector::SECOND;
use crate::{PortId, PortKey, Role, Settings, Times, Vector};

/// The bridge's best way to the root: rootPriority, rootPortId and rootTimes.
#[derive(Clone, Copy)]
pub struct Root {
    pub priority: Vector,
    pub port: Option<PortKey>,
    pub times: Times,
}

impl Root {
    /// That of a bridge which is the root.
    pub fn own(settings: &Settings) -> Self {
        let (id, config) = (settings.id(), settings.config);
        Self {
            priority: Vector { root: id, cost: 0, bridge: id, port: PortId(0) },
            port: None,
            times: Times {
                message_age: Duration::ZERO,
                max_age: config.max_age,
                hello_time: config.hello_time,
                forward_delay: config.forward_delay,
            },
        }
    }
}

impl Tree {
    pub(super) fn select_roles(&mut self) -> bool {
        let is_due = self.ports.values().any(|port| port.vars.reselect);
        if is_due {
            self.update_roles();
        }
        is_due
    }

    fn best_root(&self) -> Root {
        let own = Root::own(&self.settings);
        let paths = self.ports.iter().filter_map(|(&key, port)| {
            let (known, times) = (port.vars.port_priority, port.vars.port_times);
            let priority = Vector { cost: known.cost.saturating_add(port.path_cost()), ..known };
            let times = Times { message_age: times.message_age + SECOND, ..times };
            (port.vars.info_is == InfoIs::Received
                && known.bridge.address() != self.settings.address
                && priority < own.priority)
                .then_some((port.id(), Root { priority, port: Some(key), times }))
        });
        paths.min_by_key(|(id, root)| (root.priority, *id)).map_or(own, |(_, root)| root)
    }

    /// updtRolesTree (17.21.25).
    pub fn update_roles(&mut self) {
        self.root = self.best_root();
        let (bridge, hello_time) = (self.settings.id(), self.settings.config.hello_time);
        for (&key, port) in &mut self.ports {
            let designated = Vector { bridge, port: port.id(), ..self.root.priority };
            let (times, vars) = (Times { hello_time, ..self.root.times }, &mut port.vars);
            // The syncs behind an agreement were for the old way to the root, if that was better.
            vars.agree &= designated <= vars.designated_priority;
            (vars.designated_priority, vars.designated_times) = (designated, times);
            let known = vars.port_priority;
            (vars.selected_role, vars.updt_info) = match vars.info_is {
                InfoIs::Disabled => (Role::Disabled, false),
                InfoIs::Aged => (Role::Designated, true),
                InfoIs::Mine => (Role::Designated, (known, vars.port_times) != (designated, times)),
                InfoIs::Received if self.root.port == Some(key) => (Role::Root, false),
                InfoIs::Received if designated < known => (Role::Designated, true),
                InfoIs::Received if known.bridge.address() == bridge.address() => {
                    (Role::Backup, false)
                }
                InfoIs::Received => (Role::Alternate, false),
            };
            vars.reselect = false;
        }
    }
}
