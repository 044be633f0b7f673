//! Takes a transaction from `prepare` to its time.
//!
//! New lists are handed on shortly before that time, and start at it to the nanosecond. Everything
//! else changes when the daemon wakes for it.

use std::time::Instant;

use switchd_control::Failure;
use switchd_control::tsn::{self, Abort, Commit, Prepare, Settings, Stage};
use switchd_model::switch::SwitchConfig;
use switchd_model::{Duration, Problem, Time};
use tracing::{info, warn};

use super::Switch;

/// How long before its time a transaction's lists are handed on.
const ARMING_LEAD: Duration = Duration::from_millis(250);
/// How long a prepared transaction keeps others out.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);

pub struct Transaction {
    pub report: tsn::Transaction,
    parts: Vec<Settings>,
    prepared: Instant,
    /// Once it is armed: what it replaces.
    before: Settings,
}

impl Transaction {
    fn is_open(&self) -> bool {
        matches!(self.report.state, Stage::Prepared | Stage::Scheduled | Stage::Armed)
    }

    /// Whether the ports have its lists already, and the journal says so.
    pub fn is_armed(&self) -> bool {
        self.report.state == Stage::Armed
    }

    /// If its time lies beyond `horizon`, it fails or, if its lists are handed on, ends `now`.
    pub fn give_up_after(&mut self, horizon: Time, now: Time) {
        match self.report.state {
            _ if self.due().is_none_or(|due| due <= horizon) => {}
            Stage::Armed => self.report.at_ns = Some(now.nanos()),
            _ => {
                let problem = Problem::new("the switch's clock was set anew", "commit it again");
                (self.report.state, self.report.problem) = (Stage::Failed, Some(problem));
            }
        }
    }

    /// When its next step is due.
    pub fn due(&self) -> Option<Time> {
        let at = Time::from_nanos(self.report.at_ns?);
        match self.report.state {
            Stage::Scheduled => Some(at - ARMING_LEAD),
            Stage::Armed => Some(at),
            _ => None,
        }
    }
}

fn over(parts: &[Settings], config: &SwitchConfig) -> Result<SwitchConfig, Problem> {
    parts.iter().try_fold(config.clone(), |config, part| part.over(&config))
}

fn refused(cause: String, remedy: &str) -> Failure {
    Failure::refused(Problem::new(cause, remedy))
}

/// Moves the base time of each list that differs to its first cycle from `at`.
fn start_lists_at(config: &mut SwitchConfig, old: &SwitchConfig, at: Time) {
    for (port, old) in config.ports.iter_mut().zip(&old.ports) {
        if let Some(gates) =
            port.gates.as_mut().filter(|gates| Some(&**gates) != old.gates.as_ref())
        {
            gates.base_time = at.next_in_series(gates.base_time, gates.cycle());
        }
    }
    let ids: Vec<u32> = config.numbered_stream_gates().map(|(id, _)| id).collect();
    for (id, gate) in ids.into_iter().zip(&mut config.stream_gates) {
        let is_changed = old
            .numbered_stream_gates()
            .any(|(other, old)| other == id && old != gate && !old.entries.is_empty());
        if let Some(timing) = gate.timing().filter(|_| is_changed) {
            gate.base_time = at.next_in_series(timing.base_time, timing.cycle());
        }
    }
}

/// `old` with those lists of `new` that can wait for their time in the data plane.
fn with_lists_of(new: &SwitchConfig, old: &SwitchConfig) -> SwitchConfig {
    let mut config = old.clone();
    for (port, new) in config.ports.iter_mut().zip(&new.ports) {
        port.gates = new.gates.clone().or(port.gates.take());
    }
    for ((id, _), gate) in old.numbered_stream_gates().zip(&mut config.stream_gates) {
        let successor = new
            .numbered_stream_gates()
            .find(|(other, new)| *other == id && !new.entries.is_empty());
        if let Some((_, new)) = successor.filter(|_| !gate.entries.is_empty()) {
            gate.clone_from(new);
            gate.id = Some(id);
        }
    }
    config
}

impl Switch {
    /// Finds what is wrong with these settings, each over those before and all over the switch's.
    pub(super) fn check_parts(&self, parts: &[Settings]) -> Result<(), Failure> {
        over(parts, &self.running_config())
            .and_then(|config| self.check_settings(&config))
            .map_err(Failure::invalid)
    }

    pub(super) fn prepare_transaction(
        &mut self,
        Prepare { transaction: id, settings }: Prepare,
    ) -> Result<tsn::Transaction, Failure> {
        let mut parts = match self.transaction.as_ref().filter(|open| open.is_open()) {
            Some(open) if open.report.id == id && open.report.state == Stage::Prepared => {
                open.parts.clone()
            }
            Some(open) => {
                return Err(refused(
                    format!("transaction {} is under way", open.report.id),
                    "wait for it, or abort it",
                ));
            }
            None => Vec::new(),
        };
        parts.push(settings);
        if parts.len() > 2 * switchd_abi::MAX_PORTS {
            return Err(refused(
                format!("transaction {id} has too many parts"),
                "state more in each",
            ));
        }
        self.check_parts(&parts)?;
        let report = tsn::Transaction { id, state: Stage::Prepared, at_ns: None, problem: None };
        self.transaction = Some(Transaction {
            report: report.clone(),
            parts,
            prepared: Instant::now(),
            before: Settings::default(),
        });
        Ok(report)
    }

    /// The transaction with this id, if it is at one of these stages.
    fn transaction_at(
        &mut self,
        id: u64,
        stages: &[Stage],
    ) -> Result<&mut tsn::Transaction, Failure> {
        match self
            .transaction
            .as_mut()
            .map(|found| &mut found.report)
            .filter(|found| found.id == id)
        {
            Some(found) if stages.contains(&found.state) => Ok(found),
            Some(found) => {
                let state = format!("{:?}", found.state).to_lowercase();
                Err(refused(format!("transaction {id} is {state}"), "prepare a new one"))
            }
            None => Err(refused(format!("there is no transaction {id}"), "prepare it first")),
        }
    }

    pub(super) fn commit_transaction(
        &mut self,
        Commit { transaction: id, at }: Commit,
    ) -> Result<tsn::Transaction, Failure> {
        let now = self.clocks.now();
        let report = self.transaction_at(id, &[Stage::Prepared])?;
        if let Some(at) = at.filter(|&at| at < now) {
            let cause = format!("the time of the commit is {} past", now - at);
            return Err(refused(cause, "state a later time on the switch's clock, or none"));
        }
        (report.state, report.at_ns) = (Stage::Scheduled, Some(at.unwrap_or(now).nanos()));
        self.advance_transaction();
        let report =
            self.transaction_at(id, &[Stage::Scheduled, Stage::Armed, Stage::Done, Stage::Failed])?;
        report
            .problem
            .clone()
            .map_or_else(|| Ok(report.clone()), |problem| Err(Failure::refused(problem)))
    }

    pub(super) fn abort_transaction(
        &mut self,
        Abort { transaction: id }: Abort,
    ) -> Result<tsn::Transaction, Failure> {
        let report =
            self.transaction_at(id, &[Stage::Prepared, Stage::Scheduled, Stage::Aborted])?;
        report.state = Stage::Aborted;
        Ok(report.clone())
    }

    /// Takes the steps that are due.
    pub(super) fn advance_transaction(&mut self) {
        let Some(mut transaction) = self.transaction.take() else { return };
        if transaction.report.state == Stage::Prepared && transaction.prepared.elapsed() > PATIENCE
        {
            transaction.report.state = Stage::Aborted;
        }
        while transaction.due().is_some_and(|due| due <= self.clocks.now()) {
            let id = transaction.report.id;
            match self.take_step(&mut transaction) {
                Ok(stage) => transaction.report.state = stage,
                Err(problem) => {
                    warn!("transaction {id} failed: {problem}");
                    let restored = transaction.before.over(&self.running_config());
                    _ = restored
                        .and_then(|config| self.change_settings(&config))
                        .inspect_err(|problem| warn!("{problem}"));
                    (transaction.report.state, transaction.report.problem) =
                        (Stage::Failed, Some(problem));
                }
            }
        }
        self.transaction = Some(transaction);
    }

    fn take_step(&mut self, transaction: &mut Transaction) -> Result<Stage, Problem> {
        let old = self.running_config();
        let mut new = over(&transaction.parts, &old)?;
        if transaction.report.state == Stage::Armed {
            self.change_settings(&new)?;
            info!("transaction {} is in force", transaction.report.id);
            return Ok(Stage::Done);
        }
        let at = Time::from_nanos(transaction.report.at_ns.unwrap_or_default());
        if at > self.clocks.now() {
            start_lists_at(&mut new, &old, at);
        }
        transaction.before = Settings::of(&old).unlike(&Settings::of(&new));
        transaction.parts = vec![Settings::of(&new).unlike(&Settings::of(&old))];
        self.change_settings(&with_lists_of(&new, &old))?;
        // A daemon that takes over from here on must not find only the lists.
        self.journal_as(&new);
        Ok(Stage::Armed)
    }
}
