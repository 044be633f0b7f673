//! `check`: validates either kind of file, with no privileges and no daemon.

use std::path::Path;

use serde::Serialize;
use switchd_control::Failure;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::network::{Network, Role};
use switchd_model::switch::{EgressMode, PortConfig, SwitchConfig};
use switchd_model::{Diagnostic, Problem, Source};
use switchd_shaping::advice::{self, ASSUMED_MTU, ASSUMED_SPEED};
use switchd_shaping::qdisc::{Driver, Nic, Plan};

use crate::Outcome;
use crate::output::Output;

#[derive(Serialize)]
struct Report {
    valid: bool,
    name: String,
    #[serde(flatten)]
    contents: Contents,
    warnings: Vec<Diagnostic>,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum Contents {
    Switch { ports: usize, flows: usize },
    Network { switches: usize, hosts: usize, links: usize, streams: usize },
}

pub fn run(path: &Path, driver: Option<Driver>, output: Output) -> Outcome {
    let source = Source::read(path).map_err(Failure::invalid)?;
    let checked =
        if Network::is_described_by(&source) { network(&source) } else { switch(&source, driver) };
    let (name, contents, findings) = checked.map_err(Failure::invalid)?;
    let warnings = findings.into_iter().map(|finding| source.locate(finding)).collect();
    let report = Report { valid: true, name, contents, warnings };
    output.warn(&report.warnings);
    output.print(&report, |Report { name, contents, .. }| match contents {
        Contents::Switch { ports, flows } => format!(
            "switch {name} is valid (ports: {ports}, \
            flows: {flows})"
        ),
        Contents::Network { switches, hosts, links, streams } => format!(
            "network {name} is valid (switches: {switches}, hosts: {hosts}, links: {links}, \
             streams: {streams})"
        ),
    });
    Ok(true)
}

/// What would keep a port's settings from its qdiscs, or from a NIC with this driver.
fn offload_findings(port: &PortConfig, driver: Option<Driver>, path: &KeyPath) -> Vec<Finding> {
    let is_offloaded = match port.egress {
        EgressMode::Taprio => false,
        EgressMode::Offload => true,
        EgressMode::Auto if driver.is_some() && port.is_scheduled() => true,
        EgressMode::Auto | EgressMode::Engine => return Vec::new(),
    };
    let tx_queues = driver.map_or(u16::MAX, Driver::most_queues);
    let speed = port.speed.unwrap_or(ASSUMED_SPEED);
    let problems =
        match Plan::new(port, Nic { tx_queues, speed, mtu: ASSUMED_MTU, driver }, is_offloaded) {
            Ok(plan) => driver
                .filter(|_| is_offloaded)
                .map(|driver| driver.objections(&plan))
                .unwrap_or_default(),
            Err(problem) => vec![problem],
        };
    let about_port = |problem: Problem| problem.about(format!("port {}", port.name)).at(path);
    problems.into_iter().map(about_port).collect()
}

fn switch(
    source: &Source,
    driver: Option<Driver>,
) -> Result<(String, Contents, Vec<Finding>), Diagnostic> {
    let config = SwitchConfig::load(source)?;
    let findings = config.ports.iter().enumerate().flat_map(|(index, port)| {
        let path = KeyPath::default().item("port", index);
        [
            advice::warnings(port, port.speed, ASSUMED_MTU, &path),
            offload_findings(port, driver, &path),
        ]
        .concat()
    });
    let contents = Contents::Switch { ports: config.ports.len(), flows: config.flows.len() };
    Ok((config.name.clone(), contents, findings.collect()))
}

fn network(source: &Source) -> Result<(String, Contents, Vec<Finding>), Diagnostic> {
    let network = Network::load(source)?;
    let mut findings = Vec::new();
    for id in network.node_ids() {
        let Role::Switch { ports, .. } = &network[id].role else { continue };
        for (index, port) in ports.iter().enumerate() {
            let link = network.find_link(id, network.find_node(&port.name)?)?;
            let path = KeyPath::default().key("switch").key(&network[id].name).item("port", index);
            findings.extend(advice::warnings(
                port,
                port.speed.or(Some(network[link].speed)),
                ASSUMED_MTU,
                &path,
            ));
        }
    }
    let switches = network.nodes.iter().filter(|node| node.is_switch()).count();
    let (hosts, links, streams) =
        (network.nodes.len() - switches, network.links.len(), network.streams.len());
    Ok((network.name, Contents::Network { switches, hosts, links, streams }, findings))
}
