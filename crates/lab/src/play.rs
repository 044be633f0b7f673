//! Plays a network's streams through its lab, and reports what each listener saw.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use serde::Serialize;
use switchd_control::Failure;
use switchd_linux::clock;
use switchd_model::network::{NodeId, Stream, StreamKind};
use switchd_model::{Duration, Time};

use crate::lab::stale;
use crate::stream::{Listener, Reception, StreamSpec, Talker};
use crate::{Lab, layout};

/// From the talkers being ready to their first frames.
const LEAD: Duration = Duration::from_millis(50);
/// Listening ends when the talkers have finished and the network has been quiet for this long.
const QUIET: Duration = Duration::from_millis(300);
/// A network that is never quiet is listened to for this much longer.
const LONGEST_DRAIN: Duration = Duration::from_secs(10);

/// What came of playing the streams.
#[derive(Debug, Serialize)]
pub struct Playback {
    /// Whether every stream kept its promises.
    pub ok: bool,
    /// For each stream, for each of its listeners.
    pub streams: Vec<StreamResult>,
}

/// What one listener saw of one stream.
#[derive(Debug, Serialize)]
pub struct StreamResult {
    /// The stream's name.
    pub stream: String,
    /// The listener's name.
    pub listener: String,
    /// Frames that the talker sent.
    pub sent: u64,
    /// No deadline or jitter limit was broken and, unless it is best effort, no frame lost.
    pub ok: bool,
    /// The measurements.
    #[serde(flatten)]
    pub reception: Reception,
}

impl Lab<'_> {
    /// Sends every stream for `duration`, or until `stop` is set.
    pub fn play(&self, duration: Duration, stop: &AtomicBool) -> Result<Playback, Failure> {
        // Ids differ from run to run, so that a frame left from the last is not counted.
        let first_id = clock::tai().nanos() as u32;
        let ids =
            || (0..).map(move |index: u32| first_id.wrapping_add(index)).zip(&self.network.streams);
        let mut talkers = self.talkers(ids(), duration)?;
        let mut listeners = self.listeners(ids())?;

        let start = clock::tai() + LEAD;
        let finished = AtomicBool::new(false);
        let sent: BTreeMap<u32, u64> = thread::scope(|scope| {
            for listener in listeners.values_mut() {
                let (finished, mut finished_at) = (&finished, Time::NEVER);
                scope.spawn(move || {
                    listener.listen(|progress, now| {
                        if finished.load(Ordering::Relaxed) {
                            finished_at = finished_at.min(now);
                        }
                        let is_quiet = now > finished_at.max(progress.last_arrival) + QUIET;
                        is_quiet
                            || now > finished_at + LONGEST_DRAIN
                            || stop.load(Ordering::Relaxed)
                    })
                });
            }
            let talking: Vec<_> = talkers
                .values_mut()
                .map(|talker| scope.spawn(move || talker.talk(start, stop)))
                .collect();
            let reports = talking.into_iter().filter_map(|thread| thread.join().ok()).flatten();
            let sent = reports.map(|report| (report.id, report.sent)).collect();
            finished.store(true, Ordering::Relaxed);
            sent
        });

        let mut results = Vec::new();
        for (id, stream) in ids() {
            for path in &stream.paths {
                let key = self.end_of(path.iter().rev())?;
                let sent = sent.get(&id).copied().unwrap_or(0);
                let mut reception =
                    listeners.get(&key).map(|listener| listener.reception(id)).unwrap_or_default();
                reception.lost = sent.saturating_sub(reception.received);
                let is_steady =
                    stream.jitter.is_none_or(|limit| reception.jitter_ns <= limit.nanos());
                let is_whole = stream.kind == StreamKind::Be || (reception.lost == 0 && sent > 0);
                let ok = is_steady && is_whole && reception.deadline_misses == 0;
                let listener = self.network[key.0].name.clone();
                results.push(StreamResult {
                    stream: stream.name.clone(),
                    listener,
                    sent,
                    ok,
                    reception,
                });
            }
        }
        Ok(Playback { ok: results.iter().all(|result| result.ok), streams: results })
    }

    /// The host at the start of `nodes`, and its interface towards the next.
    fn end_of<'n>(
        &self,
        mut nodes: impl Iterator<Item = &'n NodeId>,
    ) -> Result<(NodeId, String), Failure> {
        let mut next = || nodes.next().copied().unwrap_or(NodeId(0));
        let (host, neighbour) = (next(), next());
        Ok((
            host,
            layout::interface_towards(self.network, host, neighbour).map_err(Failure::invalid)?,
        ))
    }

    fn talkers<'s>(
        &self,
        streams: impl Iterator<Item = (u32, &'s Stream)>,
        duration: Duration,
    ) -> Result<BTreeMap<NodeId, Talker>, Failure> {
        let mut talkers: BTreeMap<NodeId, Talker> = BTreeMap::new();
        for (id, stream) in streams {
            let spec = StreamSpec {
                id,
                src: Some(layout::mac(self.network, stream.talker)),
                dst: stream.dst_mac,
                tag: Some((stream.vlan, stream.priority)),
                size: stream.size,
                period: stream.period,
                offset: stream.offset,
                count: Some(StreamSpec::frames_in(duration, stream.period)),
            };
            let ends: BTreeSet<_> = stream
                .paths
                .iter()
                .map(|path| self.end_of(path.iter()))
                .collect::<Result<_, _>>()?;
            let talker = talkers.entry(stream.talker).or_default();
            for (host, interface) in ends {
                self.namespace(host)?
                    .run(|| talker.add(&interface, &spec))
                    .map_err(stale)?
                    .map_err(Failure::refused)?;
            }
        }
        Ok(talkers)
    }

    fn listeners<'s>(
        &self,
        streams: impl Iterator<Item = (u32, &'s Stream)>,
    ) -> Result<BTreeMap<(NodeId, String), Listener>, Failure> {
        let mut expected: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (id, stream) in streams {
            for path in &stream.paths {
                expected
                    .entry(self.end_of(path.iter().rev())?)
                    .or_default()
                    .push((id, stream.deadline));
            }
        }
        let open = |(key, streams): ((NodeId, String), Vec<_>)| {
            let opened =
                self.namespace(key.0)?.run(|| Listener::open(&key.1, None)).map_err(stale)?;
            let mut listener = opened.map_err(Failure::refused)?;
            streams.into_iter().for_each(|(id, deadline)| listener.expect(id, deadline));
            Ok((key, listener))
        };
        expected.into_iter().map(open).collect()
    }
}
