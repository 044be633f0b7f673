//! An action set: at most one action of each kind, carried out in a fixed order.

use crate::message::Action;

/// In the order of execution.
#[derive(Default)]
pub struct ActionSet(Vec<Action>);

/// An action's place in that order. One replaces another that has the same.
fn place(action: &Action) -> (u8, u8) {
    match *action {
        Action::CopyTtlIn => (0, 0),
        Action::PopVlan => (1, 0),
        Action::PopMpls(_) => (1, 1),
        Action::PopPbb => (1, 2),
        Action::PushMpls(_) => (2, 0),
        Action::PushPbb(_) => (2, 1),
        Action::PushVlan(_) => (2, 2),
        Action::CopyTtlOut => (3, 0),
        Action::DecMplsTtl => (4, 0),
        Action::DecNwTtl => (4, 1),
        Action::SetMplsTtl(_) => (5, 0),
        Action::SetNwTtl(_) => (5, 1),
        Action::SetVlanVid(_) => (5, 2),
        Action::SetVlanPcp(_) => (5, 3),
        Action::SetTpSrc(_) => (5, 4),
        Action::SetTpDst(_) => (5, 5),
        Action::SetField(field, _) => (6, field as u8),
        Action::SetQueue(_) => (7, 0),
        Action::Group(_) => (8, 0),
        Action::Output { .. } | Action::Enqueue { .. } => (9, 0),
    }
}

impl ActionSet {
    pub fn write(&mut self, actions: &[Action]) {
        for &action in actions {
            match self.0.binary_search_by_key(&place(&action), place) {
                Ok(index) => self.0[index] = action,
                Err(index) => self.0.insert(index, action),
            }
        }
    }

    /// A group takes the place of an output.
    pub fn actions(&self) -> &[Action] {
        let group = self.0.iter().position(|action| matches!(action, Action::Group(_)));
        group.map_or(&self.0, |last| &self.0[..=last])
    }
}
