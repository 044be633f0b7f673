//! The OpenFlow channel, driven by the rig's own controller.

mod agreement;
mod channel;
mod forwarding;
mod tls;
mod tsn;

use switchd_openflow::message::Version;
use switchd_tests::peers::SWITCH_PORT;
use switchd_tests::{Controller, Daemon, Rig};

/// Starts a switch with these `controllers`, and further `keys` of `[openflow]`.
fn start_with(rig: &Rig, ports: &[&str], controller: &str, keys: &str) -> Daemon {
    rig.switch.run("ip link set lo up");
    rig.start(ports, &format!("[openflow]\ncontrollers = [\"{controller}\"]\n{keys}"))
}

/// Starts a switch that listens.
fn start(rig: &Rig, ports: &[&str], keys: &str) -> Daemon {
    start_with(rig, ports, &format!("ptcp:{SWITCH_PORT}"), keys)
}

fn connect(rig: &Rig, version: Version) -> Controller {
    Controller::connect(&rig.switch, SWITCH_PORT, version)
}

fn upcalls(switch: &Daemon) -> u64 {
    switch.ctl("openflow")["upcalls"].as_u64().unwrap()
}
