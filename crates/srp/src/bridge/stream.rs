//! One stream in a bridge: what it claims of each port, and what the bridge declares of it.

use std::collections::BTreeMap;

use switchd_model::{Mac, StreamId};

use super::Obstacle;
use super::port::{Claim, Load, Port};
use crate::reserver::Alarm;
use crate::{Attributes, Notice, PortId, Readiness, Report, Roll, Talker};

/// A stream at one port.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Side {
    /// What the neighbour says.
    pub heard: Attributes,
    /// What the bridge says.
    pub declared: Attributes,
    /// Why the bridge says that it has failed.
    pub obstacle: Option<Obstacle>,
    /// Whether it has a reservation, which is provisional while [`Stream::is_undecided`].
    pub is_held: bool,
    pub(super) claim: Option<Claim>,
    pub(super) is_displaced: bool,
    /// It has a reservation that the Final Decision has confirmed.
    pub(super) is_promised: bool,
}

impl Side {
    /// Whether it is in the port's queue for a reservation.
    pub fn is_queued(&self) -> bool {
        self.claim.is_some() && !self.is_held
    }
}

/// Whether the bridge has room for a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Standing {
    /// It is not passed on: it has no talker, or the bridge is far past its limit.
    #[default]
    Unplaced,
    /// It is passed on as failed.
    Refused(Obstacle),
    /// It has this destination in this VLAN to itself.
    Served(Mac, u16),
}

/// What a stream's timer waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Awaited {
    Listener,
    /// That of this round.
    Decision(u32),
}

/// What others have of a port, as each kind of newcomer must reckon it.
#[derive(Clone, Copy)]
pub(super) struct Rivals {
    pub all: Load,
    pub committed: Load,
    pub emergencies: Load,
}

/// One stream.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stream {
    /// The port of its talker: the first at which one was registered.
    pub source: Option<PortId>,
    /// The ports at which anything is said of it.
    pub sides: BTreeMap<PortId, Side>,
    pub(super) standing: Standing,
    pub(super) alarm: Alarm<Awaited>,
    pub(super) is_dirty: bool,
}

impl Stream {
    fn upstream(&self) -> Option<&Attributes> {
        Some(&self.sides.get(&self.source?)?.heard)
    }

    /// Its talker's attribute.
    pub fn talker(&self) -> Option<Talker> {
        self.upstream()?.talker
    }

    /// Its talker's notice, if that speaks CSRP.
    pub fn notice(&self) -> Option<&Notice> {
        self.upstream()?.notice.as_ref()
    }

    /// Whether its talker has yet to decide.
    pub fn is_undecided(&self) -> bool {
        self.notice().is_some_and(|notice| notice.decision.is_none())
    }

    /// Whether the bridge decides where frames to its destination go.
    pub fn is_served(&self) -> bool {
        matches!(self.standing, Standing::Served(..))
    }

    /// The ports through which its frames leave.
    pub fn outputs(&self) -> impl Iterator<Item = PortId> {
        let held = self.sides.iter().filter(|(_, side)| side.is_held && !self.is_undecided());
        held.map(|(&port, _)| port)
    }

    /// Whether its talker's port may be in its VLAN.
    pub(super) fn may_enter(&self, ports: &BTreeMap<PortId, Port>) -> bool {
        let port = self.source.and_then(|id| ports.get(&id));
        port.zip(self.talker()).is_some_and(|(port, talker)| port.may_be_in(talker.spec.vlan))
    }

    /// The talker, unless the stream goes no further.
    fn passed_on(&self) -> Option<Talker> {
        let is_forgotten = self.alarm.has_rung && self.alarm.awaited == Some(Awaited::Listener);
        self.talker().filter(|_| self.standing != Standing::Unplaced && !is_forgotten)
    }

    /// What it needs of a port, or what other than bandwidth is in the way. None for a port to
    /// which it is not offered.
    fn need(
        &self,
        stream: StreamId,
        (&id, port): (&PortId, &Port),
    ) -> Option<Result<Claim, Obstacle>> {
        let Talker { spec, failure, .. } = self.passed_on().filter(|_| self.source != Some(id))?;
        let side = self.sides.get(&id);
        let obstacle = match self.standing {
            _ if side.is_some_and(|side| side.heard.talker.is_some()) => {
                Some(Obstacle::DuplicateId)
            }
            Standing::Refused(obstacle) if failure.is_none() => Some(obstacle),
            _ => failure
                .map(Obstacle::Upstream)
                .or(self.alarm.has_rung.then_some(Obstacle::Abandoned)),
        };
        Some(obstacle.map_or_else(|| port.class_for(&spec), Err).map(|class| Claim {
            stream,
            class,
            bandwidth: spec.bandwidth(),
            is_emergency: spec.is_emergency,
            is_provisional: self.is_undecided(),
        }))
    }

    /// Whether the decision names a listener behind a port; none while there is no decision.
    fn is_chosen(&self, side: &Side, port: &Port) -> Option<bool> {
        let notice = self.notice()?;
        let (decision, roll) = (
            notice.decision.as_ref()?,
            side.heard.roll(notice.round, port.neighbour.is_csrp_bridge),
        );
        // A bridge that has restarted names nobody at first.
        Some(
            roll.all().any(|mac| decision.yes.contains(mac))
                || (side.is_promised && roll.is_empty() && !decision.yes.is_empty()),
        )
    }

    /// What it asks of a port.
    pub(super) fn claim(&self, stream: StreamId, (id, port): (&PortId, &Port)) -> Option<Claim> {
        let side = self.sides.get(id)?;
        let is_wanted = match self.is_chosen(side, port) {
            None => side.heard.is_ready(),
            // What was promised stays through an answer that was already on its way.
            Some(is_chosen) => {
                is_chosen
                    && (side.heard.is_ready() || (side.is_held && side.heard.listener.is_some()))
            }
        };
        self.need(stream, (id, port))?.ok().filter(|_| is_wanted)
    }

    /// What the bridge says towards the listeners at a port, and what stands in the way there.
    pub(super) fn offer(
        &self,
        stream: StreamId,
        (id, port): (&PortId, &Port),
        rivals: Rivals,
        bridge: u64,
    ) -> (Attributes, Option<Obstacle>) {
        let (Some(talker), Some(need)) = (self.talker(), self.need(stream, (id, port))) else {
            return Default::default();
        };
        let blank = Side::default();
        let side = self.sides.get(id).unwrap_or(&blank);
        let lacks_room = |claim: Claim| {
            // Behind a provisional reservation, a CSRP stream waits and does not fail.
            let load = match claim {
                Claim { is_emergency: true, .. } => rivals.emergencies,
                Claim { is_provisional: true, .. } => rivals.committed,
                _ => rivals.all,
            };
            !side.is_held && !load.with(&claim).fits(&port.limits)
        };
        let obstacle = match need {
            Err(obstacle) => Some(obstacle),
            Ok(claim) if lacks_room(claim) => {
                Some(if side.is_displaced { Obstacle::Displaced } else { Obstacle::Bandwidth })
            }
            Ok(_) => (self.is_chosen(side, port) == Some(false)).then_some(Obstacle::NotChosen),
        };
        let hop = talker
            .spec
            .class()
            .map_or(0, |class| port.limits.classes[class as usize].latency.nanos());
        let talker = Talker {
            latency_ns: (u64::from(talker.latency_ns) + hop).try_into().unwrap_or(u32::MAX),
            failure: obstacle.map(|obstacle| obstacle.failure(bridge)),
            ..talker
        };
        let listener =
            (obstacle == Some(Obstacle::DuplicateId)).then(|| Readiness::AskingFailed.into());
        (
            Attributes {
                talker: Some(talker),
                listener,
                notice: self.notice().cloned(),
                report: None,
            },
            obstacle,
        )
    }

    /// What it says towards the talker.
    pub(super) fn answer(&self, ports: &BTreeMap<PortId, Port>) -> Attributes {
        if self.passed_on().is_none() {
            return Attributes::default();
        }
        let sides = || {
            self.sides
                .iter()
                .filter(|(id, side)| Some(**id) != self.source && side.heard.talker.is_none())
        };
        let answers = sides().filter_map(|(_, side)| {
            side.heard.listener.map(|listener| {
                if side.is_held { listener.readiness } else { Readiness::AskingFailed }
            })
        });
        let report = self.notice().map(|notice| {
            let mut report = Report {
                round: notice.round,
                roll: Roll::default(),
                is_final: notice.decision.is_some(),
            };
            for (id, side) in sides() {
                let is_bridge = ports.get(id).is_some_and(|port| port.neighbour.is_csrp_bridge);
                let Roll { yes, no, is_cut } = side.heard.roll(notice.round, is_bridge);
                if side.is_held { &mut report.roll.yes } else { &mut report.roll.no }.extend(yes);
                report.roll.no.extend(no);
                report.roll.is_cut |= is_cut;
                report.is_final &= side
                    .heard
                    .report_on(notice.round)
                    .is_none_or(|theirs| theirs.is_final || !is_bridge);
            }
            report.roll.cut();
            report
        });
        Attributes {
            listener: answers.reduce(Readiness::merge).map(Into::into),
            report: report.filter(|report| report.is_final || !report.roll.is_empty()),
            ..Attributes::default()
        }
    }
}
