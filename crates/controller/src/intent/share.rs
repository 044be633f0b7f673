//! What one switch is given of the plan.

use std::sync::OnceLock;

use switchd_control::tsn::{Digests, PortSettings, Settings};
use switchd_model::Problem;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::plan::Plan;
use switchd_model::switch::{Endpoint, SwitchConfig};

/// Switch files, each with its node.
type Files = Result<Vec<(NodeId, SwitchConfig)>, Problem>;

/// What a plan means for the switches, which depends on where they run.
#[derive(Clone, Copy)]
pub struct Site {
    /// The interface of a port.
    pub name: fn(&Network, PortId) -> String,
    /// The files of at least these switches, with policers' ids that last.
    pub files: fn(&Network, &Plan, &[NodeId]) -> Files,
}

impl Site {
    /// On machines of their own, as `plan` has them.
    pub const FIELD: Self = Self {
        name: switchd_planner::interface,
        files: |network, plan, switches| {
            switchd_planner::switch_files_of(network, plan, switchd_planner::interface, switches)
        },
    };
}

/// One switch's flows, gates, shapers and policers.
#[derive(Default)]
pub struct Share {
    /// That of the intent in which it last changed.
    pub generation: u64,
    pub settings: Settings,
    /// They are worked out when first needed, as most shares of a burst of changes are never sent.
    digests: OnceLock<Digests>,
}

impl Share {
    pub(super) fn new(file: &SwitchConfig, generation: u64) -> Self {
        let settings = Settings { telemetry: None, ..Settings::of(file) };
        Self { generation, settings, digests: OnceLock::new() }
    }

    fn digests(&self) -> &Digests {
        self.digests.get_or_init(|| self.settings.digests())
    }

    /// Whether a switch with these digests holds it. Such a switch may have more ports.
    pub fn is_in(&self, held: &Digests) -> bool {
        self.digests().iter().all(|(part, digest)| held.get(part) == Some(digest))
    }

    /// What that switch lacks.
    pub fn beyond(&self, held: &Digests) -> Settings {
        self.settings.beyond(self.digests(), held)
    }

    /// What only the switch can judge of the change from `old`: whether it has each port, and
    /// whether those can do what is new for them. The planner has checked the other tables.
    pub fn news(&self, old: &Self) -> Settings {
        let ports = self.settings.ports.iter().map(|(name, port)| {
            let is_new = old.settings.ports.get(name) != Some(port);
            (name.clone(), if is_new { port.clone() } else { PortSettings::default() })
        });
        Settings { ports: ports.collect(), ..Settings::default() }
    }
}

/// A planned switch file without its share, for a switch that gets that from `controller`.
pub fn bare_file(planned: &SwitchConfig, controller: Endpoint) -> Result<SwitchConfig, Problem> {
    let mut file = Settings::of(&SwitchConfig::default()).over(planned)?;
    for port in &mut file.ports {
        (port.gates, port.shapers) = Default::default();
    }
    file.openflow.controllers = vec![controller];
    Ok(file)
}
