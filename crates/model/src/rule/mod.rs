//! Flow rules, in the syntax of `ovs-ofctl`.

mod action;
mod display;
mod pattern;

use std::str::FromStr;

pub use action::{Action, MAX_CONTROLLER_LEN};
pub use pattern::{Field, Masked, Pattern, PortRef};

use crate::diagnostic::{Problem, excerpt};
use crate::scalar::scalar;

/// The priority of a rule that states none.
pub const DEFAULT_PRIORITY: u16 = 32_768;

/// What frames to match, and what to do with them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    /// Of the rules that match, the one with the highest priority applies.
    pub priority: u16,
    /// A number of the user's own.
    pub cookie: u64,
    /// The frames that it matches.
    pub pattern: Pattern,
    /// What is done to them, in order. With no output among them, the frame is dropped.
    pub actions: Vec<Action>,
}

impl Rule {
    /// Every port that the rule names.
    pub fn ports(&self) -> impl Iterator<Item = &PortRef> {
        let outputs = self.actions.iter().filter_map(|action| match action {
            Action::Output(port) => Some(port),
            _ => None,
        });
        self.pattern.in_port.iter().chain(outputs)
    }
}

/// A rule with any part left out, which picks rules to delete.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selector {
    /// With a priority, only the rule with exactly this pattern is picked.
    pub priority: Option<u16>,
    /// The cookie that picked rules must have.
    pub cookie: Option<u64>,
    /// Without a priority, every rule at least this specific is picked.
    pub pattern: Pattern,
    /// The actions that picked rules must have.
    pub actions: Option<Vec<Action>>,
}

impl FromStr for Selector {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let lower = text.to_ascii_lowercase();
        let split =
            ["actions=", "action="].iter().find_map(|key| Some((lower.find(key)?, key.len())));
        let (matches, actions) = match split {
            Some((at, len)) => (&text[..at], Some(action::parse_list(&text[at + len..])?)),
            None => (text, None),
        };
        let mut selector = Self { actions, ..Self::default() };
        let mut fields = Vec::new();
        for word in matches.split(is_separator).filter(|word| !word.is_empty()) {
            let (key, value) = word.split_once('=').unwrap_or((word, ""));
            let key = key.to_ascii_lowercase();
            match key.as_str() {
                "priority" => selector.priority = Some(number(value, 0xffff, &key)? as u16),
                "cookie" => {
                    let value = value.trim_end_matches("/-1");
                    selector.cookie = Some(number(value, u64::MAX, &key)?);
                }
                "table" | "idle_timeout" | "hard_timeout" if value == "0" => {}
                "table" | "idle_timeout" | "hard_timeout" => {
                    let remedy = "leave it out: there is one table, and its flows do not expire";
                    return Err(Problem::new(
                        format!("`{}` is not supported", excerpt(word)),
                        remedy,
                    ));
                }
                _ => fields.push((key, value)),
            }
        }
        selector.pattern = Pattern::from_fields(&fields)?;
        Ok(selector)
    }
}

impl FromStr for Rule {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let Selector { priority, cookie, pattern, actions } = text.parse()?;
        let actions = actions.ok_or_else(|| {
            let remedy = "end it with, for example, `actions=output:2` or `actions=drop`";
            Problem::new("the rule has no `actions=`", remedy)
        })?;
        let priority = priority.unwrap_or(DEFAULT_PRIORITY);
        Ok(Self { priority, cookie: cookie.unwrap_or(0), pattern, actions })
    }
}

impl FromStr for Pattern {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        match text.parse()? {
            Selector { priority: None, cookie: None, actions: None, pattern } => Ok(pattern),
            _ => Err(Problem::new(
                "a match has no `priority`, `cookie` or `actions`",
                "give only fields, as in \"dl_dst=91:e0:f0:00:00:01,dl_vlan=2\"",
            )),
        }
    }
}

scalar!(text Pattern, "a match in quotes, such as \"in_port=1,dl_vlan=2\"");
scalar!(text Rule, "a rule in quotes, such as \"in_port=1,actions=output:2\"");

fn is_separator(c: char) -> bool {
    c == ',' || c.is_whitespace()
}

/// A decimal or `0x` hexadecimal number of at most `max`, as the value of `key`.
fn number(text: &str, max: u64, key: &str) -> Result<u64, Problem> {
    let parsed = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => text.parse(),
    };
    parsed.ok().filter(|&value| value <= max).ok_or_else(|| {
        Problem::new(
            format!("`{}` is not a value for `{key}`", excerpt(text)),
            format!("use a number from 0 to {max}, in decimal or with 0x"),
        )
    })
}
