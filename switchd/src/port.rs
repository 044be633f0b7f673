//! One port, and how its settings reach the kernel and the engine.

use std::ops::Range;
use std::time::Instant;

use switchd_abi::shared::Shared;
use switchd_linux::clock;
use switchd_model::switch::{GateConfig, PortConfig};
use switchd_model::{Class, ClassSet, Duration, Rate, Time};
use switchd_shaping::advice::{self, ENGINE_REACTION};
use switchd_shaping::{Settings, Timeline};

use crate::datapath::Slot;
use crate::device::Device;
use crate::engine::Engine;

/// The speed of a port for which neither the file nor the driver has one.
const ASSUMED_SPEED: Rate = Rate::from_mbps(1000);
/// How far ahead a new list is scheduled, so that the engine has it before it starts.
const CHANGE_LEAD: Duration = Duration::from_millis(2);
/// The longest stall of the engine that a shaped class makes up for.
const CATCH_UP: Duration = Duration::from_millis(2);
/// How long a port that leaves the engine waits for its queues to empty.
const DRAIN_LIMIT: std::time::Duration = std::time::Duration::from_millis(250);

pub struct Port {
    pub slot: Slot,
    pub number: u32,
    /// What it runs with: the file's settings, but for gates set through the socket.
    pub config: PortConfig,
    pub gates: Timeline,
    pub change_errors: u64,
    /// Its interface, unless that is gone.
    pub device: Option<Device>,
    /// Why an interface that is there could not be attached.
    pub trouble: Option<String>,
    /// The times for which the kernel has the gate list.
    published: Range<Time>,
}

impl Port {
    pub fn new(slot: Slot, number: u32, config: PortConfig) -> Self {
        let gates = Timeline::starting(config.gates.as_ref(), clock::tai());
        let published = Time::ZERO..Time::NEVER;
        Self {
            slot,
            number,
            config,
            gates,
            change_errors: 0,
            device: None,
            trouble: None,
            published,
        }
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// The speed that the file or the driver states.
    pub fn known_speed(&self) -> Option<Rate> {
        self.config.speed.or(self.device.as_ref().and_then(|device| device.speed))
    }

    pub fn speed(&self) -> Rate {
        self.known_speed().unwrap_or(ASSUMED_SPEED)
    }

    pub fn mtu(&self) -> u32 {
        self.device.as_ref().map_or(1500, |device| device.link.mtu)
    }

    pub fn is_up(&self) -> bool {
        self.device.as_ref().is_some_and(|device| device.link.is_up)
    }

    /// Schedules a new gate list, or turns gating off at once. Returns when a new list starts.
    pub fn change_gates(&mut self, gates: Option<GateConfig>) -> Option<Time> {
        let change =
            gates.as_ref().map(|gates| self.gates.change(gates, clock::tai() + CHANGE_LEAD));
        if change.is_none() {
            self.gates = Timeline::default();
        }
        self.config.gates = gates;
        self.change_errors += u64::from(change.is_some_and(|change| change.is_error));
        change.map(|change| change.at)
    }

    /// Makes the kernel and the engine agree with this port, in an order that is safe under traffic.
    pub fn publish(&mut self, shared: &Shared, engine: &mut Engine, lookahead: Duration) {
        let slot = self.slot.index();
        if !self.is_up() {
            shared.up.set_bit(slot, false);
        }
        self.publish_bridging(shared);
        if self.config.is_scheduled() {
            self.publish_egress(shared);
            match self.device.as_ref().filter(|device| device.link.is_up) {
                Some(device) => {
                    engine.serve(self.slot, self.engine_settings(lookahead), device.socket.clone())
                }
                None => engine.release(self.slot),
            }
            shared.engine.set_bit(slot, true);
        } else if shared.engine.get() >> slot & 1 == 1 {
            self.leave_engine(shared, engine);
        }
        shared.up.set_bit(slot, self.is_up());
    }

    fn publish_bridging(&self, shared: &Shared) {
        let (slot, config) = (self.slot.index(), &self.config);
        let settings = &shared.ports[slot];
        if let Some(Device { link, .. }) = &self.device {
            settings.ifindex.set(link.index.into());
            settings.mtu.set(link.mtu.into());
            settings.mac.set(link.mac.bits());
        }
        let mut is_member = [false; 4096];
        config.member_vlans().for_each(|vid| is_member[usize::from(vid)] = true);
        for (members, is_member) in shared.vlan_members.iter().zip(is_member) {
            members.set_bit(slot, is_member);
        }
        settings.pvid.set(config.pvid().into());
        settings.default_priority.set(config.default_priority.get().into());
        shared.bridged.set_bit(slot, config.is_bridged());
    }

    fn publish_egress(&mut self, shared: &Shared) {
        let (settings, config) = (&shared.ports[self.slot.index()], &self.config);
        for (index, (class, mapped)) in Class::ALL.into_iter().zip(config.class_map()).enumerate() {
            settings.class_map[index].set(mapped.get().into());
            settings.max_sdu[index].set(config.max_sdu(class).unwrap_or(0).into());
        }
        let shaped: ClassSet = config.shapers.iter().map(|shaper| shaper.class).collect();
        settings.shaped.set(shaped.bits().into());
        settings.queue_limit.set(config.queue_limit().into());
        settings.speed.set(self.speed().bps());
        self.publish_gates(shared, clock::tai());
    }

    fn engine_settings(&self, lookahead: Duration) -> Settings {
        Settings {
            speed: self.speed(),
            gates: self.gates.clone(),
            idle_slopes: Class::ALL.map(|class| self.config.idle_slope(class)),
            queue_limit: self.config.queue_limit() as usize,
            lookahead,
            reaction: ENGINE_REACTION,
            catch_up: CATCH_UP,
        }
    }

    /// Lets the queues run out at full speed first, so that no frame is lost or overtaken.
    fn leave_engine(&mut self, shared: &Shared, engine: &mut Engine) {
        let settings = &shared.ports[self.slot.index()];
        self.publish_egress(shared);
        settings.speed.set(Rate::MAX_SPEED.bps());
        if let Some(device) = &self.device {
            let limit = self.config.queue_limit() as usize;
            engine.serve(self.slot, Settings::ideal(Rate::MAX_SPEED, limit), device.socket.clone());
        }
        let started = Instant::now();
        while settings.wire.waiting.iter().any(|waiting| waiting.get() != 0)
            && started.elapsed() < DRAIN_LIMIT
        {
            std::thread::sleep(std::time::Duration::from_micros(100));
        }
        shared.engine.set_bit(self.slot.index(), false);
        engine.release(self.slot);
        if let Some(device) = &mut self.device {
            device.gate = None;
        }
    }

    /// Gives the kernel the list now in force, if it has another. Returns when that list ends.
    ///
    /// Lateness here costs only speed: without a list, the kernel leaves frames to the engine.
    pub fn publish_due_gates(&mut self, shared: &Shared, now: Time) -> Time {
        if !self.published.contains(&now) {
            self.publish_gates(shared, now);
        }
        self.published.end
    }

    fn publish_gates(&mut self, shared: &Shared, now: Time) {
        let (slot, span) = (self.slot.index(), self.gates.span_at(now));
        let (settings, list) = (&shared.ports[slot], &span.list);
        shared.gates[slot].publish(
            list.rows(),
            list.first_cycle().nanos(),
            span.from.nanos()..span.until.nanos(),
        );
        for class in Class::ALL {
            settings.longest_fit[class.index()]
                .set(advice::longest_fit(list, class, self.speed()).into());
        }
        let roomiest = Class::ALL.into_iter().max_by_key(|&class| list.longest_window(class));
        settings.control_class.set(roomiest.unwrap_or_default().get().into());
        self.published = span.from..span.until;
    }
}
