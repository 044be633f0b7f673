//! Brings a lab up, and takes it down again if that fails or is interrupted.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use switchd_as6802::State;
use switchd_control::report::Status;
use switchd_control::{Client, Failure, Request};
use switchd_linux::capability::{self, NET_ADMIN, NET_RAW, SYS_ADMIN};
use switchd_linux::link::{Links, VethEnd};
use switchd_linux::netns::Namespace;
use switchd_model::Problem;
use switchd_model::network::{LinkId, Network, NodeId, Role};
use switchd_model::switch::SwitchConfig;
use switchd_planner::Stored;

use crate::record::Record;
use crate::spanning_tree::TreePorts;
use crate::{Deployment, Lab, layout};

/// How long one switch may take to start.
const PATIENCE: Duration = Duration::from_secs(30);
/// The longest max age and forward delay, for which a port without an agreement waits.
const LONGEST_LISTENING: Duration = Duration::from_secs(70);

/// A lab that is taken down when this is dropped.
pub struct Temporary<'a> {
    lab: Lab<'a>,
    record: Option<Record>,
    switches: Vec<(NodeId, Child)>,
}

impl<'a> std::ops::Deref for Temporary<'a> {
    type Target = Lab<'a>;

    fn deref(&self) -> &Lab<'a> {
        &self.lab
    }
}

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        let Some(record) = &self.record else { return };
        if let Err(problem) = record.undo() {
            eprintln!("warning: {problem}");
        }
        for (_, child) in &mut self.switches {
            _ = child.kill();
            _ = child.wait();
        }
    }
}

fn refused(error: switchd_linux::Error) -> Failure {
    Failure::refused(
        error.remedy("the lab needs root, and a kernel with network namespaces and veth"),
    )
}

fn check_interrupt(stop: &AtomicBool) -> Result<(), Failure> {
    match stop.load(Ordering::Relaxed) {
        true => Err(Failure::refused(Problem::new(
            "interrupted",
            "none is needed: the lab was taken down",
        ))),
        false => Ok(()),
    }
}

impl<'a> Temporary<'a> {
    /// As [`Self::deploy`], without a plan.
    pub fn up(network: &'a Network, switchd: &Path, stop: &AtomicBool) -> Result<Self, Failure> {
        let deployment = Deployment::unplanned(network).map_err(Failure::invalid)?;
        Self::deploy(network, &deployment, switchd, stop)
    }

    /// Builds `network` with the daemon at `switchd`, and returns once it forwards.
    pub fn deploy(
        network: &'a Network,
        deployment: &Deployment,
        switchd: &Path,
        stop: &AtomicBool,
    ) -> Result<Self, Failure> {
        Self::deploy_with(network, deployment, |_, _| Ok(()), switchd, stop)
    }

    /// The same, with the nodes' files as `amend` leaves them.
    pub fn deploy_with(
        network: &'a Network,
        deployment: &Deployment,
        amend: impl FnOnce(&Network, &mut [(NodeId, SwitchConfig)]) -> Result<(), Problem>,
        switchd: &Path,
        stop: &AtomicBool,
    ) -> Result<Self, Failure> {
        let cpus = std::thread::available_parallelism().map_or(1, usize::from);
        let mut files = deployment.switch_files(network, cpus).map_err(Failure::invalid)?;
        amend(network, &mut files).map_err(Failure::invalid)?;
        capability::require("the lab", &[SYS_ADMIN, NET_ADMIN, NET_RAW])
            .map_err(Failure::refused)?;
        let mut record = Record::create(&layout::directory(network))
            .map_err(Failure::refused)?
            .ok_or_else(|| {
                let cause = format!("the lab `{}` is up already", network.name);
                Failure::refused(Problem::new(
                    cause,
                    "use it, or remove it with `switchctl lab down`",
                ))
            })?;
        record.is_controlled = files.iter().any(|(_, file)| file.openflow.is_enabled());
        let mut lab = Self { lab: Lab::of(network), record: Some(record), switches: Vec::new() };
        let stored = Stored::new(network, &deployment.plan);
        (lab.record.iter_mut())
            .try_for_each(|record| record.set_plan(&stored, deployment.enforcement))
            .map_err(Failure::refused)?;
        let mut namespaces = Vec::new();
        for node in network.node_ids() {
            check_interrupt(stop)?;
            namespaces.push(lab.add_namespace(node)?);
        }
        wire(network, &namespaces).map_err(refused)?;
        for (node, file) in files {
            check_interrupt(stop)?;
            lab.start_switch(node, &file, &namespaces[node.0], switchd)
                .map_err(Failure::refused)?;
        }
        lab.await_switches(stop)?;
        lab.await_tree(stop)?;
        lab.await_sync(stop)?;
        Ok(lab)
    }

    /// Leaves the lab up, until `lab down`.
    pub fn keep(mut self) -> Lab<'a> {
        self.record = None;
        self.lab
    }

    fn add_namespace(&mut self, node: NodeId) -> Result<Namespace, Failure> {
        let name = layout::namespace(self.network, node);
        if Namespace::exists(&name) {
            let remedy =
                format!("give the network another `name`, or run `ip netns delete {name}`");
            return Err(Failure::refused(Problem::new(
                format!("the namespace {name} exists already"),
                remedy,
            )));
        }
        let namespace = Namespace::create(&name).map_err(refused)?;
        self.record
            .iter_mut()
            .try_for_each(|record| record.add_namespace(&name))
            .map_err(Failure::refused)?;
        Ok(namespace)
    }

    fn start_switch(
        &mut self,
        node: NodeId,
        file: &SwitchConfig,
        namespace: &Namespace,
        switchd: &Path,
    ) -> Result<(), Problem> {
        let Some(record) = &mut self.record else { return Ok(()) };
        let path = layout::node_file(self.lab.network, node, "toml");
        record.write(&path, &file.to_toml()?)?;
        let cannot_start = |error: &dyn std::fmt::Display| {
            let cause = format!("cannot start {}: {error}", switchd.display());
            Problem::new(cause, "install switchd beside switchctl, or on the PATH")
        };
        let log = File::create(layout::node_file(self.lab.network, node, "log"))
            .map_err(|error| cannot_start(&error))?;
        let mut command = Command::new(switchd);
        // In a group of its own, a switch does not get the Ctrl-C that is meant for this program.
        command
            .args(["--allow-faults", "--config"])
            .arg(path)
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log);
        namespace.host(&mut command).map_err(|error| cannot_start(&error))?;
        let child = command.spawn().map_err(|error| cannot_start(&error))?;
        let pid = child.id();
        self.switches.push((node, child));
        record.add_switch(namespace.name(), pid)
    }

    /// Waits until the spanning tree forwards wherever it is to.
    fn await_tree(&self, stop: &AtomicBool) -> Result<(), Failure> {
        let started = Instant::now();
        while let Some(port) = TreePorts::of(self).unsettled() {
            check_interrupt(stop)?;
            if started.elapsed() > PATIENCE + LONGEST_LISTENING {
                let cause =
                    format!("the spanning tree did not settle at {}", self.network.port_name(port));
                let remedy =
                    "give it a `max-age` of more seconds than the network is switches deep";
                return Err(Failure::refused(Problem::new(cause, remedy)));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    /// Waits until every node that runs AS6802 is stable.
    fn await_sync(&self, stop: &AtomicBool) -> Result<(), Failure> {
        let started = Instant::now();
        let is_settling = |(node, _): &&(NodeId, Child)| {
            self.sync_state(*node).is_some_and(|state| state != State::Stable)
        };
        while let Some((node, _)) = self.switches.iter().find(is_settling) {
            check_interrupt(stop)?;
            let cycle = self.network.sync.unwrap_or_default().integration_cycle;
            if started.elapsed() > PATIENCE + Duration::from(cycle.times(100)) {
                let cause = format!("`{}` did not synchronise", self.network[*node].name);
                let remedy =
                    "software needs about 500us of `precision` and 2ms of `max-transmission-delay`";
                return Err(Failure::refused(Problem::new(cause, remedy)));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    fn await_switches(&mut self, stop: &AtomicBool) -> Result<(), Failure> {
        let network = self.network;
        for (node, child) in &mut self.switches {
            let client = Client::new(layout::node_file(network, *node, "sock"));
            let started = Instant::now();
            while !client
                .call::<Status>(&Request::Status {})
                .is_ok_and(|status| status.ports_up == status.ports)
            {
                check_interrupt(stop)?;
                if started.elapsed() > PATIENCE || !matches!(child.try_wait(), Ok(None)) {
                    let log = fs::read_to_string(layout::node_file(network, *node, "log"))
                        .unwrap_or_default();
                    let cause = format!(
                        "switch {} did not start:\n{}",
                        network[*node].name,
                        log.trim_end()
                    );
                    return Err(Failure::refused(Problem::new(
                        cause,
                        "mend that in the network file, and try again",
                    )));
                }
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        check_interrupt(stop)
    }
}

/// Makes the veths, gives the hosts their addresses, and sets everything up.
fn wire(network: &Network, namespaces: &[Namespace]) -> switchd_linux::Result<()> {
    let mut sockets: Vec<Links> =
        namespaces.iter().map(|namespace| namespace.run(Links::open)?).collect::<Result<_, _>>()?;
    let mtu = layout::mtu(network);
    for (index, link) in network.links.iter().enumerate() {
        let names = link.ends.map(|node| layout::interface(network, node, LinkId(index)));
        let [near, far] = [0, 1].map(|side| VethEnd {
            name: &names[side],
            namespace: namespaces[link.ends[side].0].as_fd(),
            mac: (names[side] == "eth0").then(|| network[link.ends[side]].mac()),
            mtu,
        });
        sockets[link.ends[0].0].add_veth(&near, &far)?;
    }
    for (node, links) in network.node_ids().zip(&mut sockets) {
        links.set_up("lo", true)?;
        for &link in &network[node].links {
            let name = layout::interface(network, node, link);
            match network[node].role {
                Role::Switch { .. } => links.silence(&name)?,
                Role::Host { address, .. } if name == "eth0" => {
                    links.add_address(&name, address, layout::PREFIX_LEN)?
                }
                Role::Host { .. } => {}
            }
            links.set_up(&name, true)?;
        }
    }
    // Asking about an interface makes the kernel finish bringing it up.
    for (node, links) in network.node_ids().zip(&mut sockets) {
        for &link in &network[node].links {
            links.get(&layout::interface(network, node, link))?;
        }
    }
    Ok(())
}
