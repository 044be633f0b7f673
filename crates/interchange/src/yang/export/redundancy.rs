//! Describes 802.1CB's functions, and the flows that call them, as the tables of `frer`.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::rule::{Action, DEFAULT_PRIORITY, Rule};
use switchd_model::switch::{RecoveryAlgorithm, RecoveryConfig, SwitchConfig};
use switchd_model::{Duration, Problem};

use super::element::{Container, Value};
use super::identities::{Identities, input_ports};
use crate::yang::treatment::{Exit, Treatment};

const NANOS_PER_MILLI: u64 = 1_000_000;

/// Whether a flow is described here, and not as a route.
pub fn is_redundant(rule: &Rule) -> bool {
    rule.actions.iter().any(Action::is_redundancy)
}

/// Whether a flow has more to it than its match and its treatment.
fn has_extras(rule: &Rule) -> bool {
    let is_queue = |action: &Action| matches!(action, Action::SetQueue(_));
    rule.priority != DEFAULT_PRIORITY || rule.cookie != 0 || rule.actions.iter().any(is_queue)
}

/// The streams and the ports of one function.
#[derive(Default)]
struct Placement<'a> {
    streams: BTreeSet<u32>,
    ports: BTreeSet<&'a str>,
}

/// The sequence encode/decode function on the outer side of a port.
#[derive(Default)]
struct Coder {
    streams: BTreeSet<u32>,
    is_active: bool,
}

#[derive(Default)]
struct Tables<'a> {
    generations: BTreeMap<u16, BTreeSet<u32>>,
    recoveries: BTreeMap<u16, Placement<'a>>,
    coders: BTreeMap<&'a str, Coder>,
    /// The generation and the recovery function of each handle, of which it can have one each.
    functions: BTreeMap<u32, [Option<u16>; 2]>,
}

impl<'a> Tables<'a> {
    /// Places a flow's functions, if the module has words for it.
    fn add(
        &mut self,
        rule: &'a Rule,
        treatment: &Treatment,
        switch: &'a SwitchConfig,
        identities: &mut Identities<'a>,
    ) -> Option<()> {
        let name = |exit: &Exit| match &exit.action {
            Action::Output(port) => Some(&*switch.ports[switch.port_position(port).ok()?].name),
            _ => None,
        };
        let outputs: Vec<&str> = treatment.exits.iter().map(name).collect::<Option<_>>()?;
        let functions = [treatment.generation, treatment.recovery];
        let is_usable = |handle| self.functions.get(&handle).is_none_or(|own| *own == functions);
        let handle = identities.route(&rule.pattern, &outputs, is_usable)?;
        self.functions.insert(handle, functions);

        let inputs = input_ports(&rule.pattern, switch);
        let mut place = |id: u16, port: &'a str| {
            let placement = self.recoveries.entry(id).or_default();
            placement.streams.insert(handle);
            placement.ports.insert(port);
        };
        for &id in &treatment.individual {
            inputs.iter().for_each(|port| place(id, port));
        }
        for (exit, &port) in treatment.exits.iter().zip(&outputs) {
            treatment.recovery.iter().filter(|_| exit.is_recovered).for_each(|&id| place(id, port));
            if exit.is_tagged {
                let coder = self.coders.entry(port).or_default();
                coder.streams.insert(handle);
                coder.is_active = true;
            }
        }
        match treatment.generation {
            Some(id) => _ = self.generations.entry(id).or_default().insert(handle),
            // Decoding takes the R-TAG off, and only an active function puts it back.
            None => inputs.into_iter().filter(|port| !outputs.contains(port)).for_each(|port| {
                self.coders.entry(port).or_default().streams.insert(handle);
            }),
        }
        Some(())
    }
}

/// The container `frer`. If the switch `is_routed`, its filters choose the flows' queues.
pub fn describe<'a>(
    switch: &'a SwitchConfig,
    is_routed: bool,
    identities: &mut Identities<'a>,
    findings: &mut Vec<Finding>,
) -> Container {
    let (top, mut tables) = (KeyPath::default(), Tables::default());
    let individual = switch.numbered_recoveries().filter(|(_, own)| own.individual);
    let individual: BTreeSet<u16> = individual.map(|(id, _)| id).collect();
    for (index, rule) in switch.flows.iter().map(|flow| &flow.rule).enumerate() {
        if !is_redundant(rule) {
            continue;
        }
        let added = Treatment::of(&rule.actions, |id| individual.contains(&id))
            .and_then(|treatment| tables.add(rule, &treatment, switch, identities));
        let problem = match added {
            None => Problem::new(
                format!("802.1CB's tables cannot express `{rule}`, so it is left out"),
                "match as an identity does, and use `output` with one `sequence` or `recover`",
            ),
            Some(()) if !is_routed && has_extras(rule) => Problem::new(
                "the YANG output leaves out this flow's priority, cookie and queues",
                "let a stream gate's `ipv` choose the queue",
            ),
            Some(()) => continue,
        };
        findings.push(problem.at(&top.item("flow", index)));
    }

    let unused = |kind: &str, id: u16, index: usize| {
        let cause = format!("{kind} {id} has no stream in the YANG output, so it is left out");
        Problem::new(cause, "name it in a flow").at(&top.item(kind, index))
    };
    let (mut generations, mut recoveries) = (Vec::new(), Vec::new());
    for (index, (id, _)) in switch.numbered_generations().enumerate() {
        match tables.generations.remove(&id) {
            Some(streams) => generations.push(
                Container::of("index", id)
                    .with("stream", Vec::from_iter(streams))
                    .with("direction-out-facing", false),
            ),
            None => findings.push(unused("sequence-generation", id, index)),
        }
    }
    for (index, (id, config)) in switch.numbered_recoveries().enumerate() {
        let path = top.item("sequence-recovery", index);
        match tables.recoveries.remove(&id) {
            Some(placement) => recoveries.push(recovery(id, config, placement, &path, findings)),
            None => findings.push(unused("sequence-recovery", id, index)),
        }
    }
    let coders = tables.coders.into_iter().map(|(port, Coder { streams, is_active })| {
        Container::of("port", port)
            .with("direction-out-facing", true)
            .with("stream", Vec::from_iter(streams))
            .with("active", is_active)
            .with("encapsulation", Container::of("r-tag", Value::Presence))
    });
    Container::of("sequence-generation", generations)
        .with("sequence-recovery", recoveries)
        .with("sequence-identification", Vec::from_iter(coders))
}

fn recovery(
    id: u16,
    config: &RecoveryConfig,
    Placement { streams, ports }: Placement,
    path: &KeyPath,
    findings: &mut Vec<Finding>,
) -> Container {
    let mut millis = |time: Duration| {
        let millis = time.nanos().div_ceil(NANOS_PER_MILLI);
        if millis * NANOS_PER_MILLI != time.nanos() {
            let cause = format!("{time} becomes {millis}ms in the YANG output");
            findings.push(Problem::new(cause, "use whole milliseconds").at(path));
        }
        millis as u32
    };
    let algorithm = match config.algorithm {
        RecoveryAlgorithm::Vector => "vector",
        RecoveryAlgorithm::Match => "match",
    };
    let latent = config.latent_error.map(|latent| {
        Container::of("difference", latent.difference)
            .with("period", millis(latent.period))
            .with("paths", latent.paths)
            .with("reset-period", millis(latent.reset_period))
    });
    Container::of("index", id)
        .with("stream", Vec::from_iter(streams))
        .with("port", Vec::from_iter(ports))
        // Copies meet on the inner side of the port by which they leave.
        .with("direction-out-facing", config.individual)
        .with("algorithm", Container::of(algorithm, Value::Presence))
        .with("history-length", config.history_length)
        .with("reset-timeout", millis(config.reset_timeout))
        .with("take-no-sequence", config.take_no_sequence)
        .with("individual-recovery", config.individual)
        .with("latent-error-detection", latent.is_some())
        .with_some("latent-error-detection-parameters", latent)
}
