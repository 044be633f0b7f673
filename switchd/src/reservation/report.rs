//! Describes streams, and what ports have left for them.

use switchd_control::report::{self, ListenerState, StreamState};
use switchd_model::{Mac, SrClass};
use switchd_srp::bridge::{Obstacle, Side, Stream};
use switchd_srp::{PortId, Readiness};

use super::Reservation;

impl Reservation {
    pub fn report(&self, name: impl Fn(PortId) -> String) -> report::Streams {
        let bridge = self.node.reserver();
        let streams = bridge.streams().iter().map(|(&stream_id, stream)| {
            let sides = stream.sides.iter().filter(|(id, _)| Some(**id) != stream.source);
            report::Stream {
                stream_id,
                talker: stream.source.and_then(|id| describe_talker(stream, name(id))),
                ports: sides.map(|(&id, side)| describe_side(stream, side, name(id))).collect(),
            }
        });
        let ports = bridge.ports().iter().map(|(&id, port)| {
            let counters = self.node.counters(id).unwrap_or_default();
            let class = |class: SrClass| {
                let [reserved_bps, provisional_bps] = port.reserved(class).map(|rate| rate.bps());
                let limit_bps = port.limits.classes[class as usize].bandwidth.bps();
                report::SrpClass {
                    class,
                    boundary: port.boundary(class).is_some(),
                    limit_bps,
                    reserved_bps,
                    provisional_bps,
                }
            };
            report::SrpPort {
                port: name(id),
                classes: SrClass::ALL.map(class).into(),
                limit_bps: port.limits.bandwidth.bps(),
                csrp_neighbour: port.neighbour.is_csrp_bridge,
                vlans: self.node.vlans(id).collect(),
                received: counters.received,
                malformed: counters.malformed,
                refused: counters.refused,
                sent: counters.sent,
            }
        });
        report::Streams { enabled: true, streams: streams.collect(), ports: ports.collect() }
    }
}

fn describe_talker(stream: &Stream, port: String) -> Option<report::StreamTalker> {
    let (talker, notice) = (stream.talker()?, stream.notice());
    let (spec, decision) = (talker.spec, notice.and_then(|notice| notice.decision.as_ref()));
    Some(report::StreamTalker {
        port,
        dst_mac: spec.dst,
        vlan: spec.vlan,
        priority: spec.priority,
        class: spec.class(),
        rank: (!spec.is_emergency).into(),
        max_frame_size: spec.max_frame_size,
        max_interval_frames: spec.max_interval_frames,
        bandwidth_bps: spec.bandwidth().bps(),
        accumulated_latency_ns: talker.latency_ns,
        csrp: notice.is_some(),
        decision: decision.map(|roll| report::Decision {
            accepted: roll.yes.iter().copied().collect(),
            refused: roll.no.iter().copied().collect(),
        }),
    })
}

fn describe_side(stream: &Stream, side: &Side, port: String) -> report::StreamPort {
    let state = match side.declared.talker {
        None if stream.source.is_none() => StreamState::NoTalker,
        None => StreamState::Dropped,
        Some(talker) if talker.failure.is_some() => StreamState::Failed,
        Some(_) if side.is_held && stream.is_undecided() => StreamState::Provisional,
        Some(_) if side.is_held => StreamState::Reserved,
        Some(_) if side.is_queued() => StreamState::Queued,
        Some(_) => StreamState::Advertised,
    };
    let failure = side.declared.talker.and_then(|talker| talker.failure).zip(side.obstacle);
    report::StreamPort {
        port,
        state,
        listener: side.heard.listener.map(|listener| match listener.readiness {
            Readiness::AskingFailed => ListenerState::AskingFailed,
            Readiness::Ready => ListenerState::Ready,
            Readiness::ReadyFailed => ListenerState::ReadyFailed,
        }),
        accumulated_latency_ns: side.declared.talker.map(|talker| talker.latency_ns),
        failure: failure.map(|(failure, obstacle)| report::StreamFailure {
            bridge: Mac::from_bits(failure.bridge),
            here: !matches!(obstacle, Obstacle::Upstream(_)),
            code: failure.code,
            reason: obstacle.reason().to_owned(),
        }),
    }
}
