//! A switch's reports as text.

mod openflow;
mod ports;
mod spanning_tree;
mod streams;

pub use openflow::openflow;
pub use ports::ports;
pub use spanning_tree::spanning_tree;
pub use streams::streams;
use switchd_control::report::{Fdb, Filters, Flows, PacketIns, Stamps, Status, Sync};
use switchd_model::Mac;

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
    let refused = status.refused_connections;
    lines.extend((refused > 0).then(|| format!("refused   {refused} connections over the limit")));
    lines.extend(status.warnings.iter().map(|warning| format!("warning: {warning}")));
    lines.join("\n")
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
