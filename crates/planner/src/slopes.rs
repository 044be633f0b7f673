//! Idle slopes for the credit-shaped classes.
//!
//! A slope is a rate averaged over the gates' cycle, and the shaper earns through guard bands, so
//! a class needs no more than the rate of its streams. It starts a quarter above that, and is
//! raised at each port of a stream whose bound is past its deadline.

use std::collections::BTreeMap;

use switchd_bounds::{Analysis, Bound, Cause, Unbounded};
use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::plan::Plan;
use switchd_model::{Class, Duration, Rate};

use crate::unscheduled::{SHAPED_SHARE, is_shaped, rate};

/// The least raise is a sixteenth, and doubles in each round. So these span any two rates.
const ROUNDS: u32 = 14;

/// One class at one port whose slope the file leaves open, in bit/s.
#[derive(Clone, Copy, Default)]
struct Claim {
    need: u64,
    wish: u64,
}

/// Who gets the spare share of a port, if its classes wish for more than there is.
#[derive(Clone, Copy)]
enum Sharing {
    Even,
    HighestFirst,
    LowestFirst,
}

type Claims = BTreeMap<PortId, BTreeMap<Class, Claim>>;

/// The most that the idle slopes of `port` may come to.
pub fn shaped_share(network: &Network, port: PortId) -> u64 {
    (network.speed(port).bps() as f64 * SHAPED_SHARE) as u64
}

/// What the slopes that the file states for `port` come to.
pub fn stated_slopes(network: &Network, port: PortId) -> u64 {
    let shapers = network.port_table(port).into_iter().flat_map(|table| &table.shapers);
    shapers.map(|shaper| shaper.idle_slope.bps()).sum()
}

/// Sets them. Of the slopes that it tries, it keeps the first that fail the fewest streams.
pub fn choose(network: &Network, plan: &mut Plan, tick: &mut dyn FnMut()) {
    let mut claims = claims(network, plan);
    if claims.is_empty() {
        return;
    }
    // The first round must be judged, even if it grants what the plan has.
    for (port, classes) in &claims {
        let slopes = &mut plan.ports.entry(*port).or_default().idle_slopes;
        classes.keys().for_each(|class| slopes[class.index()] = None);
    }
    let mut best: Option<((usize, usize), Claims, Sharing)> = None;
    for sharing in [Sharing::Even, Sharing::HighestFirst, Sharing::LowestFirst] {
        for round in 0..ROUNDS {
            if !grant(network, &claims, sharing, plan) {
                break;
            }
            let analysis = switchd_bounds::analyze_watched(network, plan, &mut |_, _| tick());
            let failures = failures(network, &analysis);
            if best.as_ref().is_none_or(|(fewest, ..)| failures < *fewest) {
                best = Some((failures, claims.clone(), sharing));
            }
            raise(network, plan, &analysis, round, &mut claims);
        }
    }
    if let Some((_, claims, sharing)) = best {
        grant(network, &claims, sharing, plan);
    }
}

/// Takes the slope from each class that no longer holds an AVB stream.
pub fn release(network: &Network, plan: &mut Plan) {
    let claims = claims(network, plan);
    for (&port, own) in &mut plan.ports {
        let is_claimed =
            |class: &Class| claims.get(&port).is_some_and(|all| all.contains_key(class));
        for class in Class::ALL.into_iter().filter(|class| !is_claimed(class)) {
            own.idle_slopes[class.index()] =
                network.port_table(port).and_then(|table| table.idle_slope(class));
        }
    }
    plan.ports.retain(|_, own| *own != Default::default());
}

/// The classes that hold an AVB stream. Each needs the rate of all the streams that it holds.
fn claims(network: &Network, plan: &Plan) -> Claims {
    let hops = || {
        let placed = network.streams.iter().zip(&plan.streams);
        placed.flat_map(|(stream, own)| {
            own.iter().flat_map(|own| &own.hops).map(move |hop| (stream, hop))
        })
    };
    let mut claims = Claims::new();
    for (_, hop) in hops().filter(|(stream, _)| is_shaped(stream)) {
        if network.port_table(hop.port).is_none_or(|table| table.idle_slope(hop.class).is_none()) {
            claims.entry(hop.port).or_default().entry(hop.class).or_default();
        }
    }
    for (stream, hop) in hops() {
        if let Some(claim) = claims.get_mut(&hop.port).and_then(|port| port.get_mut(&hop.class)) {
            claim.need += rate(network, stream, hop.port).bps();
            claim.wish = claim.need + claim.need / 4;
        }
    }
    claims
}

/// Gives each class its need and a part of what is left. Says whether any slope has changed.
fn grant(network: &Network, claims: &Claims, sharing: Sharing, plan: &mut Plan) -> bool {
    let mut has_changed = false;
    for (&port, claims) in claims {
        let stated = stated_slopes(network, port);
        let needs: u64 = claims.values().map(|claim| claim.need).sum();
        let met = needs.min(network.speed(port).bps().saturating_sub(stated));
        let mut spare = shaped_share(network, port).saturating_sub(stated + needs);
        let mut order: Vec<(&Class, &Claim)> = claims.iter().collect();
        match sharing {
            Sharing::Even => order.sort_by_key(|(_, claim)| claim.wish - claim.need),
            Sharing::HighestFirst => order.reverse(),
            Sharing::LowestFirst => {}
        }
        for (served, (class, claim)) in order.into_iter().enumerate() {
            let sharers = if let Sharing::Even = sharing { claims.len() - served } else { 1 };
            let extra = (claim.wish - claim.need).min(spare / sharers as u64);
            spare -= extra;
            // Needs past the share are rejected. Past the speed, all go short alike.
            let part = u128::from(claim.need) * u128::from(met) / u128::from(needs);
            let slope = Some(Rate::from_bps((part as u64 + extra).max(1)));
            let slopes = &mut plan.ports.entry(port).or_default().idle_slopes;
            has_changed |= std::mem::replace(&mut slopes[class.index()], slope) != slope;
        }
    }
    has_changed
}

/// How many promises have no bound, and how many deadlines are not kept.
fn failures(network: &Network, analysis: &Analysis) -> (usize, usize) {
    let is_lost = |bound: &&Bound| {
        bound.worst_case.is_none() && network.streams[bound.stream].kind != StreamKind::Be
    };
    let bounds = || analysis.bounds.iter();
    (bounds().filter(is_lost).count(), bounds().filter(|one| one.misses_deadline(network)).count())
}

/// Raises the wishes of the queues that hold an AVB stream up.
fn raise(network: &Network, plan: &Plan, analysis: &Analysis, round: u32, claims: &mut Claims) {
    let mut raise = |port: PortId, class: Class, (above, below): (u64, u64)| {
        let Some(claim) = claims.get_mut(&port).and_then(|port| port.get_mut(&class)) else {
            return;
        };
        let slope = plan.ports.get(&port).and_then(|planned| planned.idle_slopes[class.index()]);
        let slope = u128::from(slope.unwrap_or_default().bps());
        let wish = (slope * u128::from(above) / u128::from(below.max(1)))
            .max(slope + (slope << round).div_ceil(16))
            .min(network.speed(port).bps().into());
        claim.wish = claim.wish.max(wish as u64);
    };
    for bound in analysis.bounds.iter().filter(|one| is_shaped(&network.streams[one.stream])) {
        let factor = match (bound.unbounded, bound.worst_case) {
            (Some(Unbounded { cause: Cause::Overload, queue: Some((port, class)) }), _) => {
                raise(port, class, (1, 1));
                continue;
            }
            (Some(Unbounded { cause: Cause::Divergence, .. }), _) => (1, 1),
            (_, Some(worst)) => {
                let waiting: Duration = bound.hops.iter().filter_map(|hop| hop.queueing).sum();
                let deadline = network.streams[bound.stream].deadline.unwrap_or(worst);
                // No slope helps a stream that is late without waiting at all.
                if worst <= deadline || worst - waiting > deadline {
                    continue;
                }
                // If all of the wait were for credit, this would just do.
                (waiting.nanos(), (deadline - (worst - waiting)).nanos())
            }
            _ => continue,
        };
        bound.hops.iter().for_each(|hop| raise(hop.port, hop.class, factor));
    }
}
