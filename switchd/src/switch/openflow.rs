//! Runs the OpenFlow channel in the switch.

use aya::maps::{MapData, RingBuf};
use switchd_abi::pipeline::miss;
use switchd_control::Failure;
use switchd_control::report::{self, Origin};
use switchd_linux::clock;
use switchd_model::switch::FailMode;
use switchd_model::{Problem, Source};
use switchd_openflow::message::port_config::{NO_FLOOD, NO_FWD};
use switchd_openflow::message::{ALL_TABLES, FlowStats, Selector};
use switchd_openflow::{Settings, actions_text, match_text};

use super::{Switch, no_resources};
use crate::openflow::{Channel, Event, Tls};
use crate::packet_in::Punted;
use crate::port::Port;
use crate::readiness;

impl Switch {
    /// Makes the channel. It comes before the ports, so that no frame is bridged past it.
    pub(super) fn open_channel(
        &mut self,
        source: &Source,
        mut settings: Settings,
        first_port: &str,
        upcalls: RingBuf<MapData>,
    ) -> Result<Box<Channel>, Failure> {
        let config = &self.config.openflow;
        let tls = Tls::load(config).map_err(|finding| Failure::invalid(source.locate(finding)))?;
        if config.datapath_id.is_none() {
            settings.datapath_id =
                self.links.get(first_port).ok().flatten().map_or(0, |link| link.mac.bits());
        }
        let upcalls = readiness::watch(upcalls).map_err(no_resources)?;
        let channel =
            Channel::open(config, settings, tls.as_ref(), upcalls, &self.config.state_path());
        let channel = channel.map_err(Failure::refused)?;
        self.datapath.programs.ensure_injection(&mut self.links).map_err(Failure::refused)?;
        self.datapath.shared.miss.set(channel.miss());
        Ok(Box::new(channel))
    }

    /// Gives the channel its ports and, in a takeover, the tables that it had.
    pub(super) fn start_channel(&mut self, mut channel: Box<Channel>) {
        channel.agent.handle_ports(self.ports.iter().map(Port::for_openflow).collect());
        if self.took_over {
            channel.agent.restore(&channel.store.read(), clock::monotonic(), self);
        }
        channel.store.rewrite(&mut channel.agent);
        self.channel = Some(channel);
        self.announce_ports();
    }

    /// Lets `work` use the channel, if there is one, with the rest of the switch as its platform.
    fn with_channel<T>(&mut self, work: impl FnOnce(&mut Channel, &mut Self) -> T) -> Option<T> {
        let mut channel = self.channel.take()?;
        let outcome = work(&mut channel, self);
        let (shared, mode) = (&self.datapath.shared, channel.miss());
        shared.miss.set(mode);
        for (slots, config) in [(&shared.barred, NO_FWD), (&shared.unflooded, NO_FLOOD)] {
            slots.set(if mode == miss::NORMAL { 0 } else { channel.agent.slots_with(config) });
        }
        self.channel = Some(channel);
        Some(outcome)
    }

    pub(super) fn serve_channel(&mut self, event: Event) {
        self.with_channel(|channel, switch| channel.handle(event, switch));
    }

    /// Tells the agent of the ports as they are now.
    pub(super) fn announce_ports(&mut self) {
        self.with_channel(|channel, switch| {
            channel.agent.handle_ports(switch.ports.iter().map(Port::for_openflow).collect());
            // A failover group must not wait its turn.
            channel.agent.sync(clock::monotonic(), switch);
        });
    }

    pub(super) fn tick_channel(&mut self) {
        self.with_channel(|channel, switch| {
            channel.agent.handle_ports(switch.ports.iter().map(Port::for_openflow).collect());
            channel.agent.handle_tick(clock::monotonic(), switch);
            channel.handle(Event::Settle, switch);
        });
    }

    /// Passes on the frames of the switch's own `controller` actions.
    pub(super) fn pass_to_controllers(&mut self, frames: Vec<Punted>) {
        let Some(channel) = &mut self.channel else { return };
        for Punted { slot, len, bytes } in frames {
            channel.agent.handle_punt(slot.get(), len, bytes, clock::monotonic());
        }
    }

    pub(super) fn openflow_report(&self) -> Result<report::OpenFlow, Failure> {
        self.channel.as_ref().map(|channel| channel.report()).ok_or_else(|| {
            let remedy = "list `controllers` in an [openflow] table, and restart switchd";
            Failure::refused(Problem::new("the switch has no OpenFlow channel", remedy))
        })
    }

    /// The switch's own flows, and then the controllers' table by table.
    pub(super) fn flow_report(&mut self) -> report::Flows {
        let all = Selector { table_id: ALL_TABLES, ..Selector::default() };
        let theirs = self
            .with_channel(|channel, switch| channel.agent.flows(&all, clock::monotonic(), switch));
        let mut theirs = theirs.and_then(Result::ok).unwrap_or_default();
        theirs.sort_by_key(|flow| (flow.table_id, std::cmp::Reverse(flow.priority)));
        let mut report = self.flows.report();
        report.flows.extend(theirs.iter().map(describe));
        report
    }

    pub(super) fn channel_warnings(&self) -> Vec<Problem> {
        let Ok(report) = self.openflow_report() else { return Vec::new() };
        let remedy = match report.fail_mode {
            FailMode::Secure => {
                "start it; with no controller, a frame that matches no flow is dropped"
            }
            FailMode::Standalone => "start it; with no controller, frames are bridged",
        };
        let silent =
            report.controllers.iter().filter(|each| !each.connected && !each.target.is_passive);
        let silent = silent.filter_map(|each| Some((&each.target, each.last_problem.as_ref()?)));
        let mut warnings: Vec<Problem> = silent
            .map(|(target, why)| Problem::new(format!("no connection to {target}: {why}"), remedy))
            .collect();
        if self.flows.has_catch_all() {
            let cause =
                "one of the switch's own flows matches every frame, so controllers' flows see none";
            warnings.push(Problem::new(cause, "delete it, or narrow its match"));
        }
        warnings
    }
}

fn describe(flow: &FlowStats) -> report::Flow {
    let (pattern, actions) = (match_text(&flow.pattern), actions_text(&flow.instructions));
    let numbers = [("idle_timeout", flow.idle_timeout), ("hard_timeout", flow.hard_timeout)];
    let mut words =
        Vec::from_iter((flow.cookie != 0).then(|| format!("cookie={:#x}", flow.cookie)));
    words.push(format!("table={}", flow.table_id));
    words.extend(
        numbers
            .iter()
            .filter(|(_, value)| *value != 0)
            .map(|(key, value)| format!("{key}={value}")),
    );
    words.extend([
        format!("priority={}", flow.priority),
        pattern.clone(),
        format!("actions={actions}"),
    ]);
    words.retain(|word| !word.is_empty());
    report::Flow {
        rule: words.join(","),
        table: Some(flow.table_id),
        priority: flow.priority,
        pattern,
        actions,
        origin: Origin::Controller,
        packets: flow.count.packets,
        bytes: flow.count.bytes,
    }
}
