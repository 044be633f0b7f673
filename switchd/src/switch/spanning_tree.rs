//! Makes the data plane follow the spanning tree.

use switchd_control::Failure;
use switchd_control::report::{self, Done};
use switchd_linux::clock;
use switchd_model::Problem;
use switchd_rstp::State;
use tracing::info;

use super::{Switch, no_resources};
use crate::datapath::Slot;
use crate::spanning_tree::SpanningTree;

impl Switch {
    /// It comes before the ports. Its first BPDU leaves only from the daemon's loop, when no
    /// earlier daemon's program forwards any more.
    pub(super) fn start_tree(&mut self) -> Result<(), Failure> {
        if self.config.spanning_tree.enabled {
            let directory = self.config.state_path();
            let tree = SpanningTree::open(self.config.spanning_tree, &directory, self.took_over);
            self.tree = Some(tree.map_err(no_resources)?);
        }
        Ok(())
    }

    /// Tells the tree of the ports as they are now.
    pub(super) fn follow_tree(&mut self) {
        if let Some(tree) = &mut self.tree {
            tree.follow(self.config.spanning_tree, &mut self.ports);
            self.enforce_tree();
        }
    }

    /// Shuts the slot of a port whose interface is gone, before another can take its place.
    pub(super) fn unplug_from_tree(&mut self, slot: Slot) {
        if let Some(tree) = &mut self.tree {
            tree.unplug(slot.get());
            self.shut(1 << slot.get());
        }
    }

    /// Shuts those of the slots that the tree does not know, before a reload makes them bridge.
    pub(super) fn shut_newcomers(&self, slots: impl Iterator<Item = Slot>) {
        if let Some(tree) = &self.tree {
            let new = slots.filter(|slot| tree.bridge.port(slot.get()).is_none());
            new.for_each(|slot| self.shut(1 << slot.get()));
        }
    }

    fn shut(&self, slots: u64) {
        let states = &self.datapath.shared.tree;
        states.blocked.set(states.blocked.get() | slots);
        states.discarding.set(states.discarding.get() | slots);
    }

    /// Lets the bridge act. What its BPDUs say of the ports is true before they leave.
    pub(super) fn serve_tree(&mut self, doubts_links: bool) {
        if doubts_links {
            self.follow_links();
        }
        let Some(tree) = &mut self.tree else { return };
        tree.receive();
        let actions = tree.bridge.poll(clock::monotonic());
        let has_changed = self.enforce_tree();
        self.datapath.stations.flush(actions.flushes.iter().fold(0, |slots, key| slots | 1 << key));
        if let Some(tree) = &mut self.tree {
            tree.send(&actions.frames);
            tree.note_edges();
        }
        if has_changed {
            self.announce_ports();
            self.offer_ports();
        }
    }

    /// Gives each slot its state, and says whether a port's has changed.
    fn enforce_tree(&mut self) -> bool {
        let Some(tree) = &mut self.tree else { return false };
        let (mut forwarding, mut learning, mut leased) = (0, 0, 0);
        for port in &self.ports {
            let status = tree.bridge.port(port.slot.get());
            let state = status.map_or(State::Forwarding, |status| status.state);
            let bit = |is_so: bool| u64::from(is_so) << port.slot.get();
            forwarding |= bit(state == State::Forwarding);
            learning |= bit(state != State::Discarding);
            leased |= bit(status.is_some_and(|status| !status.is_edge));
        }
        // One store closes and opens ports together, before a lease that has run out is renewed.
        let states = &self.datapath.shared.tree;
        states.blocked.set(!forwarding);
        states.discarding.set(!learning);
        states.lease_until_ns.set(tree.renew_lease().nanos());
        states.leased.set(leased);

        let mut has_changed = false;
        for port in &mut self.ports {
            let new = tree.bridge.port(port.slot.get()).map(|status| (status.role, status.state));
            if std::mem::replace(&mut port.tree, new) != new {
                has_changed = true;
                if let Some((role, state)) = new {
                    info!("port {} is {role} and {state}", port.name());
                }
            }
        }
        has_changed
    }

    pub(super) fn tree_report(&self) -> Result<report::Tree, Failure> {
        self.tree.as_ref().map(|tree| tree.report(&self.ports)).ok_or_else(no_tree)
    }

    /// Has one port, or all, try RSTP again.
    pub(super) fn recheck_tree(&mut self, port: Option<&str>) -> Result<Done, Failure> {
        let only = port.map(|port| self.find_port(port)).transpose()?;
        let tree = self.tree.as_mut().ok_or_else(no_tree)?;
        let ports = only.map_or(&self.ports[..], |index| &self.ports[index..=index]);
        let is_slow = |key: &u8| tree.bridge.port(*key).is_some_and(|port| !port.is_rapid);
        let keys = Vec::from_iter(ports.iter().map(|port| port.slot.get()).filter(is_slow));
        keys.iter().for_each(|&key| tree.bridge.check_protocol(key, clock::monotonic()));
        let message = format!("ports that spoke STP, and look again: {}", keys.len());
        Ok(Done { message, ..Done::default() })
    }
}

fn no_tree() -> Failure {
    let remedy = "set enabled = true in [spanning-tree], and restart it";
    Failure::refused(Problem::new("the switch runs no spanning tree", remedy))
}
