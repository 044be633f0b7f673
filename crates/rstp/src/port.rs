//! A port's settings, timers (17.17) and variables (17.19).

use switchd_model::switch::TreePortConfig;
use switchd_model::{Duration, Mac, Rate};

use crate::machine::{Exchange, InfoIs, Migration, TopologyChange};
use crate::vector::SECOND;
use crate::{Counters, PortId, PortStatus, Role, State, Times, Vector, path_cost};

/// 17.13.9.
pub const MIGRATE_TIME: Duration = SECOND.times(3);

/// How a port is attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attachment {
    /// Its number, from 1 to 4095.
    pub number: u16,
    /// Its address.
    pub mac: Mac,
    /// Its speed.
    pub speed: Rate,
    /// Whether its link is up: the standard's portEnabled.
    pub is_up: bool,
    /// What the file says of it.
    pub config: TreePortConfig,
}

/// Each counts down to zero. Unlike the standard's, they do so smoothly and not by the second.
#[derive(Clone, Copy, Default)]
pub struct Timers {
    /// Not in the standard: see [`Exchange`].
    pub answer_while: Duration,
    pub edge_delay_while: Duration,
    pub fd_while: Duration,
    pub hello_when: Duration,
    pub mdelay_while: Duration,
    pub rb_while: Duration,
    pub rcvd_info_while: Duration,
    pub rr_while: Duration,
    pub tc_while: Duration,
    /// The standard's txCount, as a second for each BPDU.
    pub tx_count: Duration,
}

impl Timers {
    pub fn all(&mut self) -> [&mut Duration; 10] {
        [
            &mut self.answer_while,
            &mut self.edge_delay_while,
            &mut self.fd_while,
            &mut self.hello_when,
            &mut self.mdelay_while,
            &mut self.rb_while,
            &mut self.rcvd_info_while,
            &mut self.rr_while,
            &mut self.tc_while,
            &mut self.tx_count,
        ]
    }
}

/// The variables of one port. The caller makes a state true before it sends a BPDU, so learning
/// and forwarding are the same as learn and forward, and there is no machine for 17.30.
#[derive(Default)]
pub struct Variables {
    pub agree: bool,
    pub agreed: bool,
    pub designated_priority: Vector,
    pub designated_times: Times,
    pub disputed: bool,
    pub fdb_flush: bool,
    pub forward: bool,
    pub info_is: InfoIs,
    pub learn: bool,
    pub new_info: bool,
    pub oper_edge: bool,
    pub port_priority: Vector,
    pub port_times: Times,
    pub proposed: bool,
    pub proposing: bool,
    pub rcvd_tc: bool,
    pub rcvd_tc_ack: bool,
    pub rcvd_tcn: bool,
    pub re_root: bool,
    pub reselect: bool,
    pub role: Role,
    pub selected_role: Role,
    pub send_rstp: bool,
    pub sync: bool,
    pub synced: bool,
    pub tc_ack: bool,
    pub tc_prop: bool,
    pub updt_info: bool,
    pub exchange: Exchange,
    pub migration: Migration,
    pub topology_change: TopologyChange,
}

pub struct Port {
    pub attachment: Attachment,
    pub timers: Timers,
    pub vars: Variables,
    pub counters: Counters,
}

impl Port {
    /// As after BEGIN. Its link counts as down until the machines have run.
    pub fn new(attachment: Attachment) -> Self {
        Self {
            attachment: Attachment { is_up: false, ..attachment },
            timers: Timers::default(),
            vars: Variables { reselect: true, fdb_flush: true, ..Variables::default() },
            counters: Counters::default(),
        }
    }

    pub fn id(&self) -> PortId {
        PortId::new(self.attachment.config.priority, self.attachment.number)
    }

    pub fn path_cost(&self) -> u32 {
        self.attachment.config.cost.unwrap_or_else(|| path_cost(self.attachment.speed))
    }

    /// 17.20.4.
    pub fn edge_delay(&self) -> Duration {
        match self.attachment.config.point_to_point {
            true => MIGRATE_TIME,
            false => self.vars.designated_times.max_age,
        }
    }

    /// 17.20.5.
    pub fn forward_delay(&self) -> Duration {
        let times = self.vars.designated_times;
        if self.vars.send_rstp { times.hello_time } else { times.forward_delay }
    }

    pub fn state(&self) -> State {
        match (self.vars.learn, self.vars.forward) {
            (_, true) => State::Forwarding,
            (true, false) => State::Learning,
            (false, false) => State::Discarding,
        }
    }

    pub fn status(&self) -> PortStatus {
        PortStatus {
            id: self.id(),
            role: self.vars.role,
            state: self.state(),
            cost: self.path_cost(),
            is_edge: self.vars.oper_edge,
            is_rapid: self.vars.send_rstp,
            is_changing: self.timers.tc_while != Duration::ZERO,
            designated: self.vars.port_priority,
            counters: self.counters,
        }
    }
}
