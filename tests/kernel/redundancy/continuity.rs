//! Numbers and histories outlast reloads and daemons.

use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use serde_json::json;
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{Daemon, Mode, PATIENCE, Rig, wait_until};

use super::tagging::looped;
use super::{copy_of, flows, merging, numbers, recovery};

#[test]
fn stream_loses_and_repeats_nothing_through_cuts_reloads_and_restarts() {
    let (rig, mut ports, file) = looped(Mode::Tc);
    ports[4] = "";
    let mut switch = rig.start(&ports, &file);
    let await_ports = |switch: &Daemon| {
        wait_until("all ports are up", || switch.ctl("status")["ports_up"] == 8);
    };
    await_ports(&switch);
    let (mut capture, is_over, mut sent) = (rig.host(2).capture(), AtomicBool::new(false), 0);
    let switch = std::thread::scope(|scope| {
        let numbers = (0..60_000).take_while(|_| !is_over.load(Ordering::Relaxed));
        let frames = numbers.inspect(|_| sent += 1).map(|at| Frame::between(1, 2).numbered(at));
        scope.spawn(|| rig.host(1).send(frames, Duration::from_micros(500)));
        for cable in ["p3", "p5"] {
            rig.switch.run(&format!("ip link set {cable} down"));
            wait_until("the cut is seen", || switch.ctl("status")["ports_up"] == 6);
            rig.switch.run(&format!("ip link set {cable} up"));
            await_ports(&switch);
        }
        // A thousand other streams come and go, and this one's history changes its length.
        let others = (2..=1000).map(|id| {
            let rule = format!("in_port=2,dl_vlan={id},actions=recover:{id},sequence:{id},1");
            format!("[[sequence-generation]]\n[[sequence-recovery]]\n{}", flows(&[&rule]))
        });
        for file in [file.replace("1024", "100") + &String::from_iter(others), file.clone()] {
            rig.write(&ports, &file);
            switch.ctl("reload");
            let functions = switch.ctl("redundancy")["recoveries"].as_array().unwrap().len();
            assert_eq!(functions, file.matches("[[sequence-recovery]]").count());
        }
        for signal in [Signal::SIGKILL, Signal::SIGUSR2] {
            switch.stop(signal);
            switch = rig.restart();
        }
        is_over.store(true, Ordering::Relaxed);
        switch
    });
    assert_eq!(numbers(&capture.take(sent)), Vec::from_iter(0..sent as u32));
    assert!(capture.rest(Duration::from_millis(20)).is_empty());
    let fields = ["passed", "rogue", "lost", "resets"];
    assert_eq!(recovery(&switch, &fields), json!([sent, 0, 0, 0]));
    assert_eq!(switch.ctl("redundancy")["generations"][0]["generated"], sent);
}

/// The next descriptor that a daemon asks its service manager to keep, and the name for it.
fn take_stored(manager: &UnixDatagram) -> (OwnedFd, String) {
    loop {
        let (mut text, mut room) = ([0; 256], nix::cmsg_space!([i32; 1]));
        let mut parts = [IoSliceMut::new(&mut text)];
        let flags = MsgFlags::MSG_CMSG_CLOEXEC;
        let message =
            recvmsg::<()>(manager.as_raw_fd(), &mut parts, Some(&mut room), flags).unwrap();
        if let Some(ControlMessageOwned::ScmRights(fds)) = message.cmsgs().unwrap().next() {
            let text = String::from_utf8_lossy(&text);
            assert!(text.contains("FDSTORE=1\n") && text.contains("FDPOLL=0"), "{text}");
            let name = text.lines().find_map(|line| line.strip_prefix("FDNAME=")).unwrap();
            // SAFETY: the kernel has just made the descriptor, for this process alone.
            return (unsafe { OwnedFd::from_raw_fd(fds[0]) }, name.to_owned());
        }
    }
}

#[test]
fn without_cap_sys_admin_the_history_passes_through_the_service_manager_or_starts_afresh() {
    const CONFINED: &str = "setpriv --bounding-set=-sys_admin";
    let rig = Rig::new(Mode::Tc, 3);
    rig.write(&["", "", ""], &merging("reset-timeout = \"1h\""));
    let (socket, script) = (rig.directory.path().join("notify"), rig.directory.path().join("run"));
    let manager = UnixDatagram::bind(&socket).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut watch, bare) = (rig.watch(), Frame::between(1, 3).numbered(5));

    let switch =
        Daemon::start(rig.daemon_command(CONFINED).env("NOTIFY_SOCKET", &socket), &rig.socket());
    let (stored, name) = take_stored(&manager);
    watch.expect(1, &copy_of(5), &[(3, &bare)]);
    switch.stop(Signal::SIGKILL);

    std::fs::write(&script, "LISTEN_PID=$$ LISTEN_FDS=1 exec \"$@\" 3<&0 </dev/null").unwrap();
    let mut command = rig.daemon_command(&format!("{CONFINED} sh {}", script.display()));
    let switch = Daemon::start(command.env("LISTEN_FDNAMES", name).stdin(stored), &rig.socket());
    watch.expect(2, &copy_of(5), &[]);
    assert_eq!(recovery(&switch, &["passed", "discarded"]), json!([1, 1]));
    switch.stop(Signal::SIGKILL);

    let switch = Daemon::start(&mut rig.daemon_command(CONFINED), &rig.socket());
    switch.await_log("start afresh");
    watch.expect(2, &copy_of(5), &[(3, &bare)]);
}
