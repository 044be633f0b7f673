//! Changes of the intent, one at a time: streams that come and go, and links that do.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::Value;
use switchd_control::tsn::{Prepare, kind};
use switchd_model::Problem;
use switchd_model::diagnostic::excerpt;
use switchd_model::network::{LinkId, NodeId};
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tracing::warn;

use crate::error::{Error, Kind};
use crate::events::Topic;
use crate::hub::{Hub, State};
use crate::intent::{Fate, Intent};
use crate::south::channel::Trouble;
use crate::south::switch::Switch;
use crate::store::{Edit, name_in};
use crate::watch::alarms::Concern;

/// A switch that takes longer to check a share counts as absent.
const CHECK_PATIENCE: Duration = Duration::from_secs(2);
const SURVEY_INTERVAL: Duration = Duration::from_millis(500);
/// The wait after a plan for failed links could not be made.
const REPLAN_BACKOFF: Duration = Duration::from_secs(10);

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    spawn_blocking(work).await?
}

/// Works out the next intent, has the switches check it, stores it and puts it in force.
///
/// It runs in a task of its own, so that a client that hangs up cannot stop it halfway.
async fn change(
    hub: &Arc<Hub>,
    work: impl FnOnce(&Intent, &Hub) -> Result<(Intent, Edit), Error> + Send + 'static,
) -> Result<(), Error> {
    let hub = hub.clone();
    let task = tokio::spawn(async move {
        let mut store = hub.store.clone().lock_owned().await;
        let (old, own) = (hub.state().intent.clone(), hub.clone());
        let (new, edit) = blocking(move || work(&old, &own)).await?;
        let (new, is_admission) = (Arc::new(new), matches!(edit, Edit::Admit { .. }));
        if is_admission {
            check(&hub, &new).await?;
        }
        let stored = new.clone();
        let record = move || match store.record(&edit, || stored.ledger()) {
            Ok(()) => Ok(store),
            Err(problem) => Err(Error::new(Kind::Storage, problem)),
        };
        let _turn = blocking(record).await?;
        hub.state().adopt(new);
        hub.for_deployer.notify_one();
        Ok(())
    });
    task.await?
}

/// Asks each connected switch whether it would take what is new in its share.
async fn check(hub: &Hub, new: &Intent) -> Result<(), Error> {
    let questions = {
        let state = hub.state();
        let ask = |node: NodeId| {
            let channel = state.connection(node)?.channel.clone();
            let settings = new.share(node).news(state.intent.share(node));
            Some(async move {
                let request = Prepare { transaction: 0, settings };
                (node, timeout(CHECK_PATIENCE, channel.call::<bool>(kind::CHECK, &request)).await)
            })
        };
        Vec::from_iter(new.changed_switches().filter_map(ask))
    };
    for (node, answer) in join_all(questions).await {
        if let Ok(Err(Trouble::Refused(problem))) = answer {
            let subject = format!("switch {} refuses it", new.network()[node].name);
            return Err(Error::new(Kind::Refused, problem.about(subject)));
        }
    }
    Ok(())
}

/// Admits the stream with these keys.
pub async fn admit(hub: &Arc<Hub>, keys: Value) -> Result<(), Error> {
    let name = excerpt(name_in(&keys));
    let outcome = change(hub, move |intent, hub| intent.with_stream(keys, &hub.options)).await;
    if let Err(Error { kind: Kind::Refused, problem }) = &outcome {
        let message = format!("stream `{name}` is refused: {}", problem.cause);
        hub.state().events.tell(Topic::Stream, "refused", &name, message);
    }
    outcome
}

pub async fn remove(hub: &Arc<Hub>, name: String) -> Result<(), Error> {
    change(hub, move |intent, hub| intent.without_stream(name, &hub.options)).await?;
    if hub.state().intent.entries().iter().any(|entry| entry.loss.is_some()) {
        // A stream that a failure has dropped may fit now.
        let hub = hub.clone();
        let retry = async move { replan(&hub, None).await.map_err(|own| warn!("{}", own.problem)) };
        _ = tokio::spawn(retry).await;
    }
    Ok(())
}

/// Keeps the links surveyed, and the plan off those that have failed.
pub async fn follow_links(hub: Arc<Hub>) {
    let mut hopeless: Option<(BTreeSet<LinkId>, Instant)> = None;
    loop {
        _ = timeout(SURVEY_INTERVAL, hub.for_surveyor.notified()).await;
        let failed = {
            let mut state = hub.state();
            state.survey();
            state.clear_quiet_listeners();
            Some(state.failed_links()).filter(|failed| failed != state.intent.failed())
        };
        hopeless.take_if(|(_, since)| since.elapsed() > REPLAN_BACKOFF);
        let is_new = |failed: &_| hopeless.as_ref().is_none_or(|(tried, _)| tried != failed);
        if let Some(failed) = failed.filter(is_new)
            && let Err(Error { problem, .. }) = replan(&hub, Some(failed.clone())).await
        {
            let message = format!("no plan avoids the failed links: {}", problem.cause);
            hub.state().events.tell(Topic::Link, "unplanned", "", message);
            hopeless = Some((failed, Instant::now()));
        }
    }
}

/// Plans for these failed links, or again for those of the intent.
async fn replan(hub: &Arc<Hub>, failed: Option<BTreeSet<LinkId>>) -> Result<(), Error> {
    let mut store = hub.store.clone().lock_owned().await;
    let (old, own) = (hub.state().intent.clone(), hub.clone());
    let work = move || old.with_failed(failed.as_ref().unwrap_or(old.failed()), &own.options);
    let new = Arc::new(blocking(work).await?);
    hub.state().adopt(new.clone());
    hub.for_deployer.notify_one();
    // Streams must not wait for the disk, and a restart would make the same plan again.
    let stored: Result<(), Problem> = spawn_blocking(move || store.rewrite(&new.ledger())).await?;
    stored.unwrap_or_else(|problem| warn!("{problem}"));
    Ok(())
}

impl State {
    fn adopt(&mut self, new: Arc<Intent>) {
        let old = std::mem::replace(&mut self.intent, new.clone());
        // Freeing it takes a millisecond, which nobody need wait for.
        spawn_blocking(move || drop(old));
        self.ties.add(new.changed_switches().collect());
        for (name, fate) in &new.touched {
            self.is_urgent |= matches!(fate, Fate::Rerouted | Fate::Retimed);
            self.measurements.remove(name);
            self.clear_all(|alarm| alarm.concern.stream.as_ref() == Some(name));
            let (kind, story) = match fate {
                Fate::Admitted => ("admitted", "is admitted"),
                Fate::Removed => ("removed", "is removed"),
                Fate::Rerouted => ("rerouted", "has a new route"),
                Fate::Retimed => ("retimed", "has a new route, and must be sent at another time"),
                Fate::Dropped => ("dropped", "has lost its place"),
            };
            self.events.tell(Topic::Stream, kind, name, format!("stream `{name}` {story}"));
        }
        self.raise_degraded();
    }

    /// Raises an alarm for each stream that lacks a listener or a path.
    pub fn raise_degraded(&mut self) {
        let intent = self.intent.clone();
        let streams = intent.entries().iter().zip(&intent.network().streams);
        let unplaced = streams.filter_map(|(entry, own)| Some((&*own.name, entry.loss.as_ref()?)));
        let orphans = intent.orphans().iter().map(|own| (name_in(&own.keys), &own.problem));
        for (name, problem) in unplaced.chain(orphans) {
            self.raise(Concern::degraded(name), format!("stream `{name}`: {}", problem.cause));
        }
    }

    /// The switches on a stream's route that do not have it yet.
    pub fn awaited(&self, index: usize) -> impl Iterator<Item = NodeId> {
        let (network, since) = (self.intent.network(), self.intent.entries()[index].generation);
        let hops = self.intent.plan().streams[index].iter().flat_map(|own| &own.hops);
        let nodes: BTreeSet<NodeId> = hops.map(|hop| network.sender(hop.port)).collect();
        nodes.into_iter().filter(move |node| {
            let lacks = |own: &Switch| !own.holds(since.min(self.intent.share(*node).generation));
            self.switches.get(node).is_some_and(lacks)
        })
    }

    /// Whether a stream flows, and every switch on its way can be asked about it.
    pub fn is_observable(&self, index: usize) -> bool {
        let hops = self.intent.plan().streams[index].iter().flat_map(|own| &own.hops);
        let mut nodes = hops.map(|hop| self.intent.network().sender(hop.port));
        let is_there = |node| self.switches.get(&node).is_none_or(|own| own.connection.is_some());
        self.is_flowing(index) && nodes.all(is_there)
    }

    /// Whether a stream has a place, and all its switches have it.
    pub fn is_flowing(&self, index: usize) -> bool {
        self.intent.plan().streams[index].is_some() && self.awaited(index).next().is_none()
    }
}
