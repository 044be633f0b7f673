//! What one switch is given of the plan.

use switchd_control::tsn::{Digests, Settings};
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
    digests: Digests,
}

impl Share {
    pub(super) fn new(file: &SwitchConfig, generation: u64) -> Self {
        let settings = Settings { telemetry: None, ..Settings::of(file) };
        Self { generation, digests: settings.digests(), settings }
    }

    pub fn digests(&self) -> &Digests {
        &self.digests
    }

    /// Whether a switch with these digests holds it. Such a switch may have more ports.
    pub fn is_in(&self, held: &Digests) -> bool {
        self.digests.iter().all(|(part, digest)| held.get(part) == Some(digest))
    }

    /// What that switch lacks.
    pub fn beyond(&self, held: &Digests) -> Settings {
        self.settings.beyond(&self.digests, held)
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
