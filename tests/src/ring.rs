//! Bridges of any make in a ring, each with a host.

use serde_json::Value;

use crate::{Daemon, Host, Mode, Process, Rig, open_vswitch, wait_until};

/// Each bridge has its host at `p1`. Link `n` joins `p2` of bridge `n` to `p3` of the next.
pub struct Ring {
    /// The bridges' namespaces and hosts.
    pub rigs: Vec<Rig>,
}

impl Ring {
    /// Wires `count` bridges. None runs yet.
    pub fn new(mode: Mode, count: usize) -> Self {
        let ring = Self { rigs: (0..count).map(|_| Rig::new(mode, 1)).collect() };
        (0..count).for_each(|link| ring.plug(link));
        ring
    }

    /// Makes a link. Its ends have one index, for which the kernel is as slow to announce a lost
    /// carrier as for a NIC.
    pub fn plug(&self, link: usize) {
        let [near, far] = [link, link + 1].map(|at| &self.rigs[at % self.rigs.len()].switch);
        let (index, namespace) = (100 + link, far.namespace.name());
        let peer = format!("peer name p3 index {index} netns {namespace}");
        near.run(&format!("ip link add p2 index {index} type veth {peer}"));
        near.run("ip link set p2 up");
        far.run("ip link set p3 up");
        wait_until("the link is up", || {
            [near.run("ip link show p2"), far.run("ip link show p3")]
                .iter()
                .all(|end| end.contains("state UP"))
        });
    }

    /// Cuts or repairs a link, at its end in bridge `link`.
    pub fn set_link(&self, link: usize, is_up: bool) {
        let state = if is_up { "up" } else { "down" };
        self.rigs[link].switch.run(&format!("ip link set p2 {state}"));
    }

    /// The host of a bridge.
    pub fn host(&self, at: usize) -> &Host {
        self.rigs[at].host(1)
    }

    /// Starts switchd with its host's port as an edge, and further `keys` of `[spanning-tree]`.
    pub fn start_switchd(&self, at: usize, priority: u16, keys: &str) -> Daemon {
        let table = format!("[spanning-tree]\nenabled = true\npriority = {priority}\n{keys}");
        self.rigs[at].start(&["spanning-tree.edge = true", "", ""], &table)
    }

    /// Starts Open vSwitch with RSTP, likewise. Its bridge is `br0`.
    pub fn start_open_vswitch(&self, at: usize, priority: u16) -> [Process; 2] {
        let processes =
            open_vswitch::start(&self.rigs[at].switch, self.rigs[at].directory.path(), &[]);
        self.ovs_vsctl(
            at,
            &format!(
                "add-br br0 -- set bridge br0 datapath_type=netdev rstp_enable=true \
                 other_config:rstp-priority={priority} \
                 -- add-port br0 p1 -- set port p1 other_config:rstp-port-admin-edge=true \
                 -- add-port br0 p2 -- add-port br0 p3"
            ),
        );
        processes
    }

    /// What `ovs-vsctl` prints for these blank-separated words.
    pub fn ovs_vsctl(&self, at: usize, words: &str) -> String {
        open_vswitch::configure(&self.rigs[at].switch, self.rigs[at].directory.path(), words)
    }
}

/// The role and state of each port of a daemon's spanning tree, as in `root forwarding`.
pub fn tree_ports(daemon: &Daemon) -> Vec<String> {
    let describe = |port: &Value| {
        format!("{} {}", port["role"].as_str().unwrap(), port["state"].as_str().unwrap())
    };
    daemon.ctl("spanning-tree")["ports"].as_array().unwrap().iter().map(describe).collect()
}
