//! What a lab knows of the controller that its switches call.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use switchd_control::Failure;
use switchd_model::network::Network;
use switchd_planner::Stored;

use crate::record::Record;
use crate::{Lab, layout};

/// The way to a lab's controller.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ControllerNote {
    /// Its page and its API.
    pub url: String,
    /// Its process id.
    pub pid: u32,
    /// Its state directory.
    pub state_dir: PathBuf,
    /// The file with its token.
    pub token_file: PathBuf,
}

impl ControllerNote {
    /// Whether its process is still there.
    pub fn is_running(&self) -> bool {
        let command = std::fs::read(format!("/proc/{}/cmdline", self.pid)).unwrap_or_default();
        command.split(|&byte| byte == 0).any(|word| word == b"controller")
    }
}

impl Lab<'_> {
    /// Where the lab of `network` keeps its files. No node's begin with `_`.
    pub fn directory(network: &Network) -> PathBuf {
        layout::directory(network)
    }

    /// Whether `network` is up, with switches that call a controller.
    pub fn is_controlled(network: &Network) -> bool {
        Record::open(&layout::directory(network)).is_some_and(|record| record.is_controlled)
    }

    /// The last controller that has served the lab of `network`.
    pub fn controller(network: &Network) -> Option<ControllerNote> {
        Record::open(&layout::directory(network))?.controller()
    }

    /// Says that this controller serves it now. `down` stops one whose state is in the lab's
    /// directory.
    pub fn note_controller(&self, note: &ControllerNote) -> Result<(), Failure> {
        self.record().map_or(Ok(()), |record| record.set_controller(note)).map_err(Failure::refused)
    }

    /// Says that its switches have been given this plan.
    pub fn note_plan(&self, plan: &Stored) -> Result<(), Failure> {
        self.record().map_or(Ok(()), |record| record.write_plan(plan)).map_err(Failure::refused)
    }
}
