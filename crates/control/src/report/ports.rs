//! The reply to `ports`.

use serde::{Deserialize, Serialize};
use switchd_model::switch::Hook;
use switchd_model::{Class, Mac};

use super::{Drops, TreePort};

/// Every port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ports {
    /// In the order of the switch file.
    pub ports: Vec<Port>,
}

/// The state of a port's interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    /// It can send.
    Up,
    /// It is set down, or has no carrier.
    Down,
    /// It is gone, or cannot be attached to.
    Missing,
}

/// What schedules a port's frames at present.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Egress {
    /// Nothing: frames go straight to the interface.
    #[default]
    Direct,
    /// The gate program and the engine.
    Engine,
    /// The kernel's qdiscs.
    Taprio,
    /// The NIC.
    Offload,
}

/// One port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Port {
    /// Its interface.
    pub name: String,
    /// Its number.
    pub number: u32,
    /// Its interface's state.
    pub state: LinkState,
    /// Its interface's address.
    pub mac: Option<Mac>,
    /// Its speed.
    pub speed_bps: u64,
    /// The hook in use.
    pub hook: Hook,
    /// What schedules its frames.
    pub egress: Egress,
    /// Why that does.
    pub egress_reason: String,
    /// Why the hook or the timestamps are not what might be expected.
    pub notes: Vec<String>,
    /// Its untagged VLAN, or zero.
    pub pvid: u16,
    /// Whether it takes part in `normal` and `flood`.
    pub bridged: bool,
    /// Its part in the spanning tree, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spanning_tree: Option<TreePort>,
    /// Frames received.
    pub rx_packets: u64,
    /// Their bytes.
    pub rx_bytes: u64,
    /// Frames sent.
    pub tx_packets: u64,
    /// Their bytes.
    pub tx_bytes: u64,
    /// Frames received and finished at the XDP hook.
    pub xdp_packets: u64,
    /// Frames received and flooded.
    pub flooded: u64,
    /// Frames received and given to the host's stack.
    pub to_host: u64,
    /// Frames received and given to the control plane.
    pub to_controller: u64,
    /// Frames whose source did not fit the filtering database.
    pub unlearned: u64,
    /// Timestamps and captured frames that were lost. The frames themselves were not.
    pub lost_timestamps: u64,
    /// Every drop at this port, those of its classes included.
    pub drops: Drops,
    /// The eight classes, if the port is scheduled.
    pub classes: Vec<ClassQueue>,
}

/// One class of a scheduled port. `offered` = `sent` + `queued` + `drops`. Behind taprio or an
/// offload, a frame counts as sent once the qdisc has it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClassQueue {
    /// The class.
    pub class: Class,
    /// Frames that reached the gate.
    pub offered: u64,
    /// Frames that left.
    pub sent: u64,
    /// Their bytes.
    #[serde(default)]
    pub sent_bytes: u64,
    /// Those of them that never left the kernel.
    pub sent_direct: u64,
    /// Frames waiting.
    pub queued: u64,
    /// Frames dropped.
    pub drops: Drops,
    /// Frames that may have been on the wire as the gate closed, because the engine was held up.
    pub overruns: u64,
    /// Its shaper, if it has one.
    pub shaper: Option<Shaper>,
}

/// A credit shaper.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shaper {
    /// The rate averaged over the cycle.
    pub idle_slope_bps: u64,
    /// The credit after the last frame.
    pub credit_bits: i64,
    /// `idleslope` of the equivalent `cbs` qdisc, in kbit/s.
    pub cbs_idleslope: i64,
    /// Its `sendslope`, in kbit/s.
    pub cbs_sendslope: i64,
    /// Its `hicredit`, in bytes.
    pub cbs_hicredit: i64,
    /// Its `locredit`, in bytes.
    pub cbs_locredit: i64,
}
