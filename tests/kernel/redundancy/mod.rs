//! 802.1CB: the R-TAG, recovery, and what lasts through changes and restarts.

mod continuity;
mod recovery;
mod tagging;

use serde_json::{Value, json};
use switchd_tests::frame::{Frame, sequence_of};
use switchd_tests::{Arrival, Daemon};

/// A switch file's table for each rule.
fn flows(rules: &[&str]) -> String {
    rules.iter().map(|rule| format!("[[flow]]\nrule = \"{rule}\"\n")).collect()
}

/// Merges what hosts 1 and 2 send, for host 3, by a recovery function with these keys.
fn merging(keys: &str) -> String {
    let rules = [1, 2].map(|port| format!("in_port={port},actions=recover:7,pop_rtag,output:3"));
    flows(&[&rules[0], &rules[1]]) + &format!("[[sequence-recovery]]\nid = 7\n{keys}\n")
}

/// A frame for host 3 whose payload and R-TAG have this number, the latter as far as it fits.
fn copy_of(number: u32) -> Frame {
    Frame::between(1, 3).numbered(number).sequenced(number as u16)
}

fn numbers(arrivals: &[Arrival]) -> Vec<u32> {
    arrivals.iter().map(|arrival| sequence_of(&arrival.frame)).collect()
}

/// These fields of the last recovery function's report.
fn recovery(switch: &Daemon, fields: &[&str]) -> Value {
    let report = switch.ctl("redundancy");
    let function = report["recoveries"].as_array().unwrap().last().unwrap();
    json!(Vec::from_iter(fields.iter().map(|field| function.pointer(&format!("/{field}")))))
}
