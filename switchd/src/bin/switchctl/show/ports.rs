//! Ports and their queues as text.

use switchd_control::report::{ClassQueue, Drops, Egress, Port, Ports};
use switchd_model::Rate;

use super::spanning_tree;
use crate::output::{or_dash, table, word};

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
