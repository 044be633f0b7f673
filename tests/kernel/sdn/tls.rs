//! A switch outside a lab, from the file that the controller prints, over mutual TLS.

use std::fs;

use serde_json::json;
use switchd_linux::link::Links;
use switchd_tests::sdn::NetworkController;
use switchd_tests::{Mode, Process, Rig, binary, make_certificates, stdout_of};

#[test]
fn only_a_switch_that_the_authority_has_signed_gets_its_share() {
    let rig = Rig::new(Mode::Tc, 2);
    let (directory, file) = (rig.directory.path(), rig.directory.path().join("pair.toml"));
    let network = r#"
        switch.s1 = {}
        host = { a = {}, b = {} }
        link = [
            { ends = ["a", "s1"], interfaces = ["eth0", "p1"] },
            { ends = ["b", "s1"], interfaces = ["eth0", "p2"] },
        ]
    "#;
    fs::write(&file, network).unwrap();
    make_certificates(directory, "IP:127.0.0.1");
    let tls = "--certificate controller.pem --private-key controller.key --switch-ca ca.pem";
    // Its processes are then in the switch's namespace, and so are its connections.
    let work = || {
        Links::open().unwrap().set_up("lo", true).unwrap();
        let mut controller = NetworkController::start(&file, directory, tls);
        controller.api.admit(&json!({ "name": "x", "from": "a", "to": "b" }));
        let mut print = std::process::Command::new(binary("switchctl"));
        print.arg("controller").arg(&file).args(tls.split(' '));
        let bare = stdout_of(
            print
                .args(["--switch-file", "s1", "--openflow", &controller.openflow])
                .output()
                .unwrap(),
        );
        let start = |holder: &str| {
            let keys = bare.replace("/etc/switchd/s1", holder).replace("/etc/switchd/", "");
            let text = format!("control-socket = '{holder}.sock'\nstate-dir = '{holder}'\n{keys}");
            fs::write(directory.join("s1.toml"), text).unwrap();
            let mut command = std::process::Command::new(binary("switchd"));
            Process::start(command.current_dir(directory).args(["--config", "s1.toml"]))
        };
        let stranger = start("stranger");
        stranger.await_log("alert");
        assert_eq!(controller.api.get("/streams/x")["state"], "pending");
        drop(stranger);
        let _switch = start("switch");
        controller.api.await_current();
        assert_eq!(controller.api.get("/streams/x")["state"], "deployed");
    };
    rig.switch.namespace.run(work).unwrap();
}
