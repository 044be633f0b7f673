//! Gives the tables of several components ids that differ, as a switch has only one of each.

use std::collections::{BTreeMap, BTreeSet};

use switchd_abi::policing::MAX_POLICERS;

use super::view::View;
use crate::notes::{Notes, Place, Result};

/// The ids of one kind of table that are in use.
#[derive(Default)]
pub struct Numbering(BTreeSet<u32>);

/// One component's table: each entry with its new id, by its old one.
pub type Renumbered<'a> = BTreeMap<u32, (u32, View<'a>)>;

impl Numbering {
    /// Reads the table of `kind`, such as `flow-meter`. If any of its ids is taken, all move, so
    /// that their order stays.
    pub fn read<'a>(
        &mut self,
        component: &View<'a>,
        kind: &str,
        notes: &Notes,
    ) -> Result<Renumbered<'a>> {
        let (list, key) = (format!("{kind}-instance-table"), format!("{kind}-instance-id"));
        let entries = component.child(&format!("{kind}s")).numbered(&list, &key, u32::MAX)?;
        let has_clash = entries.iter().any(|(id, _)| self.0.contains(id));
        let mut table = Renumbered::new();
        for (old, entry) in entries {
            let new = self.claim((!has_clash).then_some(old), entry.place())?;
            if new != old {
                let cause = format!("{kind} {old} becomes {new}: another component has its ids");
                notes.warn(entry.place(), cause, "use the new id when reading counters");
            }
            table.insert(old, (new, entry));
        }
        Ok(table)
    }

    /// Takes the id that is `wanted`, or else one above all others.
    pub fn claim(&mut self, wanted: Option<u32>, place: Place) -> Result<u32> {
        // An exported switch may have one more gate, for the filters that have none.
        if self.0.len() > MAX_POLICERS {
            let cause = format!("a switch has at most {MAX_POLICERS} filters, gates or meters");
            return Err(place.fault(cause, "import fewer, or let streams share them"));
        }
        let id = wanted.or_else(|| self.0.last().map_or(Some(1), |last| last.checked_add(1)));
        let id = id.ok_or_else(|| place.fault("no higher id is left", "use smaller ids"))?;
        self.0.insert(id);
        Ok(id)
    }
}
