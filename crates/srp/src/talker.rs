//! An end station's talkers.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use switchd_model::diagnostic::excerpt;
use switchd_model::{Duration, Mac, Problem, StreamId};

use crate::{Attributes, GRACE, Input, Notice, Output, Reserver, Roll, Talker};

/// Whom a CSRP talker needs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Policy {
    /// Every listener that asks, and at least one.
    All,
    /// At least this many. All that can receive do.
    Quorum(usize),
    /// Each of these, and no others.
    Named(BTreeSet<Mac>),
}

impl FromStr for Policy {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let policy = match text.split_once([':', '=']) {
            None if text == "all" => Some(Self::All),
            None if text == "any" => Some(Self::Quorum(1)),
            Some(("quorum", count)) => count
                .parse()
                .ok()
                .filter(|count| (1..=Roll::MAX_LEN).contains(count))
                .map(Self::Quorum),
            Some(("named", list)) => {
                Some(Self::Named(list.split(',').map(str::parse).collect::<Result<_, _>>()?))
            }
            _ => None,
        };
        policy.ok_or_else(|| {
            let remedy = "write all, any, quorum:N with N from 1 to 240, or named:MAC,MAC";
            Problem::new(format!("`{}` is not a policy", excerpt(text)), remedy)
        })
    }
}

impl Policy {
    fn decide(&self, answers: &Roll) -> Roll {
        let (chosen, is_enough) = match self {
            Self::All => (&answers.yes, answers.no.is_empty() && !answers.is_cut),
            Self::Quorum(count) => (&answers.yes, answers.yes.len() >= *count),
            Self::Named(names) => (names, names.is_subset(&answers.yes)),
        };
        let yes = if is_enough { chosen.clone() } else { BTreeSet::new() };
        let no = answers.all().filter(|mac| !yes.contains(mac)).copied().collect();
        Roll { yes, no, is_cut: answers.is_cut }
    }
}

/// How a stream is reserved.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// By SRP. The talker gives up if no listener is ready within this time.
    Srp(Option<Duration>),
    /// By CSRP.
    Csrp {
        /// See [`Notice::round`].
        round: u32,
        /// How long listeners have to answer.
        wait: Duration,
        /// Whom it needs.
        policy: Policy,
    },
}

/// A stream to reserve.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Offer {
    /// What to advertise.
    pub talker: Talker,
    /// How.
    pub mode: Mode,
}

/// How far a talker has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    /// It waits for listeners.
    Asking,
    /// It has decided, and waits to hear that the bridges have followed.
    Confirming,
    /// It may send.
    Sending,
    /// The listeners that can receive do not meet its policy.
    Refused,
    /// The bridges did not confirm its decision, so it has refused every listener.
    Unconfirmed,
    /// No listener was ready in time, so it has withdrawn the stream.
    TimedOut,
}

/// One stream's talker.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Talk {
    /// What it was asked to reserve.
    pub offer: Offer,
    /// How far it has come.
    pub phase: Phase,
    /// What its neighbour says.
    pub heard: Attributes,
    /// The listeners that could and could not receive when it decided.
    pub answers: Roll,
    /// Its decision.
    pub decision: Option<Roll>,
    declared: Attributes,
    is_expired: bool,
}

impl Talk {
    fn next_phase(&mut self, has_csrp_bridge: bool) -> Phase {
        use Phase::*;
        let is_expired = std::mem::take(&mut self.is_expired);
        let Mode::Csrp { round, policy, .. } = &self.offer.mode else {
            return match self.phase {
                TimedOut => TimedOut,
                _ if self.heard.is_ready() => Sending,
                _ if is_expired => TimedOut,
                _ => Asking,
            };
        };
        let roll = self.heard.roll(*round, has_csrp_bridge);
        let is_final =
            !has_csrp_bridge || self.heard.report_on(*round).is_some_and(|report| report.is_final);
        match (self.phase, &mut self.decision) {
            (Asking, decision) if is_expired => {
                (*decision, self.answers) = (Some(policy.decide(&roll)), roll);
                Confirming
            }
            (Confirming, Some(decision)) if decision.yes.is_empty() && (is_final || is_expired) => {
                Refused
            }
            (Confirming, Some(decision)) if is_final && decision.yes.is_subset(&roll.yes) => {
                Sending
            }
            (Confirming, Some(decision)) if is_expired => {
                decision.no.append(&mut decision.yes);
                Unconfirmed
            }
            (phase, _) => phase,
        }
    }

    fn settle(&mut self, id: StreamId, has_csrp_bridge: bool, outputs: &mut Vec<Output>) {
        let (timeout, notice) = match self.offer.mode {
            Mode::Srp(timeout) => (timeout, None),
            Mode::Csrp { round, wait, .. } => {
                (Some(wait), Some(Notice { round, wait, decision: None }))
            }
        };
        if self.phase == Phase::Asking && self.declared.is_empty() {
            outputs.extend([Output::Join(self.offer.talker.spec.vlan), Output::Timer(id, timeout)]);
        }
        loop {
            let next = self.next_phase(has_csrp_bridge);
            if std::mem::replace(&mut self.phase, next) == next {
                break;
            }
            outputs.push(Output::Timer(id, (next == Phase::Confirming).then_some(GRACE)));
        }
        let declared = Attributes {
            talker: Some(self.offer.talker).filter(|_| self.phase != Phase::TimedOut),
            notice: notice.map(|notice| Notice { decision: self.decision.clone(), ..notice }),
            ..Attributes::default()
        };
        outputs.extend(self.declared.update(declared).map(|change| Output::Declare(0, id, change)));
    }
}

/// The talkers of one end station.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Talkers {
    streams: BTreeMap<StreamId, Talk>,
    has_csrp_bridge: bool,
}

impl Talkers {
    /// Talkers that start at the first [`Reserver::settle`].
    pub fn new(offers: impl IntoIterator<Item = (StreamId, Offer)>) -> Self {
        let talk = |offer: Offer| Talk {
            offer,
            phase: Phase::Asking,
            heard: Attributes::default(),
            answers: Roll::default(),
            decision: None,
            declared: Attributes::default(),
            is_expired: false,
        };
        Self {
            streams: offers.into_iter().map(|(id, offer)| (id, talk(offer))).collect(),
            has_csrp_bridge: false,
        }
    }

    /// Each of them.
    pub fn streams(&self) -> &BTreeMap<StreamId, Talk> {
        &self.streams
    }
}

impl Reserver for Talkers {
    fn handle(&mut self, input: Input) {
        match input {
            Input::Meet(_, neighbour) => self.has_csrp_bridge = neighbour.is_csrp_bridge,
            Input::Register(_, id, attribute) => {
                _ = self.streams.get_mut(&id).map(|talk| talk.heard.set(attribute))
            }
            Input::Expire(id) => _ = self.streams.get_mut(&id).map(|talk| talk.is_expired = true),
        }
    }

    fn settle(&mut self, outputs: &mut Vec<Output>) {
        self.streams
            .iter_mut()
            .for_each(|(&id, talk)| talk.settle(id, self.has_csrp_bridge, outputs));
    }
}
