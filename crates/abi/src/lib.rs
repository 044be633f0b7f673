//! What the eBPF programs and the daemon share: map layouts, ring records and gate arithmetic.
//!
//! Times and rates are bare integers here, because these layouts are read by the kernel.

#![no_std]
#![deny(unsafe_code)]
#![cfg_attr(target_arch = "bpf", feature(asm_experimental_arch))]

pub mod bridge;
pub mod clock;
pub mod counters;
pub mod flow;
pub mod gate;
pub mod handoff;
pub mod parse;
pub mod pipeline;
pub mod policing;
pub mod redundancy;
pub mod shared;
pub mod sync;
pub mod trace;
pub mod wire;
pub mod word;

/// Ports in one switch. A port's place among them is its *slot*, and a set of slots is a `u64`.
pub const MAX_PORTS: usize = 64;

/// Traffic classes on a port, and also the number of priorities.
pub const CLASSES: usize = 8;
