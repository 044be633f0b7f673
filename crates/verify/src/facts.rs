//! What queries ask of a device, worked out once for each of its states.

use switchd_model::StreamId;
use switchd_srp::bridge::Obstacle;
use switchd_srp::{Bridge, Phase, PortId, Roll, Verdict};

use crate::peer::{EDGE, Machine, ON, listener_mac, spec};

/// A decision: a bit for each listener that is accepted, and for each that is refused.
pub type Decision = [u8; 2];

/// One stream at a bridge's port that leads away from the talker.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortFacts {
    pub has_room: bool,
    /// The bridge has passed the talker on.
    pub is_offered: bool,
    pub is_answered: bool,
    pub is_held: bool,
    /// It is held or queued for, and the talker has yet to decide.
    pub is_provisional: bool,
    pub is_queued: bool,
    pub forwards: bool,
    /// The port itself lacks the bandwidth.
    pub refuses: bool,
}

/// One stream at one device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Facts {
    pub decision: Option<Decision>,
    /// Of the talker.
    pub phase: Option<Phase>,
    pub is_answered: bool,
    /// Of a bridge: [`EDGE`] and [`ON`].
    pub ports: [PortFacts; 2],
    pub is_oversubscribed: bool,
    /// Of a listener.
    pub is_interested: bool,
    pub verdict: Option<Verdict>,
    pub is_ready: bool,
}

fn decision(roll: &Roll) -> Decision {
    [&roll.yes, &roll.no].map(|list| {
        (0..3).map(|index| u8::from(list.contains(&listener_mac(index))) << index).sum()
    })
}

fn port_facts(bridge: &Bridge, id: StreamId, port: PortId) -> PortFacts {
    let has_room = bridge.ports().get(&port).is_some_and(|port| port.limits.bandwidth.bps() > 0);
    let found =
        bridge.streams().get(&id).and_then(|stream| Some((stream, stream.sides.get(&port)?)));
    let Some((stream, side)) = found else { return PortFacts { has_room, ..PortFacts::default() } };
    PortFacts {
        has_room,
        is_offered: side.declared.talker.is_some(),
        is_answered: side.heard.listener.is_some(),
        is_held: side.is_held,
        is_provisional: stream.is_undecided() && (side.is_held || side.is_queued()),
        is_queued: side.is_queued() && side.obstacle.is_none(),
        forwards: stream.outputs().any(|output| output == port),
        refuses: side.obstacle == Some(Obstacle::Bandwidth),
    }
}

/// Adds up the streams afresh, and does not ask the bridge's own accounts.
fn is_oversubscribed(bridge: &Bridge) -> bool {
    bridge.ports().iter().any(|(id, port)| {
        let held = bridge
            .streams()
            .values()
            .filter(|stream| stream.sides.get(id).is_some_and(|side| side.is_held));
        held.count() as u64 * spec(0).bandwidth().bps() > port.limits.bandwidth.bps()
    })
}

impl Facts {
    pub fn of(peer: &crate::peer::Peer, id: StreamId) -> Self {
        match &peer.machine {
            Machine::Talker(talkers) => {
                talkers.streams().get(&id).map_or_else(Self::default, |talk| Self {
                    decision: talk.decision.as_ref().map(decision),
                    phase: Some(talk.phase),
                    is_answered: talk.heard.listener.is_some(),
                    ..Self::default()
                })
            }
            Machine::Bridge(bridge) => Self {
                decision: bridge
                    .streams()
                    .get(&id)
                    .and_then(|stream| stream.notice()?.decision.as_ref())
                    .map(decision),
                ports: [EDGE, ON].map(|port| port_facts(bridge, id, port)),
                is_oversubscribed: is_oversubscribed(bridge),
                ..Self::default()
            },
            Machine::Listener(listeners) => Self {
                is_interested: listeners.interest().stream.is_none_or(|only| only == id),
                decision: listeners.decision(id).map(decision),
                verdict: listeners
                    .streams()
                    .find(|(each, ..)| *each == id)
                    .map(|(.., verdict)| verdict),
                is_ready: peer.declared.get(&(0, id)).is_some_and(|declared| declared.is_ready()),
                ..Self::default()
            },
            Machine::Silent => Self::default(),
        }
    }
}
