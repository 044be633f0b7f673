//! The thread that asks for postcards: for a diagnosis if one is due, and otherwise for samples.

use std::time::{Duration, Instant};

use switchd_diagnosis::collection::Alarm;
use switchd_diagnosis::{Report, Schedule};
use switchd_model::Problem;
use switchd_model::network::NodeId;
use tokio::runtime::Handle;
use tracing::debug;

use super::diagnoses::Diagnosis;
use super::feed::Channels;
use super::monitor::Monitor;
use crate::hub::Hub;
use crate::inquiry::{Collector, Inquiry};

const TICK: Duration = Duration::from_millis(100);

/// Runs for as long as the process does.
pub fn run(hub: &Hub, runtime: Handle) {
    let (switches, mut monitor) = (Channels { hub, runtime }, Monitor::default());
    let (budget, mut next_sample) = (hub.options.budget, Instant::now());
    loop {
        let due = hub.state().start_diagnosis();
        if let Some(diagnosis) = due {
            let outcome = diagnose(&switches, &diagnosis);
            hub.state().end_diagnosis(diagnosis.id, outcome);
        } else if let Some(pause) = hub.options.monitor.filter(|_| next_sample <= Instant::now()) {
            let allowance = u128::from(budget.bps()) * u128::from(pause.nanos()) / 8_000_000_000;
            let taken = monitor.sample(hub, &switches, allowance.try_into().unwrap_or(u64::MAX));
            let bytes = taken.inspect_err(|failure| debug!("no sample: {failure}")).unwrap_or(0);
            next_sample = Instant::now() + pause.max(budget.time_of(bytes)).into();
        } else {
            std::thread::sleep(TICK);
        }
    }
}

fn diagnose(switches: &Channels<'_>, order: &Diagnosis) -> Result<Report, Problem> {
    let hub = switches.hub;
    let (intent, flowing) = {
        let state = hub.state();
        let indices = 0..state.intent.network().streams.len();
        (state.intent.clone(), Vec::from_iter(indices.map(|index| state.is_observable(index))))
    };
    // Streams that a switch lacks, or cannot tell of, would look lost.
    let (mut network, mut plan) = (intent.network().clone(), intent.plan().clone());
    let (mut of_network, mut of_plan) = (flowing.iter(), flowing.iter());
    network.streams.retain(|_| of_network.next() == Some(&true));
    plan.streams.retain(|_| of_plan.next() == Some(&true));
    let alarm = order.stream.as_ref().map(|name| {
        let stream = network.streams.iter().position(|own| own.name == *name);
        let stream = stream.ok_or_else(|| {
            Problem::new(
                format!("`{name}` is not at connected switches only"),
                "see its state, and its switches'",
            )
        })?;
        let mut listeners = network.streams[stream].listeners();
        let is_meant =
            |own: &NodeId| order.listener.as_ref().is_none_or(|name| network[*own].name == *name);
        let listener = listeners.find(is_meant);
        Ok::<_, Problem>(listener.map(|listener| Alarm { stream, listener }))
    });
    let alarm = alarm.transpose()?.flatten();
    let tell = |doing: &str| {
        let mut state = hub.state();
        state.diagnoses.find(order.id).into_iter().for_each(|own| own.summary = doing.to_owned());
    };
    let collector =
        Collector { network: &network, switches, rate: hub.options.budget, is_stopped: &|| false };
    let schedule = Schedule::new(&network, &plan);
    let inquiry = Inquiry::new(&schedule, &plan, collector, hub.options.tolerance, &tell);
    inquiry.explain(alarm).map_err(|failure| *failure.diagnostic.problem)
}
