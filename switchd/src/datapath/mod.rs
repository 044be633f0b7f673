//! Loads the eBPF object, and gives each of its maps and programs a typed handle.

mod counters;
mod device_bound;
mod programs;
mod shared;
mod stations;
mod table;

use std::os::fd::AsFd;

use aya::maps::{HashMap, Map, MapData, MapError, RingBuf};
use aya::{Ebpf, EbpfLoader};
pub use counters::Counters;
pub use programs::{Programs, XdpProgram};
pub use shared::SharedMemory;
pub use stations::Stations;
use switchd_abi::counters::{PortCounters, Traffic};
use switchd_abi::flow::{MAX_FILTER_KEYS, MAX_FLOWS, Table};
use switchd_abi::handoff::UPCALL_RING_BYTES;
use switchd_model::Problem;
pub use switchd_tables::Slot;
pub use table::KernelTable;

use crate::policing::PolicingMaps;
use crate::redundancy::{Redundancy, STATES_NAME, States};

/// Makes a lookup or an update take the value's lock.
pub const BPF_F_LOCK: u64 = 4;

static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../switchd-ebpf/prebuilt/switchd.bpf.o"
));

/// The maps and programs that ports use.
pub struct Datapath {
    pub shared: SharedMemory,
    pub programs: Programs,
    /// The slot of each interface index. Programs ignore an interface that is not here.
    pub slots: HashMap<MapData, u32, u32>,
    pub counters: Counters<PortCounters, { size_of::<PortCounters>() / 8 }>,
    pub stations: Stations,
}

/// The maps of a table of flows.
pub struct FlowMaps {
    pub table: KernelTable,
    pub counters: Counters<Traffic, 2>,
}

/// Everything in the object, each part for its owner.
pub struct Loaded {
    pub datapath: Datapath,
    pub flows: FlowMaps,
    /// OpenFlow's cache. Its counters start at [`MAX_FLOWS`].
    pub cache: FlowMaps,
    pub policing: PolicingMaps,
    pub redundancy: Redundancy,
    pub stamp_ring: RingBuf<MapData>,
    pub engine_ring: RingBuf<MapData>,
    pub controller_ring: RingBuf<MapData>,
    /// Without OpenFlow it stays in the object, since programs that load later refer to it.
    pub upcall_ring: Option<RingBuf<MapData>>,
}

/// Loads the object, with room for `cached_flows` of OpenFlow's. Nothing is attached yet.
pub fn load(max_stations: u32, cached_flows: u32) -> Result<Loaded, Problem> {
    let mut loader = EbpfLoader::new();
    loader
        .btf(None)
        .map_max_entries("STATIONS", max_stations)
        .map_max_entries("ENTRIES", MAX_FLOWS + 2 * MAX_FILTER_KEYS + cached_flows)
        .map_max_entries("FLOW_COUNTERS", MAX_FLOWS + cached_flows);
    if cached_flows != 0 {
        loader.map_max_entries("UPCALL_RING", UPCALL_RING_BYTES);
    }
    let mut object = loader.load(OBJECT).map_err(unloadable)?;
    let shared = match object.take_map("SHARED") {
        Some(Map::Array(map)) => SharedMemory::map(map).map_err(unloadable)?,
        _ => return Err(unloadable(MapError::KeyNotFound)),
    };
    let slots = take(&mut object, "SLOTS")?;
    let counters = Counters::new(take(&mut object, "COUNTERS")?);
    let id = match object.map("STATIONS") {
        Some(Map::HashMap(map)) => map.info().map_or(0, |info| info.id()),
        _ => 0,
    };
    let stations = Stations::new(take(&mut object, "STATIONS")?, id, shared.clone());
    let Some(Map::HashMap(states)) = object.take_map(STATES_NAME) else {
        return Err(unloadable(MapError::KeyNotFound));
    };
    let states = States::new(states, take(&mut object, "SEQUENCES")?).map_err(unloadable)?;
    let redundancy = Redundancy::new(states, take(&mut object, "RECOVERIES")?);
    let table = |object: &Ebpf, table: Table| -> Result<KernelTable, Problem> {
        Ok(KernelTable::new(share(object, "ENTRIES")?, shared.clone(), table))
    };
    let flow_maps = |which: Table| -> Result<FlowMaps, Problem> {
        let counters = Counters::new(share(&object, "FLOW_COUNTERS")?);
        Ok(FlowMaps { table: table(&object, which)?, counters })
    };
    Ok(Loaded {
        flows: flow_maps(Table::Flows)?,
        cache: flow_maps(Table::Cache)?,
        policing: PolicingMaps {
            keys: table(&object, Table::Filters)?,
            telemetry: table(&object, Table::Telemetry)?,
            counters: Counters::new(take(&mut object, "FILTER_COUNTERS")?),
            gates: take(&mut object, "STREAM_GATES")?,
            meters: take(&mut object, "METERS")?,
        },
        redundancy,
        stamp_ring: take(&mut object, "STAMP_RING")?,
        engine_ring: take(&mut object, "ENGINE_RING")?,
        controller_ring: take(&mut object, "CONTROLLER_RING")?,
        upcall_ring: (cached_flows != 0).then(|| take(&mut object, "UPCALL_RING")).transpose()?,
        datapath: Datapath { shared, slots, counters, stations, programs: Programs::new(object)? },
    })
}

/// One more handle to a map that has several owners.
fn share<T: TryFrom<Map, Error = MapError>>(object: &Ebpf, name: &str) -> Result<T, Problem> {
    let (data, kind): (_, fn(MapData) -> Map) = match object.map(name) {
        Some(Map::HashMap(data)) => (data, Map::HashMap),
        Some(Map::PerCpuArray(data)) => (data, Map::PerCpuArray),
        _ => return Err(unloadable(MapError::KeyNotFound)),
    };
    let copy = data.fd().as_fd().try_clone_to_owned().map_err(unloadable)?;
    MapData::from_fd(copy).map(kind).and_then(T::try_from).map_err(unloadable)
}

fn take<T: TryFrom<Map, Error = MapError>>(object: &mut Ebpf, name: &str) -> Result<T, Problem> {
    object.take_map(name).ok_or(MapError::KeyNotFound).and_then(T::try_from).map_err(unloadable)
}

/// An error with all its causes. Of a verifier's log, only the end says what went wrong.
pub fn describe(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    let text = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    match text.lines().collect::<Vec<_>>()[..] {
        [first, _, .., a, b, c, d, e, f] => [first, "...", a, b, c, d, e, f].join("\n"),
        _ => text,
    }
}

fn unloadable(error: impl std::error::Error) -> Problem {
    Problem::new(
        format!("cannot load the eBPF data plane: {}", describe(&error)),
        "switchd needs Linux 6.6 or later with eBPF enabled, outside a user namespace",
    )
}
