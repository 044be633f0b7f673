//! Reservations as text.

use switchd_control::report::Streams;
use switchd_model::Rate;

use crate::output::{or_dash, table, word};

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
