//! One port, and how its settings reach the kernel and the engine.

use std::ops::Range;
use std::time::Instant;

use switchd_abi::shared::Shared;
use switchd_control::fault::{Effect, Fault};
use switchd_control::report::Egress;
use switchd_linux::link::Link;
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::{GateConfig, PortConfig};
use switchd_model::{Class, ClassSet, Duration, Problem, Rate, Time};
use switchd_rstp::{Role, State};
use switchd_shaping::advice::{self, ASSUMED_MTU, ASSUMED_SPEED, ENGINE_REACTION};
use switchd_shaping::{Settings, Timeline, distortion};
use tracing::warn;

use crate::clock::{self, Steps};
use crate::datapath::{Datapath, Slot};
use crate::device::{Device, Mark};
use crate::engine::Engine;
use crate::switch::Choice;

/// How far ahead a new list is scheduled, so that the engine has it before it starts.
const CHANGE_LEAD: Duration = Duration::from_millis(2);
/// The longest stall of the engine that a shaped class makes up for.
const CATCH_UP: Duration = Duration::from_millis(2);
/// `etf` drops a frame whose time has passed before its turn comes.
const SHORTEST_LAUNCH_LEAD: Duration = Duration::from_millis(1);
/// How long a port that leaves the engine waits for its queues to empty.
const DRAIN_LIMIT: std::time::Duration = std::time::Duration::from_millis(250);

pub struct Port {
    pub slot: Slot,
    pub number: u32,
    /// On `CLOCK_MONOTONIC`.
    pub added: Time,
    /// What it runs with: the file's settings, but for those set without it.
    pub config: PortConfig,
    /// Those of its `dynamic-vlans` that its neighbour has registered.
    pub registered_vlans: Vec<u16>,
    /// Its role and state, if it is on a spanning tree.
    pub tree: Option<(Role, State)>,
    pub choice: Choice,
    /// Whether the engine sends its stamped frames, to hear when they have left.
    pub is_completing: bool,
    pub gates: Timeline,
    /// The injected faults that act on it now. Only the engine knows of them.
    pub faults: Vec<Fault>,
    pub change_errors: u64,
    /// Its interface, unless that is gone.
    pub device: Option<Device>,
    /// The interface that it had last, and what had been changed on that.
    pub former: Option<(Link, Mark)>,
    /// What last went wrong with its interface.
    pub trouble: Option<String>,
    /// The times for which the kernel has the gate list.
    published: Range<Time>,
}

impl Port {
    /// `inherited` are the [`Self::lists`] of an earlier daemon.
    pub fn new(slot: Slot, config: PortConfig, inherited: &[GateConfig], now: Time) -> Self {
        let mut gates = Timeline::starting(config.gates.as_ref(), now);
        let is_running =
            |list: &&GateConfig| list.base_time <= now && list.check(&KeyPath::default()).is_ok();
        if let Some(pending) = config.gates.as_ref().filter(|list| list.base_time > now)
            && let Some(running) = inherited.iter().rfind(is_running)
        {
            gates = Timeline::starting(Some(running), now);
            gates.change(pending, now);
        }
        Self {
            slot,
            number: 0,
            added: switchd_linux::clock::monotonic(),
            gates,
            config,
            registered_vlans: Vec::new(),
            tree: None,
            choice: Choice::default(),
            is_completing: false,
            faults: Vec::new(),
            change_errors: 0,
            device: None,
            former: None,
            trouble: None,
            published: Time::ZERO..Time::NEVER,
        }
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// The gate list that runs, and any that is to follow it.
    pub fn lists(&self, now: Time) -> Vec<GateConfig> {
        let mut lists: Vec<GateConfig> =
            self.gates.spans_from(now).filter_map(|span| span.config.as_deref().cloned()).collect();
        lists.dedup();
        lists
    }

    /// The speed that the file or the driver states.
    pub fn known_speed(&self) -> Option<Rate> {
        self.config.speed.or(self.device.as_ref().and_then(|device| device.speed))
    }

    pub fn speed(&self) -> Rate {
        self.known_speed().unwrap_or(ASSUMED_SPEED)
    }

    pub fn mtu(&self) -> u32 {
        self.device.as_ref().map_or(ASSUMED_MTU, |device| device.link.mtu)
    }

    pub fn is_up(&self) -> bool {
        self.device.as_ref().is_some_and(|device| device.link.is_up)
    }

    /// Whether the spanning tree, if there is one, lets it forward.
    pub fn is_forwarding(&self) -> bool {
        self.tree.is_none_or(|(_, state)| state == State::Forwarding)
    }

    pub fn has_qdiscs(&self) -> bool {
        matches!(self.choice.egress, Egress::Taprio | Egress::Offload)
    }

    /// Logs a problem, unless it was the last one too, and keeps it for `ports`.
    pub fn note_trouble(&mut self, problem: &Problem) {
        if self.trouble.replace(problem.cause.clone()).as_ref() != Some(&problem.cause) {
            warn!("{problem}");
        }
    }

    pub fn lost_stamps(&self, datapath: &Datapath) -> u64 {
        let of_completions = self.device.as_ref().map_or(0, |device| device.completions.lost);
        datapath.counters.get(self.slot.get().into()).lost_stamps + of_completions
    }

    /// Whether a clock that its gates follow has jumped.
    pub fn is_upset_by(&self, steps: &Steps) -> bool {
        let phc = self.device.as_ref().and_then(|device| device.stamping.phc);
        match self.choice.egress {
            Egress::Direct => false,
            Egress::Engine | Egress::Taprio => steps.own,
            Egress::Offload => phc.is_some_and(|phc| steps.has_phc(phc)),
        }
    }

    /// Takes new settings. Nothing happens to frames until [`Self::publish`].
    pub fn configure(&mut self, config: PortConfig, choice: Choice, now: Time) {
        if self.config.gates != config.gates {
            self.change_gates(config.gates.clone(), &choice, now);
        }
        self.trouble.take_if(|_| self.device.is_some());
        (self.config, self.choice) = (config, choice);
    }

    /// Schedules a new gate list, or turns gating off at once. Returns when a new list starts.
    pub fn change_gates(
        &mut self,
        gates: Option<GateConfig>,
        choice: &Choice,
        now: Time,
    ) -> Option<Time> {
        let earliest = choice.earliest.max(now + CHANGE_LEAD);
        let change = gates.as_ref().map(|gates| self.gates.change(gates, earliest));
        if change.is_none() {
            self.gates = Timeline::default();
        }
        self.config.gates = gates;
        self.change_errors += u64::from(change.is_some_and(|change| change.is_error));
        change.map(|change| change.at)
    }

    /// Asks again for a change that is pending, whose time a step of the clock may have put far
    /// off.
    pub fn replan_gates(&mut self, now: Time) {
        if let Some(gates) =
            self.config.gates.as_ref().filter(|_| self.gates.final_span().from > now)
        {
            self.gates.change(gates, now + CHANGE_LEAD);
        }
    }

    /// Makes the kernel and the engine agree with this port, in an order that is safe under
    /// traffic.
    pub fn publish(&mut self, shared: &Shared, engine: &mut Engine) {
        let (slot, is_engine) = (self.slot.index(), self.choice.egress == Egress::Engine);
        if !self.is_up() {
            shared.up.set_bit(slot, false);
        }
        let was_served = (shared.engine.get() | shared.completing.get()) >> slot & 1 == 1;
        self.publish_bridging(shared);
        self.publish_egress(shared);
        if is_engine {
            self.serve(engine, self.engine_settings(engine.lookahead));
        } else if was_served || self.is_completing {
            // Frames pass straight through, and those that are queued run out at full speed.
            shared.ports[slot].speed.set(Rate::MAX_SPEED.bps());
            self.serve(
                engine,
                Settings::ideal(Rate::MAX_SPEED, self.config.queue_limit() as usize),
            );
        }
        shared.faulty.set_bit(slot, is_engine && !self.faults.is_empty());
        shared.completing.set_bit(slot, self.is_completing);
        if was_served && !is_engine {
            self.await_empty_queues(shared);
        }
        shared.qdisc.set_bit(slot, self.has_qdiscs());
        shared.engine.set_bit(slot, is_engine);
        if self.config.is_scheduled() {
            shared
                .hooked
                .set_bit(slot, self.device.as_ref().is_some_and(|device| device.has_egress));
        }
        let is_admitted = self.device.as_ref().is_some_and(|device| device.is_admitted);
        shared.up.set_bit(slot, self.is_up() && is_admitted);
    }

    fn serve(&self, engine: &mut Engine, settings: Settings) {
        match self.device.as_ref().filter(|device| device.link.is_up) {
            Some(device) => {
                let faults =
                    if self.choice.egress == Egress::Engine { &self.faults[..] } else { &[] };
                engine.serve(self.slot, settings, device.socket.clone(), self.is_completing, faults)
            }
            None => engine.release(self.slot),
        }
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
        config
            .member_vlans()
            .chain(self.registered_vlans.iter().copied())
            .for_each(|vid| is_member[usize::from(vid)] = true);
        for (members, is_member) in shared.vlan_members.iter().zip(is_member) {
            members.set_bit(slot, is_member);
        }
        settings.pvid.set(config.pvid().into());
        settings.default_priority.set(config.default_priority.get().into());
        shared.bridged.set_bit(slot, config.is_bridged());
    }

    fn publish_egress(&mut self, shared: &Shared) {
        let (settings, config) = (&shared.ports[self.slot.index()], &self.config);
        let class_map = if config.is_scheduled() { config.class_map() } else { Class::ALL };
        // A queue that only reservations shape is theirs alone. Their flows name it.
        let is_reserved = |class: Class| {
            config.reserved[class.index()].bps() != 0
                && config.shapers.iter().all(|shaper| shaper.class != class)
        };
        let class_map =
            class_map.map(|class| if is_reserved(class) { class_map[0] } else { class });
        for (index, (class, mapped)) in Class::ALL.into_iter().zip(class_map).enumerate() {
            let launch = config.launch_times.iter().find(|launch| launch.class == class);
            let lead = launch.map(|launch| launch.delta.max(SHORTEST_LAUNCH_LEAD));
            settings.launch_lead_ns[index].set(lead.unwrap_or_default().nanos());
            settings.class_map[index].set(mapped.get().into());
            settings.max_sdu[index].set(config.max_sdu(class).unwrap_or(0).into());
        }
        let shaped: ClassSet =
            Class::ALL.into_iter().filter(|&class| config.idle_slope(class).is_some()).collect();
        settings.shaped.set(shaped.bits().into());
        settings.time_triggered.set(config.time_triggered().bits().into());
        settings.queue_limit.set(config.queue_limit().into());
        settings.speed.set(self.speed().bps());
        self.publish_gates(shared, clock::now(shared));
    }

    fn engine_settings(&self, lookahead: Duration) -> Settings {
        Settings {
            speed: self.speed(),
            gates: self.faulty_gates().unwrap_or_else(|| self.gates.clone()),
            idle_slopes: Class::ALL.map(|class| self.config.idle_slope(class)),
            queue_limit: self.config.queue_limit() as usize,
            lookahead,
            reaction: ENGINE_REACTION,
            catch_up: CATCH_UP,
        }
    }

    /// What injected faults make of its gates, if anything.
    fn faulty_gates(&self) -> Option<Timeline> {
        let is_faulty = self.faults.iter().any(|fault| fault.effect.moves_gates());
        let (mut list, mut shift_ns) =
            (self.config.gates.as_ref().filter(|_| is_faulty)?.clone(), 0);
        for fault in &self.faults {
            match fault.effect {
                Effect::GateShift(by_ns) => shift_ns += i128::from(by_ns),
                Effect::GateShorten(cut) => {
                    list = distortion::shortened(list.clone(), cut).unwrap_or(list);
                }
                _ => {}
            }
        }
        Some(Timeline::starting(Some(&distortion::shifted(list, shift_ns)), Time::NEVER))
    }

    /// Keeps a frame that the engine holds from being overtaken by one that no longer goes there.
    fn await_empty_queues(&self, shared: &Shared) {
        let (waiting, started) = (&shared.ports[self.slot.index()].wire.waiting, Instant::now());
        while waiting.iter().any(|waiting| waiting.get() != 0) && started.elapsed() < DRAIN_LIMIT {
            std::thread::sleep(std::time::Duration::from_micros(100));
        }
    }

    /// Gives the kernel the list now in force, if it has another. Returns when that list ends.
    ///
    /// Lateness here costs only speed: without a list, the kernel leaves frames to the engine.
    pub fn publish_due_gates(&mut self, shared: &Shared, engine: &mut Engine, now: Time) -> Time {
        if self.gates.settle(now) {
            self.publish(shared, engine);
        } else if !self.published.contains(&now) {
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
