//! The applicant (802.1Q table 10-3), less the states that only a shared medium reaches.

use super::Event;

/// The standard's names: very anxious, anxious, quiet or leaving; observer, passive, new or active.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Applicant {
    #[default]
    Vo,
    Vp,
    Vn,
    An,
    Aa,
    Qa,
    La,
    Lo,
}

use Applicant::*;

impl Applicant {
    pub fn is_declaring(self) -> bool {
        !matches!(self, Vo | La | Lo)
    }

    /// Whether it has something to say that it has not said once.
    pub fn has_news(self) -> bool {
        matches!(self, Vp | Vn | La)
    }

    pub fn is_quiet(self) -> bool {
        matches!(self, Vo | Qa)
    }

    pub fn join(self) -> Self {
        match self {
            Vo | Lo => Vp,
            La => Aa,
            _ => self,
        }
    }

    /// Unlike the standard's, a declaration that is not yet sent again is withdrawn aloud: the
    /// neighbour may have it from before a LeaveAll that it has missed.
    pub fn leave(self) -> Self {
        if self.is_declaring() { La } else { self }
    }

    /// A LeaveAll that is received acts as `Lv`.
    pub fn receive(self, event: Event) -> Self {
        match (event, self) {
            (Event::JoinIn | Event::In, Aa) => Qa,
            (Event::JoinMt | Event::Mt, Qa) => Aa,
            (Event::JoinMt | Event::Mt, Lo) => Vo,
            (Event::Lv, Vo) => Lo,
            (Event::Lv, An) => Vn,
            (Event::Lv, Aa | Qa) => Vp,
            _ => self,
        }
    }

    pub fn periodic(self) -> Self {
        if self == Qa { Aa } else { self }
    }

    /// What it sends, and its next state. `is_in` is the registrar's.
    pub fn transmit(self, is_in: bool, has_leave_all: bool) -> (Option<Event>, Self) {
        let (join, state) =
            if is_in { (Event::JoinIn, Event::In) } else { (Event::JoinMt, Event::Mt) };
        match (self, has_leave_all) {
            (Vo | La | Lo, true) => (None, Lo),
            (Vo | Qa, false) => (None, self),
            (Vp, false) => (Some(join), Aa),
            (Vp, true) => (Some(state), Aa),
            (Vn, _) => (Some(Event::New), An),
            (An, false) if !is_in => (Some(Event::New), Aa),
            (An, _) => (Some(Event::New), Qa),
            (Aa | Qa, _) => (Some(join), Qa),
            (La, false) => (Some(Event::Lv), Vo),
            (Lo, false) => (Some(state), Vo),
        }
    }
}
