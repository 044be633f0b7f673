//! What has happened, for the log and for those who follow the event stream.

use std::collections::VecDeque;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::Serialize;
use tokio::sync::watch;
use tracing::info;
use utoipa::ToSchema;

/// The events that a follower who was away can still get.
const KEPT: usize = 1024;

/// What an event is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Stream,
    Switch,
    Link,
    Transaction,
    Alarm,
    Diagnosis,
}

/// One thing that has happened.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Event {
    /// It grows by one with each event, and jumps when the controller starts again.
    pub id: u64,
    /// When, in milliseconds of Unix time.
    pub time_ms: u64,
    pub topic: Topic,
    /// What has happened to the subject, in a word such as `admitted`, `down` or `rolled_back`.
    pub kind: &'static str,
    /// The name or id of the stream, switch, link, transaction, alarm or diagnosis.
    pub subject: String,
    /// The same in a sentence.
    pub message: String,
}

/// Milliseconds of Unix time.
pub fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

pub struct Events {
    kept: VecDeque<Event>,
    latest: watch::Sender<u64>,
}

impl Default for Events {
    fn default() -> Self {
        // Above the ids of any earlier run, and exact in a browser's numbers.
        Self { kept: VecDeque::new(), latest: watch::Sender::new(now_ms() * 1000) }
    }
}

impl Events {
    pub fn tell(&mut self, topic: Topic, kind: &'static str, subject: &str, message: String) {
        info!("{message}");
        if self.kept.len() == KEPT {
            self.kept.pop_front();
        }
        let (id, subject) = (self.latest() + 1, subject.to_owned());
        self.kept.push_back(Event { id, time_ms: now_ms(), topic, kind, subject, message });
        self.latest.send_replace(id);
    }

    pub fn latest(&self) -> u64 {
        *self.latest.borrow()
    }

    /// It changes with each event.
    pub fn subscribe(&self) -> watch::Receiver<u64> {
        self.latest.subscribe()
    }

    /// The first that is kept of those after `id`.
    pub fn after(&self, id: u64) -> Option<&Event> {
        self.kept.get(self.kept.partition_point(|event| event.id <= id))
    }
}
