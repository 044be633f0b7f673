//! 802.1CB's sequence generation and recovery functions, and their copies in the kernel.
//!
//! A function keeps its number, its history and its counters for as long as it keeps its id.

mod latent;
mod states;

use std::collections::{BTreeMap, BTreeSet};

use aya::maps::{HashMap, MapData, MapError};
use latent::Detector;
pub use states::{NAME as STATES_NAME, States};
use switchd_abi::redundancy::{Function, Recovery, RecoverySettings};
use switchd_control::report;
use switchd_linux::clock;
use switchd_model::Problem;
use switchd_model::switch::{GenerationConfig, RecoveryConfig, SwitchConfig};
use tracing::{info, warn};

use crate::datapath::describe;

/// The functions with a latent error that `status` names. One cut may strike a thousand.
const NAMED_ERRORS: usize = 5;

pub type SettingsMap = HashMap<MapData, u32, [u64; size_of::<RecoverySettings>() / 8]>;

/// A recovery function.
struct Recoverer {
    config: RecoveryConfig,
    /// What the kernel has.
    settings: RecoverySettings,
    detector: Option<Detector>,
}

impl Recoverer {
    fn has_latent_error(&self) -> bool {
        self.detector.as_ref().is_some_and(|detector| detector.report.signalled)
    }

    fn name(&self, id: u16) -> String {
        self.config.stream.as_ref().map_or(id.to_string(), |stream| format!("{id} ({stream})"))
    }
}

pub struct Redundancy {
    generations: BTreeMap<u16, GenerationConfig>,
    recoveries: BTreeMap<u16, Recoverer>,
    pub states: States,
    settings: SettingsMap,
}

fn refused(error: MapError) -> Problem {
    let cause = format!("the kernel refused an 802.1CB function: {}", describe(&error));
    Problem::new(cause, "free some memory")
}

impl Redundancy {
    pub fn new(states: States, settings: SettingsMap) -> Self {
        Self { generations: BTreeMap::new(), recoveries: BTreeMap::new(), states, settings }
    }

    pub fn is_empty(&self) -> bool {
        self.generations.is_empty() && self.recoveries.is_empty()
    }

    /// Adds and updates the functions of `config`. This comes before the flows that name them.
    pub fn install(&mut self, config: &SwitchConfig) -> Result<(), Problem> {
        for (id, generation) in config.numbered_generations() {
            self.states.add(Function::Generation(id)).map_err(refused)?;
            self.generations.insert(id, generation.clone());
        }
        for (id, recovery) in config.numbered_recoveries() {
            if self.recoveries.get(&id).is_none_or(|old| old.config != *recovery) {
                self.install_recovery(id, recovery).map_err(refused)?;
            }
        }
        Ok(())
    }

    fn install_recovery(&mut self, id: u16, config: &RecoveryConfig) -> Result<(), MapError> {
        self.states.add(Function::Recovery(id))?;
        let now = clock::monotonic();
        let void_before_ns = self.recoveries.get(&id).map_or(0, |old| {
            let is_same =
                old.config.stream == config.stream && old.config.algorithm == config.algorithm;
            if is_same { old.settings.void_before_ns } else { now.nanos() }
        });
        let settings =
            RecoverySettings { void_before_ns, ..switchd_tables::redundancy::settings(config) };
        write(&mut self.settings, id, settings)?;
        let counters = self.states.get(Function::Recovery(id)).recovery.counters;
        let earlier = self.recoveries.remove(&id).and_then(|old| old.detector);
        let detector = config.latent_error.map(|wanted| match earlier {
            Some(earlier) if earlier.config == wanted => earlier,
            _ => Detector::new(wanted, &counters, now),
        });
        self.recoveries.insert(id, Recoverer { config: config.clone(), settings, detector });
        Ok(())
    }

    /// Removes every function that `config` lacks. This comes after the flows that named them.
    pub fn retire(&mut self, config: &SwitchConfig) {
        let generations = config.numbered_generations().map(|(id, _)| Function::Generation(id));
        let recoveries = config.numbered_recoveries().map(|(id, _)| Function::Recovery(id));
        let kept: BTreeSet<u32> = generations.chain(recoveries).map(Function::key).collect();
        self.generations.retain(|&id, _| kept.contains(&Function::Generation(id).key()));
        let is_gone = |&id: &u16, _: &mut _| !kept.contains(&Function::Recovery(id).key());
        for (id, _) in self.recoveries.extract_if(.., is_gone) {
            _ = self.settings.remove(&id.into());
        }
        self.states.keep_only(&kept);
    }

    /// Has a generation function start from zero, or a recovery function take any number.
    pub fn reset(&mut self, function: Function) -> Result<(), Problem> {
        let missing = |kind: &str, id: u16| {
            let cause = format!("there is no sequence-{kind} function {id}");
            Problem::new(cause, "`switchctl redundancy` lists them")
        };
        match function {
            Function::Generation(id) if self.generations.contains_key(&id) => {
                self.states.change(function, |state| state.generation.reset()).map_err(refused)
            }
            Function::Generation(id) => Err(missing("generation", id)),
            Function::Recovery(id) => {
                let own = self.recoveries.get_mut(&id).ok_or_else(|| missing("recovery", id))?;
                own.settings.void_before_ns = clock::monotonic().nanos();
                write(&mut self.settings, id, own.settings).map_err(refused)
            }
        }
    }

    /// Runs the tests for latent errors that are due.
    pub fn tick(&mut self) {
        let now = clock::monotonic();
        for (&id, own) in &mut self.recoveries {
            let had_error = own.has_latent_error();
            if let Some(detector) = own.detector.as_mut().filter(|detector| detector.is_due(now)) {
                detector.advance(&self.states.get(Function::Recovery(id)).recovery.counters, now);
            }
            match (had_error, own.has_latent_error()) {
                (false, true) => warn!("sequence recovery {} has a latent error", own.name(id)),
                (true, false) => info!("sequence recovery {} has all its paths", own.name(id)),
                _ => {}
            }
        }
    }

    pub fn warning(&self) -> Option<Problem> {
        let mut failing = self.recoveries.iter().filter(|(_, own)| own.has_latent_error());
        let named = failing.by_ref().take(NAMED_ERRORS).map(|(&id, own)| own.name(id));
        let mut names = named.collect::<Vec<_>>().join(", ");
        if let more @ 1.. = failing.count() {
            names += &format!(" and {more} more");
        }
        (!names.is_empty()).then(|| {
            Problem::new(
                format!("latent error: sequence recovery {names} misses the copies of a path"),
                "mend that path before another fails; `switchctl flows` counts each port's frames",
            )
        })
    }

    /// The functions, and none of the ports.
    pub fn report(&self) -> report::Redundancy {
        let now_ns = clock::monotonic().nanos();
        let generations = self.generations.iter().map(|(&id, config)| {
            let state = self.states.get(Function::Generation(id)).generation;
            report::Generation {
                id,
                stream: config.stream.clone(),
                generated: state.generated,
                next_sequence: state.upcoming(),
                resets: state.resets,
            }
        });
        let recoveries = self.recoveries.iter().map(|(&id, own)| {
            let state = self.states.get(Function::Recovery(id)).recovery;
            describe_recovery(id, own, &state.at(&own.settings, now_ns))
        });
        report::Redundancy {
            generations: generations.collect(),
            recoveries: recoveries.collect(),
            ports: Vec::new(),
        }
    }
}

fn write(map: &mut SettingsMap, id: u16, settings: RecoverySettings) -> Result<(), MapError> {
    map.insert(u32::from(id), bytemuck::cast::<_, [u64; _]>(settings), 0)
}

fn describe_recovery(id: u16, own: &Recoverer, state: &Recovery) -> report::Recovery {
    let (config, counters) = (&own.config, state.counters);
    report::Recovery {
        id,
        stream: config.stream.clone(),
        algorithm: config.algorithm,
        history_length: config.history_length,
        individual: config.individual,
        last_sequence: state.last(),
        passed: counters.passed,
        discarded: counters.discarded,
        out_of_order: counters.out_of_order,
        rogue: counters.rogue,
        lost: counters.lost,
        tagless: counters.tagless,
        resets: counters.resets,
        latent_error: own.detector.as_ref().map(|detector| detector.report),
    }
}
