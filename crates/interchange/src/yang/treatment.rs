//! What 802.1CB does to one stream's frames, between the module's terms and a flow's actions.

use switchd_model::rule::Action;

/// One way out of the switch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exit {
    /// The action that sends the frame.
    pub action: Action,
    /// Whether only the frames that [`Treatment::recovery`] passes take it.
    pub is_recovered: bool,
    /// Whether they have an R-TAG there.
    pub is_tagged: bool,
}

/// The functions that a frame meets, and where it leaves.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Treatment {
    /// The individual recovery functions, which it meets as it arrives.
    pub individual: Vec<u16>,
    pub generation: Option<u16>,
    pub recovery: Option<u16>,
    pub exits: Vec<Exit>,
}

impl Treatment {
    /// That of a flow with these actions, if the module can place each. Queues are passed over.
    pub fn of(actions: &[Action], is_individual: impl Fn(u16) -> bool) -> Option<Self> {
        let mut own = Self::default();
        let mut is_tagged = !actions.iter().any(|action| matches!(action, Action::Sequence(_)));
        for action in actions {
            let is_first = own.generation.is_none() && own.recovery.is_none();
            match *action {
                Action::Recover(id) if is_first && is_tagged && !is_individual(id) => {
                    own.recovery = Some(id);
                }
                Action::Recover(id) if is_first && is_tagged && own.exits.is_empty() => {
                    own.individual.push(id);
                }
                Action::Sequence(id) if is_first => (own.generation, is_tagged) = (Some(id), true),
                Action::PopRTag => is_tagged = false,
                Action::SetQueue(_) | Action::PopQueue => {}
                Action::Output(_) => {
                    let is_recovered = own.recovery.is_some();
                    own.exits.push(Exit { action: action.clone(), is_recovered, is_tagged });
                }
                _ => return None,
            }
        }
        let is_placed = own.recovery.is_none() || own.exits.iter().any(|exit| exit.is_recovered);
        is_placed.then_some(own)
    }

    /// The actions that do this. There are none if the frame would have to lose its number before
    /// recovery, or get one and be recovered too.
    pub fn actions(&self) -> Option<Vec<Action>> {
        let exits = |is_recovered: bool, is_tagged: bool| {
            let alike = self.exits.iter();
            let alike = alike
                .filter(|exit| (exit.is_recovered, exit.is_tagged) == (is_recovered, is_tagged));
            Vec::from_iter(alike.map(|exit| exit.action.clone()))
        };
        let popped = |exits: Vec<Action>| match exits.is_empty() {
            true => exits,
            false => [vec![Action::PopRTag], exits].concat(),
        };
        let (bare, tagged) = (exits(false, false), exits(false, true));
        let rest = match (self.generation, self.recovery) {
            (Some(id), None) => [bare, vec![Action::Sequence(id)], tagged].concat(),
            (None, None) => [tagged, popped(bare)].concat(),
            (None, Some(id)) if bare.is_empty() => {
                [tagged, vec![Action::Recover(id)], exits(true, true), popped(exits(true, false))]
                    .concat()
            }
            _ => return None,
        };
        Some(self.individual.iter().copied().map(Action::Recover).chain(rest).collect())
    }
}
