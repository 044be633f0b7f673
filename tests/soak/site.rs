//! The lab of the soak: `a`, `s1`, `s2` and `b` in a line, with all their files on one small disk.

use std::fs;
use std::path::{Path, PathBuf};

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use serde_json::Value;
use switchd_tests::sdn::Api;
use switchd_tests::{Daemon, Lab, binary, json_of, stdout_of, switchctl, wait_until};

pub const DISK: &str = "/run/switchd/lab";
pub const SWITCHES: [&str; 2] = ["s1", "s2"];
/// The frames that no plan knows of.
pub const BULK: &str = "priority=60000,dl_vlan=9,dl_dst=02:00:00:00:00:02";

const NETWORK: &str = r#"
switch = { s1 = {}, s2 = {} }
host = { a = {}, b = {} }
link = [{ ends = ["a", "s1"] }, { ends = ["s1", "s2"] }, { ends = ["s2", "b"] }]
stream = [{ name = "planned", from = "a", to = "b", period = "2ms", size = 200 }]
defaults.speed = "100Mbit"
"#;

pub struct Site {
    pub switches: Vec<Daemon>,
    pub api: Api,
    pub lab: Lab,
}

/// Puts a small disk under the labs, for this process and its children alone.
fn mount_disk() {
    const NONE: Option<&str> = None;
    fs::create_dir_all(DISK).unwrap();
    unshare(CloneFlags::CLONE_NEWNS).unwrap();
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE).unwrap();
    mount(Some("soak"), DISK, Some("tmpfs"), MsFlags::empty(), Some("size=16m")).unwrap();
}

impl Site {
    pub fn build() -> Self {
        mount_disk();
        let lab = Lab::new(NETWORK);
        let status = stdout_of(lab.lab("up", "--controller --http 127.0.0.1:0"));
        let api = Api::of_lab(&serde_json::from_str(&status).unwrap());
        let mut site = Self { switches: Vec::new(), api, lab };
        for name in SWITCHES {
            // The lab's own daemon makes way for one with a clock that may be stepped.
            let (file, socket) = (site.file(name, "toml"), site.file(name, "sock"));
            let text = fs::read_to_string(&file).unwrap();
            fs::write(file, text + "\n[clock]\nsource = \"virtual\"\n").unwrap();
            let pid =
                json_of(&switchctl(&["--json", "-s", socket.to_str().unwrap(), "status"]))["pid"]
                    .take();
            stdout_of(switchctl(&["-s", socket.to_str().unwrap(), "handover"]));
            wait_until("it has ended", || has_ended(&pid));
            let switch = site.start(name);
            switch.ctl(&format!("flow add {BULK},actions=output:2"));
            site.switches.push(switch);
        }
        site.settle();
        site
    }

    pub fn directory(&self) -> PathBuf {
        Path::new(DISK).join(&self.lab.name)
    }

    pub fn file(&self, switch: &str, extension: &str) -> PathBuf {
        self.directory().join(switch).with_extension(extension)
    }

    pub fn start(&self, switch: &str) -> Daemon {
        let mut command = std::process::Command::new(binary("switchd"));
        command.arg("--config").arg(self.file(switch, "toml"));
        self.lab.namespace(switch).host(&mut command).unwrap();
        Daemon::start(&mut command, &self.file(switch, "sock"))
    }

    pub fn controller_pid(&self) -> u32 {
        json_of(&self.lab.lab("status", ""))["controller"]["pid"].as_u64().unwrap() as u32
    }

    pub fn restart_controller(&mut self) {
        self.api = Api::of_lab(&json_of(&self.lab.lab("controller", "")));
    }

    /// Waits until the plan is whole again, and on both switches.
    pub fn settle(&mut self) {
        wait_until("the stream is deployed", || {
            self.api.get("/streams/planned")["state"] == "deployed"
        });
        self.api.await_current();
    }
}

/// A process that has ended has no descriptors, even before it is reaped.
fn has_ended(pid: &Value) -> bool {
    fs::read_dir(format!("/proc/{pid}/fd")).map_or(true, |mut files| files.next().is_none())
}
