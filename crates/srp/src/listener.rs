//! An end station's listeners.

use std::collections::BTreeMap;

use switchd_model::{Mac, Rate, StreamId};

use crate::reserver::Alarm;
use crate::{Attributes, GRACE, Input, Output, Readiness, Reserver, Talker};

/// Which streams a station wants. What is not stated does not narrow them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Interest {
    /// Only this one.
    pub stream: Option<StreamId>,
    /// Only those to this address.
    pub dst: Option<Mac>,
    /// How much it can receive in all. It asks for further streams, and says that it has failed.
    pub capacity: Option<Rate>,
}

/// What a listener knows of its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// By SRP: it has said that it is ready, and has heard nothing against that.
    Ready,
    /// By SRP: a bridge, or the station itself, lacks the resources.
    Failed,
    /// By CSRP: the talker has yet to decide.
    Pending,
    /// The talker has chosen it.
    Accepted,
    /// The talker has not.
    Refused,
    /// The decision never came.
    Abandoned,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Listening {
    heard: Attributes,
    declared: Attributes,
    /// For the decision of a round.
    alarm: Alarm<u32>,
}

/// The listeners of one end station.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Listeners {
    mac: Mac,
    interest: Interest,
    streams: BTreeMap<StreamId, Listening>,
}

impl Listeners {
    /// Those of the station with this address.
    pub fn new(mac: Mac, interest: Interest) -> Self {
        Self { mac, interest, streams: BTreeMap::new() }
    }

    /// The station's address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// Which streams it wants.
    pub fn interest(&self) -> Interest {
        self.interest
    }

    /// Each stream that it wants and is offered.
    pub fn streams(&self) -> impl Iterator<Item = (StreamId, Talker, Verdict)> {
        let wanted = self.streams.iter().filter(|(_, stream)| stream.declared.listener.is_some());
        wanted.filter_map(|(&id, stream)| {
            let verdict = match stream.heard.notice.as_ref().map(|notice| &notice.decision) {
                Some(None) if stream.alarm.has_rung => Verdict::Abandoned,
                Some(None) => Verdict::Pending,
                Some(Some(decision)) if !decision.yes.contains(&self.mac) => Verdict::Refused,
                _ if !stream.declared.is_ready() => Verdict::Failed,
                Some(Some(_)) => Verdict::Accepted,
                None => Verdict::Ready,
            };
            Some((id, stream.heard.talker?, verdict))
        })
    }

    /// The Final Decision on a stream.
    pub fn decision(&self, id: StreamId) -> Option<&crate::Roll> {
        self.streams.get(&id)?.heard.notice.as_ref()?.decision.as_ref()
    }
}

impl Reserver for Listeners {
    fn handle(&mut self, input: Input) {
        match input {
            Input::Register(_, id, attribute)
                if self.interest.stream.is_none_or(|only| only == id) =>
            {
                self.streams.entry(id).or_default().heard.set(attribute);
            }
            Input::Expire(id) => {
                _ = self.streams.get_mut(&id).map(|stream| stream.alarm.has_rung = true)
            }
            Input::Register(..) | Input::Meet(..) => {}
        }
    }

    fn settle(&mut self, outputs: &mut Vec<Output>) {
        let mut used = Rate::default();
        // Those that it receives already come first.
        let (old, new): (Vec<_>, Vec<_>) =
            self.streams.iter_mut().partition(|(_, stream)| stream.declared.is_ready());
        for (&id, stream) in old.into_iter().chain(new) {
            let talker = stream
                .heard
                .talker
                .filter(|talker| self.interest.dst.is_none_or(|only| only == talker.spec.dst));
            let readiness = talker.map(|talker| {
                let total = used + talker.spec.bandwidth();
                if talker.failure.is_some()
                    || self.interest.capacity.is_some_and(|most| total > most)
                {
                    return Readiness::AskingFailed;
                }
                used = total;
                Readiness::Ready
            });
            outputs.extend(
                talker
                    .filter(|_| stream.declared.is_empty())
                    .map(|talker| Output::Join(talker.spec.vlan)),
            );
            let open = stream
                .heard
                .notice
                .as_ref()
                .filter(|notice| notice.decision.is_none() && talker.is_some());
            outputs.extend(
                stream.alarm.set(id, open.map(|notice| (notice.round, notice.wait + GRACE))),
            );
            let declared =
                Attributes { listener: readiness.map(Into::into), ..Attributes::default() };
            outputs.extend(
                stream.declared.update(declared).map(|change| Output::Declare(0, id, change)),
            );
        }
        self.streams.retain(|_, stream| !stream.heard.is_empty());
    }
}
