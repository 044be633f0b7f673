//! The OpenFlow channel as text.

use switchd_control::report::OpenFlow;

use crate::output::{or_dash, table, word};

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
