//! Builds a switch from instance data in XML or JSON.

mod frer;
mod identities;
mod numbering;
mod policing;
mod ports;
mod redundancy;
mod timing;
mod unread;
mod view;

use frer::Frer;
use switchd_abi::MAX_PORTS;
use switchd_model::diagnostic::excerpt;
use switchd_model::switch::{PortConfig, SwitchConfig};
use switchd_model::{Diagnostic, Duration, Source};
use view::View;

use crate::Imported;
use crate::notes::{Notes, Place, Result};
use crate::switch_file::check_port;
use crate::tree::{Budget, Node, json, xml};

/// What NETCONF and RESTCONF put around data.
const WRAPPERS: [&str; 9] =
    ["", "rpc", "rpc-reply", "edit-config", "copy-config", "source", "config", "data", "input"];

/// A bridge's component, which has policing tables of its own.
struct Component<'a> {
    name: &'a str,
    view: View<'a>,
    /// The ports that are known to be its.
    ports: Vec<String>,
}

/// The switch that `sources` describe together. They merge in order, as NETCONF edits would.
pub fn import(sources: &[Source]) -> std::result::Result<Imported, Diagnostic> {
    Imported::by(sources, |notes| {
        let (mut document, budget) = (Node::default(), Budget::default());
        for (file, source) in sources.iter().enumerate() {
            unwrap(parse(source.text(), file, &budget)?, &mut document.children);
        }
        let switch = read(&View::of(&document, notes), notes)?;
        unread::report(&document, notes);
        Ok(switch)
    })
}

fn parse(text: &str, file: usize, budget: &Budget) -> Result<Vec<Node>> {
    let start = text.trim_start();
    let (cause, remedy) = match start.chars().next() {
        Some('<') => return xml::parse(text, file, budget),
        Some('{') => return json::parse(text, file, budget),
        _ if start.starts_with("module ") => {
            ("this is a YANG module", "give data that follows the modules, in XML or JSON")
        }
        _ => ("this is neither XML nor JSON", "give YANG data, which starts with `<` or `{`"),
    };
    Err(Place { file, offset: text.len() - start.len() }.fault(cause, remedy))
}

fn unwrap(nodes: Vec<Node>, into: &mut Vec<Node>) {
    for node in nodes {
        match WRAPPERS.contains(&node.name.as_str()) {
            true => unwrap(node.children, into),
            false => into.push(node),
        }
    }
}

fn read(top: &View, notes: &Notes) -> Result<SwitchConfig> {
    let mut switch = SwitchConfig::default();
    let mut components = components(top, &mut switch, notes)?;
    for (name, interface) in top.child("interfaces").list("interface", "name")? {
        let Some(port) = ports::read(name, &interface, notes)? else { continue };
        let bridge_port = interface.child("bridge-port");
        // NXP names a component after its port.
        let owner = bridge_port.leaf("component-name")?.map_or(name, |leaf| leaf.text());
        for component in components.iter_mut().filter(|component| component.name == owner) {
            component.ports.push(name.to_owned());
        }
        add_port(&mut switch, port, interface.place(), notes)?;
    }
    let frer = Frer::read(top, &mut switch, notes)?;
    let identities = identities::read(top, &frer, &mut switch, notes)?;
    if switch.ports.is_empty() {
        for component in &mut components {
            let (name, place) = (component.name.to_owned(), component.view.place());
            let cause =
                format!("no interface is given, so `{}` is taken as a port", excerpt(&name));
            notes.warn(place, cause, "import the interfaces' file too, or change the port's name");
            component.ports.push(name.clone());
            ensure_port(&mut switch, &name, place, notes)?;
        }
    }
    if switch.ports.is_empty() {
        return Err(Place::default().fault(
            "the data has no `interfaces`, `bridges` or `stream-identity` that names a port",
            "give data of ietf-interfaces and the IEEE 802.1Q modules, from its top element down",
        ));
    }
    policing::read(&components, &identities, &mut switch, notes)?;
    redundancy::add_flows(&frer, &identities, &mut switch, notes)?;
    Ok(switch)
}

fn components<'a>(
    top: &View<'a>,
    switch: &mut SwitchConfig,
    notes: &Notes,
) -> Result<Vec<Component<'a>>> {
    let mut components = Vec::new();
    for (name, bridge) in top.child("bridges").list("bridge", "name")? {
        if switch.name.is_empty() {
            name.clone_into(&mut switch.name);
        } else {
            let cause = format!("bridge `{}` is merged into the first", excerpt(name));
            notes.warn(bridge.place(), cause, "import each bridge alone to keep them apart");
        }
        for (name, view) in bridge.list("component", "name")? {
            if components.len() == MAX_PORTS {
                let cause = format!("there are more than {MAX_PORTS} components");
                return Err(view.place().fault(cause, "import them in groups"));
            }
            if let Some(ageing) = view.child("filtering-database").leaf("aging-time")? {
                switch.bridge.ageing_time = Duration::from_secs(ageing.number(1_000_000)?);
            }
            components.push(Component { name, view, ports: Vec::new() });
        }
    }
    Ok(components)
}

fn add_port(switch: &mut SwitchConfig, port: PortConfig, at: Place, notes: &Notes) -> Result<()> {
    if switch.ports.len() == MAX_PORTS {
        let cause = format!("a switch has at most {MAX_PORTS} ports");
        return Err(at.fault(cause, "import the interfaces in groups"));
    }
    check_port(&port, at, notes)?;
    switch.ports.push(port);
    Ok(())
}

/// Makes `name` a port, if no interface has done so.
fn ensure_port(switch: &mut SwitchConfig, name: &str, at: Place, notes: &Notes) -> Result<()> {
    if switch.ports.iter().any(|port| port.name == name) {
        return Ok(());
    }
    add_port(switch, PortConfig { name: name.to_owned(), ..PortConfig::default() }, at, notes)
}
