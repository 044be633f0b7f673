//! What the switch says that it is, and can do.

use switchd_abi::pipeline::{MAX_BANDS, MAX_METERS};

use super::Agent;
use crate::fields::is_maskable;
use crate::message::{
    Features, Field, GroupFeatures, MeterFeatures, Property, TableFeatures, Version,
};
use crate::ports::Port;
use crate::tables::{MAX_GROUPS, TABLES, Table};

/// Every action of 1.3, by type.
const ACTIONS: [u16; 16] = [0, 11, 12, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27];
const ACTION_BITS: u32 = 1 | 0b11 << 11 | 0x1fff << 15;
/// The type of goto-table, and of the last instruction.
const GOTO: u16 = 1;
const LAST_INSTRUCTION: u16 = 6;

pub const GROUPS: GroupFeatures = GroupFeatures {
    types: 0xf,
    capabilities: 0xf,
    max_groups: [MAX_GROUPS; 4],
    actions: [ACTION_BITS; 4],
};

pub const METERS: MeterFeatures = MeterFeatures {
    max_meters: MAX_METERS as u32,
    band_types: 0b110,
    capabilities: 0xf,
    max_bands: MAX_BANDS as u8,
    max_color: 2,
};

pub fn description(name: &str) -> [String; 5] {
    ["switchd", "eBPF", env!("CARGO_PKG_VERSION"), "", name].map(str::to_owned)
}

pub fn table_name(id: u8, table: &Table) -> String {
    table.name.clone().unwrap_or_else(|| format!("table{id}"))
}

impl Agent {
    pub(super) fn features(&self, version: Version) -> Features {
        // Flow, table, port and queue statistics; then ARP's addresses in 1.0, and groups in 1.3.
        let capabilities = 0b100_0111 | if version == Version::V10 { 1 << 7 } else { 1 << 3 };
        // Whether ports' states tell of a spanning tree.
        let has_tree = self.ports.iter().any(Port::is_on_tree);
        let capabilities =
            capabilities | u32::from(has_tree) << if version == Version::V10 { 3 } else { 8 };
        Features {
            datapath_id: self.settings.datapath_id,
            tables: TABLES,
            capabilities,
            actions: 0xfff,
            ports: self.ports.iter().map(|port| port.desc.clone()).collect(),
            ..Features::default()
        }
    }

    pub(super) fn table_features(&self) -> Vec<TableFeatures> {
        let fields = |is_picked: fn(Field) -> bool, has_mask: fn(Field) -> bool| {
            let picked = Field::ALL.into_iter().filter(|&field| is_picked(field));
            Property::Fields(picked.map(|field| (field, has_mask(field))).collect())
        };
        let describe = |(table_id, table): (u8, &Table)| {
            let first_instruction = if table_id + 1 == TABLES { GOTO + 1 } else { GOTO };
            // A table-miss flow can do the same, which is said by leaving its properties out.
            let properties = vec![
                (0, Property::Types((first_instruction..=LAST_INSTRUCTION).collect())),
                (2, Property::Tables((table_id + 1..TABLES).collect())),
                (4, Property::Types(ACTIONS.to_vec())),
                (6, Property::Types(ACTIONS.to_vec())),
                (8, fields(|_| true, is_maskable)),
                (10, fields(|_| true, |_| false)),
                (12, fields(Field::is_settable, |_| false)),
                (14, fields(Field::is_settable, |_| false)),
            ];
            let (name, max_entries) = (table_name(table_id, table), self.settings.max_flows);
            TableFeatures {
                table_id,
                name,
                metadata: [u64::MAX; 2],
                config: 0,
                max_entries,
                properties,
            }
        };
        (0..).zip(&self.tables.tables).map(describe).collect()
    }
}
