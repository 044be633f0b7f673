//! Which agreements a designated port believes.
//!
//! An agreement does not say which proposal it answers, and 17.21.9 takes any. So two that cross,
//! or one that is overtaken while a lost root's information goes round a ring, open a loop. These
//! rules only make a port wait, and change nothing on the wire.

use switchd_model::Duration;

use super::InfoIs;
use crate::bpdu::Message;
use crate::port::Port;
use crate::{Role, Vector};

/// The longest that a BPDU and its answer are taken to need.
const ROUND_TRIP: Duration = Duration::from_millis(50);

/// What a port has told its neighbour, and has been answered.
#[derive(Default)]
pub struct Exchange {
    /// The role and vector in its last BPDU.
    last: (Role, Vector),
    /// While the timer `answer_while` runs, the best that the neighbour may be acting on.
    best: Vector,
    /// The neighbour's vector, if its last BPDU was an agreement that does not count yet.
    pub offer: Option<Vector>,
}

impl Exchange {
    /// Whether the neighbour knows the port as designated.
    pub fn was_designated(&self) -> bool {
        self.last.0 == Role::Designated
    }
}

impl Port {
    pub(super) fn note_sent(&mut self, &Message { flags, vector, .. }: &Message) {
        let exchange = &mut self.vars.exchange;
        if std::mem::replace(&mut exchange.last, (flags.role, vector)) == exchange.last {
            return;
        }
        // Its own agreement lets the neighbour forward at any cost under that root.
        let claim = match flags.role {
            Role::Designated => vector,
            _ => Vector { root: vector.root, ..Vector::default() },
        };
        let was_waiting = std::mem::replace(&mut self.timers.answer_while, ROUND_TRIP);
        exchange.best =
            if was_waiting == Duration::ZERO { claim } else { claim.min(exchange.best) };
    }

    /// recordAgreement, once no answer to something better can be on its way.
    pub(super) fn record_agreement(&mut self) -> bool {
        let (own, vars) = (self.vars.port_priority, &mut self.vars);
        let is_told = vars.info_is == InfoIs::Mine
            && vars.exchange.was_designated()
            && own <= vars.exchange.last.1;
        vars.exchange.offer.take_if(|offer| !is_told || offer.root != own.root || *offer < own);
        let is_due = self.timers.answer_while == Duration::ZERO || own <= vars.exchange.best;
        let is_agreed = vars.exchange.offer.take_if(|_| is_due).is_some();
        if is_agreed {
            (vars.agreed, vars.proposing) = (true, false);
        }
        is_agreed
    }
}
