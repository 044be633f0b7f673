//! What the soak does to the network. Each upset ends with the network as it was.

use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;
use switchd_tests::{assert_fails, stdout_of, wait_until};

use crate::site::{DISK, Site};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Upset {
    LinkFlap,
    Reload,
    Admission,
    ControllerKill,
    DaemonKill,
    ClockStep,
    FullDisk,
}

/// When a switch had no daemon.
pub type Absence = Option<Range<Instant>>;

impl Upset {
    pub const ALL: [Self; 7] = [
        Self::LinkFlap,
        Self::Reload,
        Self::Admission,
        Self::ControllerKill,
        Self::DaemonKill,
        Self::ClockStep,
        Self::FullDisk,
    ];

    pub fn strike(self, site: &mut Site, random: &mut Rng) -> Absence {
        let pause = Duration::from_millis(random.u64(..400));
        let mut absence = None;
        match self {
            Self::LinkFlap => {
                for state in ["down", "up"] {
                    stdout_of(site.lab.lab("link", &format!("s1 s2 {state}")));
                    sleep(pause);
                }
            }
            Self::Reload => site.switches.iter().for_each(|switch| _ = switch.ctl("reload")),
            Self::Admission => {
                site.api.admit(&visitor());
                site.settle();
                assert_eq!(site.api.request("DELETE", "/streams/visitor", None).0, 204);
            }
            Self::ControllerKill => {
                kill(Pid::from_raw(site.controller_pid().cast_signed()), Signal::SIGKILL).unwrap();
                wait_until("it is gone", || !site.lab.lab("status", "").status.success());
                sleep(pause);
                site.restart_controller();
            }
            // The other switch lives through the whole run, so that its growth would show.
            Self::DaemonKill => {
                let killed = Instant::now();
                site.switches.pop().unwrap().stop(Signal::SIGKILL);
                sleep(pause);
                site.switches.push(site.start("s2"));
                absence = Some(killed..Instant::now());
            }
            Self::ClockStep => {
                let (switch, nanos) =
                    (&site.switches[random.usize(..2)], random.i64(-1 << 36..1 << 36));
                for step in [nanos, -nanos] {
                    switch.ctl(&format!("clock step {step}"));
                    sleep(pause);
                }
            }
            Self::FullDisk => work_on_a_full_disk(site),
        }
        site.settle();
        absence
    }
}

fn visitor() -> serde_json::Value {
    json!({ "name": "visitor", "from": "a", "to": "b", "period": "4ms" })
}

fn work_on_a_full_disk(site: &mut Site) {
    let path = format!("{DISK}/filler");
    let mut filler = File::create(&path).unwrap();
    while filler.write_all(&[0; 4096]).is_ok() {}
    for switch in &site.switches {
        switch.ctl("reload");
        // That has given up its journal, and so made a little room.
        while filler.write_all(&[0; 4096]).is_ok() {}
        assert_fails(&switch.try_ctl(&["save"]), 1, &["No space left"]);
    }
    // The last page of the controller's file may still have room for it.
    match site.api.request("POST", "/streams", Some(&visitor())) {
        (201, _) => {}
        (_, refusal) => assert!(refusal.to_string().contains("No space left"), "{refusal}"),
    }
    drop(filler);
    fs::remove_file(path).unwrap();
    site.api.request("DELETE", "/streams/visitor", None);
    wait_until("the journals are back", || {
        site.switches.iter().all(|switch| !switch.text("status").contains("cannot be written"))
    });
}
