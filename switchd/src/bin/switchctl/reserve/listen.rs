//! Answers talkers for a listener, and says what came of each stream.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use serde::Serialize;
use switchd_control::Failure;
use switchd_lab::stream::Station;
use switchd_model::switch::SrpConfig;
use switchd_model::{Mac, Rate, StreamId};
use switchd_srp::{Interest, Listeners, Talker, Verdict};

use super::Protocol;
use crate::output::{or_dash, table};

#[derive(Args)]
#[command(next_help_heading = "Reservation")]
pub struct ListenOptions {
    /// Ask for the streams that are advertised. With srp, as a listener that knows nothing of CSRP
    #[arg(long, num_args = 0..=1, default_missing_value = "csrp", value_name = "PROTOCOL")]
    reserve: Option<Protocol>,
    /// Only for this one
    #[arg(long, requires = "reserve", value_name = "ID")]
    stream_id: Option<StreamId>,
    /// Say that streams beyond this rate cannot be received
    #[arg(long, requires = "reserve", value_name = "RATE")]
    capacity: Option<Rate>,
}

/// What a listener last knew of a stream's reservation.
#[derive(Serialize)]
pub struct ListenOutcome {
    stream_id: StreamId,
    dst_mac: Mac,
    state: &'static str,
    accumulated_latency_ns: u32,
    failure_code: Option<u8>,
    failure_bridge: Option<Mac>,
    failure_reason: Option<&'static str>,
}

impl ListenOptions {
    pub fn open(
        &self,
        interface: &str,
        dst: Option<Mac>,
    ) -> Result<Option<Station<Listeners>>, Failure> {
        let interest = Interest { stream: self.stream_id, dst, capacity: self.capacity };
        let station = self.reserve.map(|protocol| {
            let config = SrpConfig { csrp: protocol == Protocol::Csrp, ..SrpConfig::default() };
            Station::open(interface, &config, |mac| Listeners::new(mac, interest))
        });
        station.transpose().map_err(Failure::refused)
    }
}

/// Answers talkers until `stop`. It sets `is_refused` while every stream is decided against it.
pub fn answer(
    mut station: Station<Listeners>,
    stop: &AtomicBool,
    is_refused: &AtomicBool,
) -> Vec<ListenOutcome> {
    let mut known = BTreeMap::new();
    station.run(|listeners| {
        known.extend(listeners.streams().map(|(id, talker, verdict)| (id, (talker, verdict))));
        let is_lost = |(_, verdict): &(Talker, Verdict)| {
            matches!(verdict, Verdict::Refused | Verdict::Abandoned)
        };
        is_refused.store(!known.is_empty() && known.values().all(is_lost), Ordering::Relaxed);
        stop.load(Ordering::Relaxed)
    });
    let outcomes = known.into_iter().map(|(stream_id, (talker, verdict))| ListenOutcome {
        stream_id,
        dst_mac: talker.spec.dst,
        state: match verdict {
            Verdict::Ready => "ready",
            Verdict::Failed => "failed",
            Verdict::Pending => "pending",
            Verdict::Accepted => "accepted",
            Verdict::Refused => "refused",
            Verdict::Abandoned => "abandoned",
        },
        accumulated_latency_ns: talker.latency_ns,
        failure_code: talker.failure.map(|failure| failure.code),
        failure_bridge: talker.failure.map(|failure| Mac::from_bits(failure.bridge)),
        failure_reason: talker.failure.map(|failure| failure.reason()),
    });
    outcomes.collect()
}

pub fn listen_text(outcomes: &[ListenOutcome]) -> String {
    let rows = outcomes.iter().map(|each| {
        let failure = each
            .failure_reason
            .zip(each.failure_bridge)
            .map(|(reason, bridge)| format!("at {bridge}: {reason}"));
        [
            each.stream_id.to_string(),
            each.dst_mac.to_string(),
            each.state.to_owned(),
            or_dash(failure),
        ]
    });
    if outcomes.is_empty() {
        String::new()
    } else {
        table(["STREAM", "TO", "RESERVATION", "FAILURE"], rows)
    }
}
