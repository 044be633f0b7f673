//! Unmodified hosts, with their default offloads, talk through the switch.

use switchd_tests::{Mode, Rig};

on_every_hook! {
    ping_and_tcp_cross_plain_ports,
    ping_and_tcp_cross_gated_ports,
    tcp_crosses_gates_under_one_tag_and_two,
    address_on_a_gated_port_is_reachable,
}

const GATED: &str = r#"
speed = "1Gbit"
gates.entries = [{ open = [7], for = "200us" }, { open = [0, 1, 2, 3, 4, 5, 6], for = "700us" }]"#;

fn ping_and_tcp_cross_plain_ports(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let _switch = rig.start(&["", ""], "");
    assert!(rig.host(1).pings(rig.host(2)));
    rig.host(1).transfer(rig.host(2), 100_000_000);
}

fn ping_and_tcp_cross_gated_ports(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&[GATED, GATED], "");
    assert!(rig.host(1).pings(rig.host(2)));
    rig.host(1).transfer(rig.host(2), 100_000_000);
    // Segments, not 64 KB frames, went through the gate.
    assert!(switch.port(2)["classes"][0]["sent"].as_u64().unwrap() >= 100_000_000 / 1460);
}

/// The frames leave by `p3` with tags out of line, and come back on `p4`, as they would from a
/// host with VLAN devices. Only class 5 opens, so they pass only if the class follows the tag.
fn tcp_crosses_gates_under_one_tag_and_two(mode: Mode) {
    let only_five = "speed = \"1Gbit\"\n\
                     gates.entries = [{ open = [5], for = \"900us\" }, { open = [], \
                     for = \"100us\" }]";
    let inner = "mod_vlan_vid:10,mod_vlan_pcp:5";
    let both = "mod_vlan_vid:99,push_vlan:0x88a8,mod_vlan_vid:10,mod_vlan_pcp:5";
    for (push, pop, trunk) in [
        (inner, "pop_vlan", ""),
        (both, "pop_vlan,pop_vlan", ""),
        (both, "pop_vlan,pop_vlan", only_five),
    ] {
        let rig = Rig::new(mode, 2);
        rig.switch.run("ip link add p3 type veth peer name p4");
        rig.switch.run("ip link set p3 up");
        rig.switch.run("ip link set p4 up");
        let rules = [
            format!("in_port=1,actions={push},output:3"),
            format!("in_port=4,dl_vlan=10,actions={pop},output:2"),
            "in_port=2,actions=output:1".to_owned(),
            "priority=0,actions=drop".to_owned(),
        ];
        let rules = rules.map(|rule| format!("[[flow]]\nrule = \"{rule}\"\n")).concat();
        let switch = rig.start(&["", only_five, trunk, ""], &rules);
        rig.host(1).transfer(rig.host(2), 20_000_000);
        assert_eq!(switch.port(2)["classes"][0]["offered"], 0);
        assert_eq!(switch.port(4)["drops"]["flow"].as_u64(), None);
    }
}

fn address_on_a_gated_port_is_reachable(mode: Mode) {
    let rig = Rig::new(mode, 2);
    rig.switch.run("ip address add 10.9.0.254/24 dev p1");
    let switch = rig.start(&[GATED, ""], "");
    assert!(rig.host(1).pings(&rig.own_port(1)));
    rig.own_port(1).transfer(rig.host(1), 5_000_000);
    assert!(switch.port(1)["classes"][0]["sent"].as_u64().unwrap() >= 5_000_000 / 1460);
}
