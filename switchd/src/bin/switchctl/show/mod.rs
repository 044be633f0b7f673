//! A switch's reports as text.

mod spanning_tree;

pub use spanning_tree::spanning_tree;
use switchd_control::report::{
    ClassQueue, Drops, Egress, Fdb, Filters, Flows, OpenFlow, PacketIns, Port, Ports, Stamps,
    Status, Streams, Sync,
};
use switchd_model::{Mac, Rate};

use crate::output::{or_dash, table, word};
use crate::timeline;

pub fn status(status: &Status) -> String {
    let Status { name, version, pid, uptime_s, clock, ports, ports_up, flows, stations, .. } =
        status;
    let mut lines = vec![
        format!("{name} is forwarding (switchd {version}, pid {pid}, up {uptime_s}s)"),
        format!("ports     {ports_up} of {ports} up"),
        format!("flows     {flows}"),
        format!("stations  {stations}"),
        format!(
            "clock     {} at {} ns, TAI offset {}s",
            clock.source, clock.now_ns, clock.tai_offset_s
        ),
        format!("engine    {} priority", if status.realtime { "real-time" } else { "ordinary" }),
    ];
    lines.extend(
        status
            .pending_gates
            .iter()
            .map(|gates| format!("gates     {}", timeline::headline(gates, clock.now_ns))),
    );
    lines.extend(
        status
            .unsaved_changes
            .then(|| "changes   not saved; `switchctl save` keeps them".to_owned()),
    );
    lines.extend(status.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.join("\n")
}

fn drops(drops: &Drops) -> String {
    let reasons: Vec<String> =
        drops.iter().map(|(reason, count)| format!("{reason}={count}")).collect();
    if reasons.is_empty() { "0".to_owned() } else { reasons.join(" ") }
}

pub fn ports(Ports { ports }: &Ports) -> String {
    let row = |port: &Port| {
        [
            port.number.to_string(),
            port.name.clone(),
            word(&port.state),
            Rate::from_bps(port.speed_bps).to_string(),
            word(&port.hook),
            word(&port.egress),
            port.rx_packets.to_string(),
            port.tx_packets.to_string(),
            drops(&port.drops),
        ]
    };
    let header = ["NO", "PORT", "STATE", "SPEED", "HOOK", "EGRESS", "RX", "TX", "DROPS"];
    let mut text = table(header, ports.iter().map(row));
    text += &spanning_tree::ports(ports.iter().filter_map(|port| port.spanning_tree.as_ref()));
    let is_used = |queue: &&ClassQueue| queue.offered > 0 || queue.shaper.is_some();
    let queues = ports.iter().flat_map(|port| {
        port.classes.iter().rev().filter(is_used).map(|queue| queue_row(&port.name, queue))
    });
    let queues: Vec<_> = queues.collect();
    if !queues.is_empty() {
        let header = [
            "PORT",
            "CLASS",
            "OFFERED",
            "SENT",
            "IN KERNEL",
            "QUEUED",
            "OVERRUNS",
            "IDLE SLOPE",
            "DROPS",
        ];
        text += &format!("\n{}", table(header, queues));
    }
    for Port { name, egress, egress_reason, notes, .. } in ports {
        if *egress != Egress::Direct {
            text += &format!("\n{name}: {}; {egress_reason}", word(egress));
        }
        text.extend(notes.iter().map(|note| format!("\n{name}: {note}")));
    }
    text
}

fn queue_row(port: &str, queue: &ClassQueue) -> [String; 9] {
    [
        port.to_owned(),
        queue.class.to_string(),
        queue.offered.to_string(),
        queue.sent.to_string(),
        queue.sent_direct.to_string(),
        queue.queued.to_string(),
        queue.overruns.to_string(),
        or_dash(queue.shaper.as_ref().map(|shaper| Rate::from_bps(shaper.idle_slope_bps))),
        drops(&queue.drops),
    ]
}

pub fn openflow(channel: &OpenFlow) -> String {
    let OpenFlow {
        datapath_id,
        flows,
        groups,
        meters,
        cached_flows,
        upcalls,
        limited_packet_ins,
        ..
    } = channel;
    let now = if channel.standalone { ", and bridging now" } else { "" };
    let mut lines = vec![
        format!("datapath   {datapath_id}, fail mode {}{now}", word(&channel.fail_mode)),
        format!("tables     {flows} flows, {groups} groups, {meters} meters"),
        format!("kernel     {cached_flows} cached flows, {upcalls} frames through the daemon"),
        format!("packet-ins {limited_packet_ins} over the rate limit"),
    ];
    for each in channel.controllers.iter().filter(|each| !each.connected) {
        let state = if each.target.is_passive { "listening" } else { "connecting" };
        let why = each.last_problem.as_ref().map(|why| format!("; last problem: {why}"));
        lines.push(format!("{}: {state}{}", each.target, why.unwrap_or_default()));
    }
    let rows = channel.connections.iter().map(|each| {
        [
            each.target.to_string(),
            each.peer.to_string(),
            word(&each.version),
            word(&each.role),
            format!("{}s", each.age_s),
            each.packet_ins.to_string(),
            each.errors.to_string(),
            or_dash(each.last_error.as_ref()),
        ]
    });
    if !channel.connections.is_empty() {
        lines.push(table(
            ["TARGET", "PEER", "VERSION", "ROLE", "AGE", "PACKET-INS", "ERRORS", "LAST ERROR"],
            rows,
        ));
    }
    lines.join("\n")
}

pub fn streams(Streams { enabled, streams, ports }: &Streams) -> String {
    if !enabled {
        return "stream reservation is off; set enabled = true in [srp]".to_owned();
    }
    let mut text = String::new();
    for stream in streams {
        let talker = stream.talker.as_ref().map_or_else(
            || "has no talker".to_owned(),
            |talker| {
                let (class, rate) = (or_dash(talker.class), Rate::from_bps(talker.bandwidth_bps));
                let protocol = if talker.csrp { "CSRP" } else { "SRP" };
                format!(
                    "from {} to {}, VLAN {}, class {class}, {rate}, rank {}, by {protocol}",
                    talker.port, talker.dst_mac, talker.vlan, talker.rank
                )
            },
        );
        text += &format!("{} {talker}\n", stream.stream_id);
        for port in &stream.ports {
            let listener = port.listener.map(|listener| format!(", listener {}", word(&listener)));
            let failure = port.failure.as_ref().map(|failure| {
                let place = if failure.here {
                    "here".to_owned()
                } else {
                    format!("at bridge {}", failure.bridge)
                };
                format!("; code {} {place}: {}", failure.code, failure.reason)
            });
            text += &format!(
                "  {}: {}{}{}\n",
                port.port,
                word(&port.state),
                listener.unwrap_or_default(),
                failure.unwrap_or_default()
            );
        }
    }
    let rows = ports.iter().flat_map(|port| {
        port.classes.iter().map(|class| {
            let [reserved, provisional, limit] =
                [class.reserved_bps, class.provisional_bps, class.limit_bps]
                    .map(|bps| Rate::from_bps(bps).to_string());
            let domain = if class.boundary { "boundary" } else { "inside" };
            [
                port.port.clone(),
                class.class.to_string(),
                domain.to_owned(),
                reserved,
                provisional,
                limit,
                port.malformed.to_string(),
            ]
        })
    });
    text + &table(
        ["PORT", "CLASS", "DOMAIN", "RESERVED", "PROVISIONAL", "LIMIT", "MALFORMED"],
        rows,
    )
}

pub fn flows(Flows { flows }: &Flows) -> String {
    let rows = flows.iter().map(|flow| {
        [flow.packets.to_string(), flow.bytes.to_string(), word(&flow.origin), flow.rule.clone()]
    });
    table(["PACKETS", "BYTES", "ORIGIN", "RULE"], rows)
}

pub fn fdb(Fdb { stations }: &Fdb) -> String {
    let rows = stations.iter().map(|station| {
        let age = format!("{:.1}s", station.age_ms as f64 / 1e3);
        [station.vlan.to_string(), station.mac.to_string(), station.port.clone(), age]
    });
    table(["VLAN", "MAC", "PORT", "AGE"], rows)
}

pub fn packet_ins(PacketIns { total, packets }: &PacketIns) -> String {
    let rows = packets.iter().map(|packet| {
        [packet.port.clone(), packet.len.to_string(), packet.data.chars().take(64).collect()]
    });
    format!("{}{total} in all", table(["PORT", "LENGTH", "FIRST BYTES"], rows))
}

pub fn filters(Filters { filters }: &Filters) -> String {
    let rows = filters.iter().map(|filter| {
        let counts = [
            filter.matching,
            filter.not_passing_sdu,
            filter.not_passing_gate,
            filter.yellow,
            filter.red,
        ];
        let [matching, long, closed, yellow, red] = counts.map(|count| count.to_string());
        let blocked: Vec<String> = filter.blocked.iter().map(word).collect();
        let blocked = or_dash(Some(blocked.join(",")).filter(|names| !names.is_empty()));
        let patterns =
            filter.patterns.iter().map(|text| if text.is_empty() { "any" } else { text });
        let priority = filter.priority.map(|priority| format!(", at priority {priority}"));
        let frames = patterns.collect::<Vec<_>>().join(" or ") + &priority.unwrap_or_default();
        [filter.id.to_string(), matching, long, closed, yellow, red, blocked, frames]
    });
    table(["ID", "MATCHING", "TOO LONG", "GATED", "YELLOW", "RED", "BLOCKED", "MATCH"], rows)
}

pub fn timestamps(Stamps { records, lost }: &Stamps) -> String {
    let rows = records.iter().map(|stamp| {
        let address = |at: usize| {
            or_dash(stamp.data.get(at..).and_then(|rest| rest.first_chunk().copied().map(Mac)))
        };
        let [direction, source, place] =
            [word(&stamp.direction), word(&stamp.source), word(&stamp.taken_at)];
        let time =
            format!("{}.{:09}", stamp.time_ns / 1_000_000_000, stamp.time_ns % 1_000_000_000);
        [
            time,
            stamp.port.clone(),
            direction,
            source,
            place,
            stamp.len.to_string(),
            address(6),
            address(0),
        ]
    });
    let header = ["TIME", "PORT", "WAY", "SOURCE", "AT", "LENGTH", "FROM", "TO"];
    format!("{}{lost} lost", table(header, rows))
}

pub fn sync(Sync { status, hardware_stamped, .. }: &Sync) -> String {
    let masters = (0..32).filter(|bit| status.membership.0 >> bit & 1 == 1);
    let masters: Vec<String> = masters.map(|bit| bit.to_string()).collect();
    let counts =
        status.counters.named().into_iter().chain([("hardware_stamped", *hardware_stamped)]);
    let counts = counts.filter(|(_, count)| *count > 0);
    let lines = [
        format!("role        {}", word(&status.role)),
        format!(
            "state       {}, {}",
            status.state,
            if status.in_sync { "in sync" } else { "OUT OF SYNC" }
        ),
        format!("cycle       {}", or_dash(status.integration_cycle)),
        format!("masters     {}", or_dash((!masters.is_empty()).then(|| masters.join(" ")))),
        format!("channels    {}", status.channels),
        format!(
            "correction  {:+} ns, at most {} ns",
            status.last_correction_ns, status.largest_correction_ns
        ),
        format!("rate        {:+.3} ppm", status.rate_ppm),
    ];
    let counts =
        table(["EVENT", "COUNT"], counts.map(|(name, count)| [name.to_owned(), count.to_string()]));
    format!("{}\n\n{counts}", lines.join("\n"))
}
