//! Which links are up, and whether the cables are where the network file has them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};

use serde::Serialize;
use switchd_control::tsn::PortGlance;
use switchd_model::Class;
use switchd_model::network::{LinkId, Network, NodeId, PortId};
use utoipa::ToSchema;

use super::lldp::{self, Tag};
use super::router::{self, End, Outlet};
use crate::events::Topic;
use crate::hub::State;
use crate::token::secret;
use crate::watch::alarms::Concern;

/// A link over which no probe has come for this long is taken to carry nothing.
const SILENCE: Duration = Duration::from_secs(5);

/// How long after its switch has connected a link may still be negotiating.
const NEGOTIATION: Duration = Duration::from_secs(10);

/// Whether a link has a carrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Carrier {
    Up,
    Down,
    /// No switch at its ends is connected.
    #[default]
    Unknown,
}

/// What is known of a link's cable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Cabling {
    /// Probes cross it both ways, or its host has sent from there.
    Verified,
    /// Nothing speaks for it or against it.
    #[default]
    Unverified,
    /// An end leads elsewhere, or is missing.
    Miswired,
    /// Both ends are up, and probes do not cross it.
    Silent,
}

/// The state of one link of the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Finding {
    pub carrier: Carrier,
    pub cabling: Cabling,
    /// What is wrong with the cable.
    pub detail: Option<String>,
}

/// A cable between two switches that the file does not have.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
pub struct StrayLink {
    /// The two switches.
    pub ends: Vec<String>,
    /// Its interface at each.
    pub interfaces: Vec<String>,
}

#[derive(Default)]
pub struct Wiring {
    /// Each port's tag, and since when probes have left it without a break.
    probing: HashMap<End, (Tag, Instant)>,
    ports: HashMap<Tag, End>,
    /// Whose probe each port has last heard, and when. It stays until the port is down.
    heard: HashMap<End, (End, Instant)>,
    /// By [`LinkId`].
    pub findings: Vec<Finding>,
    pub strays: BTreeSet<StrayLink>,
    seen_up: BTreeSet<LinkId>,
}

impl Wiring {
    /// Takes a probe that has come in `at` a port, and says whether it is news.
    pub fn handle_probe(&mut self, tag: Tag, at: End, now: Instant) -> bool {
        // A host can send back what it gets.
        let Some(&from) = self.ports.get(&tag).filter(|&&from| from != at) else { return false };
        let is_news = self.peer(at, now) != Some(from);
        self.heard.insert(at, (from, now));
        is_news
    }

    fn peer(&self, at: End, now: Instant) -> Option<End> {
        self.heard.get(&at).filter(|(_, time)| now - *time < SILENCE).map(|&(from, _)| from)
    }

    fn tag(&mut self, end: End) -> Option<Tag> {
        if let Some(&(tag, _)) = self.probing.get(&end) {
            return Some(tag);
        }
        let tag = secret().ok()?;
        self.probing.insert(end, (tag, Instant::now()));
        self.ports.insert(tag, end);
        Some(tag)
    }
}

pub fn link_name(network: &Network, link: LinkId) -> String {
    network[link].ends.map(|node| network[node].name.as_str()).join(" - ")
}

impl State {
    /// Every port that is up, with the port of the file that it is.
    fn ports_up(&self, node: NodeId) -> impl Iterator<Item = (&PortGlance, Option<PortId>)> {
        let ports = self.connection(node).into_iter().flat_map(|own| &own.glance.ports);
        ports.filter(|port| port.up).map(move |port| {
            let mut planned = self.intent.network().ports_of(node);
            (port, planned.find(|id| self.interfaces[id.0] == port.name))
        })
    }

    fn class_at(&self, port: Option<PortId>) -> Class {
        port.map_or(Class::ALL[0], |port| self.intent.network().undeclared_class(port))
    }

    /// Sends a probe through each port of a switch.
    pub fn probe(&mut self, node: NodeId) {
        let ports = self.ports_up(node).map(|(own, id)| (own.clone(), self.class_at(id)));
        for (port, class) in Vec::from_iter(ports) {
            let Some(tag) = self.wiring.tag((node, port.number)) else { continue };
            let frame = lldp::probe(self.name(node), &port.name, tag);
            self.give(vec![(node, router::packet_out([(port.number, class)], &frame))]);
        }
    }

    /// A port of the file, as its switch last reported it.
    pub fn port(&self, port: PortId) -> Option<&PortGlance> {
        self.connection(self.intent.network().sender(port))?.port(&self.interfaces[port.0])
    }

    fn end(&self, port: PortId) -> Option<End> {
        Some((self.intent.network().sender(port), self.port(port)?.number))
    }

    fn interface_at(&self, (node, number): End) -> String {
        let mut ports = self.connection(node).into_iter().flat_map(|own| &own.glance.ports);
        ports.find(|port| port.number == number).map_or(number.to_string(), |own| own.name.clone())
    }

    fn end_name(&self, end: End) -> String {
        format!("{}.{}", self.name(end.0), self.interface_at(end))
    }

    /// What the port says of its link: that it is miswired, or whether it has seen its far end.
    fn judge_end(&self, port: PortId, now: Instant) -> Result<bool, String> {
        let network = self.intent.network();
        let (node, far) = (network.sender(port), &network[network.receiver(port)]);
        let Some(end) = self.end(port) else {
            let missing = format!("{} has no port {}", self.name(node), self.interfaces[port.0]);
            return self.connection(node).map_or(Ok(!network[node].is_switch()), |_| Err(missing));
        };
        let (heard, station) = (self.wiring.peer(end, now), self.router.station(far.mac()));
        match (heard, station.filter(|_| !far.is_switch())) {
            (Some(from), _) if Some(from) != self.end(port.opposite()) => {
                let [own, from] = [end, from].map(|end| self.end_name(end));
                Err(format!("{own} leads to {from}, and should lead to {}", far.name))
            }
            (None, Some(at)) if at != end && far.links.len() == 1 => {
                let [own, at] = [end, at].map(|end| self.end_name(end));
                Err(format!("{} is at {at}, and should be at {own}", far.name))
            }
            (heard, station) => Ok(heard.is_some() || station == Some(end)),
        }
    }

    fn judge(&self, link: LinkId, now: Instant) -> Finding {
        let ports = [PortId(link.0 * 2), PortId(link.0 * 2 + 1)];
        let carrier = match ports.iter().filter_map(|&port| Some(self.port(port)?.up)).min() {
            Some(true) => Carrier::Up,
            Some(false) => Carrier::Down,
            None => Carrier::Unknown,
        };
        let is_overdue = ports.iter().all(|&port| {
            let probing = self.end(port).and_then(|end| self.wiring.probing.get(&end));
            probing.is_some_and(|(_, since)| now - *since > SILENCE)
        });
        let (cabling, detail) = match ports.map(|port| self.judge_end(port, now)) {
            [Err(one), Err(other)] => (Cabling::Miswired, Some(format!("{one}; {other}"))),
            [Err(why), _] | [_, Err(why)] => (Cabling::Miswired, Some(why)),
            [Ok(true), Ok(true)] if carrier == Carrier::Up => (Cabling::Verified, None),
            _ if is_overdue => (Cabling::Silent, Some("probes do not cross it".to_owned())),
            _ => (Cabling::Unverified, None),
        };
        Finding { carrier, cabling, detail }
    }

    /// The ports that unplanned frames may use, and the cables that the file lacks.
    fn outlets(&self, now: Instant) -> (BTreeMap<End, Outlet>, BTreeSet<StrayLink>) {
        let (network, mut outlets, mut strays) =
            (self.intent.network(), BTreeMap::new(), BTreeSet::new());
        for &node in self.switches.keys() {
            for (port, planned) in self.ports_up(node) {
                let (end, class) = ((node, port.number), self.class_at(planned));
                let heard = self.wiring.peer(end, now);
                if let Some(from) =
                    heard.filter(|_| heard != planned.and_then(|id| self.end(id.opposite())))
                {
                    let ends = [end.min(from), end.max(from)];
                    strays.insert(StrayLink {
                        ends: ends.iter().map(|end| self.name(end.0).to_owned()).collect(),
                        interfaces: ends.iter().map(|&end| self.interface_at(end)).collect(),
                    });
                }
                let peer = heard.filter(|&from| self.wiring.peer(from, now) == Some(end));
                let is_trunk = self.wiring.heard.contains_key(&end)
                    || planned.is_some_and(|id| network[network.receiver(id)].is_switch());
                let rates = self.connection(node).and_then(|own| own.rates.get(&port.number));
                if peer.is_some() || !is_trunk {
                    let load = (port.queued, rates.map_or(0, |rates| rates[1]));
                    outlets.insert(end, Outlet { peer, class, load });
                }
            }
        }
        (outlets, strays)
    }

    /// Looks at every link, and tells of what has changed.
    pub fn survey(&mut self) {
        let (intent, now) = (self.intent.clone(), Instant::now());
        let ends = |&node: &NodeId| self.ports_up(node).map(move |(port, _)| (node, port.number));
        let up: BTreeSet<End> = self.switches.keys().flat_map(ends).collect();
        self.wiring.heard.retain(|at, (from, _)| up.contains(at) && up.contains(from));
        self.wiring.probing.retain(|end, _| up.contains(end));
        self.wiring.ports.retain(|_, end| up.contains(end));

        let (outlets, strays) = self.outlets(now);
        let orders = self.router.handle_outlets(outlets);
        self.give(orders);
        let old = std::mem::replace(&mut self.wiring.strays, strays.clone());
        for stray in old.symmetric_difference(&strays) {
            let [a, b] = [0, 1].map(|at| format!("{}.{}", stray.ends[at], stray.interfaces[at]));
            let concern = Concern::link("stray", &format!("{a} - {b}"));
            let message = format!("a cable joins {a} and {b}, and the network file has none");
            self.report(concern, strays.contains(stray).then_some(message));
        }

        self.wiring.findings.resize(intent.network().links.len(), Finding::default());
        for link in (0..intent.network().links.len()).map(LinkId) {
            let new = self.judge(link, now);
            self.wiring.seen_up.extend((new.carrier == Carrier::Up).then_some(link));
            let old = std::mem::replace(&mut self.wiring.findings[link.0], new.clone());
            if old != new {
                self.tell_of_link(&link_name(intent.network(), link), old.carrier, new);
            }
        }
    }

    fn tell_of_link(&mut self, name: &str, before: Carrier, now: Finding) {
        let word = match (before, now.carrier) {
            (Carrier::Down, Carrier::Up) => Some("up"),
            (Carrier::Up | Carrier::Unknown, Carrier::Down) => Some("down"),
            _ => None,
        };
        if let Some(word) = word {
            self.events.tell(Topic::Link, word, name, format!("link {name} is {word}"));
        }
        let down = (now.carrier == Carrier::Down).then(|| format!("link {name} is down"));
        self.report(Concern::link("down", name), down);
        for (kind, cabling) in [("miswired", Cabling::Miswired), ("no_probes", Cabling::Silent)] {
            let detail = now.detail.as_ref().filter(|_| now.cabling == cabling);
            self.report(Concern::link(kind, name), detail.map(|why| format!("link {name}: {why}")));
        }
    }

    /// The links between switches that plans must avoid. One that nobody sees stays as it was.
    pub fn failed_links(&self) -> BTreeSet<LinkId> {
        let network = self.intent.network();
        let is_starting = |link: LinkId| {
            let mut ends = network[link].ends.iter().filter_map(|&node| self.connection(node));
            ends.any(|own| own.since.elapsed() < NEGOTIATION)
        };
        let has_failed = |&(link, finding): &(LinkId, &Finding)| match finding.carrier {
            Carrier::Up => false,
            Carrier::Down if self.wiring.seen_up.contains(&link) || !is_starting(link) => {
                network[link].ends.iter().all(|&node| network[node].is_switch())
            }
            Carrier::Down | Carrier::Unknown => self.intent.failed().contains(&link),
        };
        let findings = (0..).map(LinkId).zip(&self.wiring.findings);
        findings.filter(has_failed).map(|(link, _)| link).collect()
    }
}
