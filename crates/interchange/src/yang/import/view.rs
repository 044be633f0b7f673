//! Reads containers, lists and leaves that may be spread over several elements and files.

use std::collections::HashMap;
use std::str::FromStr;

use switchd_model::diagnostic::excerpt;
use switchd_model::{Priority, Problem};

use crate::notes::{Fault, Notes, Place, Result};
use crate::tree::{Edit, Node};
use crate::yang::PRIORITIES;

const BOOLEANS: [(&str, bool); 2] = [("true", true), ("false", false)];

/// The elements that together make one container or list entry. With none, it is absent.
#[derive(Clone)]
pub struct View<'a> {
    nodes: Vec<&'a Node>,
    notes: &'a Notes,
}

/// A leaf.
#[derive(Clone, Copy)]
pub struct Leaf<'a>(&'a Node);

impl<'a> View<'a> {
    pub fn of(node: &'a Node, notes: &'a Notes) -> Self {
        Self { nodes: vec![node], notes }
    }

    pub fn is_present(&self) -> bool {
        !self.nodes.is_empty()
    }

    pub fn place(&self) -> Place {
        self.nodes.last().map(|node| node.place).unwrap_or_default()
    }

    /// Everything in it has been accounted for.
    pub fn dismiss(&self) {
        self.nodes.iter().copied().for_each(dismiss);
    }

    /// Another vendor's module may use the same names for other things.
    fn named(&self, name: &str) -> impl Iterator<Item = &'a Node> {
        let is_standard = |module: &str| {
            // Elements that state no namespace inherit NETCONF's, which ends in its version.
            ["", "1.0"].contains(&module)
                || ["ieee802-", "ietf-"].iter().any(|start| module.starts_with(start))
        };
        let children = self.nodes.iter().flat_map(|node| &node.children);
        children.filter(move |node| node.name == name && is_standard(&node.module))
    }

    /// What is left of `nodes` after each one's NETCONF operation.
    fn merge(&self, nodes: impl IntoIterator<Item = &'a Node>) -> Self {
        let mut merged = Self { nodes: Vec::new(), notes: self.notes };
        for node in nodes {
            node.is_read.set(true);
            if node.edit != Edit::Merge {
                merged.nodes.drain(..).for_each(dismiss);
            }
            if node.edit == Edit::Delete {
                dismiss(node);
                let cause = format!("this `{}` is marked for deletion, and is left out", node.name);
                self.notes.warn(node.place, cause, "remove its `operation` to import it");
            } else {
                merged.nodes.push(node);
            }
        }
        merged
    }

    pub fn child(&self, name: &str) -> Self {
        self.merge(self.named(name))
    }

    /// The entries of a list with their `key`, in the order of the input.
    pub fn list(&self, name: &str, key: &str) -> Result<Vec<(&'a str, Self)>> {
        self.entries(name, |entry| Ok(entry.required(key)?.text()))
    }

    /// The entries of a list whose key is a number up to `max`, from the lowest.
    pub fn numbered(&self, name: &str, key: &str, max: u32) -> Result<Vec<(u32, Self)>> {
        let mut entries = self.entries(name, |entry| entry.required(key)?.number(max))?;
        entries.sort_by_key(|&(number, _)| number);
        Ok(entries)
    }

    /// The entries of a list whose keys are a port and whether its outer side is meant.
    pub fn sides(&self, name: &str) -> Result<Vec<((&'a str, bool), Self)>> {
        self.entries(name, |entry| {
            let side = entry.required("direction-out-facing")?.choice(&BOOLEANS)?;
            Ok((entry.required("port")?.text(), side))
        })
    }

    fn entries<K: Copy + Eq + std::hash::Hash>(
        &self,
        name: &str,
        key_of: impl Fn(Self) -> Result<K>,
    ) -> Result<Vec<(K, Self)>> {
        let (mut groups, mut positions) = (Vec::new(), HashMap::new());
        for node in self.named(name) {
            let key = key_of(Self::of(node, self.notes))?;
            let position = *positions.entry(key).or_insert(groups.len());
            if position == groups.len() {
                groups.push((key, Vec::new()));
            }
            groups[position].1.push(node);
        }
        let merged = groups.into_iter().map(|(key, nodes)| (key, self.merge(nodes)));
        Ok(merged.filter(|(_, entry)| entry.is_present()).collect())
    }

    /// The values of a leaf-list.
    pub fn leaves(&self, name: &str) -> Vec<Leaf<'a>> {
        let mut leaves: Vec<&Node> = self.named(name).collect();
        leaves.sort_by_key(|node| &node.text);
        let values = leaves.chunk_by(|a, b| a.text == b.text);
        values.filter_map(|same| self.merge(same.to_vec()).nodes.pop().map(Leaf)).collect()
    }

    /// A leaf's last value. One file may not give it two.
    pub fn leaf(&self, name: &str) -> Result<Option<Leaf<'a>>> {
        let nodes = self.child(name).nodes;
        for pair in nodes.windows(2).filter(|pair| pair[0].text != pair[1].text) {
            let [old, new] = [0, 1].map(|index| excerpt(&pair[index].text));
            let fault = pair[1].place.fault(
                format!("`{name}` is {new} here, and was {old} before"),
                "keep one; entries of a list with the same key are one entry",
            );
            if pair[0].place.file == pair[1].place.file {
                return Err(fault);
            }
            self.notes.add(fault);
        }
        Ok(nodes.last().copied().map(Leaf))
    }

    pub fn required(&self, name: &str) -> Result<Leaf<'a>> {
        self.leaf(name)?.ok_or_else(|| self.lacks(name))
    }

    /// Refuses a leaf-list that is empty.
    pub fn require_any(&self, name: &str) -> Result<()> {
        self.named(name).next().map(drop).ok_or_else(|| self.lacks(name))
    }

    fn lacks(&self, name: &str) -> Fault {
        let own = self.nodes.first().map_or("", |node| &node.name);
        self.place().fault(format!("this `{own}` has no `{name}`"), "add it")
    }

    pub fn number<T: Number>(&self, name: &str, max: T) -> Result<Option<T>> {
        self.leaf(name)?.map(|leaf| leaf.number(max)).transpose()
    }

    pub fn choice<T: Copy>(&self, name: &str, values: &[(&str, T)]) -> Result<Option<T>> {
        self.leaf(name)?.map(|leaf| leaf.choice(values)).transpose()
    }

    pub fn boolean(&self, name: &str) -> Result<Option<bool>> {
        self.choice(name, &BOOLEANS)
    }

    /// A boolean that is false by default.
    pub fn flag(&self, name: &str) -> Result<bool> {
        Ok(self.boolean(name)?.unwrap_or(false))
    }

    /// A priority by its name; `none` is the word for no priority.
    pub fn priority(&self, name: &str, none: &str) -> Result<Option<Priority>> {
        let named = PRIORITIES.into_iter().zip(Priority::ALL.map(Some));
        Ok(self.choice(name, &named.chain([(none, None)]).collect::<Vec<_>>())?.flatten())
    }
}

fn dismiss(node: &Node) {
    node.is_read.set(true);
    node.children.iter().for_each(dismiss);
}

/// An unsigned integer.
pub trait Number: FromStr + PartialOrd + std::fmt::Display + Copy {}
impl<T: FromStr + PartialOrd + std::fmt::Display + Copy + Into<u64>> Number for T {}

impl<'a> Leaf<'a> {
    pub fn text(self) -> &'a str {
        &self.0.text
    }

    pub fn place(self) -> Place {
        self.0.place
    }

    /// An identity or an enumeration's value, without a prefix.
    pub fn word(self) -> &'a str {
        self.text().rsplit(':').next().unwrap_or_default()
    }

    pub fn refuse(self, remedy: impl Into<String>) -> Fault {
        let cause = format!("`{}` is not a value for `{}`", excerpt(self.text()), self.0.name);
        self.place().fault(cause, remedy)
    }

    pub fn number<T: Number>(self, max: T) -> Result<T> {
        let number = self.text().parse().ok().filter(|number| *number <= max);
        number.ok_or_else(|| self.refuse(format!("write a whole decimal number from 0 to {max}")))
    }

    pub fn choice<T: Copy>(self, values: &[(&str, T)]) -> Result<T> {
        let found = values.iter().find(|(name, _)| *name == self.word());
        found.map(|&(_, value)| value).ok_or_else(|| {
            let names = values.iter().map(|&(name, _)| name);
            self.refuse(Problem::unknown("value", self.word(), names).remedy)
        })
    }

    pub fn parse<T: FromStr<Err = Problem>>(self) -> Result<T> {
        self.text().parse().map_err(|problem| self.place().blame(problem))
    }
}
