//! A port as users write it.

use std::fmt;

use serde::{Deserialize, Serialize};
use switchd_abi::CLASSES;

use super::{GateConfig, LaunchTimeConfig, QueueRange, TreePortConfig, is_default, within};
use crate::diagnostic::{Finding, KeyPath, Problem, excerpt};
use crate::vlan::{MAX_VID, VlanRange};
use crate::{Class, ClassSet, Priority, Rate};

/// The highest port number that OpenFlow 1.0 can express.
const MAX_PORT_NUMBER: u32 = 0xfeff;
const DEFAULT_QUEUE_LIMIT: u32 = 512;

/// A `[[port]]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct PortConfig {
    /// The interface.
    pub name: String,
    /// The number by which rules name it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub number: Option<u32>,
    /// The speed to pace to; by default, the link's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub speed: Option<Rate>,
    /// Where frames are classified.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hook: Hook,
    /// What schedules frames that leave.
    #[serde(default, skip_serializing_if = "is_default")]
    pub egress: EgressMode,
    /// See [`Self::pvid`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pvid: Option<u16>,
    /// The VLANs that pass tagged; by default, all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vlans: Option<Vec<VlanRange>>,
    /// Further VLANs, which pass tagged while the neighbour registers them by MVRP.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dynamic_vlans: Vec<VlanRange>,
    /// See [`Self::is_bridged`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bridged: Option<bool>,
    /// With `false`, a veth's peer is never handed its frames directly.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shortcut: Option<bool>,
    /// The priority of untagged frames.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_priority: Priority,
    /// See [`Self::class_map`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class_map: Option<Vec<Class>>,
    /// See [`Self::queue_limit`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queue_limit: Option<u32>,
    /// See [`Self::max_sdu`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub max_sdu: Vec<u16>,
    /// The transmit queues of each class, from class 0; by default, one each.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tx_queues: Vec<QueueRange>,
    /// The classes whose frames the NIC may interrupt (802.1Qbu).
    #[serde(default, skip_serializing_if = "is_default")]
    pub preemptible: ClassSet,
    /// See [`Self::time_triggered`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_triggered: Option<ClassSet>,
    /// Where the frames of `timestamp` flows get their transmit timestamps.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tx_timestamps: TxTimestamps,
    /// Its part in the spanning tree.
    #[serde(default, skip_serializing_if = "is_default")]
    pub spanning_tree: TreePortConfig,
    /// The gate control list.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gates: Option<GateConfig>,
    /// The credit shapers.
    #[serde(default, rename = "shaper", skip_serializing_if = "Vec::is_empty")]
    pub shapers: Vec<ShaperConfig>,
    /// The classes that send each frame at a time of its own.
    #[serde(default, rename = "launch-time", skip_serializing_if = "Vec::is_empty")]
    pub launch_times: Vec<LaunchTimeConfig>,
    /// What reservations add to the idle slope of each class. No file states it.
    #[serde(skip)]
    pub reserved: [Rate; CLASSES],
}

/// Where transmit timestamps are taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TxTimestamps {
    /// On completion if the NIC stamps frames, and otherwise at the hook.
    #[default]
    Auto,
    /// At the egress hook, in front of any qdisc.
    Hook,
    /// By the NIC or its driver, which report only to a socket. So the daemon sends the frame.
    Completion,
}

/// Where a port's frames are classified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hook {
    /// XDP on a NIC whose driver has it, and TC elsewhere.
    #[default]
    Auto,
    /// In the driver.
    Xdp,
    /// At traffic control's ingress.
    Tc,
}

/// What schedules the frames that leave a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EgressMode {
    /// If the port has anything to schedule, the NIC where that accepts, and else the engine.
    #[default]
    Auto,
    /// switchd's own engine.
    Engine,
    /// The kernel's taprio qdisc.
    Taprio,
    /// The NIC.
    Offload,
}

impl fmt::Display for EgressMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// A `[[port.shaper]]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct ShaperConfig {
    /// The class that is shaped.
    pub class: Class,
    /// Its rate on the wire, averaged over the cycle.
    pub idle_slope: Rate,
}

impl PortConfig {
    /// The classes that send nothing while AS6802 is out of sync. By default they are those that
    /// the gate list opens, and never together with class 0.
    pub fn time_triggered(&self) -> ClassSet {
        self.time_triggered.unwrap_or_else(|| {
            let entries = self.gates.iter().flat_map(|gates| &gates.entries);
            let (mut alone, mut shared) = (0, 0);
            for open in entries.map(|entry| entry.open.bits()) {
                *if open & 1 == 0 { &mut alone } else { &mut shared } |= open;
            }
            ClassSet::from_bits(alone & !shared)
        })
    }

    /// The VLAN of untagged frames: 1 by default, and zero to refuse them.
    pub fn pvid(&self) -> u16 {
        self.pvid.unwrap_or(1)
    }

    /// Every VLAN of which the port is a member.
    pub fn member_vlans(&self) -> impl Iterator<Item = u16> {
        let tagged = self.vlans.as_deref().unwrap_or(&[VlanRange::ALL]);
        tagged.iter().flat_map(|range| range.ids()).chain(Some(self.pvid()).filter(|&vid| vid != 0))
    }

    /// Whether the port takes part in `normal` and `flood`, as it does by default.
    pub fn is_bridged(&self) -> bool {
        self.bridged.unwrap_or(true)
    }

    /// Whether it takes part in the spanning tree, if its switch runs one.
    pub fn is_on_tree(&self) -> bool {
        self.is_bridged() && self.spanning_tree.enabled
    }

    /// The traffic class of each priority; by default, the class of the same number.
    pub fn class_map(&self) -> [Class; CLASSES] {
        self.class_map.as_deref().and_then(|map| map.try_into().ok()).unwrap_or(Class::ALL)
    }

    /// How many frames each class may hold.
    pub fn queue_limit(&self) -> u32 {
        self.queue_limit.unwrap_or(DEFAULT_QUEUE_LIMIT)
    }

    /// The largest payload that `class` accepts, if it has a limit.
    pub fn max_sdu(&self, class: Class) -> Option<u16> {
        self.max_sdu.get(class.index()).copied().filter(|&limit| limit != 0)
    }

    /// The idle slope of `class`, if it is shaped.
    pub fn idle_slope(&self, class: Class) -> Option<Rate> {
        let shaper = self.shapers.iter().find(|shaper| shaper.class == class);
        let reserved = Some(self.reserved[class.index()]).filter(|rate| rate.bps() != 0);
        shaper
            .map(|shaper| shaper.idle_slope)
            .into_iter()
            .chain(reserved)
            .reduce(std::ops::Add::add)
    }

    /// The traffic class in which a stream class is queued.
    pub fn queue_of(&self, class: crate::SrClass) -> Class {
        self.class_map()[class.priority().index()]
    }

    /// Whether frames that leave need scheduling.
    pub fn is_scheduled(&self) -> bool {
        self.egress != EgressMode::Auto
            || self.gates.is_some()
            || self.time_triggered.is_some_and(|classes| classes != ClassSet::NONE)
            || Class::ALL.into_iter().any(|class| self.idle_slope(class).is_some())
            || self.max_sdu.iter().any(|&limit| limit != 0)
            || !self.launch_times.is_empty()
            || self.preemptible != ClassSet::NONE
    }

    /// The classes that a priority leads to, or that have a table of their own.
    pub fn classes_in_use(&self) -> ClassSet {
        let shaped = self.shapers.iter().map(|shaper| shaper.class);
        let timed = self.launch_times.iter().map(|launch| launch.class);
        self.class_map().into_iter().chain(shaped).chain(timed).collect()
    }

    pub(super) fn check_interface_name(&self) -> Result<(), Problem> {
        let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '/' | ':');
        if (1..=15).contains(&self.name.len()) && !self.name.contains(is_forbidden) {
            return Ok(());
        }
        Err(Problem::new(
            format!("`{}` cannot be the name of an interface", excerpt(&self.name)),
            "use a name that `ip link` shows: up to 15 characters, without blanks, `/` or `:`",
        ))
    }

    /// Finds the first thing that makes no sense in the table at `path`.
    pub fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        within(self.number.unwrap_or(1), 1, MAX_PORT_NUMBER, path, "number")?;
        within(self.pvid(), 0, MAX_VID, path, "pvid")?;
        within(self.queue_limit(), 1, 16_384, path, "queue-limit")?;
        self.spanning_tree.check(&path.key("spanning-tree"))?;
        if let Some(speed) = self.speed {
            speed.check_speed().map_err(|problem| problem.at(&path.key("speed")))?;
        }
        if let Some(map) = self.class_map.as_ref().filter(|map| map.len() != CLASSES) {
            let cause = format!("`class-map` has {} classes", map.len());
            let remedy = "list eight: the class of each priority from 0 to 7";
            return Err(Problem::new(cause, remedy).at(&path.key("class-map")));
        }
        if self.max_sdu.len() > CLASSES {
            let cause = format!("`max-sdu` has {} sizes", self.max_sdu.len());
            let remedy = "list up to eight: one for each class from 0, with 0 for no limit";
            return Err(Problem::new(cause, remedy).at(&path.key("max-sdu")));
        }
        if let Some(gates) = &self.gates {
            gates.check(&path.key("gates"))?;
        }
        for (index, shaper) in self.shapers.iter().enumerate() {
            let (path, class) = (path.item("shaper", index), shaper.class);
            if shaper.idle_slope.bps() == 0 {
                let cause = format!("an idle slope of 0 would stop class {class} for good");
                let remedy = "to leave the class unshaped, remove this [[port.shaper]] table";
                return Err(Problem::new(cause, remedy).at(&path.key("idle-slope")));
            }
            if self.shapers[..index].iter().any(|earlier| earlier.class == class) {
                let cause = format!("class {class} has two shapers");
                return Err(Problem::new(cause, "remove one of them").at(&path.key("class")));
            }
        }
        self.check_queues(path)?;
        self.speed.map_or(Ok(()), |speed| self.check_slopes(speed, path))
    }

    /// Refuses shapers that together want more than `speed`.
    pub fn check_slopes(&self, speed: Rate, path: &KeyPath) -> Result<(), Finding> {
        let mut total = Rate::default();
        for (index, shaper) in self.shapers.iter().enumerate() {
            total = total + shaper.idle_slope;
            if total > speed {
                let cause = format!("the idle slopes come to {total}, and the port has {speed}");
                let problem = Problem::new(cause, "lower an `idle-slope`, or raise `speed`");
                return Err(problem.at(&path.item("shaper", index).key("idle-slope")));
            }
        }
        Ok(())
    }
}
