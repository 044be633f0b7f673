//! A daemon of today, with the files and the clients of the first release.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use serde_json::Value;
use switchd_tests::formats::{assert_covers, fixture};
use switchd_tests::frame::Frame;
use switchd_tests::{Daemon, Mode, PATIENCE, Rig};

/// The fixtures' switch, with its socket and its state in the rig's directory.
fn start(rig: &Rig) -> Daemon {
    let places = format!(
        "control-socket = {:?}\nstate-dir = {:?}\n",
        rig.socket(),
        rig.directory.path().join("state")
    );
    fs::write(rig.file(), places + &fs::read_to_string(fixture("switch.toml")).unwrap()).unwrap();
    rig.switch.run("ip link set lo up");
    Daemon::start(rig.daemon_command("").arg("--allow-faults"), &rig.socket())
}

#[test]
fn every_request_is_answered_with_all_the_fields_that_it_was() {
    let rig = Rig::new(Mode::Tc, 2);
    let _switch = start(&rig);
    rig.host(1).send([Frame::between(1, 2).tagged(5, 0)], switchd_model::Duration::ZERO);
    let exchange = fs::read_to_string(fixture("socket.jsonl")).unwrap();
    for [request, recorded] in Vec::from_iter(exchange.lines()).as_chunks().0 {
        let (mut socket, mut answer) = (UnixStream::connect(rig.socket()).unwrap(), String::new());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        writeln!(socket, "{request}").unwrap();
        BufReader::new(socket).read_line(&mut answer).unwrap();
        let [answer, recorded] =
            [&answer[..], recorded].map(|line| serde_json::from_str::<Value>(line).unwrap());
        assert_covers(&answer, &recorded);
    }
}

#[test]
fn state_directory_opens_whole_at_a_takeover_and_at_a_start() {
    let rig = Rig::new(Mode::Tc, 2);
    start(&rig).stop(Signal::SIGKILL);
    for name in ["saved.json", "running.jsonl", "openflow.journal"] {
        fs::copy(fixture("state").join(name), rig.directory.path().join("state").join(name))
            .unwrap();
    }
    let vlans = |switch: &Daemon| {
        let flows = switch.text("flows");
        Vec::from_iter((5..10).filter(|vlan| {
            [format!("dl_vlan={vlan}"), format!("vlan_vid=0x100{vlan}")]
                .iter()
                .any(|own| flows.contains(own))
        }))
    };
    // 5 is the file's and deleted, 6 saved, 7 in the journal only, and 8 a controller's.
    let switch = start(&rig);
    assert_eq!(vlans(&switch), [6, 7, 8]);
    assert_eq!(switch.ctl("openflow")["groups"], 1);
    assert!(switch.text("gates p2").contains("300us"));
    switch.stop(Signal::SIGTERM);
    let switch = start(&rig);
    assert_eq!(vlans(&switch), [6]);
    assert!(switch.text("gates p2").contains("300us"));
}
