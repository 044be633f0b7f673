//! The example ring in the lab, with a planned stream and a reserved one.

use serde_json::{Value, json};
use switchd_tests::{Lab, json_of, repository, stdout_of, wait_until};

/// It takes the link that the tree leaves out.
const MORE: &str = r#"
srp = { enabled = true, policer-burst = "2s" }

[[stream]]
name = "planned"
kind = "rc"
from = "plc"
to = ["arm"]
route = ["plc", "s1", "s4", "s3", "arm"]
size = 128
period = "10ms"
"#;

#[test]
fn planned_stream_keeps_its_path_and_a_reservation_follows_the_tree() {
    let text = std::fs::read_to_string(repository().join("configs/spanning-tree.toml")).unwrap();
    let lab = Lab::new(&(text + MORE));
    let on_tree = |status: Value| {
        Value::from_iter(
            status["links"].as_array().unwrap()[..4].iter().map(|it| it["on_tree"].clone()),
        )
    };
    stdout_of(lab.lab("up", ""));
    assert_eq!(on_tree(json_of(&lab.lab("status", ""))), json!([true, true, false, true]));
    stdout_of(lab.lab("exec", "plc -- ping -c 1 -W 5 10.77.0.2"));
    stdout_of(lab.lab("run", "--duration 200ms"));

    let start = |node: &str, words: &str| {
        lab.command("exec", &format!("{node} -- switchctl --json {words}")).spawn().unwrap()
    };
    let ask = |node: &str, words: &str| json_of(&start(node, words).wait_with_output().unwrap());
    // The ports at which it is reserved. Each switch counts them in the order of its links.
    let await_way = |expected: Value| {
        let reserved = |switch: &str| {
            let ports = ask(switch, "streams")["streams"][0]["ports"].clone();
            let ports = ports.as_array().into_iter().flatten();
            let reserved = ports.filter(|port| port["state"] == "reserved");
            Value::from_iter(reserved.map(|port| port["port"].clone()))
        };
        wait_until(&format!("the way is {expected}"), || {
            json!(["s1", "s2", "s3", "s4"].map(reserved)) == expected
        });
        let heard = ask("arm", "listen --dst-mac 91:e0:f0:00:fe:00 --count 20 --duration 20s");
        assert_eq!(heard["streams"][0]["received"], 20, "{heard}");
    };
    let stations = [
        start("arm", "listen --reserve --duration 120s"),
        start("plc", "talk --reserve --class b --size 100 --period 5ms --duration 120s"),
    ];
    let short_way = json!([["eth1"], ["eth2"], ["eth3"], []]);
    await_way(short_way.clone());
    stdout_of(lab.lab("link", "s1 s2 down"));
    await_way(json!([["eth2"], [], ["eth3"], ["eth1"]]));
    assert_eq!(on_tree(json_of(&lab.lab("status", ""))), json!([false, true, true, true]));
    // Now a port stops forwarding while its link stays up.
    stdout_of(lab.lab("link", "s1 s2 up"));
    await_way(short_way);
    stations.into_iter().for_each(|station| _ = Lab::interrupt(station));
}
