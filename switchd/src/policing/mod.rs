//! Stream filters, stream gates, meters and telemetry, and their copies in the kernel.
//!
//! Each keeps its slot, and so its counters, tokens and latches, for as long as it keeps its id.

mod keys;
mod telemetry;

use std::collections::{BTreeMap, BTreeSet};

use aya::maps::{Array, HashMap, MapData, MapError};
use keys::Keys;
use switchd_abi::policing::{FilterCounters, Meter, POLICER_SLOTS, StreamGate, latch};
use switchd_abi::word::Word;
use switchd_control::report::{self, Latch};
use switchd_model::switch::{FilterConfig, MeterConfig, StreamGateConfig, SwitchConfig};
use switchd_model::{Problem, Time};
use switchd_shaping::stream_gate;
use switchd_tables::Resolve;
use switchd_tables::filters::{self, KeySet, Slots};
use switchd_tables::flows::{Match, names_link_local};
pub use telemetry::Wanted;

use crate::datapath::{BPF_F_LOCK, Counters, KernelTable, SharedMemory, describe};

type GateWords = [u64; size_of::<StreamGate>() / 8];
/// The word of the lock, and then the meter.
type MeterWords = [u64; 1 + size_of::<Meter>() / 8];

pub struct PolicingMaps {
    pub keys: KernelTable,
    pub telemetry: KernelTable,
    pub counters: Counters<FilterCounters, { size_of::<FilterCounters>() / 8 }>,
    pub gates: HashMap<MapData, u32, GateWords>,
    pub meters: Array<MapData, MeterWords>,
}

/// For each id, the slot and the table.
type Slotted<T> = BTreeMap<u32, (u16, T)>;

/// What a file needs of the kernel.
pub struct Compiled {
    tables: Tables,
    keys: KeySet,
    stamped: Wanted,
}

#[derive(Default)]
struct Tables {
    filters: Slotted<FilterConfig>,
    gates: Slotted<StreamGateConfig>,
    meters: Slotted<MeterConfig>,
}

pub struct Policing {
    /// The policers of reserved streams, which [`Self::compile`] adds to the file's.
    pub reserved: Vec<(FilterConfig, MeterConfig)>,
    tables: Tables,
    /// What the kernel has for each gate's slot.
    compiled: BTreeMap<u16, Box<StreamGate>>,
    keys: Keys,
    telemetry: Keys,
    /// What `[telemetry]` wants of that table, and what debug sessions do.
    stamped: Wanted,
    traced: Wanted,
    counters: Counters<FilterCounters, { size_of::<FilterCounters>() / 8 }>,
    gates: HashMap<MapData, u32, GateWords>,
    meters: Array<MapData, MeterWords>,
    shared: SharedMemory,
}

/// A new id never gets a slot that is still in use.
fn assign<'a, T: Clone + 'a>(
    old: &Slotted<T>,
    new: impl Iterator<Item = (u32, &'a T)>,
) -> Slotted<T> {
    let taken: BTreeSet<u16> = old.values().map(|&(slot, _)| slot).collect();
    let mut free = (0..POLICER_SLOTS as u16).filter(|slot| !taken.contains(slot));
    let slotted = new.map(|(id, table)| {
        let slot = old.get(&id).map(|&(slot, _)| slot).or_else(|| free.next());
        (id, (slot.unwrap_or_default(), table.clone()))
    });
    slotted.collect()
}

fn slot_of<T>(tables: &Slotted<T>, id: Option<u32>) -> Option<u16> {
    Some(tables.get(&id?)?.0)
}

/// The tables of `new` that differ from `old`, each with its slot and what it replaces.
fn changed<'a, T: PartialEq>(
    old: &'a Slotted<T>,
    new: &'a Slotted<T>,
) -> impl Iterator<Item = (u16, &'a T, Option<&'a T>)> {
    let paired =
        new.iter().map(|(id, (slot, table))| (*slot, table, old.get(id).map(|old| &old.1)));
    paired.filter(|(_, table, old)| Some(*table) != *old)
}

fn meter_words(config: &MeterConfig) -> MeterWords {
    let mut words = MeterWords::default();
    words[1..].copy_from_slice(bytemuck::cast_slice(&[filters::meter(config)]));
    words
}

impl Policing {
    pub fn new(maps: PolicingMaps, shared: SharedMemory) -> Self {
        let PolicingMaps { keys, telemetry, counters, gates, meters } = maps;
        let (keys, telemetry) = (Keys::new(keys), Keys::new(telemetry));
        let (tables, compiled) = Default::default();
        Self {
            reserved: Vec::new(),
            tables,
            compiled,
            keys,
            telemetry,
            stamped: Wanted::new(),
            traced: Wanted::new(),
            counters,
            gates,
            meters,
            shared,
        }
    }

    /// Whether `[telemetry]` wants any frame.
    pub fn has_stamps(&self) -> bool {
        !self.stamped.is_empty()
    }

    /// Has the kernel follow these frames for postcards, and no others.
    pub fn trace(&mut self, traced: Wanted) -> Result<(), Problem> {
        let keys = telemetry::keys(&self.stamped, &traced);
        filters::check(&keys, "telemetry and debug sessions together")?;
        self.traced = traced;
        self.telemetry.replace(&keys).map_err(|error| {
            let cause = format!("the kernel refused a match: {}", describe(&error));
            Problem::new(cause, "free some memory")
        })
    }

    /// Works out what `config` needs, and changes nothing.
    pub fn compile(
        &self,
        config: &SwitchConfig,
        resolve: Resolve<'_>,
    ) -> Result<Compiled, Problem> {
        // A reload may remove a talker's port before the bridge has heard of that.
        let has_port = |(filter, _): &&(FilterConfig, MeterConfig)| {
            filter
                .patterns
                .iter()
                .flatten()
                .flat_map(|pattern| &pattern.in_port)
                .all(|port| resolve(port).is_ok())
        };
        let reserved = || self.reserved.iter().filter(has_port);
        let filters = reserved().filter_map(|(filter, _)| Some((filter.id?, filter)));
        let meters = reserved().filter_map(|(_, meter)| Some((meter.id?, meter)));
        let tables = Tables {
            filters: assign(&self.tables.filters, filters.chain(config.numbered_filters())),
            gates: assign(&self.tables.gates, config.numbered_stream_gates()),
            meters: assign(&self.tables.meters, meters.chain(config.numbered_meters())),
        };
        let (ports, mut keys) = (Vec::from_iter(config.numbered_ports()), KeySet::new());
        for (id, (slot, config)) in &tables.filters {
            let slots = Slots {
                filter: *slot,
                gate: slot_of(&tables.gates, config.gate),
                meter: slot_of(&tables.meters, config.meter),
            };
            filters::add(&mut keys, *id, config, slots, &ports, resolve)?;
        }
        let mut stamped = Wanted::new();
        for pattern in config.telemetry.patterns.iter().flatten() {
            stamped.insert(Match::new(pattern, resolve)?, names_link_local(pattern));
        }
        filters::check(&keys, "stream filters")?;
        filters::check(&telemetry::keys(&stamped, &self.traced), "telemetry")?;
        Ok(Compiled { tables, keys, stamped })
    }

    /// Puts in force what [`Self::compile`] gave. A table that changes loses its latches.
    pub fn apply(&mut self, compiled: Compiled, now: Time) -> Result<(), Problem> {
        let Compiled { tables, keys, stamped } = compiled;
        let telemetry = telemetry::keys(&stamped, &self.traced);
        self.stamped = stamped;
        let old = std::mem::take(&mut self.tables);
        let written = self
            .write(&old, &tables, now)
            .and_then(|()| self.keys.replace(&keys))
            .and_then(|()| self.telemetry.replace(&telemetry));
        self.tables = tables;
        let in_use: BTreeSet<u16> = self.tables.gates.values().map(|&(slot, _)| slot).collect();
        for (slot, _) in self.compiled.extract_if(.., |slot, _| !in_use.contains(slot)) {
            _ = self.gates.remove(&slot.into());
        }
        written.map_err(|error| {
            let cause = format!("the kernel refused a stream filter: {}", describe(&error));
            Problem::new(cause, "free some memory")
        })
    }

    fn write(&mut self, old: &Tables, new: &Tables, now: Time) -> Result<(), MapError> {
        for (slot, config, _) in changed(&old.meters, &new.meters) {
            self.meters.set(slot.into(), meter_words(config), BPF_F_LOCK)?;
            self.latches(slot).take_bits(latch::RED);
        }
        for (slot, config, replaced) in changed(&old.gates, &new.gates) {
            let gate = Box::new(stream_gate::compile(config, replaced, now));
            self.gates.insert(u32::from(slot), bytemuck::cast_ref::<_, GateWords>(&*gate), 0)?;
            self.compiled.insert(slot, gate);
            self.latches(slot).take_bits(latch::CLOSED | latch::OCTETS);
        }
        for (slot, _, replaced) in changed(&old.filters, &new.filters) {
            if replaced.is_none() {
                self.counters.reset(slot.into());
            }
            self.latches(slot).take_bits(latch::OVERSIZE);
        }
        Ok(())
    }

    /// Forgets changes of list that are over, so that no step of the clock can undo them.
    pub fn settle(&mut self, now: Time) {
        self.end_changes(|at| at <= now);
    }

    /// Lets each gate run its latest list from now on, if the time of its change `is_meant`.
    pub fn end_changes(&mut self, is_meant: impl Fn(Time) -> bool) {
        let is_over =
            |gate: &StreamGate| gate.change_ns != 0 && is_meant(Time::from_nanos(gate.change_ns));
        for (&slot, gate) in self.compiled.iter_mut().filter(|(_, gate)| is_over(gate)) {
            gate.change_ns = 0;
            _ = self.gates.insert(u32::from(slot), bytemuck::cast_ref::<_, GateWords>(&**gate), 0);
        }
    }

    fn latches(&self, slot: u16) -> &Word {
        &self.shared.latches[usize::from(slot) % POLICER_SLOTS]
    }

    /// Each latch that can block a filter, with its word and its bit.
    fn latches_of(
        &self,
        slot: u16,
        filter: &FilterConfig,
    ) -> impl Iterator<Item = (Latch, &Word, u64)> {
        let gate = slot_of(&self.tables.gates, filter.gate);
        let all = [
            (Latch::Oversize, Some(slot), latch::OVERSIZE),
            (Latch::Closed, gate, latch::CLOSED),
            (Latch::Octets, gate, latch::OCTETS),
            (Latch::Red, slot_of(&self.tables.meters, filter.meter), latch::RED),
        ];
        all.into_iter().filter_map(|(name, slot, bit)| Some((name, self.latches(slot?), bit)))
    }

    /// Clears the latches of one filter or of all, and returns how many were set.
    pub fn unblock(&self, id: Option<u32>) -> Result<usize, Problem> {
        let filters = &self.tables.filters;
        if let Some(id) = id.filter(|id| !filters.contains_key(id)) {
            let cause = format!("there is no stream filter {id}");
            return Err(Problem::new(cause, "`switchctl filters` lists them"));
        }
        let picked = filters.iter().filter(|(own, _)| id.is_none_or(|id| id == **own));
        let latches = picked.flat_map(|(_, (slot, filter))| self.latches_of(*slot, filter));
        Ok(latches.filter(|(_, word, bit)| word.take_bits(*bit) != 0).count())
    }

    pub fn report(&self, now: Time) -> report::Filters {
        let describe = |(&id, (slot, config)): (&u32, &(u16, FilterConfig))| {
            let counters = self.counters.get((*slot).into());
            let passing_sdu = counters.matching.saturating_sub(counters.not_passing_sdu);
            let gate =
                slot_of(&self.tables.gates, config.gate).and_then(|slot| self.compiled.get(&slot));
            let set = self.latches_of(*slot, config).filter(|(_, word, bit)| word.get() & bit != 0);
            report::Filter {
                id,
                patterns: match &config.patterns {
                    Some(patterns) => patterns.iter().map(ToString::to_string).collect(),
                    None => vec![String::new()],
                },
                priority: config.priority.map(|priority| priority.get()),
                gate: config.gate,
                gate_open: gate.map(|gate| gate.row_at(now.nanos()).0.is_open != 0),
                meter: config.meter,
                matching: counters.matching,
                passing_sdu,
                not_passing_sdu: counters.not_passing_sdu,
                passing_gate: passing_sdu.saturating_sub(counters.not_passing_gate),
                not_passing_gate: counters.not_passing_gate,
                yellow: counters.yellow,
                red: counters.red,
                blocked: set.map(|(name, ..)| name).collect(),
            }
        };
        report::Filters { filters: self.tables.filters.iter().map(describe).collect() }
    }
}
