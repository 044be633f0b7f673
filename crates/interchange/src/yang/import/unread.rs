//! Warns of every setting in the input that the import has not taken account of.

use std::collections::HashSet;

use switchd_model::diagnostic::excerpt;

use crate::notes::Notes;
use crate::tree::Node;

/// State, capabilities, names and protocol, none of which changes what becomes of a frame.
#[rustfmt::skip]
const INERT: &[&str] = &[
    "target", "default-operation", "test-option", "error-option", "ok", "description", "type",
    "id", "address", "bridge-type", "bridge-name", "port-type", "config-change", "statistics",
    "admin-status", "if-index", "last-change", "phys-address", "speed", "ports", "up-time",
    "components", "capabilities", "bridge-port", "port-number", "config-change-time",
    "config-change-error", "config-pending", "current-time", "tick-granularity",
    "transmission-overrun", "identification-type", "number-of-traffic-classes",
];

/// Leaves whose default is what switchd does.
const DEFAULTS: [(&str, &str); 8] = [
    ("traffic-class-enabled", "true"),
    ("pcp-selection", "8P0D"),
    ("use-dei", "false"),
    ("drop-encoding", "false"),
    ("mark-all-frames-red", "false"),
    ("stream-blocked-due-to-oversize-frame", "false"),
    ("gate-closed-due-to-invalid-rx", "false"),
    ("gate-closed-due-octets-exceeded", "false"),
];

pub fn report(document: &Node, notes: &Notes) {
    walk(document, &mut HashSet::new(), notes);
}

fn is_inert(node: &Node) -> bool {
    let name = node.name.as_str();
    INERT.contains(&name)
        || DEFAULTS.contains(&(name, &node.text))
        || ["oper-", "supported-"].iter().any(|start| name.starts_with(start))
        || ["-count", "-instances"].iter().any(|end| name.ends_with(end))
        // An annotation (RFC 7952).
        || name.starts_with('@')
        || node.module.starts_with('@')
}

fn walk<'a>(parent: &'a Node, seen: &mut HashSet<(usize, &'a str)>, notes: &Notes) {
    for node in &parent.children {
        if node.is_read.get() {
            walk(node, seen, notes);
        } else if !is_inert(node) && seen.insert((node.place.file, &node.name)) {
            notes.warn(
                node.place,
                format!("`{}` is not imported, here or later in this file", excerpt(&node.name)),
                "check its spelling and its module, or set its like in the switch file",
            );
        }
    }
}
