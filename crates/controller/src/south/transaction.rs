//! One network-wide change: prepared everywhere, and then committed at one cycle boundary.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use num_integer::Integer;
use switchd_control::tsn::{Abort, Commit, Prepare, Settings, Stage, Transaction, kind};
use switchd_model::network::NodeId;
use switchd_model::{Problem, Time};
use tokio::time::sleep;

use super::channel::Channel;
use super::session::glance;
use crate::hub::Hub;

/// A switch can abort until 250 ms before a commit's time. The rest is for the commits' answers,
/// and for any aborts.
const LEAD: Duration = Duration::from_millis(500);
/// Lists whose cycles meet less often than this start within one cycle of the longest.
const LONGEST_CYCLE_NS: u64 = 10_000_000_000;
/// How long after its time a switch may take to finish.
const PATIENCE: Duration = Duration::from_secs(5);
/// Above the 40 bits of time in an id, and within the 53 bits that any reader of JSON keeps.
const MARK: u64 = 0x15d1;

/// One switch's part.
pub struct Part {
    pub node: NodeId,
    pub channel: Arc<Channel>,
    pub settings: Settings,
}

/// Why a transaction is not in force everywhere.
pub struct Failed {
    pub refusals: Vec<(NodeId, Problem)>,
    /// Whether it was too late to abort, so that other switches have changed.
    pub has_changed_some: bool,
}

/// An id after `last`, and after those of earlier runs.
pub fn next_id(last: u64) -> u64 {
    (last + 1).max(MARK << 40 | crate::events::now_ms() & ((1 << 40) - 1))
}

/// Whether `switchctl controller` has made this id.
pub fn is_ours(id: u64) -> bool {
    id >> 40 == MARK
}

/// After how long all the lists start a cycle together or, if it `is_urgent`, the first does.
fn common_cycle(parts: &[Part], is_urgent: bool) -> u64 {
    let ports = parts.iter().flat_map(|part| part.settings.ports.values());
    let lists = ports.filter_map(|port| port.gates.as_ref()?.as_ref());
    let cycles: Vec<u64> = lists.map(|gates| gates.cycle().nanos().max(1)).collect();
    if is_urgent {
        return cycles.into_iter().min().unwrap_or(1);
    }
    let common = cycles.iter().try_fold(1_u64, |common, cycle| {
        common.checked_mul(cycle / common.gcd(cycle)).filter(|&all| all <= LONGEST_CYCLE_NS)
    });
    common.or(cycles.iter().copied().max()).unwrap_or(1)
}

async fn everywhere<'a, F: Future<Output = Result<(), Problem>>>(
    parts: &'a [Part],
    step: impl Fn(&'a Part) -> F,
) -> Vec<(NodeId, Problem)> {
    let outcomes = parts.iter().zip(join_all(parts.iter().map(step)).await);
    outcomes.filter_map(|(part, outcome)| Some((part.node, outcome.err()?))).collect()
}

async fn request(part: &Part, kind: u32, body: impl serde::Serialize) -> Result<(), Problem> {
    Ok(part.channel.call::<Transaction>(kind, &body).await.map(drop)?)
}

/// Returns the time of the commit, once it has passed at every switch; none if it has made way for
/// an urgent one.
pub async fn run(
    hub: &Hub,
    transaction: u64,
    parts: &[Part],
    is_urgent: bool,
) -> Result<Option<Time>, Failed> {
    let prepare = |part: &Part| Prepare { transaction, settings: part.settings.clone() };
    let abort = |part| request(part, kind::ABORT, Abort { transaction });
    let refusals = everywhere(parts, |part| request(part, kind::PREPARE, prepare(part))).await;
    if !refusals.is_empty() {
        everywhere(parts, abort).await;
        return Err(Failed { refusals, has_changed_some: false });
    }

    let (clocks, cycle) = (hub.state().clocks(), common_cycle(parts, is_urgent));
    let at = clocks.now_ns.saturating_add(LEAD.as_nanos() as u64).div_ceil(cycle);
    let at = at.saturating_mul(cycle);
    let due = clocks.instant + Duration::from_nanos(at.saturating_sub(clocks.now_ns));
    let commit = |part: &Part| {
        // A clock that is far off has its own boundary at about that time.
        let own = clocks.on(part.node, at).saturating_add(cycle / 2) / cycle * cycle;
        Commit { transaction, at: Some(Time::from_nanos(own)) }
    };
    let mut refusals = everywhere(parts, |part| request(part, kind::COMMIT, commit(part))).await;
    if !refusals.is_empty() {
        let too_late = everywhere(parts, abort).await;
        if too_late.iter().all(|(node, _)| refusals.iter().any(|(own, _)| own == node)) {
            return Err(Failed { refusals, has_changed_some: false });
        }
    }

    while refusals.is_empty() && Instant::now() + LEAD < due {
        if hub.state().is_urgent {
            everywhere(parts, abort).await;
            everywhere(parts, async |part| {
                Ok(glance(hub, part.node, &part.channel).await.map(drop)?)
            })
            .await;
            return Ok(None);
        }
        sleep(Duration::from_millis(20)).await;
    }
    tokio::time::sleep_until(due.into()).await;
    let patience = PATIENCE + Duration::from_nanos(cycle);
    let unfinished = everywhere(parts, |part| finish(hub, part, transaction, due + patience)).await;
    if refusals.is_empty() {
        refusals = unfinished;
    }
    match refusals.is_empty() {
        true => Ok(Some(Time::from_nanos(at))),
        false => Err(Failed { refusals, has_changed_some: true }),
    }
}

/// A switch that goes away after its commit is not waited for. It is reconciled on its return.
async fn finish(hub: &Hub, part: &Part, id: u64, deadline: Instant) -> Result<(), Problem> {
    while let Ok(latest) = glance(hub, part.node, &part.channel).await {
        match latest.filter(|own| own.id == id) {
            Some(Transaction { state: Stage::Done, .. }) => break,
            Some(Transaction { problem: Some(problem), .. }) => return Err(problem),
            Some(Transaction { state: Stage::Scheduled | Stage::Armed, .. })
                if Instant::now() < deadline =>
            {
                sleep(Duration::from_millis(10)).await;
            }
            _ => {
                _ = request(part, kind::ABORT, Abort { transaction: id }).await;
                let cause = "it did not carry out the commit in time";
                return Err(Problem::new(cause, "check its clock, and look for other controllers"));
            }
        }
    }
    Ok(())
}
