//! Open vSwitch's userspace switch, with all its files in one directory.

use std::path::Path;

use crate::peers::{self, open_vswitch};
use crate::{Node, PATIENCE, Process, Setup, stdout_of, wait_until};

/// Starts the switch and its database, in that order in the result. A namespace can hold one
/// such pair, because the datapath's own interface has a fixed name.
pub fn start(node: &Node, directory: &Path, bridges: &[Setup]) -> [Process; 2] {
    let program = |name| open_vswitch(node, directory, name);
    let schema = peers::path("openvswitch/usr/share/openvswitch/vswitch.ovsschema");
    stdout_of(program("ovsdb-tool").args(["create", "conf.db"]).arg(schema).output().unwrap());
    let database = Process::start(program("ovsdb-server").arg("--remote=punix:db.sock"));
    wait_until("ovsdb-server listens", || directory.join("db.sock").exists());
    let configure = |words: &str| _ = configure(node, directory, words);
    configure("--no-wait init");
    let switch = Process::start(program("ovs-vswitchd").arg("--disable-system"));
    bridges.iter().for_each(|bridge| configure(&commands_for(bridge)));
    [switch, database]
}

/// Runs `ovs-vsctl` with these blank-separated words, and returns what it prints.
pub fn configure(node: &Node, directory: &Path, words: &str) -> String {
    let mut command = open_vswitch(node, directory, "ovs-vsctl");
    command.arg("--retry").arg(format!("--timeout={}", PATIENCE.as_secs()));
    stdout_of(command.args(words.split_whitespace()).output().unwrap())
}

fn commands_for(setup: &Setup) -> String {
    let Setup { datapath_id, max_flows, .. } = setup;
    let (bridge, targets) = (format!("br{datapath_id}"), setup.controllers.join(" "));
    let ports = (1..).zip(&setup.ports).map(|(number, name)| {
        format!(" -- add-port {bridge} {name} -- set interface {name} ofport_request={number}")
    });
    format!(
        "add-br {bridge} \
         -- --id=@table create flow_table flow_limit={max_flows} overflow_policy=refuse \
         -- set bridge {bridge} datapath_type=netdev fail_mode=secure flow_tables:0=@table \
            protocols=OpenFlow10,OpenFlow13 other-config:disable-in-band=true \
            other-config:datapath-id={datapath_id:016x} \
         -- set-controller {bridge} {targets}{}",
        ports.collect::<String>()
    )
}
