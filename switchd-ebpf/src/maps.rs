//! The maps, behind safe accessors.

use aya_ebpf::bindings::{BPF_F_MMAPABLE, BPF_F_NO_PREALLOC};
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, HashMap, PerCpuArray, ProgramArray, RingBuf};
use switchd_abi::MAX_PORTS;
use switchd_abi::bridge::Station;
use switchd_abi::counters::{DropReason, PortCounters, Traffic};
use switchd_abi::flow::{Entry, KeyWords, MAX_FLOWS};
use switchd_abi::handoff::{CONTROLLER_RING_BYTES, ENGINE_RING_BYTES};
use switchd_abi::shared::{self, Shared};

use crate::verifier::opaque;

#[map]
static SHARED: Array<Shared> = Array::with_max_entries(1, BPF_F_MMAPABLE);
#[map]
static SLOTS: HashMap<u32, u32> = HashMap::with_max_entries(2 * MAX_PORTS as u32, 0);
#[map]
static COUNTERS: PerCpuArray<PortCounters> = PerCpuArray::with_max_entries(MAX_PORTS as u32, 0);
#[map]
static FLOWS: HashMap<KeyWords, Entry> = HashMap::with_max_entries(MAX_FLOWS, BPF_F_NO_PREALLOC);
#[map]
static FLOW_COUNTERS: PerCpuArray<Traffic> = PerCpuArray::with_max_entries(MAX_FLOWS, 0);
/// The daemon sets the size.
#[map]
static STATIONS: HashMap<u64, Station> = HashMap::with_max_entries(1, 0);
/// The XDP programs, for the guard that the daemon puts in front of them on a veth.
#[map]
static GUARDED: ProgramArray = ProgramArray::with_max_entries(2, 0);
#[map]
pub static ENGINE_RING: RingBuf = RingBuf::with_byte_size(ENGINE_RING_BYTES, 0);
#[map]
pub static CONTROLLER_RING: RingBuf = RingBuf::with_byte_size(CONTROLLER_RING_BYTES, 0);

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
        // SAFETY: the map is preallocated, so its memory stays valid, and any `u32` is a value.
        Self::at(*unsafe { SLOTS.get(ifindex) }?)
    }

    /// This port as a set of one.
    #[inline(always)]
    pub fn bit(&self) -> u64 {
        1 << self.slot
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

/// The flow with this masked key.
#[inline(always)]
pub fn flow(key: &KeyWords) -> Option<&'static Entry> {
    // SAFETY: a deleted entry stays mapped until programs finish, and any bytes are an `Entry`.
    unsafe { FLOWS.get(key) }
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

/// Adds a station, and says whether there was room.
#[inline(always)]
pub fn add_station(key: u64, station: Station) -> bool {
    STATIONS.insert(key, station, 0).is_ok()
}
