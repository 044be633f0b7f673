//! The filtering database. The kernel learns and ignores what has aged; this side reads and frees.

use aya::maps::{HashMap, Map, MapData};
use switchd_abi::bridge::{self, split_station_key};
use switchd_linux::clock;
use switchd_model::{Duration, Mac, Time};

use super::{SharedMemory, Slot};

pub struct Station {
    pub vlan: u16,
    pub mac: Mac,
    pub slot: Slot,
    pub age: Duration,
    seen: Time,
}

pub struct Stations {
    /// The kernel's id for the map.
    pub id: u32,
    map: HashMap<MapData, u64, [u64; 2]>,
    shared: SharedMemory,
}

impl Stations {
    pub(super) fn new(map: HashMap<MapData, u64, [u64; 2]>, id: u32, shared: SharedMemory) -> Self {
        Self { id, map, shared }
    }

    /// Copies the stations of an earlier daemon, whose slots `successor` translates. That takes
    /// `CAP_SYS_ADMIN`; without it, frames are flooded until their stations are learned again.
    pub fn inherit(&mut self, id: u32, successor: impl Fn(Slot) -> Option<Slot>) {
        let earlier = MapData::from_id(id).and_then(|map| HashMap::try_from(Map::HashMap(map)));
        let Ok(earlier): Result<HashMap<MapData, u64, [u64; 2]>, _> = earlier else { return };
        for (key, [seen_ns, slot]) in earlier.iter().flatten() {
            if let Some(slot) = successor(Slot::new(slot as usize)) {
                _ = self.map.insert(key, [seen_ns, slot.get().into()], 0);
            }
        }
    }

    fn entries(&self) -> impl Iterator<Item = (u64, Station)> {
        let now = clock::coarse();
        self.map.iter().flatten().map(move |(key, words)| {
            let known: bridge::Station = bytemuck::cast(words);
            let (vlan, mac) = split_station_key(key);
            let (slot, seen) = (Slot::new(known.slot as usize), Time::from_nanos(known.seen_ns));
            (key, Station { vlan, mac: Mac::from_bits(mac), slot, age: now - seen, seen })
        })
    }

    fn is_live(&self, station: &Station) -> bool {
        station.age.nanos() < self.shared.ageing_ns.get()
            && station.seen.nanos() > self.shared.ports[station.slot.index()].flushed_ns.get()
    }

    /// Forgets the stations behind a set of slots at once, however many there are. The next
    /// sweep frees their memory.
    pub fn flush(&self, slots: u64) {
        let now_ns = clock::coarse().nanos();
        let ports = self.shared.ports.iter().enumerate();
        for (_, port) in ports.filter(|(slot, _)| slots >> slot & 1 == 1) {
            port.flushed_ns.set(now_ns);
        }
    }

    /// The stations that have not aged out.
    pub fn live(&self) -> impl Iterator<Item = Station> {
        self.entries().map(|(_, station)| station).filter(|station| self.is_live(station))
    }

    /// Frees the stations that have aged out and those that `is_void` picks; returns how many.
    pub fn sweep(&mut self, is_void: impl Fn(&Station) -> bool) -> usize {
        let doomed =
            self.entries().filter(|(_, station)| is_void(station) || !self.is_live(station));
        let keys: Vec<u64> = doomed.map(|(key, _)| key).collect();
        keys.iter().filter(|key| self.map.remove(key).is_ok()).count()
    }
}
