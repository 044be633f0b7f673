//! Describes a switch as configuration data for one bridge with one component.

mod element;
mod identities;
mod policing;
mod ports;
mod redundancy;
mod routes;
mod timing;

use element::{Container, Value};
use identities::Identities;
use serde::Serialize;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::{BridgeConfig, SwitchConfig};
use switchd_model::{Diagnostic, Duration, Mac, Problem, Source};

use super::NANOS_PER_SECOND;
use crate::omissions::Vocabulary;

const BRIDGE: &str = "ieee802-dot1q-bridge";
const COMPONENT_NAME: &str = "relay";
/// The length of the module's `name-type`.
const MAX_NAME_LEN: usize = 32;

const VOCABULARY: Vocabulary = Vocabulary {
    format: "YANG",
    switch: &[
        "port",
        "bridge",
        "stream-filter",
        "stream-gate",
        "meter",
        "sequence-generation",
        "sequence-recovery",
    ],
    port: &["pvid", "default-priority", "class-map", "max-sdu", "gates", "shaper"],
};

/// Instance data. It serialises as RFC 7951's JSON.
#[derive(Debug, Serialize)]
#[serde(transparent)]
pub struct Document {
    data: Container,
    /// What it leaves out.
    #[serde(skip)]
    pub warnings: Vec<Diagnostic>,
}

impl Document {
    /// The data as XML, with an element at the top for each module.
    pub fn to_xml(&self) -> String {
        let mut xml = String::new();
        self.data.write_xml(0, &mut xml);
        xml
    }
}

/// The data for the switch file in `source`. The module requires the bridge's `address`.
pub fn export(source: &Source, address: Mac) -> Result<Document, Diagnostic> {
    let switch = SwitchConfig::load(source)?;
    let mut rest = switch.clone();
    rest.flows.retain(|flow| !redundancy::is_redundant(&flow.rule));
    let mut findings = VOCABULARY.omissions(&rest);
    let data =
        describe(&switch, address, None, &mut findings).map_err(|found| source.locate(found))?;
    Ok(Document { data, warnings: source_warnings(source, findings) })
}

/// The data for a switch whose flows forward by destination address and VLAN alone. They become
/// static filtering entries.
pub fn export_routed(switch: &SwitchConfig, address: Mac) -> Result<Document, Problem> {
    let mut findings = VOCABULARY.omissions(&SwitchConfig { flows: Vec::new(), ..switch.clone() });
    let data = describe(switch, address, Some(routes::entries(switch)), &mut findings)
        .map_err(|found| found.problem)?;
    Ok(Document {
        data,
        warnings: findings.into_iter().map(|found| found.problem.into()).collect(),
    })
}

/// Each line costs a reading of the file, so only the first warnings get theirs.
fn source_warnings(source: &Source, findings: Vec<Finding>) -> Vec<Diagnostic> {
    let locate = |(index, found): (usize, Finding)| match index {
        ..100 => source.locate(found),
        _ => source.diagnostic(None, found.problem),
    };
    findings.into_iter().enumerate().map(locate).collect()
}

fn describe(
    switch: &SwitchConfig,
    address: Mac,
    routes: Option<Vec<Container>>,
    findings: &mut Vec<Finding>,
) -> Result<Container, Finding> {
    let top = KeyPath::default();
    let name = &switch.name[..switch.name.len().min(MAX_NAME_LEN)];
    if name != switch.name {
        let cause = format!("the bridge's name is cut to {MAX_NAME_LEN} characters");
        findings.push(Problem::new(cause, "use a shorter name").at(&top.key("name")));
    }
    if let Some(index) = switch.meters.iter().position(|meter| meter.least_size != 0) {
        let remedy = "802.1Qci's meters count bytes, so more frames pass if they are short";
        let problem = Problem::new("the YANG output leaves out `least-size`", remedy);
        findings.push(problem.at(&top.item("meter", index).key("least-size")));
    }
    let ports = switch.ports.iter().enumerate();
    let interfaces = ports.map(|(at, port)| ports::interface(port, name, &top.item("port", at)));
    let interfaces = interfaces.collect::<Result<Vec<_>, _>>()?;
    let (mut identities, handles) = Identities::of_filters(switch, findings);
    let frer = redundancy::describe(switch, routes.is_some(), &mut identities, findings);
    let component = Container::of("name", COMPONENT_NAME)
        .with("type", Value::Identity(BRIDGE, "c-vlan-component"))
        .with(
            "filtering-database",
            database(switch.bridge, findings).with_some("filtering-entry", routes),
        )
        .and(policing::tables(switch, &handles)?);
    let bridge = Container::of("name", name)
        .with("address", ieee_address(address))
        .with("bridge-type", Value::Identity(BRIDGE, "customer-vlan-bridge"))
        .with("component", vec![component]);
    Ok(Container::of("ietf-interfaces:interfaces", Container::of("interface", interfaces))
        .with("ieee802-dot1q-bridge:bridges", Container::of("bridge", vec![bridge]))
        .with("ieee802-dot1cb-stream-identification:stream-identity", identities.into_list(switch))
        .with("ieee802-dot1cb-frer:frer", frer))
}

fn database(bridge: BridgeConfig, findings: &mut Vec<Finding>) -> Container {
    let seconds = (bridge.ageing_time.nanos() / NANOS_PER_SECOND).max(10);
    let (ageing_time, usual) = (Duration::from_secs(seconds), BridgeConfig::default());
    if bridge != (BridgeConfig { ageing_time, ..usual }) {
        let problem = Problem::new(
            format!("the YANG output has an ageing time of {ageing_time}, and no `max-stations`"),
            "the module takes whole seconds, from 10",
        );
        findings.push(problem.at(&KeyPath::default().key("bridge")));
    }
    let is_stated = ageing_time != usual.ageing_time;
    Container::default().with_some("aging-time", is_stated.then_some(seconds as u32))
}

fn ieee_address(mac: Mac) -> String {
    mac.to_string().replace(':', "-").to_uppercase()
}
