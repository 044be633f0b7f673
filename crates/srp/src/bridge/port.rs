//! One port's admission control: what it can carry, who has it, and who waits.

use switchd_model::vlan::VlanRange;
use switchd_model::{Duration, Rate, SrClass, StreamId};

use super::Obstacle;
use crate::{Neighbour, Spec};

/// What a port can give one class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ClassLimits {
    /// How much may be reserved.
    pub bandwidth: Rate,
    /// The longest frame, FCS excluded.
    pub frame_len: u32,
    /// What the hop adds to a stream's latency.
    pub latency: Duration,
}

/// What a port can give streams.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Limits {
    /// By [`SrClass`].
    pub classes: [ClassLimits; 2],
    /// How much may be reserved for both together.
    pub bandwidth: Rate,
    /// The VLANs that it may be in.
    pub vlans: Vec<VlanRange>,
    /// The one that it sends untagged.
    pub untagged_vlan: u16,
}

/// A stream's wish for a share of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Claim {
    pub stream: StreamId,
    pub class: SrClass,
    pub bandwidth: Rate,
    pub is_emergency: bool,
    /// Its talker has yet to decide.
    pub is_provisional: bool,
}

impl Claim {
    /// An emergency displaces nobody until its talker has decided. Till then it counts only against
    /// other emergencies.
    fn is_pledge(&self) -> bool {
        self.is_emergency && self.is_provisional
    }
}

/// The bit/s of each class.
#[derive(Clone, Copy, Default)]
pub(super) struct Load([u64; 2]);

impl Load {
    pub fn of<'a>(claims: impl IntoIterator<Item = &'a Claim>) -> Self {
        claims.into_iter().fold(Self::default(), Self::with)
    }

    pub fn with(mut self, claim: &Claim) -> Self {
        self.0[claim.class as usize] += claim.bandwidth.bps();
        self
    }

    fn without(mut self, claim: &Claim) -> Self {
        self.0[claim.class as usize] -= claim.bandwidth.bps();
        self
    }

    fn exceeds_for(self, class: SrClass, limits: &Limits) -> bool {
        self.0[class as usize] > limits.classes[class as usize].bandwidth.bps()
    }

    pub fn fits(self, limits: &Limits) -> bool {
        self.0.iter().sum::<u64>() <= limits.bandwidth.bps()
            && !SrClass::ALL.into_iter().any(|class| self.exceeds_for(class, limits))
    }
}

/// One port.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Port {
    /// What it can give.
    pub limits: Limits,
    /// Its neighbour.
    pub neighbour: Neighbour,
    /// Its reservations, oldest first.
    pub(super) held: Vec<Claim>,
    /// The claims that do not fit, in the order of their arrival.
    pub(super) waiting: Vec<Claim>,
}

impl Port {
    /// What is reserved for a class for good, and what provisionally.
    pub fn reserved(&self, class: SrClass) -> [Rate; 2] {
        [false, true].map(|is_provisional| {
            let claims = self.firm().filter(|claim| claim.is_provisional == is_provisional);
            Rate::from_bps(Load::of(claims).0[class as usize])
        })
    }

    /// Why it is the boundary of a class's domain, if it is.
    pub fn boundary(&self, class: SrClass) -> Option<Obstacle> {
        match self.neighbour.priorities[class as usize] {
            0 => Some(Obstacle::Boundary),
            priorities => {
                (priorities != 1 << class.priority().get()).then_some(Obstacle::PriorityMismatch)
            }
        }
    }

    pub(super) fn may_be_in(&self, vlan: u16) -> bool {
        self.limits.vlans.iter().any(|range| range.ids().contains(&vlan))
    }

    /// The reservations that others must make room for.
    pub(super) fn firm(&self) -> impl Iterator<Item = &Claim> {
        self.held.iter().filter(|claim| !claim.is_pledge())
    }

    /// The class of a stream that only bandwidth could keep from this port.
    pub(super) fn class_for(&self, spec: &Spec) -> Result<SrClass, Obstacle> {
        let class = spec.class().ok_or(Obstacle::NoClass)?;
        let obstacles = [
            (!self.may_be_in(spec.vlan), Obstacle::ForeignVlan),
            (spec.vlan == self.limits.untagged_vlan, Obstacle::Untagged),
            (spec.frame_len() > self.limits.classes[class as usize].frame_len, Obstacle::TooLong),
        ];
        let own = obstacles.into_iter().find_map(|(is_so, obstacle)| is_so.then_some(obstacle));
        self.boundary(class).or(own).map_or(Ok(class), Err)
    }

    /// Replaces what a stream claims. It keeps its place if it needs no more than before.
    pub(super) fn change_claim(&mut self, old: Option<Claim>, new: Option<Claim>) {
        if let Some(old) = old {
            let is_same = |new: &Claim| {
                new.is_pledge() == old.is_pledge()
                    && *new == Claim { is_provisional: new.is_provisional, ..old }
            };
            let mut claims = self.held.iter_mut().chain(&mut self.waiting);
            if let Some((claim, new)) = claims.find(|claim| **claim == old).zip(new.filter(is_same))
            {
                *claim = new;
                return;
            }
            [&mut self.held, &mut self.waiting]
                .into_iter()
                .for_each(|claims| claims.retain(|claim| *claim != old));
        }
        let place = if old.is_some_and(|old| old.is_pledge()) { 0 } else { self.waiting.len() };
        self.waiting.splice(place..place, new);
    }

    /// Gives what there is to those that wait, and returns the streams that emergencies displaced.
    pub(super) fn serve(&mut self) -> Vec<StreamId> {
        let (mut load, mut displaced) = (Load::of(self.firm()), Vec::new());
        let mut waiting = self.shed(&mut load);
        waiting.append(&mut self.waiting);
        waiting.sort_by_key(|claim| !claim.is_emergency);
        for claim in waiting {
            let rivals = match claim.is_emergency {
                true => Load::of(self.held.iter().filter(|held| held.is_emergency)),
                false => load,
            };
            if rivals.with(&claim).fits(&self.limits) {
                load = if claim.is_pledge() { load } else { load.with(&claim) };
                self.held.push(claim);
                displaced.extend(self.shed(&mut load));
            } else {
                self.waiting.push(claim);
            }
        }
        self.waiting.splice(..0, displaced.iter().copied());
        displaced.iter().map(|claim| claim.stream).collect()
    }

    /// Ends the youngest reservations of the lowest rank until the rest fit.
    fn shed(&mut self, load: &mut Load) -> Vec<Claim> {
        let mut shed = Vec::new();
        while !load.fits(&self.limits) {
            let full =
                SrClass::ALL.into_iter().find(|&class| load.exceeds_for(class, &self.limits));
            let helpful = self.held.iter().enumerate().filter(|(_, claim)| {
                !claim.is_pledge() && full.is_none_or(|class| claim.class == class)
            });
            let Some((index, _)) = helpful.max_by_key(|(_, claim)| !claim.is_emergency) else {
                break;
            };
            *load = load.without(&self.held[index]);
            shed.insert(0, self.held.remove(index));
        }
        shed
    }
}
