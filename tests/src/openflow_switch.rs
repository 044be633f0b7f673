//! OpenFlow switches of either make, set up alike, so that one harness can judge both.

use crate::peers::{CONTROLLER_PORT, SWITCH_PORT};
use crate::{Daemon, Mode, Process, Rig, binary, open_vswitch};

/// Whose switch it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Make {
    /// Ours, on the hook of this mode.
    Switchd(Mode),
    /// Open vSwitch's userspace switch.
    OpenVSwitch,
}

impl Make {
    /// Ours, unless `JUDGE_OPEN_VSWITCH` is set to learn whether a failure is the test's own.
    pub fn under_test(mode: Mode) -> Self {
        match std::env::var_os("JUDGE_OPEN_VSWITCH") {
            Some(_) => Self::OpenVSwitch,
            None => Self::Switchd(mode),
        }
    }
}

/// One switch's settings. Its fail mode is secure.
pub struct Setup {
    /// Its id.
    pub datapath_id: u64,
    /// Its interfaces, which are OpenFlow's ports from 1.
    pub ports: Vec<String>,
    /// Where it connects, and where it listens.
    pub controllers: Vec<String>,
    /// How many flows it holds.
    pub max_flows: usize,
}

impl Setup {
    /// Switch 1 on the first `ports` ports of a [`Rig`], listening at [`SWITCH_PORT`].
    pub fn passive(ports: usize) -> Self {
        Self {
            datapath_id: 1,
            ports: (1..=ports).map(|number| format!("p{number}")).collect(),
            controllers: vec![format!("ptcp:{SWITCH_PORT}:127.0.0.1")],
            max_flows: 131_072,
        }
    }

    /// The same, but connecting to [`CONTROLLER_PORT`] instead.
    pub fn active(ports: usize) -> Self {
        let controllers = vec![format!("tcp:127.0.0.1:{CONTROLLER_PORT}")];
        Self { controllers, ..Self::passive(ports) }
    }

    /// The same, doing both.
    pub fn active_and_passive(ports: usize) -> Self {
        let controllers = [Self::active(0).controllers, Self::passive(0).controllers].concat();
        Self { controllers, ..Self::passive(ports) }
    }

    fn start_switchd(&self, rig: &Rig, mode: Mode) -> Daemon {
        let Self { datapath_id, controllers, max_flows, .. } = self;
        let path = |kind| rig.directory.path().join(format!("switch{datapath_id}.{kind}"));
        let [file, socket, state] = ["toml", "sock", "state"].map(path);
        let hook = if mode == Mode::Tc { "tc" } else { "xdp" };
        let port = |name| format!("[[port]]\nname = {name:?}\nhook = {hook:?}\n");
        let ports: String = self.ports.iter().map(port).collect();
        let text = format!(
            "control-socket = {socket:?}\nstate-dir = {state:?}\n{ports}\
             [openflow]\ncontrollers = {controllers:?}\ndatapath-id = {datapath_id}\n\
             fail-mode = \"secure\"\nmax-flows = {max_flows}\n"
        );
        std::fs::write(&file, text).unwrap();
        let mut command = rig.switch.command(binary("switchd").to_str().unwrap());
        Daemon::start(command.arg("--config").arg(file), &socket)
    }
}

/// The running programs, which are killed when this is dropped.
pub enum OpenFlowSwitch {
    /// A daemon for each switch.
    Switchd(Vec<Daemon>),
    /// `ovs-vswitchd`, with a bridge for each switch, and its database.
    OpenVSwitch([Process; 2]),
}

impl OpenFlowSwitch {
    /// Starts a switch for each of `setups` in the rig's switch namespace.
    pub fn start(make: Make, rig: &Rig, setups: &[Setup]) -> Self {
        rig.switch.run("ip link set lo up");
        match make {
            Make::Switchd(mode) => {
                Self::Switchd(setups.iter().map(|setup| setup.start_switchd(rig, mode)).collect())
            }
            Make::OpenVSwitch => {
                // It reads from packet sockets, and would pass on unfinished checksums.
                for host in (1..=setups[0].ports.len()).filter(|_| setups.len() == 1) {
                    rig.host(host).node.run("ethtool -K eth0 tx off");
                }
                Self::OpenVSwitch(open_vswitch::start(&rig.switch, rig.directory.path(), setups))
            }
        }
    }

    /// The first switch's daemon, if it is ours.
    pub fn daemon(&self) -> Option<&Daemon> {
        match self {
            Self::Switchd(daemons) => daemons.first(),
            Self::OpenVSwitch(_) => None,
        }
    }

    /// Every process.
    pub fn processes(&self) -> Vec<&Process> {
        match self {
            Self::Switchd(daemons) => daemons.iter().map(|daemon| &**daemon).collect(),
            Self::OpenVSwitch(processes) => processes.iter().collect(),
        }
    }
}
