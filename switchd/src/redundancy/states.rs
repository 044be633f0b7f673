//! The map of the functions' states, which passes from one daemon to the next.
//!
//! Ports change programs one at a time. With a copy of the state, the old program on one port and
//! the new one on another would each pass their copy of a frame. So both use the very same map.

use std::collections::BTreeSet;
use std::os::fd::{AsFd, FromRawFd, OwnedFd};

use aya::maps::{ArrayOfMaps, HashMap, Map, MapData, MapError};
use bytemuck::Zeroable;
use sd_notify::NotifyState;
use switchd_abi::redundancy::{Function, FunctionState};

use crate::datapath::BPF_F_LOCK;

/// The map's name in the object, and in systemd's store of descriptors. It changes with the layout.
pub const NAME: &str = "SEQUENCES_V1";
/// Makes an update fail if the key is there.
const BPF_NOEXIST: u64 = 1;

/// The word of the lock, and then the state.
type Words = [u64; 1 + size_of::<FunctionState>() / 8];
type Table = HashMap<MapData, u32, Words>;

pub struct States {
    /// The kernel's id for the map.
    pub id: u32,
    data: MapData,
    table: Table,
    keys: BTreeSet<u32>,
    /// Where the programs find the map. It is here until the map has been put into it.
    holder: Option<ArrayOfMaps<MapData>>,
}

/// The map's id, and a typed handle to it.
fn open(data: &MapData) -> Result<(u32, Table), MapError> {
    let copy = data.fd().as_fd().try_clone_to_owned()?;
    Ok((data.info()?.id(), Map::HashMap(MapData::from_fd(copy)?).try_into()?))
}

/// The map that systemd has kept for this service.
fn stored() -> Option<MapData> {
    let (fd, _) = sd_notify::listen_fds_with_names().ok()?.find(|(_, name)| name == NAME)?;
    // SAFETY: systemd passed the descriptor to this process, in which nothing else asks for it.
    MapData::from_fd(unsafe { OwnedFd::from_raw_fd(fd) }).ok()
}

impl States {
    pub fn new(data: MapData, holder: ArrayOfMaps<MapData>) -> Result<Self, MapError> {
        let (id, table) = open(&data)?;
        Ok(Self { id, data, table, keys: BTreeSet::new(), holder: Some(holder) })
    }

    /// Goes on with the map of an earlier daemon, before any function is added, and says whether it
    /// could. Unless systemd has kept that map, this takes `CAP_SYS_ADMIN`.
    pub fn inherit(&mut self, id: u32) -> bool {
        let is_it = |data: &MapData| {
            data.info().is_ok_and(|info| info.id() == id && info.name() == NAME.as_bytes())
        };
        let found = stored().filter(is_it).or_else(|| MapData::from_id(id).ok().filter(is_it));
        let Some((Ok((_, table)), data)) = found.map(|data| (open(&data), data)) else {
            return false;
        };
        self.keys = table.keys().flatten().collect();
        (self.id, self.data, self.table) = (id, data, table);
        true
    }

    /// The kernel waits for all running programs here, so a switch without functions is spared it.
    fn publish(&mut self) -> Result<(), MapError> {
        let Some(holder) = &mut self.holder else { return Ok(()) };
        holder.set(0, &self.data, 0)?;
        self.holder = None;
        _ = sd_notify::notify(&[NotifyState::FdStoreRemove, NotifyState::FdName(NAME)]);
        // A map reports an error when it is polled, and systemd would close it for that.
        let request =
            [NotifyState::FdStore, NotifyState::FdName(NAME), NotifyState::Custom("FDPOLL=0")];
        _ = sd_notify::notify_with_fds(&request, &[self.data.fd().as_fd()]);
        Ok(())
    }

    /// Gives a function a fresh state, unless it has one.
    pub fn add(&mut self, function: Function) -> Result<(), MapError> {
        self.publish()?;
        if !self.keys.contains(&function.key()) {
            self.table.insert(function.key(), Words::zeroed(), BPF_NOEXIST)?;
            self.keys.insert(function.key());
        }
        Ok(())
    }

    /// Frees every state whose key is not among `kept`.
    pub fn keep_only(&mut self, kept: &BTreeSet<u32>) {
        self.keys.retain(|key| kept.contains(key) || self.table.remove(key).is_err());
    }

    /// A function's state as it is between two frames.
    pub fn get(&self, function: Function) -> FunctionState {
        let words = self.table.get(&function.key(), BPF_F_LOCK).unwrap_or(Words::zeroed());
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[1..]))
    }

    /// Changes a function's state. What frames do to it meanwhile is undone.
    pub fn change(
        &mut self,
        function: Function,
        change: impl FnOnce(&mut FunctionState),
    ) -> Result<(), MapError> {
        let mut words = self.table.get(&function.key(), BPF_F_LOCK)?;
        change(bytemuck::from_bytes_mut(bytemuck::cast_slice_mut(&mut words[1..])));
        self.table.insert(function.key(), words, BPF_F_LOCK)
    }
}
