//! Plans a network and builds its lab.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use clap::Args;
use switchd_control::Failure;
use switchd_lab::{Deployment, Temporary};
use switchd_model::network::Network;
use switchd_model::plan::StreamPlan;

use crate::controller::in_lab;
use crate::output::{Output, note};
use crate::planning::{self};

#[derive(Args)]
pub struct Setup {
    #[command(flatten)]
    pub planning: planning::Arguments,
    /// Deploy no plan: only the routes, and the gates and shapers that the file states
    #[arg(long, conflicts_with = "keep")]
    pub unplanned: bool,
}

impl Setup {
    /// A network that cannot be planned is built all the same, so that it can be looked at.
    pub fn build<'a>(
        &self,
        network: &'a Network,
        earlier: &[Option<StreamPlan>],
        stop: &AtomicBool,
    ) -> Result<Temporary<'a>, Failure> {
        let mut deployment = Deployment::unplanned(network).map_err(Failure::invalid)?;
        if !self.unplanned {
            match self.deployment(network, earlier) {
                Ok(planned) => deployment = planned,
                Err(failure) => note(format_args!("warning: the lab runs unplanned: {failure}")),
            }
        }
        Temporary::deploy(network, &deployment, &switchd_path(), stop)
    }

    pub fn build_controlled<'a>(
        &self,
        network: &'a Network,
        earlier: &[Option<StreamPlan>],
        http: Option<SocketAddr>,
        stop: &AtomicBool,
    ) -> Result<Temporary<'a>, Failure> {
        let (deployment, strip) = (self.deployment(network, earlier)?, in_lab::strip);
        let lab = Temporary::deploy_with(network, &deployment, strip, &switchd_path(), stop)?;
        in_lab::start(network, &self.planning.network, http, stop).map(|()| lab)
    }

    fn deployment(
        &self,
        network: &Network,
        earlier: &[Option<StreamPlan>],
    ) -> Result<Deployment, Failure> {
        let outcome = self.planning.search(network, earlier)?;
        if !outcome.rejections.is_empty() {
            return Err(planning::refusal(&outcome.rejections));
        }
        let deployment = Deployment::of(network, outcome.plan);
        deployment.switch_files(network, 1).map_err(Failure::invalid)?;
        Output { json: false }.warn(&switchd_planner::warnings(network, &deployment.plan));
        Ok(deployment)
    }
}

/// The daemon beside this program, or else the one on the `PATH`.
pub fn switchd_path() -> PathBuf {
    let beside = std::env::current_exe().map(|this| this.with_file_name("switchd"));
    beside.ok().filter(|path| path.exists()).unwrap_or_else(|| "switchd".into())
}
