//! Changes the tables that controllers set, without the file, and keeps the difference.

use std::time::Instant;

use switchd_control::report::Origin;
use switchd_control::tsn::{PortSettings, Settings};
use switchd_model::Problem;
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::{FlowConfig, SwitchConfig};

use super::{Switch, Transaction, resolver};
use crate::flows::{Flow, FlowSet, Resolve};
use crate::state::{Changes, GateChange, file};

/// The flows of a running `config`, which are those that controllers have set.
pub(super) fn planned_flows(
    config: &SwitchConfig,
    resolve: Resolve<'_>,
) -> Result<Vec<Flow>, Problem> {
    let compile = |flow: &FlowConfig| Flow::new(flow.rule.clone(), Origin::Controller, resolve);
    let flows = config.flows.iter().map(|flow| compile(flow).map(Flow::above_users));
    let flows: Vec<Flow> = flows.collect::<Result<_, _>>()?;
    FlowSet::new(flows.iter().cloned()).map(|_| flows)
}

impl Switch {
    /// The file that would describe the switch as it runs, but with only controllers' flows.
    pub(super) fn running_config(&self) -> SwitchConfig {
        let ports = self.ports.iter().map(|port| port.config.clone()).collect();
        SwitchConfig {
            ports,
            ..self.settings.over(&self.config).unwrap_or_else(|_| self.config.clone())
        }
    }

    /// How the switch would differ from its file if it ran as `config`.
    pub(super) fn changes_to(&self, config: &SwitchConfig) -> Changes {
        let changed = config
            .ports
            .iter()
            .zip(&self.config.ports)
            .filter(|(port, file)| port.gates != file.gates);
        let gates = changed.map(|(port, file)| {
            (
                file.name.clone(),
                GateChange { gates: port.gates.clone(), replaces: file.gates.clone() },
            )
        });
        let mut settings = Settings::of(config).unlike(&Settings::of(&self.config));
        settings.ports.retain(|_, port| {
            port.gates = None;
            *port != PortSettings::default()
        });
        Changes {
            flows: self.flows.socket_rules().cloned().collect(),
            deleted_flows: self.deleted_flows.clone(),
            gates: gates.collect(),
            settings,
            ..Changes::default()
        }
    }

    /// How it does differ.
    pub(super) fn changes(&self) -> Changes {
        self.changes_to(&self.running_config())
    }

    /// Writes again the journals that had to be given up, once there is room.
    pub(super) fn reopen_journals(&mut self) {
        let store_is_open = self.channel.as_ref().is_none_or(|channel| channel.store.is_open());
        if (self.journal.is_open() && store_is_open)
            || Instant::now() < self.next_reopening
            || self.transaction.as_ref().is_some_and(Transaction::is_armed)
            || !file::has_room(&self.config.state_path())
        {
            return;
        }
        let started = Instant::now();
        if !self.journal.is_open() {
            self.rewrite_journal();
        }
        if let Some(channel) = self.channel.as_mut().filter(|_| !store_is_open) {
            channel.store.rewrite(&mut channel.agent);
        }
        // Large tables may not fit even so. Trying them takes a hundredth of the time at most.
        self.next_reopening = started + started.elapsed() * 100;
    }

    /// Has a daemon that takes over run as `config`.
    pub(super) fn journal_as(&mut self, config: &SwitchConfig) {
        let lists =
            self.ports.iter().map(|port| (port.name().to_owned(), port.lists(self.clocks.now())));
        self.journal.rewrite(&Changes { lists: lists.collect(), ..self.changes_to(config) });
    }

    pub(super) fn rewrite_journal(&mut self) {
        self.journal_as(&self.running_config());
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
        let resolve = resolver(&self.config, &self.ports);
        planned_flows(config, &resolve)?;
        self.policing.compile(config, &resolve).map(drop)
    }

    /// Puts these in place of the flows that controllers had set.
    pub(super) fn set_planned_flows(&mut self, flows: Vec<Flow>) -> Result<(), Problem> {
        let old = std::mem::replace(&mut self.remote.flows, flows);
        self.flows.exchange(&old, &self.remote.flows)
    }

    /// Makes the switch run as `config`, which differs from [`Self::running_config`] only in such
    /// settings. After a failure, some of them are in force.
    pub(super) fn change_settings(&mut self, config: &SwitchConfig) -> Result<(), Problem> {
        let policing = self.policing.compile(config, &resolver(&self.config, &self.ports))?;
        let flows = planned_flows(config, &resolver(&self.config, &self.ports))?;
        let installed = self.redundancy.install(config);
        let policed = installed.and_then(|()| self.policing.apply(policing, self.clocks.now()));
        let mut outcome = policed.and_then(|()| self.set_planned_flows(flows));
        if outcome.is_ok() {
            self.redundancy.retire(config);
        }
        for (index, wanted) in config.ports.iter().enumerate() {
            if outcome.is_ok() && self.ports[index].config != *wanted {
                let has_new_list = self.ports[index].config.gates != wanted.gates;
                outcome = self.reconfigure(index, wanted.clone(), has_new_list).map(drop);
            }
        }
        let ports = self.ports.iter().map(|port| port.config.clone()).collect();
        self.settings = self.changes_to(&SwitchConfig { ports, ..config.clone() }).settings;
        self.rewire();
        self.has_unsaved_changes = true;
        self.rewrite_journal();
        outcome
    }
}
