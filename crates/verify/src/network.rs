//! The devices and their links, as a model.
//!
//! A link carries changes of attributes in order, and makes good a lost one at some later moment:
//! that is what MRP and CSRP's repetitions provide. There is no time. A timer may run out whenever
//! nothing is on its way.

use std::sync::{Mutex, PoisonError};

use stateright::{Model, Property};
use switchd_model::StreamId;
use switchd_srp::{Attribute, Phase, PortId};

use crate::facts::Facts;
use crate::memory::{Device, Known, Memory, Outcome};
use crate::peer::{EDGE, Machine, Message, ON, Peer, Stimulus, UP};
use crate::queries;
use crate::scenario::{Scenario, Setting, Trouble};

/// The devices' places: the talker, then the bridges, then the listeners.
pub const TALKER: usize = 0;
pub const BRIDGES: std::ops::Range<usize> = 1..4;
pub const LISTENERS: std::ops::Range<usize> = 4..7;

/// A device and its port.
pub type End = (usize, PortId);

const CABLES: [[End; 2]; 6] = [
    [(0, 0), (1, UP)],
    [(1, ON), (2, UP)],
    [(2, ON), (3, UP)],
    [(1, EDGE), (4, 0)],
    [(2, EDGE), (5, 0)],
    [(3, EDGE), (6, 0)],
];
/// One for each way along each cable.
const LINKS: usize = 2 * CABLES.len();

/// Where a link starts, and where it ends.
pub fn ends(link: usize) -> [End; 2] {
    [CABLES[link / 2][link % 2], CABLES[link / 2][1 - link % 2]]
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub devices: [Device; 7],
    /// What is on its way, by link and then in order.
    pub in_flight: Vec<(u8, Known<Message>)>,
    /// A bit for each link whose ends disagree until it is refreshed.
    stale_links: u16,
    /// The same for those from a bridge that has restarted. What it said before outlasts all else.
    lapsing_links: u16,
    /// The scenario's one loss, death or restart has happened.
    pub is_troubled: bool,
    /// The second stream has waited behind the first, at the last port.
    pub has_queued: bool,
    /// Nothing more happens, unless that does.
    pub is_end: bool,
}

impl State {
    pub fn facts(&self, device: usize, stream: usize) -> &Facts {
        &self.devices[device].1.1[stream]
    }

    pub fn peer(&self, device: usize) -> &Peer {
        &self.devices[device].1.0
    }

    fn put(&mut self, device: usize, (next, said): Outcome) {
        self.devices[device] = next;
        for (port, message) in said {
            let link = (0..LINKS).find(|&link| ends(link)[0] == (device, port));
            if let Some(link) =
                link.filter(|&link| self.peer(ends(link)[1].0).machine != Machine::Silent)
            {
                let place =
                    self.in_flight.partition_point(|(other, _)| usize::from(*other) <= link);
                self.in_flight.insert(place, (link as u8, message));
            }
        }
    }

    /// The next message on a link.
    pub fn head(&self, link: usize) -> Option<&Known<Message>> {
        self.in_flight
            .iter()
            .find(|(each, _)| usize::from(*each) == link)
            .map(|(_, message)| message)
    }

    fn take(&mut self, link: usize) -> Option<Known<Message>> {
        let place = self.in_flight.iter().position(|(each, _)| usize::from(*each) == link)?;
        Some(self.in_flight.remove(place).1)
    }

    /// What refreshing a link would change.
    pub fn refresh(&self, link: usize) -> Message {
        let [(from, out), (to, into)] = ends(link);
        self.peer(from).refresh(out, self.peer(to), into)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Deliver(usize),
    /// The same, just after others have taken the port's room.
    DeliverLate(usize),
    /// Of the message's two PDUs, CSRP's or else MSRP's is lost.
    Lose(usize, bool),
    Refresh(usize),
    Expire(usize, usize),
    Die,
    Restart(usize),
}

pub fn is_csrp(attribute: &Attribute) -> bool {
    matches!(attribute, Attribute::Notice(_) | Attribute::Report(_))
}

pub struct Network {
    pub scenario: Scenario,
    memory: Mutex<Memory>,
}

impl Network {
    pub fn new(scenario: Scenario) -> Self {
        Self { scenario, memory: Mutex::default() }
    }

    pub fn start(&self, setting: &Setting) -> State {
        let mut memory = self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let devices = std::array::from_fn(|device| {
            memory.device(match device {
                TALKER => Peer::talker(self.scenario.streams, setting.policy.as_ref()),
                1..4 => Peer::bridge(
                    device - 1,
                    &setting.has_room[2 * (device - 1)..(2 * device).min(5)],
                ),
                _ => Peer::listener(
                    device - LISTENERS.start,
                    setting.wants[device - LISTENERS.start],
                ),
            })
        });
        let mut state = State {
            devices,
            in_flight: Vec::new(),
            stale_links: 0,
            lapsing_links: 0,
            is_troubled: false,
            has_queued: false,
            is_end: false,
        };
        state.put(
            TALKER,
            memory.step(&state.devices[TALKER], Stimulus::Start, self.scenario.tamper),
        );
        state
    }

    pub fn is_talker_dead(&self, state: &State) -> bool {
        state.is_troubled && self.scenario.trouble == Trouble::Death
    }

    /// What is bound to happen, sooner or later.
    fn progress(&self, state: &State, actions: &mut Vec<Action>) {
        let is_quiet = state.in_flight.is_empty();
        for link in 0..LINKS {
            if state.head(link).is_some() {
                actions.push(Action::Deliver(link));
            } else if state.stale_links >> link & 1 == 1
                || (is_quiet && state.stale_links == 0 && state.lapsing_links >> link & 1 == 1)
            {
                actions.push(Action::Refresh(link));
            }
        }
        let is_dead = self.is_talker_dead(state);
        for stream in 0..self.scenario.streams {
            let is_asking = !is_dead && state.facts(TALKER, stream).phase == Some(Phase::Asking);
            // The others wait for longer than the talker does.
            let may_expire = |device: usize| match device {
                TALKER => {
                    !is_dead && (is_quiet || (is_asking && self.scenario.trouble == Trouble::Haste))
                }
                _ => is_quiet && !is_asking,
            };
            let has_timer =
                |device: usize| state.peer(device).timers.contains(&StreamId(stream as u64));
            actions.extend(
                (0..LISTENERS.end)
                    .filter(|&device| may_expire(device) && has_timer(device))
                    .map(|device| Action::Expire(device, stream)),
            );
        }
    }

    fn troubles(&self, state: &State, actions: &mut Vec<Action>) {
        let heads = (0..LINKS).filter_map(|link| Some((link, &*state.head(link)?.1)));
        match self.scenario.trouble {
            Trouble::Rivals => {
                let is_first_answer = |&(link, _): &(usize, &Message)| {
                    let (device, port) = ends(link)[1];
                    let facts = (BRIDGES.contains(&device) && port != UP)
                        .then(|| state.facts(device, 0).ports[usize::from(port - EDGE)]);
                    facts.is_some_and(|facts| facts.has_room && !facts.is_answered)
                };
                actions.extend(
                    heads.filter(is_first_answer).map(|(link, _)| Action::DeliverLate(link)),
                );
            }
            _ if state.is_troubled => {}
            Trouble::Loss => {
                for (link, message) in heads {
                    let parts = [true, false].into_iter().filter(|&part| {
                        message.iter().any(|(_, attribute)| is_csrp(attribute) == part)
                    });
                    actions.extend(parts.map(|part| Action::Lose(link, part)));
                }
            }
            Trouble::Death => actions.extend(
                (state.facts(TALKER, 0).phase == Some(Phase::Asking)).then_some(Action::Die),
            ),
            Trouble::Restart => actions.extend(BRIDGES.map(Action::Restart)),
            Trouble::Haste => {}
        }
    }
}

impl Model for Network {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        self.scenario.settings.iter().map(|setting| self.start(setting)).collect()
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        self.progress(state, actions);
        self.troubles(state, actions);
        // A station has one link, so when it hears a message matters only to itself: its answer
        // can still be as late as it likes. The paper's queries do look at listeners meanwhile.
        let stations = match self.scenario.trouble {
            Trouble::Rivals => return,
            Trouble::Haste | Trouble::Death => &[4, 5, 6][..],
            Trouble::Loss | Trouble::Restart => &[TALKER, 4, 5, 6],
        };
        let links = state.in_flight.iter().map(|(link, _)| usize::from(*link));
        if let Some(first) = links.into_iter().find(|&link| stations.contains(&ends(link)[1].0)) {
            actions.retain(|action| match *action {
                Action::Deliver(link) | Action::Lose(link, _) => link == first,
                other => matches!(other, Action::Restart(_)),
            });
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let (mut state, tamper) = (state.clone(), self.scenario.tamper);
        let mut memory = self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let delivery = match action {
            Action::Deliver(link) => Some((link, state.take(link)?)),
            Action::DeliverLate(link) => {
                let (device, port) = ends(link)[1];
                state
                    .put(device, memory.step(&state.devices[device], Stimulus::Fill(port), tamper));
                Some((link, state.take(link)?))
            }
            Action::Lose(link, part) => {
                let rest = state
                    .take(link)?
                    .1
                    .iter()
                    .filter(|(_, attribute)| is_csrp(attribute) != part)
                    .cloned()
                    .collect();
                (state.is_troubled, state.stale_links) = (true, 1 << link);
                Some((link, memory.message(rest)))
            }
            Action::Refresh(link) => {
                state.stale_links &= !(1 << link);
                state.lapsing_links &= !(1 << link);
                Some((link, memory.message(state.refresh(link))))
            }
            Action::Expire(device, stream) => {
                state.put(
                    device,
                    memory.step(
                        &state.devices[device],
                        Stimulus::Expire(StreamId(stream as u64)),
                        tamper,
                    ),
                );
                None
            }
            Action::Die => {
                state.is_troubled = true;
                None
            }
            Action::Restart(device) => {
                let has_room = state.facts(device, 0).ports.map(|port| port.has_room);
                let ports = if device + 1 == BRIDGES.end { 1 } else { 2 };
                state.devices[device] = memory.device(Peer::bridge(device - 1, &has_room[..ports]));
                let is_cut = |link: usize| ends(link).iter().any(|end| end.0 == device);
                let links = |end: usize| {
                    (0..LINKS)
                        .filter(|&link| ends(link)[end].0 == device)
                        .map(|link| 1 << link)
                        .sum()
                };
                (state.lapsing_links, state.stale_links) = (links(0), links(1));
                state.in_flight.retain(|(link, _)| !is_cut(usize::from(*link)));
                state.is_troubled = true;
                None
            }
        };
        if let Some((link, message)) = delivery {
            let (device, port) = ends(link)[1];
            state.put(device, memory.receive(&state.devices[device], port, &message, tamper));
        }
        state.has_queued |= state.facts(BRIDGES.end - 1, 1).ports[0].is_queued;
        state.is_end = state.in_flight.is_empty() && {
            let mut rest = Vec::new();
            self.progress(&state, &mut rest);
            rest.is_empty()
        };
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        let queries =
            queries::of(&self.scenario).into_iter().map(|(query, _)| match query.is_invariant {
                true => Property::always(query.id, query.test),
                false => Property::sometimes(query.id, query.test),
            });
        queries.collect()
    }
}
