//! XML and JSON documents as one kind of tree, whose nodes know their place in the file.

pub mod json;
pub mod xml;

use std::cell::Cell;

use crate::notes::{Place, Result};

/// The IEEE modules nest ten deep, and NETCONF adds three.
const MAX_DEPTH: usize = 32;
const MAX_NODES: usize = 1 << 20;

/// An element, or a member of an object. Each item of an array is a node with the array's name.
#[derive(Debug, Default)]
pub struct Node {
    /// The name, without prefix or module.
    pub name: String,
    /// The last part of its namespace; empty if it has none, or in JSON has its parent's.
    pub module: String,
    pub text: String,
    pub children: Vec<Node>,
    pub place: Place,
    pub edit: Edit,
    /// Whether an importer has taken account of it.
    pub is_read: Cell<bool>,
}

/// What NETCONF's `operation` attribute says (RFC 6241, 7.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Edit {
    #[default]
    Merge,
    Replace,
    Delete,
}

/// How many nodes have been made, over all files of one import.
#[derive(Default)]
pub struct Budget(Cell<usize>);

impl Budget {
    /// Allows one more node at `depth`.
    fn spend(&self, depth: usize, place: Place) -> Result<()> {
        self.0.update(|count| count + 1);
        let cause = match () {
            () if depth > MAX_DEPTH => format!("the document nests more than {MAX_DEPTH} deep"),
            () if self.0.get() > MAX_NODES => format!("the input has over {MAX_NODES} values"),
            () => return Ok(()),
        };
        Err(place.fault(cause, "check that this is the file you meant"))
    }
}
