//! The network file as it is written.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::{Planning, SyncRole, Synchronisation};
use crate::switch::{EngineConfig, Hook, PortConfig, SrpConfig, TreeConfig};
use crate::{Duration, Mac, Priority, Rate};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct NetworkFile {
    pub name: Option<String>,
    pub defaults: Settings,
    pub plan: Planning,
    pub as6802: Option<Synchronisation>,
    pub switch: BTreeMap<String, Settings>,
    pub host: BTreeMap<String, Settings>,
    pub link: Vec<Settings>,
    pub stream: Vec<StreamTable>,
}

/// The keys of `[defaults]`, a node and a link. They share most, so that each can override the
/// one before; [`Self::misplaced`] finds the rest where they do not belong.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Settings {
    pub speed: Option<Rate>,
    pub forwarding_delay: Option<Duration>,
    pub min_forwarding_delay: Option<Duration>,
    pub send_jitter: Option<Duration>,
    pub max_gate_entries: Option<usize>,
    pub sync_role: Option<SyncRole>,
    pub drift_ppm: Option<i32>,
    pub propagation_delay: Option<Duration>,
    pub frame_overhead: Option<u16>,
    pub best_effort_size: Option<u16>,
    pub hook: Option<Hook>,
    pub engine: Option<EngineConfig>,
    pub srp: Option<SrpConfig>,
    pub spanning_tree: Option<TreeConfig>,
    pub port: Vec<PortConfig>,
    pub mac: Option<Mac>,
    pub address: Option<Ipv4Addr>,
    pub ends: Option<Vec<String>>,
    pub interfaces: Option<[String; 2]>,
}

impl Settings {
    /// A key that is set although it is special to a kind of table other than `kind`.
    pub fn misplaced(&self, kind: &str) -> Option<(&'static str, &'static str)> {
        let special = [
            ("hook", "switch", self.hook.is_some() && kind != "defaults"),
            ("engine", "switch", self.engine.is_some() && kind != "defaults"),
            ("srp", "switch", self.srp.is_some() && kind != "defaults"),
            ("spanning-tree", "switch", self.spanning_tree.is_some() && kind != "defaults"),
            ("port", "switch", !self.port.is_empty()),
            ("mac", "host", self.mac.is_some()),
            ("address", "host", self.address.is_some()),
            ("ends", "link", self.ends.is_some()),
            ("interfaces", "link", self.interfaces.is_some()),
            ("send-jitter", "node", self.send_jitter.is_some() && kind == "link"),
            ("max-gate-entries", "node", self.max_gate_entries.is_some() && kind == "link"),
            ("drift-ppm", "node", self.drift_ppm.is_some() && kind == "link"),
            ("sync-role", "node", self.sync_role.is_some() && kind == "link"),
            (
                "min-forwarding-delay",
                "switch",
                self.min_forwarding_delay.is_some() && kind != "defaults",
            ),
        ];
        let stray = special.into_iter().find(|&(_, owner, is_set)| is_set && owner != kind);
        stray.map(|(key, owner, _)| (key, owner))
    }
}

/// The keys of a `[[stream]]`, for [`super::Network::add_stream`].
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct StreamTable {
    pub(super) name: String,
    #[serde(default)]
    pub(super) kind: StreamKind,
    pub(super) from: String,
    pub(super) to: OneOrMany<String>,
    pub(super) size: Option<u16>,
    pub(super) period: Option<Duration>,
    pub(super) offset: Option<Duration>,
    #[serde(default)]
    pub(super) release_jitter: Duration,
    pub(super) utility: Option<f64>,
    pub(super) deadline: Option<Duration>,
    pub(super) jitter: Option<Duration>,
    pub(super) route: Option<OneOrMany<Vec<String>>>,
    pub(super) dst_mac: Option<Mac>,
    pub(super) virtual_link: Option<u16>,
    pub(super) vlan: Option<u16>,
    pub(super) priority: Option<Priority>,
    pub(super) redundancy: Option<u8>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "the names are in the wrong form\n  remedy: write a list of names in quotes"
)]
pub(super) enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

impl<T> OneOrMany<T> {
    pub fn as_slice(&self) -> &[T] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }
}

/// How a stream is to be treated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StreamKind {
    /// Time-triggered.
    #[default]
    Tt,
    /// Rate-constrained.
    Rc,
    /// Stream reservation class A.
    AvbA,
    /// Stream reservation class B.
    AvbB,
    /// Best effort.
    Be,
}

impl StreamKind {
    /// The priority of a stream that states none. Priority 7 is left to network control.
    pub fn priority(self) -> Priority {
        Priority::from_bits(match self {
            Self::Tt => 6,
            Self::Rc => 5,
            Self::AvbA => 3,
            Self::AvbB => 2,
            Self::Be => 0,
        })
    }
}
