//! The 802.1CB functions of replicated streams: where frames are numbered, and how long a
//! listener's switch must remember them.

use switchd_abi::redundancy::MAX_HISTORY;
use switchd_model::Duration;
use switchd_model::network::{Network, NodeId, Stream};
use switchd_model::plan::{Plan, StreamPlan};
use switchd_model::rule::Action;
use switchd_model::switch::{GenerationConfig, LatentErrorConfig, RecoveryConfig, SwitchConfig};

/// Software can hold one copy up for far longer than any bound says.
const STALL: Duration = Duration::from_millis(100);
/// The standard's timers count these.
const TICK: Duration = Duration::from_millis(1);

/// The copies of one stream that meet at one listener's switch.
#[derive(Clone, Copy, Debug)]
pub struct Merge {
    /// The stream's place in the network.
    pub stream: usize,
    pub switch: NodeId,
    pub paths: usize,
    /// The most by which one copy comes before another; none if that has no bound.
    pub skew: Option<Duration>,
}

/// Those of `plan` at the switches that are `meant`.
pub fn merges(network: &Network, plan: &Plan, is_meant: impl Fn(NodeId) -> bool) -> Vec<Merge> {
    let (mut merges, mut unscheduled) = (Vec::<Merge>::new(), Vec::new());
    for (index, (stream, own)) in network.streams.iter().zip(&plan.streams).enumerate() {
        let Some(own) = own.as_ref().filter(|_| stream.redundancy > 1) else { continue };
        for (place, hop) in own.hops.iter().enumerate() {
            let (switch, next) = (network.sender(hop.port), network.receiver(hop.port));
            let is_tagged =
                hop.parent.is_some_and(|at| network.is_tagged(stream, own.hops[at].port));
            let mut known = merges.iter().rev().take_while(|merge| merge.stream == index);
            if is_tagged
                && !network[next].is_switch()
                && is_meant(switch)
                && known.all(|merge| merge.switch != switch)
            {
                unscheduled.extend(hop.window.is_none().then_some((merges.len(), next)));
                let (paths, skew) =
                    (own.feeders(network, place).count(), skew(network, own, place));
                merges.push(Merge { stream: index, switch, paths, skew });
            }
        }
    }
    if !unscheduled.is_empty() {
        switchd_bounds::inquire(network, plan, |bounds_of| {
            for (place, listener) in unscheduled {
                let bound = bounds_of(merges[place].stream)
                    .into_iter()
                    .find(|own| own.listener == listener);
                merges[place].skew = bound.and_then(|own| Some(own.worst_case? - own.best_case));
            }
        });
    }
    merges
}

/// From the first opening to the last closing of the windows that feed the hop at `place`.
fn skew(network: &Network, plan: &StreamPlan, place: usize) -> Option<Duration> {
    let times = || {
        plan.feeders(network, place).filter_map(|at| {
            let (window, cable) =
                (plan.hops[at].window?, network[plan.hops[at].port.link()].propagation_delay);
            Some((window.open + cable, window.close() + cable))
        })
    };
    let (first, last) = (times().map(|own| own.0).min()?, times().map(|own| own.1).max()?);
    Some(last - first + network.precision())
}

impl Merge {
    /// Whether a history can span the frames that one path may be ahead of another.
    pub fn fits(&self, network: &Network) -> bool {
        let period = network.streams[self.stream].period;
        self.skew.is_some_and(|skew| skew <= period.times(u64::from(MAX_HISTORY) - 2))
    }

    /// A reset must wait for the slower copy, which would else pass again. The history spans the
    /// skew and that wait, so a number after any gap is either within it or follows a reset.
    fn config(&self, stream: &Stream, id: u16) -> RecoveryConfig {
        let period = stream.period;
        let half = period.times(u64::from(MAX_HISTORY) / 2);
        let skew = self.skew.unwrap_or(half);
        let reset = (skew + period).times(2).max(STALL.min(half));
        let reset = TICK.times(reset.nanos().div_ceil(TICK.nanos()).min(u32::MAX.into()));
        let frames = (reset + skew).nanos().div_ceil(period.nanos()).saturating_add(2);
        let paths = self.paths as u16;
        RecoveryConfig {
            id: Some(id),
            stream: Some(stream.name.clone()),
            history_length: frames.min(MAX_HISTORY.into()) as u16,
            reset_timeout: reset,
            latent_error: (paths > 1).then(|| LatentErrorConfig { paths, ..Default::default() }),
            ..RecoveryConfig::default()
        }
    }

    /// The actions that let one copy of a frame on, without its tag. Their function is added to
    /// `file` for the first flow that names it.
    pub fn actions(&self, network: &Network, file: &mut SwitchConfig) -> [Action; 2] {
        let stream = &network.streams[self.stream];
        let known = file.recoveries.iter().find(|own| own.stream.as_ref() == Some(&stream.name));
        let id = known.and_then(|own| own.id).unwrap_or_else(|| {
            let id = free_id(stream, |id| file.recoveries.iter().any(|own| own.id == Some(id)));
            file.recoveries.push(self.config(stream, id));
            id
        });
        [Action::Recover(id), Action::PopRTag]
    }
}

/// The action that numbers the frames of `stream`. Its function is added to `file`.
pub fn numbering(stream: &Stream, file: &mut SwitchConfig) -> Action {
    let id = free_id(stream, |id| file.generations.iter().any(|own| own.id == Some(id)));
    file.generations.push(GenerationConfig { id: Some(id), stream: Some(stream.name.clone()) });
    Action::Sequence(id)
}

/// A function's state belongs to its id. So that follows from the end of the stream's address,
/// which a running stream keeps.
fn free_id(stream: &Stream, is_taken: impl Fn(u16) -> bool) -> u16 {
    let own = (stream.dst_mac.bits() as u16).saturating_add(1);
    (own..=u16::MAX).chain(1..own).find(|&id| !is_taken(id)).unwrap_or(own)
}
