//! The action part of a rule.

use switchd_abi::flow::{MAX_ACTIONS, VLAN_PRESENT};
use switchd_abi::wire::{self, VID_MASK};

use super::{PortRef, is_separator, number};
use crate::diagnostic::{Problem, excerpt};
use crate::{Class, Priority};

/// As the length for [`Action::Controller`]: the whole frame.
pub const MAX_CONTROLLER_LEN: u16 = u16::MAX;

/// One step of a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Send through a port, unless the frame came in there.
    Output(PortRef),
    /// Send back through the ingress port.
    InPort,
    /// Send through every other bridged port.
    Flood,
    /// Send through every other port.
    All,
    /// Bridge as 802.1Q does.
    Normal,
    /// Give up to this many bytes to the control plane.
    Controller(u16),
    /// Give the frame to the host's own stack.
    Local,
    /// Use this traffic class for later outputs.
    SetQueue(Class),
    /// Let the priority choose the traffic class again.
    PopQueue,
    /// Push a tag with this EtherType.
    PushVlan(u16),
    /// Remove the outer tag.
    PopVlan,
    /// Set the outer tag's VLAN, tagging an untagged frame.
    SetVid(u16),
    /// Set the outer tag's priority, tagging an untagged frame.
    SetPcp(Priority),
    /// Record when the frame arrived, and when each later output sends it.
    Timestamp,
    /// Give the frame an R-TAG with the next number of this sequence generation function.
    Sequence(u16),
    /// Go on only with a frame that this sequence recovery function passes.
    Recover(u16),
    /// Remove the R-TAG, if there is one.
    PopRTag,
}

impl Action {
    /// Whether it is one of 802.1CB's.
    pub fn is_redundancy(&self) -> bool {
        matches!(self, Self::Sequence(_) | Self::Recover(_) | Self::PopRTag)
    }

    fn delivers(&self) -> bool {
        use Action::{All, Controller, Flood, InPort, Local, Normal, Output};
        matches!(self, Output(_) | InPort | Flood | All | Normal | Controller(_) | Local)
    }
}

#[rustfmt::skip]
const NAMES: &[&str] = &[
    "output", "drop", "flood", "all", "normal", "controller", "local", "in_port", "set_queue",
    "pop_queue", "enqueue", "push_vlan", "pop_vlan", "strip_vlan", "mod_vlan_vid", "mod_vlan_pcp",
    "set_field", "timestamp", "sequence", "recover", "pop_rtag",
];

/// Reads what follows `actions=`.
pub(super) fn parse_list(text: &str) -> Result<Vec<Action>, Problem> {
    let mut depth = 0_usize;
    let ends_word = |c: char| {
        depth = match c {
            '(' => depth + 1,
            ')' => depth.saturating_sub(1),
            _ => depth,
        };
        depth == 0 && is_separator(c)
    };
    let mut words: Vec<&str> = text.split(ends_word).filter(|word| !word.is_empty()).collect();
    if words.iter().any(|word| word.eq_ignore_ascii_case("drop")) {
        if words.len() > 1 {
            let remedy = "remove `drop`: a frame that no action sends is dropped anyway";
            return Err(Problem::new("`drop` stands beside other actions", remedy));
        }
        words.clear();
    }
    let mut actions = Vec::new();
    for word in words {
        parse_word(word, &mut actions)?;
    }
    if actions.len() > MAX_ACTIONS {
        let cause =
            format!("the rule has {} actions, and {MAX_ACTIONS} is the most", actions.len());
        return Err(Problem::new(cause, "use `flood`, `all` or `normal` to reach many ports"));
    }
    if let Some(action) = actions.iter().find(|action| action.is_redundancy())
        && !actions.iter().any(Action::delivers)
    {
        let cause = format!("the rule has `{action}`, and sends the frame nowhere");
        return Err(Problem::new(cause, "add an output after it"));
    }
    Ok(actions)
}

fn parse_word(word: &str, actions: &mut Vec<Action>) -> Result<(), Problem> {
    let (name, argument) = word.split_once([':', '(', '=']).unwrap_or((word, ""));
    let argument = argument.trim_end_matches(')');
    let name = name.to_ascii_lowercase().replace('-', "_");
    let small = |text: &str, max: u16| number(text, max.into(), &name).map(|value| value as u16);
    let action = match (name.as_str(), argument) {
        ("output", port) => {
            let port = port.trim_start_matches("port=");
            reserved_port(&port.to_ascii_lowercase())
                .map_or_else(|| port.parse().map(Action::Output), Ok)?
        }
        ("controller", len) if !len.is_empty() => {
            Action::Controller(small(len.trim_start_matches("max_len="), MAX_CONTROLLER_LEN)?)
        }
        ("set_queue", class) => Action::SetQueue(class.parse()?),
        ("timestamp", "") => Action::Timestamp,
        ("sequence", id) => Action::Sequence(small(id, u16::MAX)?),
        ("recover", id) => Action::Recover(small(id, u16::MAX)?),
        ("pop_rtag", "") => Action::PopRTag,
        ("pop_queue", "") => Action::PopQueue,
        ("enqueue", both) => {
            let (port, class) = both.rsplit_once([':', ',']).unwrap_or((both, ""));
            actions.extend([Action::SetQueue(class.parse()?), Action::Output(port.parse()?)]);
            Action::PopQueue
        }
        ("push_vlan", "") => Action::PushVlan(wire::ether_type::C_TAG),
        ("push_vlan", tpid) => match small(tpid, u16::MAX)? {
            tpid if wire::is_tag(tpid) => Action::PushVlan(tpid),
            _ => {
                let cause = format!("`{}` is not the EtherType of a tag", excerpt(tpid));
                return Err(Problem::new(cause, "use 0x8100 or 0x88a8"));
            }
        },
        ("pop_vlan" | "strip_vlan", "") => Action::PopVlan,
        ("mod_vlan_vid" | "set_vlan_vid", vid) => Action::SetVid(small(vid, VID_MASK)?),
        ("mod_vlan_pcp" | "set_vlan_pcp", pcp) => Action::SetPcp(pcp.parse()?),
        ("set_field", assignment) => match assignment.split_once("->") {
            Some((vid, "vlan_vid" | "dl_vlan")) => {
                Action::SetVid(small(vid, VID_MASK | VLAN_PRESENT)? & VID_MASK)
            }
            Some((pcp, "vlan_pcp" | "dl_vlan_pcp")) => Action::SetPcp(pcp.parse()?),
            _ => {
                let remedy = "write `set_field:VALUE->vlan_vid` or `set_field:VALUE->vlan_pcp`";
                return Err(Problem::new(format!("cannot do `{}`", excerpt(word)), remedy));
            }
        },
        _ => match (reserved_port(&name), word.parse()) {
            (Some(action), _) if argument.is_empty() => action,
            (_, Ok(number)) => Action::Output(PortRef::Number(number)),
            _ => return Err(Problem::unknown("action", word, NAMES.iter().copied())),
        },
    };
    actions.push(action);
    Ok(())
}

fn reserved_port(name: &str) -> Option<Action> {
    Some(match name {
        "in_port" => Action::InPort,
        "flood" => Action::Flood,
        "all" => Action::All,
        "normal" => Action::Normal,
        "controller" => Action::Controller(MAX_CONTROLLER_LEN),
        "local" => Action::Local,
        _ => return None,
    })
}
