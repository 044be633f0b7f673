//! The real binaries on Debian's kernel, which has taprio, cbs and etf, with emulated NICs.
//!
//! `cargo xtask test-vm` boots a machine for these tests. They use its interfaces and step its
//! clocks, so they refuse to run anywhere else.

mod emulated;
mod nics;
mod qdiscs;
mod redundancy;

use switchd_tests::{Mode, Rig};

fn assert_in_vm() {
    let command_line = std::fs::read_to_string("/proc/cmdline").unwrap();
    assert!(command_line.contains("switchd-test-vm"), "run this through `cargo xtask test-vm`");
}

/// Hosts around a switch, on veths with eight queues.
fn rig(hosts: usize) -> Rig {
    assert_in_vm();
    let rig = Rig::new(Mode::Tc, hosts);
    for number in 1..=hosts {
        rig.replug(number, "numtxqueues 8 numrxqueues 8");
    }
    rig
}
