//! Stream identification: the keys under which the classifier finds filters and telemetry.

use std::collections::{BTreeMap, BTreeSet};

use aya::maps::MapError;
use switchd_abi::flow::{Entry, MAX_FILTER_KEYS, MAX_MASKS, VLAN_PRESENT};
use switchd_abi::wire::PCP_SHIFT;
use switchd_model::Problem;
use switchd_model::rule::{Field, Masked, Pattern, PortRef};
use switchd_model::switch::{FilterConfig, PortConfig};

use crate::datapath::KernelTable;
use crate::flows::Match;

/// For each match, the filter of the highest rank.
pub type KeySet = BTreeMap<Match, Entry>;

/// The patterns that together match what a filter does. A frame's priority is in its tag, or else
/// is its port's default.
pub fn patterns(filter: &FilterConfig, ports: &[(u32, &PortConfig)]) -> Vec<Pattern> {
    let given = filter.patterns.clone().unwrap_or_else(|| vec![Pattern::default()]);
    let Some(priority) = filter.priority else { return given };
    let mut patterns = Vec::new();
    for pattern in &given {
        let tagged = u16::from(priority.get()) << PCP_SHIFT | VLAN_PRESENT;
        patterns.extend(with_tci(pattern, tagged, 7 << PCP_SHIFT | VLAN_PRESENT));
        let Some(untagged) = with_tci(pattern, 0, u16::MAX) else { continue };
        for (number, port) in ports.iter().filter(|(_, port)| port.default_priority == priority) {
            let names = [PortRef::Number(*number), PortRef::Name(port.name.clone())];
            if pattern.in_port.as_ref().is_none_or(|wanted| names.contains(wanted)) {
                patterns
                    .push(Pattern { in_port: Some(PortRef::Number(*number)), ..untagged.clone() });
            }
        }
    }
    patterns
}

/// The pattern that also requires these bits of the tag, unless it forbids them.
fn with_tci(pattern: &Pattern, value: u16, mask: u16) -> Option<Pattern> {
    let (own, value, mask) = (pattern.get(Field::VlanTci), u128::from(value), u128::from(mask));
    ((own.value ^ value) & own.mask & mask == 0).then(|| {
        let mut narrower = pattern.clone();
        narrower
            .fields
            .insert(Field::VlanTci, Masked { value: own.value | value, mask: own.mask | mask });
        narrower
    })
}

/// Refuses a set that the kernel's table cannot hold beside another like it.
pub fn check(keys: &KeySet, owner: &str) -> Result<(), Problem> {
    let masks: BTreeSet<_> = keys.keys().map(|matched| &matched.mask).collect();
    let (most_keys, most_masks) = (MAX_FILTER_KEYS as usize / 2, MAX_MASKS / 2);
    if keys.len() <= most_keys && masks.len() <= most_masks {
        return Ok(());
    }
    Err(Problem::new(
        format!("{owner} may have {most_keys} matches, on {most_masks} sets of fields"),
        "let more of them match on the same fields",
    ))
}

/// The kernel's table.
pub struct Keys {
    present: KeySet,
    table: KernelTable,
}

impl Keys {
    pub fn new(table: KernelTable) -> Self {
        Self { present: KeySet::new(), table }
    }

    pub fn is_empty(&self) -> bool {
        self.present.is_empty()
    }

    /// Makes the table equal to `wanted`. New keys go in first, so no stream is ever unpoliced.
    pub fn replace(&mut self, wanted: &KeySet) -> Result<(), MapError> {
        for (matched, entry) in wanted {
            if self.present.get(matched) == Some(entry) {
                continue;
            }
            let id = self.table.id_for(&matched.mask).ok_or(MapError::KeyNotFound)?;
            self.table.write(id, &matched.value, Some(*entry))?;
            self.table.add(id, matched.mask, entry.rank);
            if let Some(old) = self.present.insert(*matched, *entry) {
                self.table.remove(id, old.rank);
            }
        }
        for (matched, old) in
            self.present.extract_if(.., |matched, _| !wanted.contains_key(matched))
        {
            if let Some(id) = self.table.id_for(&matched.mask) {
                _ = self.table.write(id, &matched.value, None);
                self.table.remove(id, old.rank);
            }
        }
        Ok(())
    }
}
