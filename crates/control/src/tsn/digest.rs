//! Digests of settings, by which a controller finds what a switch lacks without reading it all.

use std::collections::BTreeMap;

use crc::{CRC_64_XZ, Crc, Table};
use serde::Serialize;
use switchd_model::{Duration, Time};

use super::Settings;

static CRC: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_XZ);
/// The part that is no port's. No interface has such a name.
const SHARED: &str = "/";

/// For each part of some settings, the CRC-64/XZ of its JSON in hexadecimal.
///
/// Each port is a part. The tables that refer to each other are one more, called `/`. Telemetry is
/// in none.
pub type Digests = BTreeMap<String, String>;

fn digest(part: &impl Serialize) -> String {
    format!("{:016x}", CRC.checksum(&serde_json::to_vec(part).unwrap_or_default()))
}

/// A commit moves a base time by whole cycles, which changes nothing.
fn phase(base_time: Time, cycle: Duration) -> Time {
    Time::from_nanos(base_time.nanos().checked_rem(cycle.nanos()).unwrap_or_default())
}

impl Settings {
    /// The digest of each part.
    pub fn digests(&self) -> Digests {
        let mut shared = Self { telemetry: None, ..self.clone() };
        let mut ports = std::mem::take(&mut shared.ports);
        for gates in ports.values_mut().filter_map(|port| port.gates.as_mut()?.as_mut()) {
            gates.base_time = phase(gates.base_time, gates.cycle());
        }
        for gate in shared.stream_gate.iter_mut().flatten() {
            if let Some(timing) = gate.timing() {
                gate.base_time = phase(timing.base_time, timing.cycle());
            }
        }
        let ports = ports.into_iter().map(|(name, port)| (name, digest(&port)));
        ports.chain([(SHARED.to_owned(), digest(&shared))]).collect()
    }

    /// Only the parts whose digests in `own`, which are this one's, are not those in `held`.
    #[must_use]
    pub fn beyond(&self, own: &Digests, held: &Digests) -> Self {
        let differs = |part: &str| own.get(part) != held.get(part);
        let mut rest = if differs(SHARED) { self.clone() } else { Self::default() };
        let ports = self.ports.iter().filter(|(name, _)| differs(name));
        rest.ports = ports.map(|(name, port)| (name.clone(), port.clone())).collect();
        rest
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn settings(base_time: u64, vlan: u16) -> Settings {
        let gates = json!({"base-time": base_time, "entries": [{"open": [7], "for": 1000}]});
        let flow = format!("dl_vlan={vlan},actions=drop");
        let ports = json!({"a": {"gates": gates}, "b": {"gates": null}});
        serde_json::from_value(json!({"ports": ports, "flow": [flow]})).unwrap()
    }

    #[test]
    fn only_parts_that_act_differently_are_missed() {
        let held = settings(5, 1).digests();
        let missed = |wanted: Settings| {
            let rest = wanted.beyond(&wanted.digests(), &held);
            (Vec::from_iter(rest.ports.into_keys()).concat(), rest.flow.is_some())
        };
        assert_eq!(missed(settings(7005, 1)), (String::new(), false));
        assert_eq!(missed(settings(6, 1)), ("a".to_owned(), false));
        assert_eq!(missed(settings(5, 2)), (String::new(), true));
    }
}
