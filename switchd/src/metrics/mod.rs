//! The switch's reports as Prometheus metrics.

mod http;
mod redundancy;
mod spanning_tree;
mod sync;

use std::collections::BTreeMap;

pub use http::listen;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use switchd_abi::counters::Traffic;
use switchd_control::report::{
    self, ClassQueue, Filter, Filters, LinkState, OpenFlow, Port, Ports, Sessions, SrpPort, Status,
    Streams,
};

type Labels = Vec<(&'static str, String)>;

/// A metric's name, its help, and how to get it from a report.
type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

const STATUS_GAUGES: &[Metric<Status>] = &[
    ("uptime_seconds", "Time since the daemon started", |status| status.uptime_s),
    ("flows", "Flows in the table", |status| status.flows as u64),
    ("stations", "Learned stations", |status| status.stations as u64),
    ("warnings", "Warnings in the status", |status| status.warnings.len() as u64),
    ("tai_offset_seconds", "The kernel's TAI offset", |status| status.clock.tai_offset_s),
];
const STATUS_COUNTERS: &[Metric<Status>] = &[
    ("clock_steps", "Jumps of the switch's clock", |status| status.clock.steps),
    ("refused_connections", "Connections over the limit", |status| status.refused_connections),
];
const PORT_GAUGES: &[Metric<Port>] = &[
    ("port_up", "Whether the port can send", |port| (port.state == LinkState::Up).into()),
    ("port_speed_bits_per_second", "The port's speed", |port| port.speed_bps),
];
const PORT_COUNTERS: &[Metric<Port>] = &[
    ("port_rx_packets", "Frames received", |port| port.rx_packets),
    ("port_rx_bytes", "Bytes received", |port| port.rx_bytes),
    ("port_tx_packets", "Frames sent", |port| port.tx_packets),
    ("port_tx_bytes", "Bytes sent", |port| port.tx_bytes),
    ("port_flooded", "Frames received and flooded", |port| port.flooded),
    ("port_lost_timestamps", "Timestamp records lost", |port| port.lost_timestamps),
];
const CLASS_GAUGES: &[Metric<ClassQueue>] =
    &[("class_queued", "Frames waiting", |queue| queue.queued)];
const CLASS_COUNTERS: &[Metric<ClassQueue>] = &[
    ("class_offered", "Frames that reached the gate", |queue| queue.offered),
    ("class_sent", "Frames that left", |queue| queue.sent),
    ("class_dropped", "Frames dropped", |queue| queue.drops.values().sum()),
    ("class_overruns", "Frames that may have overrun their gate", |queue| queue.overruns),
];
const FILTER_GAUGES: &[Metric<Filter>] =
    &[("filter_blocked", "Latches that block the stream", |filter| filter.blocked.len() as u64)];
const FILTER_COUNTERS: &[Metric<Filter>] = &[
    ("filter_matching", "Frames that matched", |filter| filter.matching),
    ("filter_not_passing_sdu", "Frames that were too long", |filter| filter.not_passing_sdu),
    ("filter_not_passing_gate", "Frames that the gate dropped", |filter| filter.not_passing_gate),
    ("filter_yellow", "Frames marked drop-eligible", |filter| filter.yellow),
    ("filter_red", "Frames that the meter dropped", |filter| filter.red),
];
const DROP_COUNTERS: &[Metric<u64>] =
    &[("port_drops", "Frames dropped, by reason", |&count| count)];
const FLOW_COUNTERS: &[Metric<Traffic>] = &[
    ("flow_packets", "Frames matched by the flows with a cookie", |traffic| traffic.packets),
    ("flow_bytes", "Their bytes", |traffic| traffic.bytes),
];
const OPENFLOW_GAUGES: &[Metric<OpenFlow>] = &[
    ("openflow_connections", "Connected controllers", |channel| channel.connections.len() as u64),
    ("openflow_cached_flows", "Flows cached in the kernel", |channel| channel.cached_flows as u64),
];
const OPENFLOW_COUNTERS: &[Metric<OpenFlow>] = &[
    ("openflow_upcalls", "Frames that went through the daemon", |channel| channel.upcalls),
    ("openflow_limited", "Packet-ins over the rate limit", |channel| channel.limited_packet_ins),
];
const SRP_GAUGES: &[Metric<SrpPort>] = &[
    ("srp_limit_bits_per_second", "What streams may have", |port| port.limit_bps),
    ("srp_reserved_bits_per_second", "What they have", |port| {
        port.classes.iter().map(|class| class.reserved_bps).sum()
    }),
];
const SRP_COUNTERS: &[Metric<SrpPort>] = &[
    ("srp_malformed", "PDUs that could not be read", |port| port.malformed),
    ("srp_refused", "Declarations beyond the limit", |port| port.refused),
];
const POSTCARD_GAUGES: &[Metric<Sessions>] =
    &[("postcard_sessions", "Debug sessions that run", |all| all.sessions.len() as u64)];
const POSTCARD_COUNTERS: &[Metric<Sessions>] = &[
    ("postcards_sent", "Postcards exported", |all| all.totals.sent),
    ("postcard_bytes", "The bytes of that export", |all| all.totals.bytes),
];
const LOST_POSTCARDS: &[Metric<u64>] =
    &[("postcards_lost", "Postcards lost, by reason", |&count| count)];

fn register<T>(
    registry: &mut Registry,
    gauges: &[Metric<T>],
    counters: &[Metric<T>],
    rows: &[(Labels, &T)],
) {
    for (name, help, get) in gauges {
        let family = Family::<Labels, Gauge>::default();
        for (labels, row) in rows {
            family.get_or_create(labels).set(get(row).cast_signed());
        }
        registry.register(*name, *help, family);
    }
    for (name, help, get) in counters {
        let family = Family::<Labels, Counter>::default();
        for (labels, row) in rows {
            family.get_or_create(labels).inc_by(get(row));
        }
        registry.register(*name, *help, family);
    }
}

/// The text of a scrape. `flows` is the traffic of each cookie.
pub fn render(
    (status, sessions): (&Status, &Sessions),
    Ports { ports }: &Ports,
    (Filters { filters }, functions): (&Filters, &report::Redundancy),
    flows: &BTreeMap<u64, Traffic>,
    openflow: Option<&OpenFlow>,
    streams: &Streams,
    (sync, tree): (Option<&report::Sync>, Option<&report::Tree>),
) -> String {
    let registry = &mut Registry::with_prefix("switchd");
    let name = |port: &Port| ("port", port.name.clone());
    let classes = ports.iter().flat_map(|port| {
        let labels = move |queue: &ClassQueue| vec![name(port), ("class", queue.class.to_string())];
        port.classes.iter().map(move |queue| (labels(queue), queue))
    });
    let drops = ports.iter().flat_map(|port| {
        port.drops
            .iter()
            .map(move |(reason, count)| (vec![name(port), ("reason", reason.clone())], count))
    });
    let filters = filters.iter().map(|filter| (vec![("filter", filter.id.to_string())], filter));
    let flows =
        flows.iter().map(|(cookie, traffic)| (vec![("cookie", format!("{cookie:#x}"))], traffic));
    let switch = vec![("switch", status.name.clone())];
    register(registry, STATUS_GAUGES, STATUS_COUNTERS, &[(switch.clone(), status)]);
    register(registry, POSTCARD_GAUGES, POSTCARD_COUNTERS, &[(switch, sessions)]);
    let lost = [
        ("overload", &sessions.totals.lost_to_overload),
        ("budget", &sessions.totals.lost_to_budget),
        ("receiver", &sessions.totals.lost_to_receiver),
    ];
    let lost = lost.map(|(reason, count)| (vec![("reason", reason.to_owned())], count));
    register(registry, &[], LOST_POSTCARDS, &lost);
    let labelled = Vec::from_iter(ports.iter().map(|port| (vec![name(port)], port)));
    register(registry, PORT_GAUGES, PORT_COUNTERS, &labelled);
    register(registry, &[], DROP_COUNTERS, &Vec::from_iter(drops));
    register(registry, CLASS_GAUGES, CLASS_COUNTERS, &Vec::from_iter(classes));
    register(registry, FILTER_GAUGES, FILTER_COUNTERS, &Vec::from_iter(filters));
    register(registry, &[], FLOW_COUNTERS, &Vec::from_iter(flows));
    redundancy::describe(registry, functions);
    if let Some(channel) = openflow {
        register(
            registry,
            OPENFLOW_GAUGES,
            OPENFLOW_COUNTERS,
            &[(vec![("switch", status.name.clone())], channel)],
        );
    }
    if streams.enabled {
        let ports = streams.ports.iter().map(|port| (vec![("port", port.port.clone())], port));
        register(registry, SRP_GAUGES, SRP_COUNTERS, &Vec::from_iter(ports));
    }
    if let Some(report) = sync {
        sync::describe(registry, &status.name, report);
    }
    if let Some(tree) = tree {
        spanning_tree::describe(registry, &status.name, tree);
    }
    let mut text = String::new();
    _ = prometheus_client::encoding::text::encode(&mut text, registry);
    text
}
