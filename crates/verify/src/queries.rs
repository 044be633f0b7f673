//! The paper's queries Q1 to Q15, and those that go beyond it.

use switchd_srp::{Phase, Verdict};

use crate::facts::{Facts, PortFacts};
use crate::network::{BRIDGES, LISTENERS, Network, State, TALKER};
use crate::scenario::{Scenario, Trouble};

#[derive(Clone, Copy)]
pub struct Query {
    pub id: &'static str,
    pub claim: &'static str,
    /// It claims `test` of every state, and not of some.
    pub is_invariant: bool,
    pub test: fn(&Network, &State) -> bool,
}

/// One stream in one state. Bridges and listeners count from zero.
#[derive(Clone, Copy)]
pub struct View<'a>(pub &'a State, pub usize);

/// A bridge, and whether the port leads on to the next bridge and not to its listener.
type Place = (usize, bool);

pub const PLACES: [Place; 5] = [(0, false), (0, true), (1, false), (1, true), (2, false)];

/// The listeners behind a port.
fn behind((bridge, leads_on): Place) -> std::ops::Range<usize> {
    if leads_on { bridge + 1..3 } else { bridge..bridge + 1 }
}

impl<'a> View<'a> {
    pub fn talker(self) -> &'a Facts {
        self.0.facts(TALKER, self.1)
    }

    pub fn listener(self, index: usize) -> &'a Facts {
        self.0.facts(LISTENERS.start + index, self.1)
    }

    pub fn port(self, (bridge, leads_on): Place) -> PortFacts {
        self.0.facts(BRIDGES.start + bridge, self.1).ports[usize::from(leads_on)]
    }

    fn is_interested(self, listener: usize) -> bool {
        self.listener(listener).is_interested
    }

    fn is_sending(self) -> bool {
        self.talker().phase == Some(Phase::Sending)
    }

    fn route(self, listener: usize) -> impl Iterator<Item = PortFacts> {
        PLACES
            .into_iter()
            .filter(move |&place| behind(place).contains(&listener))
            .map(move |place| self.port(place))
    }

    fn reaches(self, listener: usize) -> bool {
        self.route(listener).all(|port| port.forwards)
    }

    fn is_accepted(self, listener: usize) -> bool {
        self.talker().decision.is_some_and(|[yes, _]| yes >> listener & 1 == 1)
    }

    /// Whether each reservation is on a whole way to a listener.
    fn wastes_nothing(self) -> bool {
        PLACES.into_iter().all(|place| {
            !self.port(place).is_held || behind(place).any(|listener| self.reaches(listener))
        })
    }

    /// Whether one list of the decision is the same in every bridge and interested listener.
    fn agrees_on(self, list: usize) -> bool {
        let informed = LISTENERS.filter(|&device| self.0.facts(device, self.1).is_interested);
        let own = self.talker().decision.map(|decision| decision[list]);
        own.is_some()
            && BRIDGES.chain(informed).all(|device| {
                self.0.facts(device, self.1).decision.map(|decision| decision[list]) == own
            })
    }

    fn has_a_deceived_listener(self) -> bool {
        (0..3).any(|each| self.listener(each).is_ready && self.route(each).any(|port| port.refuses))
    }

    fn has_finished(self) -> bool {
        !matches!(self.talker().phase, Some(Phase::Asking | Phase::Confirming))
    }

    fn knows_its_lot(self, listener: usize) -> bool {
        match self.listener(listener).verdict {
            Some(Verdict::Accepted) => self.is_sending() && self.reaches(listener),
            Some(Verdict::Refused) => !self.reaches(listener),
            _ => !self.is_interested(listener),
        }
    }
}

fn every(network: &Network, state: &State, test: impl Fn(View<'_>) -> bool) -> bool {
    (0..network.scenario.streams).all(|stream| test(View(state, stream)))
}

/// Claims something of every stream in every state.
macro_rules! always {
    ($id:literal, $claim:literal, $test:expr) => {
        Query {
            id: $id,
            claim: $claim,
            is_invariant: true,
            test: |network, state| every(network, state, $test),
        }
    };
}

/// Claims it of every state in which a run ends.
macro_rules! finally {
    ($id:literal, $claim:literal, $test:expr) => {
        Query {
            id: $id,
            claim: $claim,
            is_invariant: true,
            test: |network, state| !state.is_end || every(network, state, $test),
        }
    };
}

/// Claims it of some state.
macro_rules! sometimes {
    ($id:literal, $claim:literal, $test:expr) => {
        Query {
            id: $id,
            claim: $claim,
            is_invariant: false,
            test: |network, state| every(network, state, $test),
        }
    };
}

const Q1: Query = sometimes!("Q1", "the talker may never get an answer", |view| view.0.is_end
    && !view.talker().is_answered);
const Q2: Query =
    finally!("Q2", "it gets one if any listener is interested", |view| view.talker().is_answered
        || !(0..3).any(|each| view.is_interested(each)));
const Q3: Query = finally!("Q3", "it gets none otherwise", |view| !view.talker().is_answered
    || (0..3).any(|each| view.is_interested(each)));
const Q4: Query = sometimes!("Q4", "a bridge's port may never get an answer", |view| view.0.is_end
    && PLACES.into_iter().any(|place| !view.port(place).is_answered));
const Q5: Query = finally!("Q5", "it gets one if any listener behind it is interested", |view| {
    PLACES.into_iter().all(|place| {
        view.port(place).is_answered || !behind(place).any(|each| view.is_interested(each))
    })
});
const Q6: Query = finally!("Q6", "it gets none otherwise", |view| {
    PLACES.into_iter().all(|place| {
        !view.port(place).is_answered || behind(place).any(|each| view.is_interested(each))
    })
});
const Q7: Query = sometimes!(
    "Q7",
    "a listener may say Ready while a port on its way refuses the stream",
    |view| view.has_a_deceived_listener()
);
const Q7_LIVE: Query = sometimes!("Q7b", "that may be so while data flows", |view| view
    .is_sending()
    && view.has_a_deceived_listener());
const Q8: Query = always!("Q8", "no listener that can be served misses the first frames", |view| {
    let can_be_served =
        |each: usize| view.listener(each).is_ready && view.route(each).all(|port| port.has_room);
    !view.is_sending() || (0..3).all(|each| view.reaches(each) || !can_be_served(each))
});
const Q9: Query = sometimes!(
    "Q9",
    "data may flow while a bridge holds a reservation behind a port that refuses the stream",
    |view| {
        let holds = |bridge: usize| {
            PLACES.into_iter().any(|place| place.0 == bridge && view.port(place).is_held)
        };
        view.is_sending()
            && (1..3).any(|bridge| view.port((bridge - 1, true)).refuses && holds(bridge))
    }
);
const Q10: Query =
    always!("Q10", "while data flows, every reservation is on a whole way to a listener", |view| {
        !view.is_sending() || view.wastes_nothing()
    });
const Q11: Query = finally!("Q11", "the talker stops waiting", |view| view.has_finished());
const Q12: Query = finally!("Q12", "every bridge's port stops waiting", |view| {
    let is_decided =
        |bridge: usize| view.0.facts(BRIDGES.start + bridge, view.1).decision.is_some();
    PLACES.into_iter().all(|place| {
        !view.port(place).is_offered || view.port(place).is_answered || is_decided(place.0)
    })
});
const Q13: Query =
    finally!("Q13", "every interested listener is told whether it receives, and rightly", |view| {
        (0..3).all(|each| view.knows_its_lot(each))
    });
const Q14: Query =
    finally!("Q14", "all devices have the same list of those that receive", |view| view
        .agrees_on(0));
const Q15: Query =
    finally!("Q15", "all devices have the same list of those that do not", |view| view
        .agrees_on(1));

const HEALS: Query =
    finally!("heals", "in the end, every reservation is on a whole way to a listener", |view| view
        .wastes_nothing());
const BOUNDED: Query = always!("bounded", "no port is oversubscribed", |view| BRIDGES
    .into_iter()
    .all(|device| !view.0.facts(device, 0).is_oversubscribed));
const NO_LEAK: Query = finally!("no-leak", "no provisional reservation is left", |view| PLACES
    .into_iter()
    .all(|place| !view.port(place).is_provisional));
const EXACT: Query = always!(
    "exact",
    "data reaches the chosen listeners from its first frame, and no others",
    |view| {
        !view.is_sending() || (0..3).all(|each| view.reaches(each) == view.is_accepted(each))
    }
);
const EXACT_AGAIN: Query =
    finally!("recovers", "in the end, data reaches the chosen listeners and no others", |view| (0
        ..3)
        .all(|each| view.reaches(each) == view.is_accepted(each)));
const FLOWS: Query = sometimes!("flows", "data may flow", |view| view.is_sending());
const HANDS_ON: Query = Query {
    id: "hands-on",
    claim: "a stream that waits in the queue may get the port that another has let go",
    is_invariant: false,
    test: |_, state| {
        state.has_queued
            && View(state, 1).is_sending()
            && View(state, 0).talker().phase == Some(Phase::Refused)
    },
};

/// The queries of the form "may" that a protocol had better answer with no.
pub const FAULTS: [&str; 2] = [Q7_LIVE.id, Q9.id];

/// A scenario's queries, each with the answer that is expected.
pub fn of(scenario: &Scenario) -> Vec<(Query, bool)> {
    let holding =
        |queries: &[Query]| queries.iter().map(|&query| (query, true)).collect::<Vec<_>>();
    let is_csrp = !scenario.is_srp();
    let beyond = |more: &[Query]| {
        holding(&[&[Q11, Q12, Q13, Q14, Q15, HEALS, BOUNDED, NO_LEAK], more].concat())
    };
    match scenario.trouble {
        Trouble::Rivals => {
            let mut all = holding(&[Q1, Q2, Q3, Q4, Q5, Q6, Q7]);
            all.extend([(Q7_LIVE, !is_csrp), (Q8, is_csrp), (Q9, !is_csrp)]);
            all.extend([Q10, Q11, Q12, Q13, Q14, Q15].map(|query| (query, is_csrp)));
            all.extend(holding(if is_csrp {
                &[HEALS, BOUNDED, NO_LEAK, EXACT]
            } else {
                &[HEALS, BOUNDED]
            }));
            all
        }
        Trouble::Loss if scenario.streams > 1 => beyond(&[EXACT, HANDS_ON]),
        Trouble::Haste | Trouble::Loss => beyond(&[EXACT, FLOWS]),
        Trouble::Restart => beyond(&[EXACT_AGAIN, FLOWS]),
        Trouble::Death => holding(&[HEALS, BOUNDED, NO_LEAK]),
    }
}
