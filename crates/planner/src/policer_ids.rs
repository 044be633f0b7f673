//! Ids for a switch's policers that do not depend on which other streams there are.
//!
//! A daemon keeps the counters, tokens and latches of a table for as long as it keeps its id.

use std::collections::BTreeSet;

use switchd_model::Priority;
use switchd_model::network::PortId;
use switchd_model::switch::SwitchConfig;

/// Streams have ids from 1 to this. The shared filters follow, since the lowest id applies.
const STREAM_IDS: u32 = 1_000_000_000;
const FIRST_PASSING: u32 = STREAM_IDS + 1;
const FIRST_DEMOTING: u32 = STREAM_IDS + 11;

/// Gives ids to the tables of a file that has none. Its first filters police the streams of these
/// `names` as they come by these ports, and the others are shared.
pub fn make_lasting(names: &[(&str, PortId)], file: &mut SwitchConfig) {
    let mut taken = BTreeSet::new();
    let number = |priority: Option<Priority>| priority.map_or(0, |own| u32::from(own.get()) + 1);
    for (place, filter) in file.filters.iter_mut().enumerate() {
        let gate = filter.gate.and_then(|own| file.stream_gates.get_mut(own as usize - 1));
        let meter = filter.meter.and_then(|own| file.meters.get_mut(own as usize - 1));
        let id = match names.get(place) {
            Some(&(name, port)) => {
                let mut id =
                    digest(name.bytes().chain((port.0 as u32).to_be_bytes())) % STREAM_IDS + 1;
                while !taken.insert(id) {
                    id = id % STREAM_IDS + 1;
                }
                id
            }
            None if filter.priority.is_some() => FIRST_DEMOTING + number(filter.priority),
            None => FIRST_PASSING + number(gate.as_ref().and_then(|gate| gate.ipv)),
        };
        let shared = if filter.priority.is_some() { FIRST_DEMOTING } else { id };
        filter.id = Some(id);
        filter.gate = gate.map(|gate| *gate.id.insert(shared));
        filter.meter = meter.map(|meter| *meter.id.insert(id));
    }
}

/// FNV-1a, which is the same in every version and on every machine.
fn digest(bytes: impl Iterator<Item = u8>) -> u32 {
    bytes.fold(0x811c_9dc5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}
