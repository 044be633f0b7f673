//! Follows interfaces as they go down, vanish and come back.

use switchd_abi::shared::{SLOT_HINTS, Shared, slot_hint};
use switchd_control::report::Egress;
use switchd_linux::ethtool;
use switchd_linux::hwstamp::Abilities;
use switchd_linux::link::Link;
use switchd_model::switch::{Hook, PortConfig};
use switchd_shaping::qdisc::Driver;
use tracing::{info, warn};

use super::Switch;
use crate::datapath::Datapath;
use crate::engine::Engine;
use crate::port::Port;

impl Datapath {
    /// Makes the programs act on a port's interface. Only then is it sent to, or its egress hook
    /// would let frames pass a closed gate.
    pub(super) fn admit(&mut self, port: &mut Port) {
        if let Some(device) = &mut port.device {
            // The map is preallocated with room for every port.
            _ = self.slots.insert(device.link.index, u32::from(port.slot.get()), 0);
            let hint = &self.shared.slot_hints[device.link.index as usize % SLOT_HINTS];
            hint.set(slot_hint(device.link.index, port.slot.get()));
            device.is_admitted = true;
            self.shared.up.set_bit(port.slot.index(), device.link.is_up);
        }
    }

    /// Lets go of a port's interface, and of the frames and stations that were its.
    pub(super) fn detach(&mut self, port: &mut Port, engine: &mut Engine) {
        let Shared { up, xdp_targets, engine: served, qdisc, hooked, completing, captured, .. } =
            &*self.shared;
        for set in [up, xdp_targets, served, qdisc, hooked, completing, captured] {
            set.set_bit(port.slot.index(), false);
        }
        self.shared.ports[port.slot.index()].shortcut.set(0);
        if let Some(device) = port.device.take() {
            let hint = &self.shared.slot_hints[device.link.index as usize % SLOT_HINTS];
            hint.compare_and_swap(slot_hint(device.link.index, port.slot.get()), 0);
            _ = self.slots.remove(&device.link.index);
            port.former = Some(device.remains());
        }
        engine.release(port.slot);
        self.stations.sweep(|station| station.slot == port.slot);
    }
}

impl Switch {
    /// Brings every port into line with its interface.
    pub fn follow_links(&mut self) {
        let (mut found, mut gone) = (Vec::new(), Vec::new());
        // All that are gone go first, since a renamed interface may now be another port.
        for port in &mut self.ports {
            let link = self.links.get(&port.config.name).inspect_err(|error| warn!("{error}"));
            if let (Ok(link), Some(device)) = (&link, &port.device)
                && (link.as_ref().map(|link| link.index) != Some(device.link.index)
                    || !device.socket.is_bound())
            {
                warn!("port {} is gone", port.name());
                self.datapath.detach(port, &mut self.engine);
                gone.push(port.slot);
            }
            found.push(link);
        }
        gone.into_iter().for_each(|slot| self.unplug_from_tree(slot));
        for (index, link) in found.into_iter().enumerate() {
            match link {
                Ok(Some(link)) if self.ports[index].device.is_some() => {
                    self.update_link(index, link)
                }
                Ok(Some(link)) => self.restore_link(index, link),
                Ok(None) => self.ports[index].trouble = None,
                Err(_) => {}
            }
        }
        self.follow_tree();
        self.follow_xdp_targets();
        self.announce_ports();
        self.offer_ports();
        self.follow_shortcuts();
    }

    fn update_link(&mut self, index: usize, link: Link) {
        let port = &mut self.ports[index];
        let Some(device) = &mut port.device else { return };
        let Link { tx_dropped, is_promiscuous, xdp_program, is_queueless, .. } = link;
        device.link =
            Link { tx_dropped, is_promiscuous, xdp_program, is_queueless, ..device.link.clone() };
        if device.link == link {
            return;
        }
        let has_flapped = device.link.carrier_changes != link.carrier_changes;
        let was_up = std::mem::replace(&mut device.link, link).is_up;
        let speed = ethtool::speed(&port.config.name).or(device.speed);
        let is_new_speed = std::mem::replace(&mut device.speed, speed) != speed;
        // stmmac has a clock only while it is up.
        let stamping =
            if device.link.is_enabled { Abilities::of(&port.config.name) } else { device.stamping };
        let is_new_clock = std::mem::replace(&mut device.stamping, stamping).phc != stamping.phc;
        // With the link, taprio loses its timer, and these drivers their list.
        let is_forgetful = port.choice.egress == Egress::Taprio
            || matches!(device.driver, Some(Driver::Cpsw | Driver::Stmmac));
        let has_forgotten = is_forgetful && (has_flapped || !was_up);
        port.publish(&self.datapath.shared, &mut self.engine);
        if port.is_up() != was_up {
            info!("port {} is {}", port.name(), if was_up { "down" } else { "up" });
            self.datapath.stations.sweep(|station| was_up && station.slot == port.slot);
        }
        if port.is_up()
            && port.config.is_scheduled()
            && (is_new_speed || is_new_clock || has_forgotten)
        {
            self.redo_egress(index);
        }
    }

    fn restore_link(&mut self, index: usize, link: Link) {
        let slot = self.ports[index].slot;
        // If only XDP is refused, `rewire` tries again and notes why.
        let config = PortConfig { hook: Hook::Tc, ..self.ports[index].config.clone() };
        let attached = self.claim(&config.name, link, slot).and_then(|mut device| {
            if let Some((link, mark)) = &self.ports[index].former {
                device.recall(link, mark);
            }
            let mut new = Some(device);
            self.device_in(slot, &mut new)
                .map(|(device, mut tools)| tools.attach(device, &config))
                .transpose()?;
            Ok(new)
        });
        let port = &mut self.ports[index];
        match attached {
            Ok(device) => {
                info!("port {} is back", port.name());
                (port.device, port.trouble) = (device, None);
                self.settle_egress(index);
                self.datapath.admit(&mut self.ports[index]);
                self.rewire();
            }
            Err(problem) => port.note_trouble(&problem),
        }
    }

    /// Notes which ports XDP may redirect to. For a veth that changes with its peer's settings.
    pub(super) fn follow_xdp_targets(&mut self) {
        let devices =
            || self.ports.iter().filter_map(|port| Some((port.slot, port.device.as_ref()?)));
        let mut targets = 0;
        if let Some(netdev) =
            self.netdev.as_mut().filter(|_| devices().any(|(_, device)| device.has_xdp()))
        {
            for (slot, device) in devices() {
                let features = netdev.xdp_features(device.link.index).unwrap_or_default();
                targets |= u64::from(features.accepts_redirects()) << slot.get();
            }
        }
        self.datapath.shared.xdp_targets.set(targets);
    }
}
