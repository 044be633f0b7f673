//! Stream filters, stream gates and meters that hold every talker to the plan.

use std::collections::BTreeMap;

use switchd_abi::policing::{MAX_BURST_BYTES, MAX_POLICERS};
use switchd_abi::wire::{FCS_LEN, HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};
use switchd_model::network::{Network, NodeId, Policing, PortId, StreamKind};
use switchd_model::plan::{Hop, Plan, StreamPlan, Window};
use switchd_model::rule::Pattern;
use switchd_model::switch::{
    FilterConfig, MeterConfig, StreamGateConfig, StreamGateEntry, SwitchConfig,
};
use switchd_model::{Class, Duration, Priority, Rate, SrClass, Time};

use crate::flows::Passage;
use crate::policer_ids;

/// Filters that are not one stream's own: by priority, for streams that pass through and for
/// undeclared frames.
const SHARED: usize = 16;
/// How many streams one switch can police.
pub const MAX_STREAMS: usize = MAX_POLICERS - SHARED;

/// Whether the switch that a stream reaches by this hop is to police it.
pub fn is_policed(network: &Network, ingress: &Hop) -> bool {
    match network.planning.policing {
        Policing::None => false,
        Policing::Edge => ingress.parent.is_none(),
        Policing::EveryHop => ingress.parent.is_none() || ingress.window.is_some(),
    }
}

/// How the policers of a file are numbered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ids {
    /// By their places.
    Counted,
    /// By what they are for.
    Lasting,
}

/// The longest that a frame stays in each queue of a talker, for the first hops that are `meant`.
/// Where that has no bound, the stream's meter takes it to be ten periods.
pub fn talker_waits(
    network: &Network,
    plan: &Plan,
    is_meant: impl Fn(&Hop) -> bool,
) -> BTreeMap<(PortId, Class), Duration> {
    let is_first = |hop: &Hop| hop.parent.is_none() && is_meant(hop);
    let mut metered = plan.streams.iter().flatten().filter(|own| !own.is_scheduled());
    if network.planning.policing == Policing::None
        || !metered.any(|own| own.hops.iter().any(is_first))
    {
        return BTreeMap::new();
    }
    // What lies beyond the talkers has no bearing on that.
    let streams = plan.streams.iter().map(|own| {
        let StreamPlan { offset, hops } = own.as_ref()?;
        Some(StreamPlan { offset: *offset, hops: hops.iter().copied().filter(is_first).collect() })
    });
    let ports = plan.ports.iter().filter(|(port, _)| !network[network.sender(**port)].is_switch());
    let talkers = Plan {
        streams: streams.collect(),
        pcfs: plan.pcfs.clone(),
        ports: ports.map(|(&port, own)| (port, own.clone())).collect(),
        ..Plan::default()
    };
    let queues = switchd_bounds::analyze(network, &talkers).queues.into_iter();
    queues.map(|queue| ((queue.port, queue.class), queue.delay.unwrap_or(Duration::MAX))).collect()
}

/// Adds the policers of `switch` to its file.
pub fn add(
    network: &Network,
    switch: NodeId,
    passages: &[Passage<'_>],
    ids: Ids,
    file: &mut SwitchConfig,
) {
    let mut names = Vec::new();
    let mut by_urgency: Vec<&Passage<'_>> = passages.iter().collect();
    by_urgency.sort_by_key(|passage| passage.ingress.parent.is_some());
    let mut through: BTreeMap<Option<Priority>, Vec<Pattern>> = BTreeMap::new();
    for passage in by_urgency {
        match is_policed(network, passage.ingress) && file.filters.len() < MAX_STREAMS {
            true => {
                police(network, passage, file);
                names.push((passage.stream.name.as_str(), passage.ingress.port));
            }
            false => through.entry(passage.ipv).or_default().push(passage.pattern.clone()),
        }
    }
    let is_policing = network.planning.policing != Policing::None;
    for (ipv, patterns) in through.into_iter().filter(|(ipv, _)| is_policing || ipv.is_some()) {
        let gate = ipv.map(|ipv| requeueing_gate(ipv, file));
        file.filters.push(FilterConfig {
            patterns: Some(patterns),
            gate,
            ..FilterConfig::default()
        });
    }
    if is_policing {
        demote(network, switch, passages, file);
    }
    if ids == Ids::Lasting {
        policer_ids::make_lasting(&names, file);
    }
}

/// Adds a gate that is always open and queues frames as `ipv`, and returns its id.
fn requeueing_gate(ipv: Priority, file: &mut SwitchConfig) -> u32 {
    file.stream_gates.push(StreamGateConfig { ipv: Some(ipv), ..StreamGateConfig::default() });
    file.stream_gates.len() as u32
}

fn police(network: &Network, passage: &Passage<'_>, file: &mut SwitchConfig) {
    let size = u32::from(network.frame_size(passage.stream, passage.ingress.port))
        .max(MIN_FRAME_LEN + FCS_LEN);
    // A virtual link's frames need no tag.
    let tag = if network.is_virtual_link(passage.stream) { 0 } else { TAG_LEN };
    let payload = size - HEADER_LEN - tag - FCS_LEN;
    let mut filter = FilterConfig {
        patterns: Some(vec![passage.pattern.clone()]),
        max_sdu: payload as u16,
        ..FilterConfig::default()
    };
    match passage.ingress.window {
        Some(window) => {
            file.stream_gates.push(receive_window(network, passage, window, payload));
            filter.gate = Some(file.stream_gates.len() as u32);
        }
        None => {
            file.meters.push(meter(network, passage, size));
            filter.meter = Some(file.meters.len() as u32);
        }
    }
    file.filters.push(filter);
}

/// Open for one frame in each period, from the earliest that it can have arrived until it is due.
fn receive_window(
    network: &Network,
    passage: &Passage<'_>,
    window: Window,
    payload: u32,
) -> StreamGateConfig {
    let (port, period) = (passage.ingress.port, passage.stream.period);
    let (cable, precision) = (network[port.link()].propagation_delay, network.precision());
    let forwarding = network[network.receiver(port)].forwarding_delay();
    // Counted a period on, so that the precision cannot take it below zero.
    let first = period + window.open + network.frame_time(passage.stream, port) + cable - precision;
    let last = period + window.close() + cable + forwarding + precision;
    let length = (last - first + Duration::from_nanos(1)).min(period);
    let entry = |open: bool, duration: Duration| StreamGateEntry {
        open,
        duration,
        ipv: passage.ipv,
        max_octets: open.then_some(payload),
    };
    let entries = [entry(true, length), entry(false, period - length)];
    StreamGateConfig {
        base_time: Time::from_nanos(first.nanos() % period.nanos()),
        entries: entries.into_iter().filter(|entry| entry.duration != Duration::ZERO).collect(),
        ..StreamGateConfig::default()
    }
}

/// The stream's rate, and the burst that its talker's jitter and queue can make of it.
fn meter(network: &Network, passage: &Passage<'_>, size: u32) -> MeterConfig {
    let stream = passage.stream;
    let period = stream.period.nanos();
    // A talker's clock may run fast: 802.1AS allows 100 ppm at either end.
    let exact = (u64::from(size) * 8_000_000_000).div_ceil(period);
    let wait = match passage.talker_wait {
        Duration::MAX => stream.period.times(10),
        bounded => bounded,
    };
    let jitter = stream.release_jitter + wait + network.precision().times(2);
    let burst = match stream.kind {
        // ARINC 664's account, which holds one frame and the share of another that jitter allows.
        StreamKind::Rc if network.is_virtual_link(stream) => {
            let jitter = jitter + network[stream.talker].send_jitter;
            u64::from(size) + jitter.times(size.into()).nanos().div_ceil(period) + 1
        }
        _ => (1 + jitter.nanos().div_ceil(period).max(1)).saturating_mul(size.into()),
    };
    MeterConfig {
        cir: Rate::from_bps(exact + exact.div_ceil(5000)),
        cbs: Some(burst.min(MAX_BURST_BYTES.into()) as u32),
        // A BAG limits frames, however short they are.
        least_size: if stream.kind == StreamKind::Rc { size as u16 } else { 0 },
        ..MeterConfig::default()
    }
}

/// Undeclared frames that would rank with or above a planned stream are queued as priority 0.
fn demote(network: &Network, switch: NodeId, passages: &[Passage<'_>], file: &mut SwitchConfig) {
    let promised = passages.iter().filter(|passage| passage.stream.kind != StreamKind::Be);
    let lowest = promised.flat_map(|passage| &passage.egress).map(|hop| hop.class).min();
    let Some(lowest) = lowest else { return };
    let reserved = [SrClass::A, SrClass::B].map(SrClass::priority);
    let is_reserved = |priority: &Priority| file.srp.enabled && reserved.contains(priority);
    let outranks = |priority: &Priority| {
        network.ports_of(switch).any(|port| network.class_of(port, *priority) >= lowest)
    };
    let priorities =
        Priority::ALL.into_iter().skip(1).filter(|one| outranks(one) && !is_reserved(one));
    let mut gate = None;
    for priority in priorities.map(Some).collect::<Vec<_>>() {
        gate = gate.or_else(|| Some(requeueing_gate(Priority::ALL[0], file)));
        file.filters.push(FilterConfig { priority, gate, ..FilterConfig::default() });
    }
}
