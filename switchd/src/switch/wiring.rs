//! Gives each interface the hooks that its port needs at present, and no others.

use switchd_control::report::Egress;
use switchd_linux::link::{Link, Links};
use switchd_model::Problem;
use switchd_model::switch::{PortConfig, TxTimestamps};
use tracing::{info, warn};

use super::Switch;
use crate::datapath::{Programs, Slot};
use crate::device::{Device, Mark, Wiring};
use crate::qdisc::Qdiscs;

/// What it takes to work on one interface.
pub struct Tools<'a> {
    pub links: &'a mut Links,
    programs: &'a mut Programs,
    is_observed: bool,
}

impl Tools<'_> {
    fn wiring(&self, config: &PortConfig) -> Wiring {
        Wiring {
            hook: config.hook,
            is_scheduled: config.is_scheduled(),
            is_observed: self.is_observed,
        }
    }

    /// Adds the hooks that `config` needs. An earlier daemon's stay until ours have their tables.
    pub fn attach(&mut self, device: &mut Device, config: &PortConfig) -> Result<(), Problem> {
        let wiring = self.wiring(config);
        if device.is_inherited() {
            Ok(())
        } else {
            device.attach(self.links, self.programs, wiring)
        }
    }
}

impl Switch {
    pub(super) fn claim(&mut self, name: &str, link: Link, slot: Slot) -> Result<Device, Problem> {
        let (switchd, stations) = (self.config.name.clone(), self.datapath.stations.id);
        let sequences = self.redundancy.states.id;
        let mark = Mark { switchd, slot: slot.get(), stations, sequences, ..Mark::default() };
        Device::claim(&mut self.links, name, link, mark, &self.config.state_path())
    }

    /// Whether the times of a port's frames matter. AS6802 needs those of its PCFs.
    fn is_observed(&self, slot: Slot) -> bool {
        self.sync.is_some()
            || self.has_stamps()
            || self.postcards.is_on()
            || self.stamps.snap_len(slot).is_some()
    }

    /// The interface that is `new`, or else that of the running port in `slot`.
    pub(super) fn device_in<'a>(
        &'a mut self,
        slot: Slot,
        new: &'a mut Option<Device>,
    ) -> Option<(&'a mut Device, Tools<'a>)> {
        let is_observed = self.is_observed(slot);
        let running = self.ports.iter_mut().find(|port| port.slot == slot);
        let device = new.as_mut().or(running.and_then(|port| port.device.as_mut()))?;
        let programs = &mut self.datapath.programs;
        Some((device, Tools { links: &mut self.links, programs, is_observed }))
    }

    /// Runs `step` on the interface of each port, and notes what goes wrong.
    fn for_each_device(
        &mut self,
        mut step: impl FnMut(&mut Device, Tools<'_>, Wiring) -> Result<(), Problem>,
    ) {
        for index in 0..self.ports.len() {
            let is_observed = self.is_observed(self.ports[index].slot);
            let port = &mut self.ports[index];
            let Some(device) = &mut port.device else { continue };
            let tools = Tools {
                links: &mut self.links,
                programs: &mut self.datapath.programs,
                is_observed,
            };
            let wiring = tools.wiring(&port.config);
            if let Err(problem) = step(device, tools, wiring) {
                port.note_trouble(&problem);
            }
        }
    }

    /// Makes the hooks match the ports, the flows and the captures.
    ///
    /// The order keeps every frame whole: an egress hook is there before any frame is marked for
    /// it, and until none is.
    pub(super) fn rewire(&mut self) {
        self.for_each_device(|device, tools, wiring| {
            device.attach_egress(tools.links, tools.programs, wiring)
        });
        for index in 0..self.ports.len() {
            self.publish_observation(index);
        }
        self.for_each_device(|device, tools, wiring| {
            device.attach(tools.links, tools.programs, wiring)
        });
        self.for_each_device(|device, tools, wiring| {
            device.prune(tools.links, tools.programs, wiring);
            Ok(())
        });
        for port in self.ports.iter_mut().filter(|port| !port.has_qdiscs()) {
            port.device.iter_mut().for_each(|device| device.qdiscs.remove(&mut self.links));
        }
        self.follow_xdp_targets();
        self.keep_nics_stamping();
        self.offer_ports_to_sync();
    }

    /// Puts back the hooks and the TAP device, if somebody else has removed them.
    pub(super) fn mend(&mut self) {
        let mut is_mended = false;
        self.for_each_device(|device, tools, _| {
            is_mended |= device.mend(tools.links, tools.programs)?;
            Ok(())
        });
        if is_mended {
            self.rewire();
        }
        if let Err(problem) = self.datapath.programs.mend_tap(&mut self.links) {
            warn!("{problem}");
        }
    }

    fn publish_observation(&mut self, index: usize) {
        let slot = self.ports[index].slot;
        let has_stamps = self.has_stamps();
        let (is_observed, snap_len) = (self.is_observed(slot), self.stamps.snap_len(slot));
        let (port, shared) = (&mut self.ports[index], &self.datapath.shared);
        let Some(device) = &port.device else { return };
        let is_hooked = device.has_egress && (is_observed || port.config.is_scheduled());
        let wants_completion = match port.config.tx_timestamps {
            TxTimestamps::Auto => device.stamping.sends,
            mode => mode == TxTimestamps::Completion,
        };
        let mut is_completing = wants_completion && is_hooked && has_stamps;
        if is_completing && let Err(problem) = self.datapath.programs.ensure_tap(&mut self.links) {
            port.note_trouble(&problem);
            is_completing = false;
        }
        if std::mem::replace(&mut port.is_completing, is_completing) != is_completing {
            port.publish(shared, &mut self.engine);
        }
        shared.ports[slot.index()].snap_len.set(snap_len.unwrap_or(0) as u64);
        shared.captured.set_bit(slot.index(), snap_len.is_some());
        shared.hooked.set_bit(slot.index(), is_hooked);
    }

    /// Follows the NICs' clocks, and asks again for stamps that a ptp4l started since has narrowed.
    pub(super) fn keep_nics_stamping(&mut self) {
        for index in 0..self.ports.len() {
            let is_observed = self.is_observed(self.ports[index].slot);
            let port = &mut self.ports[index];
            let Some(stamping) = port.device.as_ref().map(|device| device.stamping) else {
                continue;
            };
            let is_needed = is_observed || port.choice.egress == Egress::Offload;
            let Some(phc) = stamping.phc.filter(|_| is_needed) else { continue };
            let enabled = is_observed.then(|| stamping.enable(port.name(), port.is_completing));
            let enabled =
                enabled.unwrap_or(Ok(())).map_err(|error| error.remedy("software stamps serve"));
            if let Err(problem) = enabled.and(self.clocks.follow(phc)) {
                port.note_trouble(&problem);
            }
        }
    }

    /// Replaces an earlier daemon's programs with ours, and lets go of the ports that it had and
    /// the file no longer has.
    pub(super) fn take_over(&mut self, leftovers: Vec<(u32, String, Mark)>) {
        let slot_of = |ifindex: u32| {
            let has_it = |device: &Device| device.link.index == ifindex;
            let port = self.ports.iter().find(|port| port.device.as_ref().is_some_and(has_it));
            port.map(|port| port.slot)
        };
        let (kept, gone): (Vec<_>, Vec<_>) =
            leftovers.into_iter().partition(|(ifindex, ..)| slot_of(*ifindex).is_some());
        if let Some((_, _, Mark { stations, .. })) = kept.first() {
            let successor = |old: Slot| {
                let is_it = |mark: &Mark| mark.stations == *stations && mark.slot == old.get();
                slot_of(kept.iter().find(|(.., mark)| is_it(mark))?.0)
            };
            self.datapath.stations.inherit(*stations, successor);
        }
        self.rewire();
        for (ifindex, name, mut mark) in gone {
            info!("{name} is no longer a port");
            match self.links.qdiscs(ifindex) {
                Ok(present) => Qdiscs::find(ifindex, &name, &present, &self.config.state_path())
                    .remove(&mut self.links),
                Err(error) => warn!("{error}"),
            }
            mark.undo(&mut self.links, ifindex);
        }
    }
}
