//! Faults, and how they are written: `NODE[.PORT]:EFFECT[,from=T][,until=T][,chance=P]`.

mod injector;

pub use injector::Injector;
pub use switchd_model::Shift;
use switchd_model::diagnostic::excerpt;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::{Duration, Problem};
use switchd_planner::interface;

use crate::Share;

/// The furthest that a clock can be off. It covers the seconds between UTC and TAI.
const MAX_CLOCK_ERROR: Duration = Duration::from_secs(60);
const MAX_DELAY: Duration = Duration::from_secs(3600);
const EFFECTS: [&str; 6] = ["delay", "loss", "reorder", "gate-shift", "gate-shorten", "clock"];
const LIMITS: [&str; 3] = ["from", "until", "chance"];

/// Something that is wrong with a node, or with one of the ports through which it sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// The node.
    pub node: NodeId,
    /// The one port of the node that it concerns; by default, all.
    pub port: Option<PortId>,
    /// What happens.
    pub effect: Effect,
    /// When it begins, from the start of the run; by default, before that.
    pub from: Option<Duration>,
    /// When it ends; by default, never.
    pub until: Option<Duration>,
    /// The share of frames that it strikes, if it is one that strikes frames.
    pub chance: Share,
}

/// What a fault does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// A frame reaches its queue so much later.
    Delay(Duration),
    /// It never does.
    Loss,
    /// It changes places with the next frame for its queue, and waits for that.
    Reorder,
    /// The gate list runs so much later.
    GateShift(Shift),
    /// Every gate that closes does so this much earlier.
    GateShorten(Duration),
    /// The node's clock is so far ahead.
    Clock(Shift),
}

impl Effect {
    /// Whether it happens to single frames, and is not a state.
    fn strikes_frames(self) -> bool {
        matches!(self, Self::Delay(_) | Self::Loss | Self::Reorder)
    }

    /// The effect, and the chance that its value states.
    fn parse(key: &str, value: Option<&str>) -> Result<(Self, Option<Share>), Problem> {
        let given = |example: &str| value.ok_or_else(|| needs_value(key, example));
        let chance = || value.map(str::parse).transpose();
        Ok(match key {
            "delay" => (Self::Delay(given("20us")?.parse()?), None),
            "loss" => (Self::Loss, chance()?),
            "reorder" => (Self::Reorder, chance()?),
            "gate-shift" => (Self::GateShift(given("-10us")?.parse()?), None),
            "gate-shorten" => (Self::GateShorten(given("5us")?.parse()?), None),
            "clock" => (Self::Clock(given("-10us")?.parse()?), None),
            _ => return Err(Problem::unknown("fault", key, EFFECTS)),
        })
    }
}

fn needs_value(key: &str, example: &str) -> Problem {
    Problem::new(format!("`{key}` needs a value"), format!("write it as in {key}={example}"))
}

impl Fault {
    /// A fault of a whole node that lasts throughout and spares no frame.
    pub fn new(node: NodeId, effect: Effect) -> Self {
        Self { node, port: None, effect, from: None, until: None, chance: Share::ALL }
    }

    /// Reads a fault of `network`.
    pub fn parse(text: &str, network: &Network) -> Result<Self, Problem> {
        let fault = Self::read(text, network).and_then(|fault| fault.check().map(|()| fault));
        fault.map_err(|problem| problem.about(format!("fault `{}`", excerpt(text))))
    }

    fn read(text: &str, network: &Network) -> Result<Self, Problem> {
        let (place, rest) = text.rsplit_once(':').ok_or_else(|| {
            let remedy = "write NODE:FAULT or NODE.PORT:FAULT, as in s1:delay=20us";
            Problem::new("it has no colon", remedy)
        })?;
        let (node, port) = find_place(network, place.trim())?;
        let mut pairs = rest.split(',').map(|pair| match pair.split_once('=') {
            Some((key, value)) => (key.trim(), Some(value.trim())),
            None => (pair.trim(), None),
        });
        let (key, value) = pairs.next().unwrap_or_default();
        let (effect, mut chance) = Effect::parse(key, value)?;
        let mut fault = Self { port, ..Self::new(node, effect) };
        for (key, value) in pairs {
            let given = |example: &str| value.ok_or_else(|| needs_value(key, example));
            let is_repeated = match key {
                "from" => fault.from.replace(given("2ms")?.parse()?).is_some(),
                "until" => fault.until.replace(given("5ms")?.parse()?).is_some(),
                "chance" => chance.replace(given("10%")?.parse()?).is_some(),
                _ if EFFECTS.contains(&key) => {
                    return Err(Problem::new("it is two faults", "give each by itself"));
                }
                _ => return Err(Problem::unknown("limit", key, LIMITS)),
            };
            if is_repeated {
                return Err(Problem::new(format!("it states its `{key}` twice"), "remove one"));
            }
        }
        Ok(Self { chance: chance.unwrap_or(Share::ALL), ..fault })
    }

    fn check(&self) -> Result<(), Problem> {
        let (cause, remedy) = match self.effect {
            Effect::Clock(_) if self.port.is_some() => {
                ("a port has no clock of its own", "name only the node, or use gate-shift")
            }
            Effect::Clock(error) if error.size() > MAX_CLOCK_ERROR => {
                ("the clock is too far off", "use -60s to 60s")
            }
            Effect::Delay(delay) if delay > MAX_DELAY => ("the delay is too long", "use up to 1h"),
            effect if !effect.strikes_frames() && self.chance != Share::ALL => {
                ("only delay, loss and reorder have a `chance`", "limit it by `from` and `until`")
            }
            _ if self.until.is_some_and(|until| until <= self.from.unwrap_or_default()) => {
                ("it ends before it begins", "make `until` later than `from`")
            }
            _ => return Ok(()),
        };
        Err(Problem::new(cause, remedy))
    }

    /// The text that [`Self::parse`] reads as this fault.
    pub fn describe(&self, network: &Network) -> String {
        let mut text = network[self.node].name.clone();
        text.extend(self.port.map(|port| format!(".{}", interface(network, port))));
        text += &match self.effect {
            Effect::Delay(delay) if self.chance == Share::ALL => format!(":delay={delay}"),
            Effect::Delay(delay) => format!(":delay={delay},chance={}", self.chance),
            Effect::Loss => format!(":loss={}", self.chance),
            Effect::Reorder => format!(":reorder={}", self.chance),
            Effect::GateShift(shift) => format!(":gate-shift={shift}"),
            Effect::GateShorten(cut) => format!(":gate-shorten={cut}"),
            Effect::Clock(error) => format!(":clock={error}"),
        };
        text.extend(self.from.map(|from| format!(",from={from}")));
        text.extend(self.until.map(|until| format!(",until={until}")));
        text
    }
}

/// Names of nodes and of ports may have dots in them, so each dot is tried as the one between.
fn find_place(network: &Network, place: &str) -> Result<(NodeId, Option<PortId>), Problem> {
    let mut problem = match network.find_node(place) {
        Ok(node) => return Ok((node, None)),
        Err(problem) => problem,
    };
    let mut has_node = false;
    for (dot, _) in place.match_indices('.') {
        match network.find_node(&place[..dot]) {
            Ok(node) => match find_port(network, node, &place[dot + 1..]) {
                Ok(port) => return Ok((node, Some(port))),
                Err(no_port) => (problem, has_node) = (no_port, true),
            },
            Err(no_node) if !has_node => problem = no_node,
            Err(_) => {}
        }
    }
    Err(problem)
}

/// The port with this interface, or else the first to the neighbour of this name.
fn find_port(network: &Network, node: NodeId, name: &str) -> Result<PortId, Problem> {
    let interfaces = network.ports_of(node).map(|port| (interface(network, port), port));
    let neighbours =
        network.ports_of(node).map(|port| (network[network.receiver(port)].name.clone(), port));
    let names: Vec<(String, PortId)> = interfaces.chain(neighbours).collect();
    let found = names.iter().find(|(own, _)| own == name).map(|&(_, port)| port);
    found.ok_or_else(|| Problem::unknown("port", name, names.iter().map(|(own, _)| own.as_str())))
}
