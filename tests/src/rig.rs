//! Hosts around one switch, wired with `ip` as a user would.

use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use switchd_linux::capability::{self, NET_ADMIN, NET_RAW, SYS_ADMIN};
use switchd_linux::netns::Namespace;
use switchd_model::Duration;
use tempfile::TempDir;

use crate::frame::Frame;
use crate::{Capture, Daemon, Host, binary, stdout_of, wait_until};

/// The way that frames take through the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The TC hook.
    Tc,
    /// The XDP hook with unmodified hosts, to which XDP cannot redirect.
    Xdp,
    /// The XDP hook with hosts that have GRO on, so that XDP redirects as it does to a NIC.
    XdpRedirect,
}

/// A name that no other test has.
pub fn unique_name() -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("swt{}x{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))
}

/// A namespace, which is removed when this is dropped.
pub struct Node {
    /// The namespace.
    pub namespace: Namespace,
}

impl Node {
    /// A namespace without IPv6, whose chatter would disturb frame counts.
    fn new() -> Arc<Self> {
        if let Err(problem) =
            capability::require("the kernel tests", &[SYS_ADMIN, NET_ADMIN, NET_RAW])
        {
            panic!("{problem}");
        }
        let node = Self { namespace: Namespace::create(&unique_name()).unwrap() };
        node.namespace
            .run(|| _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1"))
            .unwrap();
        Arc::new(node)
    }

    /// A command with these blank-separated words that will run here.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        command
            .args(words)
            .env("PATH", format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap()));
        self.namespace.host(&mut command).unwrap();
        command
    }

    /// Runs a command here.
    pub fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap_or_else(|error| panic!("cannot run `{line}`: {error}"))
    }

    /// Runs a command here that must succeed.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        stdout_of(self.output(line))
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        _ = Namespace::remove(self.namespace.name());
    }
}

/// A switch's namespace with ports `p1`, `p2`, ..., each wired to the `eth0` of a host.
pub struct Rig {
    mode: Mode,
    /// The switch's namespace.
    pub switch: Arc<Node>,
    hosts: Vec<Host>,
    /// Holds the switch's files.
    pub directory: TempDir,
}

impl Rig {
    /// Wires `hosts` hosts. No switch runs yet.
    pub fn new(mode: Mode, hosts: usize) -> Self {
        let host = |number| Host {
            node: Node::new(),
            interface: "eth0".to_owned(),
            address: format!("10.9.0.{number}"),
        };
        let rig = Self {
            mode,
            switch: Node::new(),
            hosts: (1..=hosts).map(host).collect(),
            directory: TempDir::new().unwrap(),
        };
        (1..=hosts).for_each(|number| rig.plug(number, ""));
        rig
    }

    /// Makes the veth of host `number`, with `options` for both ends.
    pub fn plug(&self, number: usize, options: &str) {
        let namespace = self.host(number).node.namespace.name();
        let peer = format!("peer name eth0 {options} netns {namespace}");
        self.switch.run(&format!("ip link add p{number} {options} type veth {peer}"));
        self.bring_up(number);
    }

    /// Replaces the veth of host `number`.
    pub fn replug(&self, number: usize, options: &str) {
        self.switch.run(&format!("ip link delete p{number}"));
        self.plug(number, options);
    }

    /// Replaces it with two NICs of a virtual machine, which have a cable between them.
    pub fn rewire(&self, number: usize, near: &str, far: &str) {
        self.switch.run(&format!("ip link delete p{number}"));
        let ends = [
            (near, &self.switch, format!("p{number}")),
            (far, &self.host(number).node, "eth0".to_owned()),
        ];
        for (nic, node, name) in ends {
            let words = ["link", "set", nic, "netns", node.namespace.name(), "name", &name];
            stdout_of(Command::new("ip").args(words).output().unwrap());
        }
        self.bring_up(number);
    }

    fn bring_up(&self, number: usize) {
        let Host { node, address, .. } = self.host(number);
        node.run(&format!("ip link set eth0 address 02:00:00:00:00:{number:02x}"));
        node.run(&format!("ip address add {address}/24 dev eth0"));
        if self.mode == Mode::XdpRedirect {
            node.run("ethtool -K eth0 gro on");
        }
        node.run("ip link set eth0 up");
        self.switch.run(&format!("ip link set p{number} up"));
        wait_until("the link is up", || {
            let ends = [
                node.run("ip link show eth0"),
                self.switch.run(&format!("ip link show p{number}")),
            ];
            ends.iter().all(|end| end.contains("state UP"))
        });
    }

    /// Host `number`, from 1.
    pub fn host(&self, number: usize) -> &Host {
        &self.hosts[number - 1]
    }

    /// The switch's own end of port `number`.
    pub fn own_port(&self, number: usize) -> Host {
        Host {
            node: self.switch.clone(),
            interface: format!("p{number}"),
            address: "10.9.0.254".to_owned(),
        }
    }

    /// The switch file's path.
    pub fn file(&self) -> PathBuf {
        self.directory.path().join("switch.toml")
    }

    /// The control socket's path.
    pub fn socket(&self) -> PathBuf {
        self.directory.path().join("switch.sock")
    }

    /// Writes a switch file with a port for each of `ports`, which holds its further keys.
    pub fn write(&self, ports: &[&str], rest: &str) {
        let hook = if self.mode == Mode::Tc { "tc" } else { "xdp" };
        let ports = (1..).zip(ports).map(|(number, keys)| {
            format!("[[port]]\nname = \"p{number}\"\nhook = \"{hook}\"\n{keys}\n")
        });
        let (socket, state) = (self.socket(), self.directory.path().join("state"));
        let text = format!(
            "control-socket = {socket:?}\nstate-dir = {state:?}\n{}{rest}\n",
            ports.collect::<String>()
        );
        std::fs::write(self.file(), text).unwrap();
    }

    /// The daemon with the switch file, behind the blank-separated words of `wrapper`.
    pub fn daemon_command(&self, wrapper: &str) -> Command {
        let mut command =
            self.switch.command(&format!("{wrapper} {}", binary("switchd").display()));
        command.arg("--config").arg(self.file());
        command
    }

    /// Runs a daemon that is expected to refuse to start.
    pub fn failed_start(&self, wrapper: &str) -> Output {
        self.daemon_command(&format!("timeout 60 {wrapper}")).output().unwrap()
    }

    /// Starts a switch with the file as it is.
    pub fn restart(&self) -> Daemon {
        Daemon::start(&mut self.daemon_command(""), &self.socket())
    }

    /// Writes a switch file, and starts a switch with it.
    pub fn start(&self, ports: &[&str], rest: &str) -> Daemon {
        self.write(ports, rest);
        let daemon = self.restart();
        let port = daemon.port(1);
        assert_eq!(
            port["hook"],
            if self.mode == Mode::Tc { "tc" } else { "xdp" },
            "{}",
            port["notes"]
        );
        daemon
    }

    /// A check on single frames: see [`Watch::expect`].
    pub fn watch(&self) -> Watch<'_> {
        Watch { rig: self, captures: self.hosts.iter().map(Host::capture).collect() }
    }
}

/// Listens at every host.
pub struct Watch<'a> {
    rig: &'a Rig,
    captures: Vec<Capture>,
}

impl Watch<'_> {
    /// Sends a frame from a host, and checks that exactly `expected` arrives, as host and frame.
    #[track_caller]
    pub fn expect(&mut self, from: usize, frame: &Frame, expected: &[(usize, &Frame)]) {
        self.rig.host(from).send([frame.clone()], Duration::ZERO);
        for (host, wanted) in expected {
            assert_eq!(self.captures[host - 1].take(1)[0].frame, wanted.bytes(), "at host {host}");
        }
        for (host, capture) in (1..).zip(&mut self.captures) {
            let strays = capture.rest(Duration::from_millis(5));
            assert!(strays.is_empty(), "host {host} also got {strays:02x?}");
        }
    }

    /// The same, for a frame that arrives unchanged.
    #[track_caller]
    pub fn reaches(&mut self, from: usize, frame: &Frame, hosts: &[usize]) {
        self.expect(from, frame, &hosts.iter().map(|&host| (host, frame)).collect::<Vec<_>>());
    }
}
