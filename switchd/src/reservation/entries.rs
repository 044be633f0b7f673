//! A reservation as flows and a policer.

use switchd_abi::policing::MAX_BURST_BYTES;
use switchd_abi::wire::FCS_LEN;
use switchd_control::report::Origin;
use switchd_model::rule::{Action, Pattern, PortRef, Rule};
use switchd_model::switch::{FilterConfig, MeterConfig};
use switchd_model::{Class, Duration, Problem, Rate, SrClass};
use switchd_srp::Spec;

use crate::flows::{Flow, Resolve};

const FORWARD_PRIORITY: u16 = 65_535;
const BLOCK_PRIORITY: u16 = 65_534;

/// Where a stream's frames go.
#[derive(Clone, PartialEq, Eq)]
pub struct Forwarding {
    pub spec: Spec,
    pub from: String,
    /// Each port's queue and name, in order.
    pub to: Vec<(Class, String)>,
}

/// What the data plane has for one stream.
pub struct Entries {
    pub forwarding: Forwarding,
    pub flows: Vec<Flow>,
    /// The id of its stream filter and its meter, which it has only while its frames go anywhere.
    pub policer: u32,
}

fn flow(
    priority: u16,
    pattern: Pattern,
    actions: Vec<Action>,
    resolve: Resolve<'_>,
) -> Result<Flow, Problem> {
    Flow::new(Rule { priority, cookie: 0, pattern, actions }, Origin::Srp, resolve)
}

/// Flows that keep streams from being flooded while a new daemon has yet to hear of them.
pub fn takeover_guard(vlan: u16, resolve: Resolve<'_>) -> Result<Vec<Flow>, Problem> {
    let groups = "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00";
    let flows = SrClass::ALL.map(|class| {
        flow(
            0,
            format!("{groups},dl_vlan={vlan},dl_vlan_pcp={}", class.priority()).parse()?,
            Vec::new(),
            resolve,
        )
    });
    flows.into_iter().collect()
}

impl Forwarding {
    /// Others may use a station's address, or the same group, so there the priority tells the
    /// stream's frames apart.
    fn pattern(&self, is_from_talker: bool) -> Result<Pattern, Problem> {
        let Spec { dst, vlan, priority, .. } = self.spec;
        let narrowing = if dst.is_group() && is_from_talker {
            String::new()
        } else {
            format!(",dl_vlan_pcp={priority}")
        };
        let pattern: Pattern = format!("dl_dst={dst},dl_vlan={vlan}{narrowing}").parse()?;
        Ok(Pattern { in_port: is_from_talker.then(|| PortRef::Name(self.from.clone())), ..pattern })
    }

    /// One for what comes from the talker, and one that drops what comes from others.
    pub fn flows(&self, resolve: Resolve<'_>) -> Result<Vec<Flow>, Problem> {
        let by_queue = self.to.chunk_by(|(one, _), (other, _)| one == other);
        let actions = by_queue.flat_map(|ports| {
            let outputs = ports.iter().map(|(_, name)| Action::Output(PortRef::Name(name.clone())));
            [Action::SetQueue(ports[0].0)].into_iter().chain(outputs)
        });
        let forward = flow(FORWARD_PRIORITY, self.pattern(true)?, actions.collect(), resolve)?;
        let block = flow(BLOCK_PRIORITY, self.pattern(false)?, Vec::new(), resolve)?;
        Ok([forward, block].map(Flow::above_users).into())
    }
}

impl Entries {
    /// Holds the stream to what it has declared. It may be `burst` and two frames ahead.
    pub fn policer(&self, burst: Duration) -> Option<(FilterConfig, MeterConfig)> {
        let (spec, id) = (self.forwarding.spec, Some(self.policer));
        let pattern =
            self.forwarding.pattern(true).ok().filter(|_| !self.forwarding.to.is_empty())?;
        let frame = u64::from(spec.frame_len() + FCS_LEN);
        let frames_ahead =
            u128::from(spec.frame_rate()) * u128::from(burst.nanos()) / 1_000_000_000;
        let cbs = (frames_ahead + 2 * u128::from(spec.max_interval_frames)) * u128::from(frame);
        // A shorter payload is padded to this.
        let max_sdu = spec.max_frame_size.max(46);
        let filter = FilterConfig {
            id,
            patterns: Some(vec![pattern]),
            max_sdu,
            meter: id,
            ..FilterConfig::default()
        };
        let (cir, cbs) = (
            Rate::from_bps(frame * 8 * spec.frame_rate()),
            Some(cbs.min(MAX_BURST_BYTES.into()) as u32),
        );
        Some((filter, MeterConfig { id, cir, cbs, ..MeterConfig::default() }))
    }
}
