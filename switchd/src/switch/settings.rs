//! Changes gates, shapers, stream filters and telemetry without the file.

use switchd_control::tsn::Settings;
use switchd_model::Problem;
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::SwitchConfig;

use super::{Switch, resolver};

impl Switch {
    /// The file that would describe the switch as it runs, but for its flows.
    pub(super) fn running_config(&self) -> SwitchConfig {
        let ports = self.ports.iter().map(|port| port.config.clone()).collect();
        SwitchConfig {
            ports,
            ..self.settings.over(&self.config).unwrap_or_else(|_| self.config.clone())
        }
    }

    /// Finds what the ports or the kernel's tables could not take of a sound `config`.
    pub(super) fn check_settings(&self, config: &SwitchConfig) -> Result<(), Problem> {
        for (port, wanted) in
            self.ports.iter().zip(&config.ports).filter(|(port, wanted)| port.config != **wanted)
        {
            let fits = wanted
                .check_slopes(port.speed(), &KeyPath::default())
                .map_err(|finding| finding.problem);
            fits.and_then(|()| self.check_egress(port, wanted))
                .map_err(|problem| problem.about(format!("port {}", port.name())))?;
        }
        self.policing.compile(config, &resolver(&self.config, &self.ports)).map(drop)
    }

    /// Makes the switch run as `config`, which differs from [`Self::running_config`] only in such
    /// settings. After a failure, some of them are in force.
    pub(super) fn change_settings(&mut self, config: &SwitchConfig) -> Result<(), Problem> {
        let policing = self.policing.compile(config, &resolver(&self.config, &self.ports))?;
        let mut outcome = self.policing.apply(policing, self.clocks.now());
        for (index, wanted) in config.ports.iter().enumerate() {
            if outcome.is_ok() && self.ports[index].config != *wanted {
                let has_new_list = self.ports[index].config.gates != wanted.gates;
                outcome = self.reconfigure(index, wanted.clone(), has_new_list).map(drop);
            }
        }
        let ports = self.ports.iter().map(|port| port.config.clone()).collect();
        self.settings = Settings::of(&SwitchConfig { ports, ..config.clone() })
            .unlike(&Settings::of(&self.config));
        // Gates are kept apart, with those that were set through the socket.
        self.settings.ports.retain(|_, port| {
            port.gates = None;
            port.shaper.is_some()
        });
        self.rewire();
        self.has_unsaved_changes = true;
        self.rewrite_journal();
        outcome
    }
}
