//! The postcards of a switch at which the copies of a replicated stream meet.
//!
//! An eliminated duplicate has the postcard of a dropped frame. So the switch has lost a frame only
//! if every live path's copy is seen to come, the first is seen to stay, and none is seen to leave.

use foldhash::{HashMap, HashSet};

use super::Sighting;
use crate::Schedule;
use crate::tally::CYCLES;

/// Gives each inlet a sighting of every copy that came by it, and the passages behind the inlets
/// one of every frame that they have lost.
pub fn settle(schedule: &Schedule<'_>, sightings: &mut Vec<Sighting>) {
    // By inlet and frame: its sighting there, and whether a postcard says that it went nowhere.
    let mut arrivals: HashMap<(usize, u64), (Sighting, bool)> = HashMap::default();
    let (mut departures, mut added) = (HashSet::default(), Vec::new());
    for own in sightings.iter_mut() {
        if !schedule.passages[own.passage].inlets.is_empty() {
            departures.insert((own.passage, own.frame));
        }
        let Some(inlet) = own.inlet.take() else { continue };
        let arrival = Sighting { passage: inlet, tx: None, ..*own };
        arrivals.entry((inlet, own.frame)).or_insert((arrival, false)).1 |= own.tx.is_none();
        added.push(arrival);
    }
    let active: HashSet<usize> = departures.iter().map(|&(passage, _)| passage).collect();
    let mut counts: HashMap<usize, u64> = HashMap::default();
    arrivals.keys().for_each(|&(inlet, _)| *counts.entry(inlet).or_default() += 1);
    for &(first, _) in arrivals.values().filter(|(_, has_stayed)| *has_stayed) {
        for passage in schedule.passages[first.passage].children.clone() {
            let is_steady = |inlet: usize| counts.get(&inlet).is_some_and(|&count| count >= CYCLES);
            let has_not_won = |&inlet: &usize| match arrivals.get(&(inlet, first.frame)) {
                // Of two that came together, the winner may be the one that was passed on too, and
                // its other postcard may be missing. That cannot be so for every frame.
                Some(&(other, has_stayed)) if other.rx == first.rx => {
                    has_stayed || !active.contains(&passage) && is_steady(inlet)
                }
                Some((other, _)) => other.rx > first.rx,
                // That path is dead.
                None => !counts.contains_key(&inlet) && is_steady(first.passage),
            };
            let is_lost = !departures.contains(&(passage, first.frame))
                && schedule.passages[passage].inlets.iter().all(has_not_won);
            added.extend(is_lost.then_some(Sighting { passage, ..first }));
        }
    }
    sightings.extend(added);
}
