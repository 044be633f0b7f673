//! How much of a plan a lab enforces, and the switch files that follow from that.

use serde::{Deserialize, Serialize};
use switchd_model::network::{Integration, Network, NodeId, Policing, Role};
use switchd_model::plan::Plan;
use switchd_model::switch::{ClockConfig, ClockSource, EgressMode, EngineConfig, SwitchConfig};
use switchd_model::{Duration, Problem};

use crate::{layout, lenient};

/// How a lab treats the streams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Enforcement {
    /// They have their routes, and the gates and shapers that the file states.
    #[default]
    Unplanned,
    /// A frame waits for its window, and one that misses it leaves when it can. Nothing is policed.
    Lenient,
    /// The switches run the files that `plan` writes.
    Strict,
}

/// A plan for a lab.
#[derive(Clone, Debug)]
pub struct Deployment {
    /// The plan.
    pub plan: Plan,
    /// What is made of it.
    pub enforcement: Enforcement,
}

impl Deployment {
    /// The plan is enforced strictly if its windows allow for software's lateness.
    pub fn of(network: &Network, plan: Plan) -> Self {
        let enforcement = match switchd_planner::suits_software(network) {
            true => Enforcement::Strict,
            false => Enforcement::Lenient,
        };
        Self { plan, enforcement }
    }

    /// The network as its file states it.
    pub fn unplanned(network: &Network) -> Result<Self, Problem> {
        Ok(Self { plan: switchd_planner::unplanned(network)?, enforcement: Enforcement::Unplanned })
    }

    /// The file of every node that runs a daemon, on a machine with `cpus` CPUs: the switches and,
    /// under AS6802, the hosts.
    pub fn switch_files(
        &self,
        network: &Network,
        cpus: usize,
    ) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
        let (as_run, plan) = self.as_run(network);
        let mut files = switchd_planner::switch_files(&as_run, &plan, Network::lab_interface)?;
        // Engines that outnumber the CPUs would spin in each other's way.
        let spin = if files.len() > cpus { Duration::ZERO } else { EngineConfig::default().spin };
        files.extend(switchd_planner::host_files(network, &plan, Network::lab_interface));
        files.retain(|(_, file)| !file.ports.is_empty() || file.as6802.is_none());
        for (node, file) in &mut files {
            file.control_socket = Some(layout::node_file(network, *node, "sock"));
            file.state_dir = Some(layout::node_file(network, *node, "state"));
            if matches!(network[*node].role, Role::Switch { engine: None, .. }) {
                file.engine.spin = spin;
            }
            // A veth has no speed, so only the engine can give the link its own.
            let undecided = file.ports.iter_mut().filter(|port| port.egress == EgressMode::Auto);
            undecided.for_each(|port| port.egress = EgressMode::Engine);
            file.as6802 =
                switchd_planner::sync_table(network, &plan, *node, Network::lab_interface)
                    .map_err(|problem| problem.about("[as6802]"))?;
            if let Some(table) = &mut file.as6802 {
                // A veth has no wire either.
                table.ports.clear();
                file.clock = oscillator(network, *node);
            }
            file.check().map_err(|found| found.problem.about(format!("switch {}", file.name)))?;
        }
        Ok(files)
    }

    /// The switches' files as far as a controller needs them, with policers' ids that last.
    pub fn lasting_files(&self, network: &Network) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
        let (as_run, plan) = self.as_run(network);
        let switches = Vec::from_iter(network.node_ids().filter(|&node| network[node].is_switch()));
        switchd_planner::switch_files_of(&as_run, &plan, Network::lab_interface, &switches)
    }

    /// The network and the plan, as software on veths can keep them.
    fn as_run(&self, network: &Network) -> (Network, Plan) {
        let (mut as_run, mut plan) = (network.clone(), self.plan.clone());
        // The engine cannot preempt, and a frame waits for the one on the wire instead.
        as_run.planning.integration = Integration::Shuffling;
        // A veth delivers a frame as it starts, so receive windows open that much sooner.
        as_run.planning.precision = network.precision() + self.longest_frame(network);
        as_run.sync.iter_mut().for_each(|sync| sync.precision = None);
        if self.enforcement != Enforcement::Strict {
            as_run.planning.policing = Policing::None;
            lenient::relax(network, &mut plan);
        }
        plan.ports.retain(|&port, _| network[network.sender(port)].is_switch());
        (as_run, plan)
    }

    fn longest_frame(&self, network: &Network) -> Duration {
        let times = network.streams.iter().zip(&self.plan.streams).flat_map(|(stream, planned)| {
            let timed = planned.iter().flat_map(|own| &own.hops).filter(|hop| hop.window.is_some());
            timed.map(|hop| {
                network.wire_time(hop.port, stream.size)
                    + network[hop.port.link()].propagation_delay
            })
        });
        times.max().unwrap_or_default()
    }
}

/// A clock that is wrong in a way of its own. The first two nodes have the extremes of drift.
fn oscillator(network: &Network, node: NodeId) -> ClockConfig {
    let spread = if node.0 == 1 { 200 } else { node.0 * 77 % 201 };
    ClockConfig {
        source: ClockSource::Virtual,
        offset: Duration::from_nanos(1_234_567_891).times(node.0 as u64 + 1),
        drift_ppm: network[node].drift_ppm.unwrap_or(100 - spread as i32),
        device: None,
    }
}

#[cfg(test)]
mod tests {
    use switchd_model::switch::PortConfig;
    use switchd_model::{Class, Source};

    use super::*;

    const TRIANGLE: &str = r#"
        switch = { s1 = {}, s2 = {}, s3 = {} }
        host = { a = {}, b = {}, c = {} }
        link = [
            { ends = ["a", "s1"] }, { ends = ["s1", "s2"] }, { ends = ["s2", "s3"] },
            { ends = ["s3", "s1"] }, { ends = ["s2", "b"] }, { ends = ["s3", "c"] },
        ]
        stream = [{ name = "x", from = "a", to = ["b", "c"], size = 105 }]
    "#;

    fn first_switch(defaults: &str, cpus: usize) -> SwitchConfig {
        let source = Source::new("triangle.toml", format!("{TRIANGLE}{defaults}"));
        let network = Network::load(&source).unwrap();
        let deployment = Deployment::of(&network, switchd_planner::plan(&network).unwrap().plan);
        deployment.switch_files(&network, cpus).unwrap().remove(0).1
    }

    /// Whether the stream's gate at the second port is open in each entry, and for how many ns.
    fn gate(file: &SwitchConfig) -> Vec<(bool, u64)> {
        let entries = file.ports[1].gates.iter().flat_map(|gates| &gates.entries);
        entries.map(|entry| (entry.open.contains(Class::ALL[6]), entry.duration.nanos())).collect()
    }

    #[test]
    fn stream_may_use_the_link_that_flooding_may_not() {
        let s1 = first_switch("", 8);
        let bridged: Vec<bool> = s1.ports.iter().map(PortConfig::is_bridged).collect();
        assert_eq!(bridged, [true, true, false]);
        assert_eq!(s1.flows[0].rule.actions_text(), "output:eth2,output:eth3");
    }

    #[test]
    fn engines_spin_only_if_each_can_have_a_cpu() {
        let sleeps = |cpus| first_switch("", cpus).engine.spin == Duration::ZERO;
        assert_eq!([2, 3].map(sleeps), [true, false]);
    }

    #[test]
    fn gate_shuts_behind_a_window_only_if_the_file_allows_for_lateness() {
        let lenient = first_switch("", 8);
        assert_eq!(gate(&lenient), [(false, 3000), (true, 1000), (true, 996_000)]);
        let strict = first_switch("defaults.send-jitter = '100us'", 8);
        assert_eq!(gate(&strict), [(false, 103_000), (true, 101_000), (false, 796_000)]);
        assert!(first_switch("defaults.send-jitter = '2us'", 8).filters.is_empty());
        assert!(lenient.filters.is_empty() && !strict.filters.is_empty());
    }
}
