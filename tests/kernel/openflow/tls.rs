//! Mutual TLS, against Open vSwitch's tools and so against OpenSSL.

use std::process::{Command, Output};

use switchd_tests::peers::{self, CONTROLLER_PORT, SWITCH_PORT};
use switchd_tests::{Mode, Process, Rig, assert_fails, stdout_of, wait_until};

use super::start_with;

/// Returns the switch's keys.
fn make_certificates(rig: &Rig) -> String {
    let directory = rig.directory.path();
    switchd_tests::make_certificates(directory, "DNS:sdn.example");
    let [certificate, key, authority] =
        ["switch.pem", "switch.key", "ca.pem"].map(|name| directory.join(name));
    format!(
        "certificate = {certificate:?}\nprivate-key = {key:?}\nca-certificate = {authority:?}\n"
    )
}

fn as_holder_of(rig: &Rig, program: &str, name: &str) -> Command {
    let mut command = peers::open_vswitch(&rig.switch, rig.directory.path(), program);
    command.args(["-p", &format!("{name}.key"), "-c", &format!("{name}.pem"), "-C", "ca.pem"]);
    command
}

#[test]
fn listener_serves_only_a_controller_that_the_authority_has_signed() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = start_with(&rig, &[""], &format!("pssl:{SWITCH_PORT}"), &make_certificates(&rig));
    let show = |name: &str, scheme: &str| -> Output {
        let target = format!("{scheme}:127.0.0.1:{SWITCH_PORT}");
        as_holder_of(&rig, "ovs-ofctl", name)
            .args(["--timeout=20", "show", &target])
            .output()
            .unwrap()
    };
    assert!(!show("stranger", "ssl").status.success());
    switch.await_log("invalid peer certificate");
    assert!(!show("controller", "tcp").status.success());
    assert!(stdout_of(show("controller", "ssl")).contains("1(p1)"));
}

#[test]
fn switch_calls_only_a_controller_with_the_right_signature_and_name() {
    let rig = Rig::new(Mode::Tc, 2);
    let (keys, target) = (make_certificates(&rig), format!("ssl:127.0.0.1:{CONTROLLER_PORT}"));
    let named = format!("{keys}controller-name = \"sdn.example\"");
    for (holder, keys, problem) in [
        ("stranger", &named, "invalid peer certificate"),
        ("controller", &keys, "not valid for name"),
        ("controller", &named, ""),
    ] {
        let switch = start_with(&rig, &["", ""], &target, keys);
        let mut command = as_holder_of(&rig, "ovs-testcontroller", holder);
        let _controller = Process::start(command.arg(format!("pssl:{CONTROLLER_PORT}:127.0.0.1")));
        if problem.is_empty() {
            wait_until("a ping is answered", || rig.host(1).pings(rig.host(2)));
        } else {
            wait_until("the status says why not", || switch.text("status").contains(problem));
        }
    }
}

#[test]
fn unusable_files_are_refused_at_their_line() {
    let rig = Rig::new(Mode::Tc, 1);
    let keys = make_certificates(&rig);
    for (good, bad, expected) in [
        ("switch.key", "stranger.key", "`certificate`"),
        ("switch.key", "switch.pem", "`private-key`"),
        ("ca.pem", "nowhere.pem", "`ca-certificate`"),
    ] {
        rig.write(
            &[""],
            &format!("[openflow]\ncontrollers = [\"ssl:127.0.0.1\"]\n{}", keys.replace(good, bad)),
        );
        assert_fails(&rig.failed_start(""), 2, &["switch.toml:", expected]);
    }
}
