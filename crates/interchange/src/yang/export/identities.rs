//! Describes the patterns of filters and flows as 802.1CB stream identities.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, Ipv6Addr};

use switchd_abi::wire::ether_type::{IPV4, IPV6};
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::rule::{Field, Masked, Pattern};
use switchd_model::switch::SwitchConfig;
use switchd_model::{Mac, Problem};

use super::element::Container;
use super::ieee_address;
use crate::yang::TRANSPORTS;

/// One stream identity.
struct Identity<'a> {
    handle: u32,
    pattern: &'a Pattern,
    method: Container,
    outputs: Vec<&'a str>,
}

/// The identities so far.
#[derive(Default)]
pub struct Identities<'a> {
    entries: Vec<Identity<'a>>,
    /// The place of the first entry for each pattern, by its text.
    places: BTreeMap<String, usize>,
    taken: BTreeSet<u32>,
    last_spare: u32,
}

impl<'a> Identities<'a> {
    /// Those of the filters; and each filter's stream handle, or none for a wildcard.
    pub fn of_filters(
        switch: &'a SwitchConfig,
        findings: &mut Vec<Finding>,
    ) -> (Self, Vec<Option<u32>>) {
        let taken = switch.filters.iter().filter_map(|own| own.stream_handle).collect();
        let (mut identities, mut handles) = (Self { taken, ..Self::default() }, Vec::new());
        let mut streams: BTreeMap<u32, &Vec<Pattern>> = BTreeMap::new();
        for (index, filter) in switch.filters.iter().enumerate() {
            let path = KeyPath::default().item("stream-filter", index);
            let Some(patterns) = &filter.patterns else {
                handles.push(None);
                continue;
            };
            // A frame has one handle, so filters of the same frames must share it.
            let shared = streams.iter().find(|(_, own)| **own == patterns && !patterns.is_empty());
            let shared = shared.map(|(&handle, _)| handle);
            let is_usable = |handle: &u32| streams.get(handle).is_none_or(|own| *own == patterns);
            let handle = filter.stream_handle.filter(is_usable).or(shared);
            let handle = handle.unwrap_or_else(|| identities.spare_handle());
            if filter.stream_handle.is_some_and(|own| own != handle) {
                let cause =
                    format!("another `match` has this stream handle, so it becomes {handle}");
                findings
                    .push(Problem::new(cause, "give each its own").at(&path.key("stream-handle")));
            }
            handles.push(Some(handle));
            if streams.insert(handle, patterns).is_some() {
                continue;
            }
            for pattern in patterns {
                let Some(method) = method(pattern) else {
                    let problem = Problem::new(
                        format!("no 802.1CB identity can express `{pattern}`, so it is left out"),
                        "match one whole MAC address and a VLAN, or whole IP addresses and ports",
                    );
                    findings.push(problem.at(&path.key("match")));
                    continue;
                };
                identities.add(Identity { handle, pattern, method, outputs: Vec::new() });
            }
        }
        (identities, handles)
    }

    fn spare_handle(&mut self) -> u32 {
        let mut later = self.last_spare + 1..;
        self.last_spare = later.find(|handle| !self.taken.contains(handle)).unwrap_or_default();
        self.last_spare
    }

    fn add(&mut self, identity: Identity<'a>) {
        self.places.entry(identity.pattern.to_string()).or_insert(self.entries.len());
        self.entries.push(identity);
    }

    /// Notes where the frames of `pattern` leave, and returns their handle. There is none if no
    /// identity can express them, if they have their outputs, or unless a filter's `is_usable`.
    pub fn route(
        &mut self,
        pattern: &'a Pattern,
        outputs: &[&'a str],
        is_usable: impl Fn(u32) -> bool,
    ) -> Option<u32> {
        let outputs = Vec::from_iter(BTreeSet::from_iter(outputs.iter().copied()));
        let Some(&place) = self.places.get(&pattern.to_string()) else {
            let (method, handle) = (method(pattern)?, self.spare_handle());
            self.add(Identity { handle, pattern, method, outputs });
            return Some(handle);
        };
        let shared = &mut self.entries[place];
        (shared.outputs.is_empty() && is_usable(shared.handle)).then(|| {
            shared.outputs = outputs;
            shared.handle
        })
    }

    /// The list `stream-identity`.
    pub fn into_list(self, switch: &SwitchConfig) -> Vec<Container> {
        let entries = (1_u32..).zip(self.entries).map(|(index, own)| {
            let ports = Container::of("input-port", input_ports(own.pattern, switch))
                .with("output-port", own.outputs);
            let start = Container::of("index", index).with("handle", own.handle);
            start.with("out-facing", ports).and(own.method)
        });
        entries.collect()
    }
}

pub fn input_ports<'a>(pattern: &Pattern, switch: &'a SwitchConfig) -> Vec<&'a str> {
    let only = pattern.in_port.as_ref().and_then(|port| switch.port_position(port).ok());
    let ports = switch.ports.iter().enumerate();
    let wanted = ports.filter(|(at, _)| only.is_none_or(|only| only == *at));
    wanted.map(|(_, port)| port.name.as_str()).collect()
}

/// The fields of a pattern that have not been described yet.
struct Fields(BTreeMap<Field, Masked>);

impl Fields {
    /// Takes the value of `field`, if exactly the bits of `mask` are matched.
    fn take(&mut self, field: Field, mask: u128) -> Option<u128> {
        self.0.get(&field).filter(|own| own.mask == mask)?;
        self.0.remove(&field).map(|own| own.value)
    }

    /// Likewise, but not a zero, which the module reads as any value.
    fn take_nonzero(&mut self, field: Field, mask: u128) -> Option<u128> {
        self.0.get(&field).filter(|own| own.value != 0)?;
        self.take(field, mask)
    }

    fn address(&mut self, field: Field) -> Option<String> {
        let bits = self.take_nonzero(field, Mac::BROADCAST.bits().into())?;
        Some(ieee_address(Mac::from_bits(bits as u64)))
    }

    fn tag(&mut self) -> Option<Container> {
        let Masked { value, mask } = self.0.remove(&Field::VlanTci).unwrap_or_default();
        let (tagged, vlan) = match (value, mask) {
            (_, 0) => ("all", None),
            (0x1001.., 0x1fff) => ("tagged", Some(value as u16 & 0xfff)),
            (0x1000, 0x1000) => ("tagged", None),
            (0, 0xfff) => ("priority", None),
            _ => return None,
        };
        Some(Container::of("tagged", tagged).with_some("vlan", vlan))
    }

    /// The addresses are zero where any will do, and so still tell the IP version.
    fn ip(&mut self, is_v6: bool) -> Container {
        let mut address = |field| match is_v6 {
            true => Ipv6Addr::from(self.take_nonzero(field, u128::MAX).unwrap_or(0)).to_string(),
            false => {
                let bits = self.take_nonzero(field, u128::MAX << 96).unwrap_or(0);
                Ipv4Addr::from((bits >> 96) as u32).to_string()
            }
        };
        let leaves = Container::of("ip-source", address(Field::IpSrc))
            .with("ip-destination", address(Field::IpDst))
            .with_some("dscp", self.take(Field::IpTos, 0xfc).map(|tos| tos as u8 >> 2));
        let protocol = self.0.get(&Field::IpProto).map(|own| own.value);
        let transport = TRANSPORTS.iter().find(|(_, number)| protocol == Some((*number).into()));
        let Some((name, _)) = transport else { return leaves };
        self.take(Field::IpProto, 0xff);
        let mut port = |field| self.take_nonzero(field, 0xffff).map(|port| port as u16);
        leaves
            .with("next-protocol", *name)
            .with_some("source-port", port(Field::L4Src))
            .with_some("destination-port", port(Field::L4Dst))
    }
}

/// The method that identifies exactly the frames of `pattern`, if there is one.
fn method(pattern: &Pattern) -> Option<Container> {
    let mut fields = Fields(pattern.fields.clone());
    let (tag, destination) = (fields.tag()?, fields.address(Field::EthDst));
    let has_destination = destination.is_some();
    let start = Container::default().with_some("destination-mac", destination);
    let (kind, leaves) = match fields.take(Field::EthType, 0xffff).map(|bits| bits as u16) {
        Some(kind @ (IPV4 | IPV6)) => ("ip", start.and(tag).and(fields.ip(kind == IPV6))),
        Some(_) => return None,
        None if has_destination => ("null", start.and(tag)),
        None => match fields.address(Field::EthSrc) {
            Some(source) => ("smac-vlan", Container::of("source-mac", source).and(tag)),
            None => ("null", tag),
        },
    };
    fields.0.is_empty().then(|| Container::of(&format!("{kind}-stream-identification"), leaves))
}
