//! The ports, as the pipeline and the controllers know them.

use std::collections::BTreeMap;

use switchd_abi::CLASSES;

use crate::message::{PortDesc, port_config, tree_state};

const LINK_DOWN: u32 = 1;

/// One port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Port {
    /// Its description. Of its configuration, the switch states only [`port_config::DOWN`].
    pub desc: PortDesc,
    /// Its place in the kernel's maps.
    pub slot: u8,
    /// Whether it takes part in floods.
    pub is_bridged: bool,
    /// The idle slope of each shaped class, in thousandths of its speed.
    pub shares: [Option<u16>; CLASSES],
}

impl Port {
    pub(crate) fn has(&self, config: u32) -> bool {
        self.desc.config & config != 0
    }

    pub(crate) fn is_blocked(&self) -> bool {
        self.desc.state & tree_state::BLOCKED != 0
    }

    pub(crate) fn is_on_tree(&self) -> bool {
        self.is_blocked() || self.desc.state & tree_state::FORWARD != 0
    }

    pub(crate) fn is_live(&self) -> bool {
        self.desc.state & LINK_DOWN == 0 && !self.has(port_config::DOWN)
    }
}

#[derive(Default)]
pub(crate) struct Ports {
    by_number: BTreeMap<u32, Port>,
    /// The bits of configuration that any port has.
    configs: u32,
}

impl Ports {
    pub fn new(ports: impl IntoIterator<Item = Port>) -> Self {
        let by_number: BTreeMap<u32, Port> =
            ports.into_iter().map(|port| (port.desc.number, port)).collect();
        Self { configs: by_number.values().fold(0, |all, port| all | port.desc.config), by_number }
    }

    pub fn get(&self, number: u32) -> Option<&Port> {
        self.by_number.get(&number)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Port> {
        self.by_number.values()
    }

    pub fn any_has(&self, config: u32) -> bool {
        self.configs & config != 0
    }
}
