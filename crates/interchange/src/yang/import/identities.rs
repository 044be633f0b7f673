//! Turns 802.1CB stream identities into the patterns of filters and flows.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use switchd_abi::wire::VID_MASK;
use switchd_model::Mac;
use switchd_model::rule::{Pattern, PortRef};
use switchd_model::switch::SwitchConfig;

use super::ensure_port;
use super::frer::Frer;
use super::view::View;
use crate::notes::{Notes, Place, Result};
use crate::yang::TRANSPORTS;

/// The most patterns in one import, however identities, ports and filters multiply.
pub const MAX_PATTERNS: usize = 16_384;
/// Untagged, or tagged with VLAN 0.
const NO_VLAN: &str = "vlan_tci=0/0xfff";

/// The frames of one stream handle.
#[derive(Default)]
pub struct Stream {
    pub place: Place,
    pub patterns: Vec<Pattern>,
    /// Whether `frer` names it.
    pub is_redundant: bool,
    /// For such a stream, the ports by which the frames of each pattern leave, by its text.
    pub outputs: BTreeMap<String, BTreeSet<String>>,
}

pub type Streams = BTreeMap<u32, Stream>;

/// The streams by handle. Ports that only an identity names are added to `switch`.
pub fn read(top: &View, frer: &Frer, switch: &mut SwitchConfig, notes: &Notes) -> Result<Streams> {
    let identities = top.numbered("stream-identity", "index", u32::MAX)?;
    let mut arrivals = Vec::new();
    for (_, identity) in &identities {
        let handle = identity.required("handle")?.number(u32::MAX)?;
        let is_redundant = frer.streams.contains_key(&handle);
        arrivals.push((handle, is_redundant, ports(identity, is_redundant, switch, notes)?));
    }
    let (mut streams, mut count) = (Streams::new(), 0);
    for ((_, identity), (handle, is_redundant, [arriving, leaving])) in
        identities.iter().zip(arrivals)
    {
        let (place, patterns) = (identity.place(), patterns(identity, &arriving, switch, notes)?);
        count += patterns.len();
        check_count(count, place)?;
        let stream =
            streams.entry(handle).or_insert(Stream { place, is_redundant, ..Stream::default() });
        for pattern in patterns {
            if is_redundant {
                let outputs = stream.outputs.entry(pattern.to_string()).or_default();
                outputs.extend(leaving.iter().map(|&port| port.to_owned()));
            }
            // Only the latest are compared, which are the ones that repeat in practice.
            if !stream.patterns.iter().rev().take(256).any(|earlier| *earlier == pattern) {
                stream.patterns.push(pattern);
            }
        }
    }
    Ok(streams)
}

pub fn check_count(patterns: usize, place: Place) -> Result<()> {
    if patterns <= MAX_PATTERNS {
        return Ok(());
    }
    let cause = format!("the streams need more than {MAX_PATTERNS} matches");
    Err(place.fault(cause, "identify them on fewer ports, or import fewer"))
}

/// The ports on which arriving frames are identified (802.1CB 9.1.1.2 to 9.1.1.5), and those on
/// which leaving ones are.
fn ports<'a>(
    identity: &View<'a>,
    is_redundant: bool,
    switch: &mut SwitchConfig,
    notes: &Notes,
) -> Result<[Vec<&'a str>; 2]> {
    let (inner, outer) = (identity.child("in-facing"), identity.child("out-facing"));
    let mut arriving = [outer.leaves("input-port"), inner.leaves("output-port")].concat();
    let (inner_input, leaving) = (inner.leaves("input-port"), outer.leaves("output-port"));
    for port in arriving.iter().chain(&inner_input).chain(&leaving) {
        ensure_port(switch, port.text(), port.place(), notes)?;
    }
    if !is_redundant && (!inner_input.is_empty() || !leaving.is_empty()) {
        notes.warn(
            identity.place(),
            "streams are identified only as they arrive, so `out-facing/output-port` is left out, \
             and `in-facing/input-port` counts only where no other input port is named",
            "choose where the stream leaves with a [[flow]]",
        );
    }
    if arriving.is_empty() {
        arriving = inner_input;
    }
    Ok([arriving, leaving].map(|ports| ports.into_iter().map(|port| port.text()).collect()))
}

fn patterns(
    identity: &View,
    ports: &[&str],
    switch: &SwitchConfig,
    notes: &Notes,
) -> Result<Vec<Pattern>> {
    let place = identity.place();
    let Some((method, headers, is_ip)) = method(identity, notes)? else { return Ok(Vec::new()) };
    let is_listed = |name: &str| ports.is_empty() || ports.contains(&name);
    let listed = || switch.ports.iter().enumerate().filter(|(_, port)| is_listed(&port.name));
    let is_everywhere =
        ports.is_empty() || (listed().count() == switch.ports.len() && switch.ports.len() > 1);
    let anywhere: Vec<Option<usize>> =
        if is_everywhere { vec![None] } else { listed().map(|(at, _)| Some(at)).collect() };

    let kinds = [("tagged", (true, false)), ("priority", (false, true)), ("all", (true, true))];
    let (with_tag, without) = method.choice("tagged", &kinds)?.unwrap_or((true, true));
    let mut tags: Vec<(Option<usize>, String)> = Vec::new();
    let mut on_any = |tag: &str| tags.extend(anywhere.iter().map(|&at| (at, tag.to_owned())));
    match method.number("vlan", VID_MASK)? {
        Some(vlan @ 1..) => {
            if with_tag {
                on_any(&format!("dl_vlan={vlan}"));
            }
            // An untagged frame is in its port's VLAN.
            let native = listed().filter(|(_, port)| without && port.pvid() == vlan);
            tags.extend(native.map(|(at, _)| (Some(at), NO_VLAN.to_owned())));
        }
        _ if !without => on_any("vlan_tci=0x1000/0x1000"),
        // Only the IP method takes VLAN 0 to mean no tag.
        vlan if !with_tag || (is_ip && vlan.is_some()) => on_any(NO_VLAN),
        _ => on_any(""),
    }
    if tags.is_empty() {
        let cause = "the identity wants untagged frames of a VLAN that is no port's `pvid`";
        notes.warn(place, cause, "set `tagged` to all, or `vlan` to 0");
    }
    let mut patterns = Vec::new();
    for (port, tag) in tags {
        for header in &headers {
            let pattern = format!("{header},{tag}").parse().map_err(|why| place.blame(why))?;
            patterns.push(Pattern { in_port: port.map(|at| port_ref(switch, at)), ..pattern });
        }
    }
    Ok(patterns)
}

/// The method's container, the alternatives for all fields but the tag, and whether it is IP.
fn method<'a>(identity: &View<'a>, notes: &Notes) -> Result<Option<(View<'a>, Vec<String>, bool)>> {
    let child = |kind: &str| identity.child(&format!("{kind}-stream-identification"));
    let mac =
        |view: &View, leaf: &str| view.leaf(leaf)?.map(|leaf| leaf.parse::<Mac>()).transpose();
    let field =
        |key: &str, mac: Option<Mac>| mac.map_or(String::new(), |mac| format!("{key}={mac}"));
    if let ip = child("ip")
        && ip.is_present()
    {
        // 802.1CB 9.1.5.1: an address of zeros is ignored.
        let mac = field("dl_dst", mac(&ip, "destination-mac")?.filter(|mac| mac.bits() != 0));
        let headers = ip_headers(&ip)?.into_iter().map(|header| format!("{mac},{header}"));
        return Ok(Some((ip.clone(), headers.collect(), true)));
    }
    let active = child("dmac-vlan");
    if active.is_present() {
        let cause = "the stream is matched by its `down` address and VLAN, and is not rewritten";
        notes.warn(active.place(), cause, "a [[flow]] can change its VLAN and priority");
        active.dismiss();
    }
    for (view, leaf, key) in [
        (child("null"), "destination-mac", "dl_dst"),
        (child("smac-vlan"), "source-mac", "dl_src"),
        (active.child("down"), "destination-mac", "dl_dst"),
    ] {
        if view.is_present() {
            let header = field(key, mac(&view, leaf)?);
            return Ok(Some((view, vec![header], false)));
        }
    }
    let cause = "the identity has no method that switchd knows, so it matches no frame";
    notes.warn(identity.place(), cause, "write its filter's `match` in the switch file");
    Ok(None)
}

fn ip_headers(ip: &View) -> Result<Vec<String>> {
    let (mut families, mut fields) = (vec!["ip", "ipv6"], String::new());
    for (name, end) in [("ip-source", "src"), ("ip-destination", "dst")] {
        let Some(leaf) = ip.leaf(name)? else { continue };
        let address: IpAddr =
            leaf.text().parse().map_err(|_| leaf.refuse("write an IP address, without a zone"))?;
        let (family, key) = if address.is_ipv4() { ("ip", "nw") } else { ("ipv6", "ipv6") };
        families.retain(|own| *own == family);
        if families.is_empty() {
            return Err(leaf.refuse("use one IP version for both addresses"));
        }
        if !address.is_unspecified() {
            fields += &format!(",{key}_{end}={address}");
        }
    }
    // 64 stands for any.
    if let Some(dscp @ ..64) = ip.number("dscp", 64_u8)? {
        fields += &format!(",ip_dscp={dscp}");
    }
    let protocols = [&TRANSPORTS[..], &[("none", 0)]].concat();
    if let Some(protocol @ 1..) = ip.choice("next-protocol", &protocols)? {
        fields += &format!(",nw_proto={protocol}");
        for (name, key) in [("source-port", "tp_src"), ("destination-port", "tp_dst")] {
            if let Some(port @ 1..) = ip.number(name, u16::MAX)? {
                fields += &format!(",{key}={port}");
            }
        }
    }
    Ok(families.into_iter().map(|family| format!("{family}{fields}")).collect())
}

/// How a match names the port at `position`: by name, unless that would read as something else.
pub fn port_ref(switch: &SwitchConfig, position: usize) -> PortRef {
    let name = &switch.ports[position].name;
    let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if is_plain { PortRef::Name(name.clone()) } else { PortRef::Number(position as u32 + 1) }
}
