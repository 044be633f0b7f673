//! Finds a shortest run to a state that is known to exist. The checker's own runs wander.

use foldhash::HashSet;
use stateright::Model;

use crate::network::{Action, Network, State};

/// Each state, with the action that leaves it.
pub type Run = Vec<(State, Option<Action>)>;

/// Of several, it takes one from the setting that comes first.
pub fn run_to(network: &Network, is_goal: impl Fn(&State) -> bool) -> Run {
    // Each state, with the place of the one before it and the action between them.
    let mut visits = Vec::from_iter(network.init_states().into_iter().map(|state| (state, None)));
    let (mut seen, mut next) = (HashSet::default(), 0);
    while let Some((state, _)) = visits.get(next).filter(|(state, _)| !is_goal(state)) {
        let steps =
            network.next_steps(state).into_iter().filter(|(_, state)| seen.insert(state.clone()));
        visits.extend(steps.map(|(action, state)| (state, Some((next, action)))));
        next += 1;
    }
    let (mut run, mut step) = (Run::new(), Some((next, None)));
    while let Some(((state, before), action)) =
        step.and_then(|(place, action)| Some((visits.get(place)?, action)))
    {
        run.insert(0, (state.clone(), action));
        step = before.map(|(place, action)| (place, Some(action)));
    }
    run
}
