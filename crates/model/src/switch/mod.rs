//! The switch file: what `switchd --config` reads.

mod as6802;
mod clock;
mod engine;
mod gates;
mod limits;
mod openflow;
mod policing;
mod port;
mod queues;
mod redundancy;
mod spanning_tree;
mod srp;
mod sync_parameters;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::PathBuf;

pub use as6802::{
    As6802Config, CtMarker, PcfRouteConfig, SyncPortConfig, SyncThresholds, SyncTimeouts,
};
pub use clock::{ClockConfig, ClockSource};
pub use engine::EngineConfig;
pub use gates::{GateConfig, GateEntry, GateOperation};
use limits::distinct_ids;
pub(crate) use limits::{check_name, within};
pub use openflow::{DatapathId, Endpoint, FailMode, OpenFlowConfig, OpenFlowVersion};
pub use policing::{FilterConfig, MeterConfig, StreamGateConfig, StreamGateEntry, TelemetryConfig};
pub use port::{EgressMode, Hook, PortConfig, ShaperConfig, TxTimestamps};
pub use queues::{LaunchTimeConfig, QueueRange};
pub use redundancy::{
    GenerationConfig, LatentErrorConfig, RecoveryAlgorithm, RecoveryConfig, SequenceFunctions,
};
use serde::{Deserialize, Serialize};
pub use spanning_tree::{TreeConfig, TreePortConfig, TreeProtocol};
pub use srp::{MrpTimers, SrpConfig};
use switchd_abi::MAX_PORTS;
pub use sync_parameters::{MAX_CHANNELS, MAX_SYNC_MASTERS, PcfRoute, PcfSender, SyncParameters};

use crate::diagnostic::{Diagnostic, Finding, KeyPath, Problem, excerpt};
use crate::rule::{PortRef, Rule};
use crate::{Duration, Source};

/// Where control sockets and running labs are kept by default.
pub const RUN_DIR: &str = "/run/switchd";

/// One switch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SwitchConfig {
    /// The switch's name; by default, the file's stem.
    pub name: String,
    /// See [`Self::socket_path`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub control_socket: Option<PathBuf>,
    /// See [`Self::state_path`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state_dir: Option<PathBuf>,
    /// The filtering database.
    #[serde(skip_serializing_if = "is_default")]
    pub bridge: BridgeConfig,
    /// The egress engine's thread.
    #[serde(skip_serializing_if = "is_default")]
    pub engine: EngineConfig,
    /// The switch's clock.
    #[serde(skip_serializing_if = "is_default")]
    pub clock: ClockConfig,
    /// The Prometheus endpoint.
    #[serde(skip_serializing_if = "is_default")]
    pub metrics: MetricsConfig,
    /// The OpenFlow channel.
    #[serde(skip_serializing_if = "is_default")]
    pub openflow: OpenFlowConfig,
    /// The spanning tree.
    #[serde(skip_serializing_if = "is_default")]
    pub spanning_tree: TreeConfig,
    /// Stream reservation.
    #[serde(skip_serializing_if = "is_default")]
    pub srp: SrpConfig,
    /// AS6802 synchronisation, if the switch takes part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as6802: Option<As6802Config>,
    /// The frames whose times are recorded.
    #[serde(skip_serializing_if = "is_default")]
    pub telemetry: TelemetryConfig,
    /// The ports, in order.
    #[serde(rename = "port", skip_serializing_if = "Vec::is_empty")]
    pub ports: Vec<PortConfig>,
    /// The flows.
    #[serde(rename = "flow", skip_serializing_if = "Vec::is_empty")]
    pub flows: Vec<FlowConfig>,
    /// The stream filters.
    #[serde(rename = "stream-filter", skip_serializing_if = "Vec::is_empty")]
    pub filters: Vec<FilterConfig>,
    /// The stream gates.
    #[serde(rename = "stream-gate", skip_serializing_if = "Vec::is_empty")]
    pub stream_gates: Vec<StreamGateConfig>,
    /// The meters.
    #[serde(rename = "meter", skip_serializing_if = "Vec::is_empty")]
    pub meters: Vec<MeterConfig>,
    /// The sequence generation functions.
    #[serde(rename = "sequence-generation", skip_serializing_if = "Vec::is_empty")]
    pub generations: Vec<GenerationConfig>,
    /// The sequence recovery functions.
    #[serde(rename = "sequence-recovery", skip_serializing_if = "Vec::is_empty")]
    pub recoveries: Vec<RecoveryConfig>,
}

/// The `[metrics]` table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MetricsConfig {
    /// Where HTTP is served; by default, nowhere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listen: Option<SocketAddr>,
}

/// The `[bridge]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct BridgeConfig {
    /// How long a silent station is remembered.
    pub ageing_time: Duration,
    /// How many stations are remembered.
    pub max_stations: u32,
}

impl Default for BridgeConfig {
    fn default() -> Self {
        Self { ageing_time: Duration::from_secs(300), max_stations: 16_384 }
    }
}

/// A `[[flow]]` table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FlowConfig {
    /// The rule.
    pub rule: Rule,
}

impl SwitchConfig {
    /// Reads a switch file and checks it for sense.
    pub fn load(source: &Source) -> Result<Self, Diagnostic> {
        let mut config: Self = source.parse()?;
        if config.name.is_empty() {
            config.name = source.stem().to_owned();
        }
        config.check().map_err(|finding| source.locate(finding))?;
        Ok(config)
    }

    /// The file that describes this switch.
    pub fn to_toml(&self) -> Result<String, Problem> {
        toml::to_string(self).map_err(|error| {
            Problem::new(format!("cannot write the switch file: {error}"), "use paths in UTF-8")
        })
    }

    /// The control socket; by default `/run/switchd/NAME.sock`.
    pub fn socket_path(&self) -> PathBuf {
        self.control_socket
            .clone()
            .unwrap_or_else(|| format!("{RUN_DIR}/{}.sock", self.name).into())
    }

    /// The state directory; by default `/var/lib/switchd/NAME`.
    pub fn state_path(&self) -> PathBuf {
        self.state_dir.clone().unwrap_or_else(|| format!("/var/lib/switchd/{}", self.name).into())
    }

    /// The ports with their numbers. A port that states none has its position, from 1.
    pub fn numbered_ports(&self) -> impl Iterator<Item = (u32, &PortConfig)> {
        (1..).zip(&self.ports).map(|(position, port)| (port.number.unwrap_or(position), port))
    }

    /// The place in [`Self::ports`] of the port that `wanted` names.
    pub fn port_position(&self, wanted: &PortRef) -> Result<usize, Problem> {
        let is_wanted = |(number, port): (u32, &PortConfig)| match wanted {
            PortRef::Number(wanted) => *wanted == number,
            PortRef::Name(wanted) => *wanted == port.name,
        };
        self.numbered_ports().position(is_wanted).ok_or_else(|| {
            let ports: Vec<String> = self
                .numbered_ports()
                .map(|(number, port)| format!("{number} ({})", port.name))
                .collect();
            let cause = format!("the switch has no port `{}`", excerpt(&wanted.to_string()));
            Problem::new(cause, format!("use the number or name of one of {}", ports.join(", ")))
        })
    }

    /// Finds the first thing that makes no sense.
    pub fn check(&self) -> Result<(), Finding> {
        let top = KeyPath::default();
        check_name(&self.name).map_err(|problem| problem.at(&top.key("name")))?;
        // The size of `sockaddr_un.sun_path`, less its terminator.
        if !(1..=107).contains(&self.socket_path().as_os_str().len()) {
            let problem = Problem::new(
                "the control socket's path is empty or too long",
                "use 1 to 107 bytes",
            );
            return Err(problem.at(&top.key("control-socket")));
        }
        let (bridge, shortest) = (top.key("bridge"), Duration::from_millis(100));
        within(
            self.bridge.ageing_time,
            shortest,
            Duration::from_secs(1_000_000),
            &bridge,
            "ageing-time",
        )?;
        within(self.bridge.max_stations, 1, 1 << 20, &bridge, "max-stations")?;
        self.engine.check(&top.key("engine"))?;
        self.clock.check(&top.key("clock"))?;
        self.openflow.check(&top.key("openflow"))?;
        self.spanning_tree.check(&top.key("spanning-tree"))?;
        self.srp.check(&top.key("srp"))?;
        self.check_ports(&top)?;
        self.sync_parameters()?;
        self.check_policing(&top)?;
        self.check_redundancy(&top)?;
        self.check_flows(&top)
    }

    fn check_ports(&self, top: &KeyPath) -> Result<(), Finding> {
        if self.ports.is_empty() {
            let remedy = "add a [[port]] table with the `name` of an interface";
            return Err(Problem::new("the switch has no ports", remedy).at(top));
        }
        if self.ports.len() > MAX_PORTS {
            let cause = format!("a switch has at most {MAX_PORTS} ports");
            return Err(Problem::new(cause, "run two switches").at(&top.item("port", MAX_PORTS)));
        }
        let (mut names, mut numbers) = (BTreeSet::new(), BTreeSet::new());
        for (index, (number, port)) in self.numbered_ports().enumerate() {
            let path = top.item("port", index);
            port.check_interface_name().map_err(|problem| problem.at(&path.key("name")))?;
            port.check(&path)?;
            self.spanning_tree.check_port_number(number, &path)?;
            if !names.insert(&port.name) {
                let cause = format!("`{}` is a port twice", port.name);
                return Err(Problem::new(cause, "merge the two tables").at(&path.key("name")));
            }
            if !numbers.insert(number) {
                let cause = format!("two ports have the number {number}");
                let remedy = "give each its own `number`; one without has its position, from 1";
                return Err(Problem::new(cause, remedy).at(&path.key("number")));
            }
        }
        Ok(())
    }

    fn check_flows(&self, top: &KeyPath) -> Result<(), Finding> {
        let (mut seen, functions) = (BTreeMap::new(), self.sequence_functions());
        for (index, FlowConfig { rule }) in self.flows.iter().enumerate() {
            let blame = |problem: Problem| problem.at(&top.item("flow", index).key("rule"));
            for port in rule.ports() {
                self.port_position(port).map_err(blame)?;
            }
            functions.check(rule).map_err(blame)?;
            let in_port =
                rule.pattern.in_port.as_ref().and_then(|port| self.port_position(port).ok());
            let identity = (rule.priority, in_port, &rule.pattern.fields);
            if let Some(earlier) = seen.insert(identity, index + 1) {
                let cause = format!("flow {earlier} has the same match and priority");
                return Err(blame(Problem::new(cause, "remove one, or change a priority")));
            }
        }
        Ok(())
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
