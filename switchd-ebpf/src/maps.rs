//! The maps, behind safe accessors.

use aya_ebpf::bindings::{BPF_F_MMAPABLE, BPF_F_NO_PREALLOC, bpf_spin_lock};
use aya_ebpf::btf_maps;
use aya_ebpf::helpers::generated as helper;
use aya_ebpf::macros::{btf_map, map};
use aya_ebpf::maps::{Array, DevMap, HashMap, PerCpuArray, ProgramArray, RingBuf};
use switchd_abi::MAX_PORTS;
use switchd_abi::bridge::Station;
use switchd_abi::counters::{DropReason, PortCounters, Traffic};
use switchd_abi::flow::{Entry, KeyWords, Table};
use switchd_abi::handoff::{CONTROLLER_RING_BYTES, ENGINE_RING_BYTES, STAMP_RING_BYTES};
use switchd_abi::policing::{Budget, FilterCounters, Meter, POLICER_SLOTS, StreamGate};
use switchd_abi::redundancy::{Function, FunctionState, MAX_FUNCTIONS, RecoverySettings};
use switchd_abi::shared::{self, SLOT_HINTS, Shared};
use switchd_abi::word::Word;

use crate::verifier::opaque;

#[map]
static SHARED: Array<Shared> = Array::with_max_entries(1, BPF_F_MMAPABLE);
#[map]
static SLOTS: HashMap<u32, u32> = HashMap::with_max_entries(2 * MAX_PORTS as u32, 0);
#[map]
static COUNTERS: PerCpuArray<PortCounters> = PerCpuArray::with_max_entries(MAX_PORTS as u32, 0);
/// The entries of every table. The daemon sets the size.
#[map]
static ENTRIES: HashMap<KeyWords, Entry> = HashMap::with_max_entries(1, BPF_F_NO_PREALLOC);
/// The daemon sets the size. The counters of cached flows follow the others.
#[map]
static FLOW_COUNTERS: PerCpuArray<Traffic> = PerCpuArray::with_max_entries(1, 0);
#[map]
static FILTER_COUNTERS: PerCpuArray<FilterCounters> =
    PerCpuArray::with_max_entries(POLICER_SLOTS as u32, 0);
#[map]
static STREAM_GATES: HashMap<u32, StreamGate> =
    HashMap::with_max_entries(POLICER_SLOTS as u32, BPF_F_NO_PREALLOC);
#[btf_map]
static BUDGETS: btf_maps::Array<Locked<Budget>, POLICER_SLOTS> = btf_maps::Array::new();
#[btf_map]
static METERS: btf_maps::Array<Locked<Meter>, POLICER_SLOTS> = btf_maps::Array::new();
/// The state of 802.1CB's functions. The programs reach it through [`SEQUENCES`].
#[btf_map]
static SEQUENCES_V1: States = States::new();
/// Holds that map, or an earlier daemon's, so that the programs of both share one history.
#[btf_map]
static SEQUENCES: btf_maps::ArrayOfMaps<States, 1> = btf_maps::ArrayOfMaps::new();
#[map]
static RECOVERIES: HashMap<u32, RecoverySettings> =
    HashMap::with_max_entries(2 * MAX_FUNCTIONS as u32, BPF_F_NO_PREALLOC);
/// The device that finishes frames for the daemon. It dies with the daemon, and the kernel then
/// empties this map.
#[map]
static TAP: DevMap = DevMap::with_max_entries(1, 0);
/// The daemon sets the size.
#[map]
static STATIONS: HashMap<u64, Station> = HashMap::with_max_entries(1, 0);
/// For each port, the last source that this CPU has learned there, and when.
#[map]
static LAST_SOURCES: PerCpuArray<[u64; 2]> = PerCpuArray::with_max_entries(MAX_PORTS as u32, 0);
/// The XDP programs, for the guard that the daemon puts in front of them on a veth.
#[map]
static GUARDED: ProgramArray = ProgramArray::with_max_entries(2, 0);
#[map]
pub static ENGINE_RING: RingBuf = RingBuf::with_byte_size(ENGINE_RING_BYTES, 0);
#[map]
pub static CONTROLLER_RING: RingBuf = RingBuf::with_byte_size(CONTROLLER_RING_BYTES, 0);
/// The daemon sets the size.
#[map]
pub static UPCALL_RING: RingBuf = RingBuf::with_byte_size(4096, 0);
#[map]
pub static STAMP_RING: RingBuf = RingBuf::with_byte_size(STAMP_RING_BYTES, 0);

/// A reload needs room for the old and the new functions of both kinds.
type States = btf_maps::HashMap<
    u32,
    Locked<FunctionState>,
    { 4 * MAX_FUNCTIONS },
    { BPF_F_NO_PREALLOC as usize },
>;

/// State that frames on several CPUs change. The daemon sees one word, and then the value.
#[repr(C)]
struct Locked<T> {
    lock: bpf_spin_lock,
    value: T,
}

#[inline(always)]
fn with_locked<T, R>(locked: *mut Locked<T>, change: impl FnOnce(&mut T) -> R) -> R {
    // SAFETY: the pointer is to a map's value, and the lock makes this CPU its only user.
    unsafe {
        helper::bpf_spin_lock(&raw mut (*locked).lock);
        let result = change(&mut (*locked).value);
        helper::bpf_spin_unlock(&raw mut (*locked).lock);
        result
    }
}

/// A port with everything that belongs to it.
pub struct Port {
    pub slot: u32,
    pub shared: &'static Shared,
    pub settings: &'static shared::Port,
    pub counters: &'static mut PortCounters,
}

impl Port {
    /// The port in `slot`.
    #[inline(always)]
    pub fn at(slot: u32) -> Option<Self> {
        let slot = opaque(slot.into()) as usize % MAX_PORTS;
        let shared = shared()?;
        // SAFETY: the value is this CPU's own, and programs run with soft interrupts off.
        let counters = unsafe { &mut *COUNTERS.get_ptr_mut(slot as u32)? };
        Some(Self { slot: slot as u32, shared, settings: &shared.ports[slot], counters })
    }

    /// The port whose interface has this index.
    #[inline(always)]
    pub fn of(ifindex: u32) -> Option<Self> {
        let hint = shared()?.slot_hints[opaque(ifindex.into()) as usize % SLOT_HINTS].get();
        Self::at(match hint >> 8 == ifindex.into() {
            true => hint as u32 & 0xff,
            // SAFETY: the map is preallocated, so its memory stays valid, and any `u32` is a value.
            false => *unsafe { SLOTS.get(ifindex) }?,
        })
    }

    /// This port as a set of one.
    #[inline(always)]
    pub fn bit(&self) -> u64 {
        1 << self.slot
    }

    /// Whether this port is one of a set of slots.
    #[inline(always)]
    pub fn is_in(&self, set: &Word) -> bool {
        set.get() & self.bit() != 0
    }

    /// Whether `table` is worth searching.
    #[inline(always)]
    pub fn has_entries(&self, table: Table) -> bool {
        self.shared.tables[table as usize].count.get() != 0
    }

    /// Counts `packets` dropped frames.
    #[inline(always)]
    pub fn count_drop(&mut self, reason: DropReason, packets: u64) {
        if let Some(counter) = self.counters.drops.get_mut(reason as usize) {
            *counter += packets;
        }
    }
}

/// The memory shared with the daemon.
#[inline(always)]
pub fn shared() -> Option<&'static Shared> {
    SHARED.get(0)
}

/// The switch's clock.
#[inline(always)]
pub fn now_ns(shared: &Shared) -> u64 {
    // SAFETY: the helpers take no arguments.
    unsafe {
        match shared.clock.line() {
            None => helper::bpf_ktime_get_tai_ns(),
            Some(line) => line.at(helper::bpf_ktime_get_ns()),
        }
    }
}

/// `CLOCK_MONOTONIC`, which no step of the switch's clock moves.
#[inline(always)]
pub fn monotonic_ns() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { helper::bpf_ktime_get_ns() }
}

/// `CLOCK_MONOTONIC_COARSE`, on which stations age.
#[inline(always)]
pub fn coarse_ns() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { helper::bpf_ktime_get_coarse_ns() }
}

/// The index of the device that leads to the engine, while a daemon runs.
#[inline(always)]
pub fn tap() -> Option<u32> {
    TAP.get_ifindex(0)
}

/// The entry with this masked key.
#[inline(always)]
pub fn entry(key: &KeyWords) -> Option<&'static Entry> {
    // SAFETY: a deleted entry stays mapped until programs finish, and any bytes are an `Entry`.
    unsafe { ENTRIES.get(key) }
}

/// The counters of the filter in `slot`.
#[inline(always)]
pub fn filter_counters(slot: u32) -> Option<&'static mut FilterCounters> {
    // SAFETY: the value is this CPU's own.
    FILTER_COUNTERS.get_ptr_mut(slot).map(|counters| unsafe { &mut *counters })
}

/// The stream gate in `slot`.
#[inline(always)]
pub fn stream_gate(slot: u32) -> Option<&'static StreamGate> {
    // SAFETY: as for `entry`.
    unsafe { STREAM_GATES.get(slot) }
}

/// Runs `change`, which may call no helper, on the budget of the stream gate in `slot`.
#[inline(always)]
pub fn with_budget<R>(slot: u32, change: impl FnOnce(&mut Budget) -> R) -> Option<R> {
    Some(with_locked(BUDGETS.get_ptr_mut(slot)?, change))
}

/// Runs `change`, which may call no helper, on the meter in `slot`.
#[inline(always)]
pub fn with_meter<R>(slot: u32, change: impl FnOnce(&mut Meter) -> R) -> Option<R> {
    Some(with_locked(METERS.get_ptr_mut(slot)?, change))
}

/// Runs `change`, which may call no helper, on the state of an 802.1CB function.
#[inline(always)]
pub fn with_function<R>(
    function: Function,
    change: impl FnOnce(&mut FunctionState) -> R,
) -> Option<R> {
    Some(with_locked(SEQUENCES.get_value_ptr_mut(0, &function.key())?, change))
}

/// The settings of the recovery function with this id.
#[inline(always)]
pub fn recovery_settings(id: u32) -> Option<&'static RecoverySettings> {
    // SAFETY: as for `entry`.
    unsafe { RECOVERIES.get(id) }
}

/// Counts `traffic` for `flow`.
#[inline(always)]
pub fn count_flow(flow: &Entry, traffic: Traffic) {
    if let Some(counter) = FLOW_COUNTERS.get_ptr_mut(flow.counter) {
        // SAFETY: the value is this CPU's own.
        unsafe { &mut *counter }.add(traffic);
    }
}

/// The station with this key.
#[inline(always)]
pub fn station(key: u64) -> Option<&'static mut Station> {
    // SAFETY: the map is preallocated. CPUs race only on whole words, of which either will do.
    STATIONS.get_ptr_mut(key).map(|station| unsafe { &mut *station })
}

/// What this CPU has last learned at the port in `slot`.
#[inline(always)]
pub fn last_source(slot: u32) -> Option<&'static mut [u64; 2]> {
    // SAFETY: the value is this CPU's own.
    LAST_SOURCES.get_ptr_mut(slot).map(|last| unsafe { &mut *last })
}

/// Adds a station, and says whether there was room.
#[inline(always)]
pub fn add_station(key: u64, station: Station) -> bool {
    STATIONS.insert(key, station, 0).is_ok()
}
