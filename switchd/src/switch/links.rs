//! Follows interfaces as they go down, vanish and come back.

use switchd_linux::ethtool;
use switchd_linux::link::Link;
use switchd_model::Problem;
use tracing::{info, warn};

use super::Switch;
use crate::datapath::Datapath;
use crate::device::{Device, XdpState};
use crate::engine::Engine;
use crate::port::Port;

impl Datapath {
    /// Makes the programs act on a port's interface.
    pub(super) fn admit(&mut self, port: &Port) {
        if let Some(device) = &port.device {
            // The map is preallocated with room for every port.
            _ = self.slots.insert(device.link.index, u32::from(port.slot.get()), 0);
        }
    }

    /// Lets go of a port's interface, and of the frames and stations that were its.
    pub(super) fn detach(&mut self, port: &mut Port, engine: &mut Engine) {
        let shared = &self.shared;
        for set in [&shared.up, &shared.xdp_targets, &shared.engine] {
            set.set_bit(port.slot.index(), false);
        }
        if let Some(device) = port.device.take() {
            _ = self.slots.remove(&device.link.index);
        }
        engine.release(port.slot);
        self.stations.sweep(|station| station.slot == port.slot);
    }
}

impl Switch {
    /// Brings every port into line with its interface.
    pub fn follow_links(&mut self) {
        let mut found = Vec::new();
        // All that are gone go first, since a renamed interface may now be another port.
        for port in &mut self.ports {
            let link = self.links.get(&port.config.name).inspect_err(|error| warn!("{error}"));
            if let (Ok(link), Some(device)) = (&link, &port.device)
                && (link.as_ref().map(|link| link.index) != Some(device.link.index)
                    || !device.socket.is_bound())
            {
                warn!("port {} is gone", port.name());
                self.datapath.detach(port, &mut self.engine);
            }
            found.push(link);
        }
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
        self.follow_xdp_targets();
    }

    fn update_link(&mut self, index: usize, link: Link) {
        let port = &mut self.ports[index];
        let Some(device) = &mut port.device else { return };
        device.link.tx_dropped = link.tx_dropped;
        if device.link == link {
            return;
        }
        let was_up = std::mem::replace(&mut device.link, link).is_up;
        device.speed = ethtool::speed(&port.config.name).or(device.speed);
        port.publish(&self.datapath.shared, &mut self.engine, self.config.engine.lookahead);
        if port.is_up() != was_up {
            info!("port {} is {}", port.name(), if was_up { "down" } else { "up" });
            self.datapath.stations.sweep(|station| was_up && station.slot == port.slot);
        }
    }

    fn restore_link(&mut self, index: usize, link: Link) {
        let (port, hooks) = (&mut self.ports[index], &mut self.datapath.hooks);
        let config = &port.config;
        let attached = Device::attach(&config.name, link, hooks).and_then(|mut device| {
            device.gate = config.is_scheduled().then(|| hooks.gate(&config.name)).transpose()?;
            if XdpState::is_wanted(config.hook, &device.link) {
                let xdp = XdpState::attach(&config.name, config.hook, &device.link, hooks);
                device.xdp = xdp.unwrap_or_else(|problem| XdpState::Refused(problem.cause));
            }
            Ok(device)
        });
        match attached {
            Ok(device) => {
                info!("port {} is back", port.name());
                (port.device, port.trouble) = (Some(device), None);
                port.publish(&self.datapath.shared, &mut self.engine, self.config.engine.lookahead);
                self.datapath.admit(port);
            }
            Err(problem) if port.trouble.as_ref() == Some(&problem.cause) => {}
            Err(problem) => {
                warn!("{problem}");
                port.trouble = Some(problem.cause);
            }
        }
    }

    /// Notes which ports XDP may redirect to. For a veth that changes with its peer's settings.
    pub(super) fn follow_xdp_targets(&mut self) {
        let devices =
            || self.ports.iter().filter_map(|port| Some((port.slot, port.device.as_ref()?)));
        let mut targets = 0;
        if let Some(netdev) =
            self.netdev.as_mut().filter(|_| devices().any(|(_, device)| device.xdp.is_on()))
        {
            for (slot, device) in devices() {
                let features = netdev.xdp_features(device.link.index).unwrap_or_default();
                targets |= u64::from(features.accepts_redirects()) << slot.get();
            }
        }
        self.datapath.shared.xdp_targets.set(targets);
    }

    /// Makes sure that held frames have a way to the engine.
    pub(super) fn ensure_tap(&mut self) -> Result<(), Problem> {
        let index = self.datapath.hooks.tap(&mut self.links)?;
        self.datapath.shared.tap_ifindex.set(index.into());
        Ok(())
    }

    /// Gives a port its gate program, if it has none. That does nothing until the port publishes.
    pub(super) fn attach_gate(&mut self, index: usize) -> Result<(), Problem> {
        self.ensure_tap()?;
        let Port { config, device, .. } = &mut self.ports[index];
        if let Some(device) = device.as_mut().filter(|device| device.gate.is_none()) {
            device.gate = Some(self.datapath.hooks.gate(&config.name)?);
        }
        Ok(())
    }
}
