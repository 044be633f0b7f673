//! The spanning tree, as users set it up.

use serde::{Deserialize, Serialize};

use super::within;
use crate::diagnostic::{Finding, KeyPath, Problem};
use crate::{Duration, Mac};

/// A port's identifier has twelve bits for its number.
const MAX_PORT_NUMBER: u32 = 0xfff;
const SECOND: Duration = Duration::from_secs(1);

/// The `[spanning-tree]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct TreeConfig {
    /// Whether the switch takes part.
    pub enabled: bool,
    /// What it speaks.
    pub protocol: TreeProtocol,
    /// The bridge with the lowest is the root.
    pub priority: u16,
    /// The address in the bridge's identifier; by default, the lowest of its ports'.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Mac>,
    /// Between the BPDUs of a designated port.
    pub hello_time: Duration,
    /// While it is the root: how old information may be, where each bridge adds a second.
    pub max_age: Duration,
    /// While it is the root: how long a port learns before it forwards to an STP neighbour.
    pub forward_delay: Duration,
    /// How many BPDUs a port may send at once. After that it sends one a second.
    pub hold_count: u8,
    /// How often the carriers of ports that lead to bridges are looked at; zero for never.
    pub carrier_poll: Duration,
}

impl Default for TreeConfig {
    fn default() -> Self {
        Self {
            enabled: false,
            protocol: TreeProtocol::Rstp,
            priority: 0x8000,
            address: None,
            hello_time: SECOND.times(2),
            max_age: SECOND.times(20),
            forward_delay: SECOND.times(15),
            hold_count: 6,
            carrier_poll: Duration::from_millis(10),
        }
    }
}

/// A version of the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TreeProtocol {
    /// That of 802.1D-2004, which falls back to STP on a port whose neighbour knows no other.
    Rstp,
    /// That of earlier editions, with no rapid transitions.
    Stp,
}

/// A `[port.spanning-tree]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct TreePortConfig {
    /// With `false`, the port always forwards, and neither sends nor heeds BPDUs.
    pub enabled: bool,
    /// Whether no bridge is behind it; by default, silence decides.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edge: Option<bool>,
    /// Of two links to one neighbour, that one takes the link whose port here has the lower.
    pub priority: u8,
    /// Its path cost; by default, from its speed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cost: Option<u32>,
    /// Whether at most one other bridge is on its link.
    pub point_to_point: bool,
}

impl Default for TreePortConfig {
    fn default() -> Self {
        Self { enabled: true, edge: None, priority: 0x80, cost: None, point_to_point: true }
    }
}

impl TreeConfig {
    /// The limits are those of 802.1D-2004, 17.14.
    pub(crate) fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        in_steps(self.priority, 4096, path)?;
        if let Some(address) = self.address.filter(|mac| mac.is_group() || mac.bits() == 0) {
            let cause = format!("{address} cannot be a bridge's address");
            let remedy = "use an individual address that no other bridge has";
            return Err(Problem::new(cause, remedy).at(&path.key("address")));
        }
        for (time, min, max, key) in [
            (self.hello_time, 1, 2, "hello-time"),
            (self.max_age, 6, 40, "max-age"),
            (self.forward_delay, 4, 30, "forward-delay"),
        ] {
            within(time, SECOND.times(min), SECOND.times(max), path, key)?;
            if !time.nanos().is_multiple_of(SECOND.nanos()) {
                let cause = format!("`{key}` cannot be {time}");
                return Err(Problem::new(cause, "use whole seconds").at(&path.key(key)));
            }
        }
        let oldest = (self.forward_delay - SECOND).times(2);
        if self.max_age > oldest {
            let cause = format!(
                "a `forward-delay` of {} is too short for a `max-age` of {}",
                self.forward_delay, self.max_age
            );
            let remedy = format!("lengthen it, or set `max-age` to at most {oldest}");
            return Err(Problem::new(cause, remedy).at(&path.key("forward-delay")));
        }
        within(self.hold_count, 1, 10, path, "hold-count")?;
        match self.carrier_poll {
            Duration::ZERO => Ok(()),
            poll => within(poll, Duration::from_millis(1), SECOND, path, "carrier-poll"),
        }
    }

    /// Refuses a number, of the port at `path`, that does not fit a BPDU.
    pub(super) fn check_port_number(&self, number: u32, path: &KeyPath) -> Result<(), Finding> {
        if self.enabled && number > MAX_PORT_NUMBER {
            let cause = format!("the spanning tree cannot have a port with the number {number}");
            let remedy = format!("use 1 to {MAX_PORT_NUMBER}");
            return Err(Problem::new(cause, remedy).at(&path.key("number")));
        }
        Ok(())
    }
}

impl TreePortConfig {
    /// The highest path cost.
    pub const MAX_COST: u32 = 200_000_000;

    pub(super) fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        in_steps(self.priority.into(), 16, path)?;
        within(self.cost.unwrap_or(1), 1, Self::MAX_COST, path, "cost")
    }
}

/// A priority has four bits.
fn in_steps(priority: u16, step: u16, path: &KeyPath) -> Result<(), Finding> {
    if priority.is_multiple_of(step) {
        return Ok(());
    }
    let remedy = format!("use a multiple of {step}, from 0 to {}", 15 * step);
    Err(Problem::new(format!("`priority` cannot be {priority}"), remedy).at(&path.key("priority")))
}
