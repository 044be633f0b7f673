//! The switch file and the network file.

use switchd_model::network::{LinkId, Network};
use switchd_model::switch::SwitchConfig;
use switchd_model::{Diagnostic, Duration, Rate, Source};

const SWITCH: &str = r#"
[[port]]
name = "eth1"
speed = "100Mbit"
vlans = [10, "20-22"]

[port.gates]
entries = [{ open = [7], for = "200us" }, { open = [0, 1], for = 700000 }]

[[port.shaper]]
class = 1
idle-slope = "20Mbit"

[[flow]]
rule = "priority=100,dl_dst=02:00:00:00:00:02,actions=output:1"
"#;

const RING: &str = r#"
[switch.s1]
[switch.s2]
speed = "100Mbit"
[switch.s3]
[host.a]
[host.b]

[[link]]
ends = ["a", "s1"]
[[link]]
ends = ["s1", "s2"]
[[link]]
ends = ["s2", "s3"]
speed = "10Mbit"
[[link]]
ends = ["s3", "s1"]
[[link]]
ends = ["s3", "b"]

[[stream]]
name = "x"
from = "a"
to = ["b"]
"#;

fn switch(text: &str) -> Result<SwitchConfig, Diagnostic> {
    SwitchConfig::load(&Source::new("dir/sw1.toml", text))
}

fn network(text: &str) -> Result<Network, Diagnostic> {
    Network::load(&Source::new("ring.toml", text))
}

#[track_caller]
fn assert_blames(error: &Diagnostic, line: usize, expected: &str) {
    assert_eq!(error.line, Some(line), "{error}");
    assert!(error.to_string().contains(expected), "{error}");
}

#[test]
fn switch_file_gets_its_defaults_and_survives_being_written() {
    let config = switch(SWITCH).unwrap();
    assert_eq!(config.socket_path().to_str(), Some("/run/switchd/sw1.sock"));
    let port = &config.ports[0];
    assert_eq!(port.gates.as_ref().unwrap().cycle(), Duration::from_micros(900));
    assert_eq!(port.member_vlans().collect::<Vec<_>>(), [10, 20, 21, 22, 1]);
    assert_eq!(switch(&config.to_toml().unwrap()), Ok(config));
}

#[test]
fn switch_file_mistakes_have_line_cause_and_remedy() {
    for (from, to, line, expected) in [
        ("speed =", "sped =", 4, "did you mean `speed`?"),
        ("\"100Mbit\"", "100", 4, "a bare number is in bit/s"),
        ("\"100Mbit\"", "100Mbit", 4, "straight quotes"),
        ("\"200us\"", "\"0,2ms\"", 8, "use a point"),
        ("[7]", "[8]", 8, "0 to 7"),
        ("for = 700000", "four = 1", 8, "did you mean `for`?"),
        ("\"20Mbit\"", "0", 12, "remove this [[port.shaper]] table"),
        ("\"20Mbit\"", "\"101Mbit\"", 12, "the port has 100Mbit"),
        ("output:1", "output:2", 15, "one of 1 (eth1)"),
        ("vlans = [10, \"20-22\"]", "hook = \"xpd\"", 5, "xdp"),
        ("vlans = [10, \"20-22\"]", "class-map = [0]", 5, "list eight"),
        ("vlans = [10, \"20-22\"]", "[[port]]\nname = \"eth1\"", 6, "a port twice"),
        ("name = \"eth1\"", "", 2, "`name` is missing"),
        ("[[flow]]", "[as6802]\nrol = 1\n[[flow]]", 15, "did you mean `role`"),
        ("[[flow]]", "[srp]\nenable = true\n[[flow]]", 15, "did you mean `enabled`"),
        ("[[flow]]", "[srp]\ntimers.leave = \"1ms\"\n[[flow]]", 15, "`leave` cannot be"),
        ("[[flow]]", "[openflow]\ncontrollers = [\"a:1\"]\n[[flow]]", 15, "not a controller"),
        ("[[flow]]", "[openflow]\ncontrollers = [\"pssl:\"]\n[[flow]]", 15, "`certificate`"),
    ] {
        assert_blames(&switch(&SWITCH.replace(from, to)).unwrap_err(), line, expected);
    }
}

#[test]
fn link_takes_its_own_speed_then_its_slower_ends_then_the_default() {
    let speeds: Vec<Rate> = network(RING).unwrap().links.iter().map(|link| link.speed).collect();
    assert_eq!(speeds, [1000, 100, 10, 1000, 1000].map(Rate::from_mbps));
}

#[test]
fn stream_takes_the_shortest_path_unless_it_is_routed() {
    let path = |text: &str| {
        let network = network(text).unwrap();
        network.streams[0].paths[0]
            .iter()
            .map(|&node| network[node].name.clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(path(RING), ["a", "s1", "s3", "b"]);
    assert_eq!(
        path(&format!("{RING}route = [\"s1\", \"s2\", \"s3\"]")),
        ["a", "s1", "s2", "s3", "b"]
    );
}

#[test]
fn ring_has_one_link_outside_its_tree() {
    assert_eq!(Vec::from_iter(network(RING).unwrap().loop_closing_links()), [LinkId(3)]);
}

#[test]
fn network_file_mistakes_have_line_cause_and_remedy() {
    for (from, to, line, expected) in [
        ("[\"a\", \"s1\"]", "[\"a\", \"s11\"]", 10, "did you mean `s1`?"),
        ("[\"a\", \"s1\"]", "[\"a\"]", 10, "two different ends"),
        ("[\"s3\", \"b\"]", "[\"s3\", \"a\"]", 24, "no path leads"),
        ("from = \"a\"", "from = \"s1\"", 23, "is a switch"),
        ("[host.a]", "[host.a]\nhook = \"tc\"", 7, "move it to a switch"),
        ("[host.a]", "[host.\"../a\"]", 6, "cannot be a name"),
        (
            "name = \"x\"",
            "name = \"x\"\nroute = [\"s2\", \"s3\"]",
            23,
            "no link joins `a` and `s2`",
        ),
        ("name = \"x\"", "name = \"x\"\nkind = \"avb\"", 23, "avb-"),
    ] {
        assert_blames(&network(&RING.replace(from, to)).unwrap_err(), line, expected);
    }
}

#[test]
fn spanning_tree_settings_that_make_no_sense_are_refused_at_their_line() {
    for (keys, line, expected) in [
        ("spanning-tree.priority = 100", 2, "multiple of 4096"),
        ("spanning-tree.hello-time = \"1.5s\"", 2, "whole seconds"),
        ("spanning-tree.forward-delay = \"4s\"", 2, "`max-age` to at most 6s"),
        ("spanning-tree.address = \"01:00:00:00:00:01\"", 2, "individual address"),
        ("spanning-tree.carrier-poll = 5", 2, "use 1ms to 1s"),
        ("spanning-tree.enable = true", 2, "`enabled`"),
        ("[[port]]\nname = \"a\"\nspanning-tree.cost = 0", 4, "use 1 to 200000000"),
        ("[[port]]\nname = \"a\"\nspanning-tree.priority = 1", 4, "multiple of 16"),
        ("spanning-tree.enabled = true\n[[port]]\nname = \"a\"\nnumber = 4096", 5, "1 to 4095"),
    ] {
        assert_blames(&switch(&format!("\n{keys}{SWITCH}")).unwrap_err(), line, expected);
    }
    let error = network(&format!("{RING}[switch.s4]\nspanning-tree.priority = 0")).unwrap_err();
    assert!(error.to_string().contains("add enabled = true"), "{error}");
}

#[test]
fn loop_is_left_to_the_spanning_tree_only_if_that_runs_all_the_way_round() {
    let off_tree = |exception: &str| {
        let text = RING.replace("[switch.s3]", &format!("[switch.s3]\n{exception}"));
        let network = network(&(text + "[defaults]\nspanning-tree.enabled = true")).unwrap();
        Vec::from_iter(network.off_tree_links(&Default::default()))
    };
    assert_eq!(off_tree(""), []);
    assert_eq!(off_tree("spanning-tree.enabled = false"), [LinkId(3)]);
    assert_eq!(off_tree("port = [{ name = \"s2\", spanning-tree.enabled = false }]"), [LinkId(2)]);
}
