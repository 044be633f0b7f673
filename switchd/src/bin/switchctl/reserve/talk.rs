//! Reserves a talker's stream, and says how that went.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use serde::Serialize;
use switchd_control::Failure;
use switchd_lab::stream::{Station, StreamSpec};
use switchd_linux::clock;
use switchd_model::switch::SrpConfig;
use switchd_model::{Duration, Mac, Priority, Problem, Rate, SrClass, StreamId};
use switchd_srp::{Mode, Offer, Phase, Policy, Readiness, Spec, Talk, Talker, Talkers};

use super::Protocol;
use crate::output::word;

/// CSRP's PDUs state the wait in 16 bits of milliseconds.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const DEFAULT_WAIT: Duration = Duration::from_secs(2);

#[derive(Args)]
#[command(next_help_heading = "Reservation")]
pub struct TalkOptions {
    /// Reserve the stream, and send only once that has worked
    #[arg(long, num_args = 0..=1, default_missing_value = "srp", value_name = "PROTOCOL")]
    pub reserve: Option<Protocol>,
    /// A, with priority 3, or B, with priority 2 [default: A]
    #[arg(long, requires = "reserve", conflicts_with = "priority")]
    class: Option<SrClass>,
    /// [default: the interface's address, and the last two bytes of --dst-mac]
    #[arg(long, requires = "reserve", value_name = "ID")]
    stream_id: Option<StreamId>,
    /// Displace other streams if need be
    #[arg(long, requires = "reserve")]
    emergency: bool,
    /// For SRP: give up if no listener is ready by then [default: never]
    #[arg(long, requires = "reserve", value_name = "DURATION")]
    timeout: Option<Duration>,
    /// For CSRP: how long listeners have to answer [default: 2s]
    #[arg(long, requires = "reserve", value_name = "DURATION")]
    wait: Option<Duration>,
    /// For CSRP, whom the stream needs: all, any, quorum:N or named:MAC,MAC [default: all]
    #[arg(long, requires = "reserve")]
    policy: Option<Policy>,
    /// Also write the outcome there as JSON, before the first frame is sent
    #[arg(long, requires = "reserve", value_name = "FILE")]
    outcome: Option<PathBuf>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Lot {
    /// It receives.
    Accepted,
    /// It could, and the policy leaves it out.
    Refused,
    /// It, or a bridge on its way, lacks the resources.
    Failed,
    /// The policy names it, and it has not answered.
    Silent,
}

#[derive(Serialize)]
struct ListenerLot {
    mac: Mac,
    outcome: Lot,
}

/// How a talker's reservation has gone.
#[derive(Serialize)]
pub struct TalkOutcome {
    pub ok: bool,
    protocol: Protocol,
    stream_id: StreamId,
    bandwidth_bps: u64,
    state: &'static str,
    /// What the listeners say together.
    listener: Option<&'static str>,
    /// Only CSRP tells them apart.
    listeners: Vec<ListenerLot>,
}

impl TalkOutcome {
    fn new(stream_id: StreamId, talk: &Talk) -> Self {
        let (decision, answers) = (talk.decision.clone().unwrap_or_default(), &talk.answers);
        let mut lots: BTreeMap<Mac, Lot> = BTreeMap::new();
        if let Mode::Csrp { policy: Policy::Named(names), .. } = &talk.offer.mode {
            lots.extend(names.iter().map(|&mac| (mac, Lot::Silent)));
        }
        lots.extend(answers.no.iter().map(|&mac| (mac, Lot::Failed)));
        lots.extend(answers.yes.iter().map(|&mac| {
            (mac, if decision.yes.contains(&mac) { Lot::Accepted } else { Lot::Refused })
        }));
        Self {
            ok: talk.phase == Phase::Sending,
            protocol: if matches!(talk.offer.mode, Mode::Srp(_)) {
                Protocol::Srp
            } else {
                Protocol::Csrp
            },
            stream_id,
            bandwidth_bps: talk.offer.talker.spec.bandwidth().bps(),
            state: match talk.phase {
                Phase::Asking | Phase::Confirming => "interrupted",
                Phase::Sending => "reserved",
                Phase::Refused => "refused",
                Phase::Unconfirmed => "unconfirmed",
                Phase::TimedOut => "timed_out",
            },
            listener: talk.heard.listener.map(|listener| match listener.readiness {
                Readiness::AskingFailed => "asking_failed",
                Readiness::Ready => "ready",
                Readiness::ReadyFailed => "ready_failed",
            }),
            listeners: lots
                .into_iter()
                .map(|(mac, outcome)| ListenerLot { mac, outcome })
                .collect(),
        }
    }

    pub fn text(&self) -> String {
        let Self { stream_id, state, .. } = self;
        let mut text = format!(
            "stream {stream_id} of {}: {state}; listeners say {}",
            Rate::from_bps(self.bandwidth_bps),
            self.listener.unwrap_or("nothing")
        );
        text.extend(
            self.listeners.iter().map(|each| format!("\n  {}  {}", each.mac, word(&each.outcome))),
        );
        text
    }
}

fn misuse(cause: &str, remedy: &str) -> Failure {
    Failure::invalid(Problem::new(cause, remedy))
}

impl TalkOptions {
    /// The priority that reserving implies.
    pub fn priority(&self) -> Option<Priority> {
        self.reserve.map(|_| self.class.unwrap_or(SrClass::A).priority())
    }

    fn mode(&self, protocol: Protocol) -> Result<Mode, Failure> {
        let wait = self.wait.unwrap_or(DEFAULT_WAIT);
        match protocol {
            Protocol::Srp if self.wait.is_some() || self.policy.is_some() => {
                Err(misuse("--wait and --policy are for CSRP", "give --reserve csrp"))
            }
            Protocol::Srp => Ok(Mode::Srp(self.timeout)),
            Protocol::Csrp if self.timeout.is_some() => {
                Err(misuse("--timeout is for SRP", "give --wait"))
            }
            Protocol::Csrp if wait > LONGEST_WAIT => {
                Err(misuse("--wait is too long", "give at most 60s"))
            }
            Protocol::Csrp => Ok(Mode::Csrp {
                round: clock::tai().nanos() as u32,
                wait,
                policy: self.policy.clone().unwrap_or(Policy::All),
            }),
        }
    }

    /// Reserves a stream, if that is asked for. The reservation lasts while the station runs.
    pub fn reserve(
        &self,
        interface: &str,
        stream: &StreamSpec,
        stop: &AtomicBool,
    ) -> Result<Option<(Station<Talkers>, TalkOutcome)>, Failure> {
        let Some((protocol, (vlan, priority))) = self.reserve.zip(stream.tag) else {
            return Ok(None);
        };
        let max_frame_size = stream.size - Spec::FRAMING;
        let spec = Spec {
            dst: stream.dst,
            vlan,
            max_frame_size,
            max_interval_frames: 1,
            priority,
            is_emergency: self.emergency,
        };
        let class = spec.class().ok_or_else(|| {
            misuse("only priorities 3 and 2 can be reserved", "give --class A or B")
        })?;
        let spec = Spec {
            max_interval_frames: StreamSpec::frames_in(class.interval(), stream.period) as u16,
            ..spec
        };
        let offer = Offer {
            talker: Talker { spec, latency_ns: class.interval().nanos() as u32, failure: None },
            mode: self.mode(protocol)?,
        };
        let config = SrpConfig { csrp: protocol == Protocol::Csrp, ..SrpConfig::default() };
        let make = |mac| {
            Talkers::new([(
                self.stream_id.unwrap_or(StreamId::new(mac, stream.dst.bits() as u16)),
                offer,
            )])
        };
        let mut station = Station::open(interface, &config, make).map_err(Failure::refused)?;
        station.run(|talkers| {
            let is_open = |talk: &Talk| matches!(talk.phase, Phase::Asking | Phase::Confirming);
            stop.load(Ordering::Relaxed) || !talkers.streams().values().any(is_open)
        });
        let Some(outcome) = station
            .reserver()
            .streams()
            .first_key_value()
            .map(|(&id, talk)| TalkOutcome::new(id, talk))
        else {
            return Ok(None);
        };
        if let Some(path) = &self.outcome {
            let line = serde_json::to_string(&outcome).unwrap_or_default() + "\n";
            std::fs::write(path, line).map_err(|error| {
                misuse(&format!("cannot write {}: {error}", path.display()), "give another path")
            })?;
        }
        Ok(Some((station, outcome)))
    }
}

/// Keeps a talker's reservation until `stop`. It sets `is_lost` while no listener is ready.
pub fn keep(mut station: Station<Talkers>, stop: &AtomicBool, is_lost: &AtomicBool) {
    station.run(|talkers| {
        is_lost.store(
            !talkers.streams().values().all(|talk| talk.heard.is_ready()),
            Ordering::Relaxed,
        );
        stop.load(Ordering::Relaxed)
    });
}
