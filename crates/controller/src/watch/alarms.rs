//! The alarms: one for each thing that is wrong, for as long as it is.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use serde::Serialize;
use utoipa::ToSchema;

use crate::events::{Topic, now_ms};
use crate::hub::State;

/// The alarms that are kept after they have ended.
const KEPT: usize = 256;
/// A listener does not say when its trouble is over, and repeats it every second until then.
const LISTENER_QUIET: Duration = Duration::from_secs(10);
/// The first wait before an alarm that nothing explains is diagnosed again. It doubles.
const FIRST_RETRY: Duration = Duration::from_secs(5);

/// Who has raised an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// The controller, from what the switches report.
    Controller,
    /// The controller, from its samples of postcards.
    Monitor,
    /// A listener, through the API.
    Listener,
}

/// What an alarm is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
pub struct Concern {
    pub origin: Origin,
    /// For a stream `late`, `missing`, `degraded` or a listener's own kinds. For a link `down`,
    /// `miswired`, `no_probes` or `stray`. For a switch `disconnected` or `refused`.
    pub kind: &'static str,
    pub stream: Option<String>,
    pub listener: Option<String>,
    pub link: Option<String>,
    pub switch: Option<String>,
}

/// One alarm.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Alarm {
    pub id: u64,
    #[serde(flatten)]
    pub concern: Concern,
    /// What is wrong, in a sentence.
    pub message: String,
    /// Whether it still is.
    pub active: bool,
    /// When it was raised, in milliseconds of Unix time.
    pub raised_ms: u64,
    /// When it ended.
    pub cleared_ms: Option<u64>,
    /// The latest diagnosis that it has started, or that explains it.
    pub diagnosis: Option<u64>,
    #[serde(skip)]
    repeated: Instant,
    /// When it is next to be diagnosed, and how long the wait after that is.
    #[serde(skip)]
    retry: Option<(Instant, Duration)>,
}

#[derive(Default)]
pub struct Alarms {
    active: BTreeMap<Concern, Alarm>,
    ended: VecDeque<Alarm>,
    last_id: u64,
}

impl Concern {
    fn own(kind: &'static str) -> Self {
        let (stream, listener, link, switch) = Default::default();
        Self { origin: Origin::Controller, kind, stream, listener, link, switch }
    }

    pub fn switch(kind: &'static str, name: &str) -> Self {
        Self { switch: Some(name.to_owned()), ..Self::own(kind) }
    }

    pub fn link(kind: &'static str, name: &str) -> Self {
        Self { link: Some(name.to_owned()), ..Self::own(kind) }
    }

    pub fn degraded(stream: &str) -> Self {
        Self { stream: Some(stream.to_owned()), ..Self::own("degraded") }
    }

    pub fn reception(origin: Origin, kind: &'static str, stream: &str, listener: &str) -> Self {
        let (stream, listener) = (Some(stream.to_owned()), Some(listener.to_owned()));
        Self { origin, stream, listener, ..Self::own(kind) }
    }
}

impl Alarms {
    /// The active ones and then the others, each from the newest.
    pub fn list(&self) -> Vec<Alarm> {
        let mut active: Vec<Alarm> = self.active().cloned().collect();
        active.sort_by_key(|alarm| std::cmp::Reverse(alarm.id));
        active.into_iter().chain(self.ended.iter().cloned()).collect()
    }

    pub fn active(&self) -> impl Iterator<Item = &Alarm> {
        self.active.values()
    }

    /// The oldest that is due for a diagnosis.
    pub fn undiagnosed(&self) -> Option<&Alarm> {
        let now = Instant::now();
        let due = self.active().filter(|alarm| alarm.retry.is_some_and(|(at, _)| at <= now));
        due.min_by_key(|alarm| alarm.id)
    }

    /// Notes the outcome of a diagnosis that began at `started`. If that does not explain its own
    /// alarm, or finds nothing for any, they wait before they get another.
    pub fn handle_diagnosis(&mut self, id: u64, started_ms: u64, explained: &[&str]) {
        for alarm in self.active.values_mut() {
            let Some((_, wait)) = alarm.retry else { continue };
            if alarm.concern.stream.as_deref().is_some_and(|own| explained.contains(&own)) {
                (alarm.diagnosis, alarm.retry) = (Some(id), None);
            } else if alarm.diagnosis == Some(id)
                || (explained.is_empty() && alarm.raised_ms <= started_ms)
            {
                alarm.retry = Some((Instant::now() + wait, (wait * 2).min(FIRST_RETRY * 100)));
            }
        }
    }

    pub fn note_diagnosis(&mut self, concern: &Concern, id: u64) {
        self.active.get_mut(concern).into_iter().for_each(|alarm| alarm.diagnosis = Some(id));
    }
}

impl State {
    /// Raises an alarm, or says that its trouble goes on.
    pub fn raise(&mut self, concern: Concern, message: String) -> &Alarm {
        let (Alarms { active, last_id, .. }, now) = (&mut self.alarms, Instant::now());
        let alarm = active.entry(concern).or_insert_with_key(|concern| {
            *last_id += 1;
            let story = format!("alarm {last_id}: {message}");
            self.events.tell(Topic::Alarm, "raised", &last_id.to_string(), story);
            Alarm {
                id: *last_id,
                concern: concern.clone(),
                message: String::new(),
                active: true,
                raised_ms: now_ms(),
                cleared_ms: None,
                diagnosis: None,
                repeated: now,
                retry: concern.listener.is_some().then_some((now, FIRST_RETRY)),
            }
        });
        (alarm.message, alarm.repeated) = (message, now);
        alarm
    }

    pub fn clear(&mut self, concern: &Concern) {
        let Some(alarm) = self.alarms.active.remove(concern) else { return };
        let story = format!("alarm {} is over: {}", alarm.id, alarm.message);
        self.events.tell(Topic::Alarm, "cleared", &alarm.id.to_string(), story);
        self.alarms.ended.truncate(KEPT - 1);
        self.alarms.ended.push_front(Alarm { active: false, cleared_ms: Some(now_ms()), ..alarm });
    }

    /// Raises an alarm if there is a message, and clears it otherwise.
    pub fn report(&mut self, concern: Concern, message: Option<String>) {
        match message {
            Some(message) => _ = self.raise(concern, message),
            None => self.clear(&concern),
        }
    }

    pub fn clear_all(&mut self, is_over: impl Fn(&Alarm) -> bool) {
        let over = self.alarms.active().filter(|alarm| is_over(alarm));
        let over: Vec<Concern> = over.map(|alarm| alarm.concern.clone()).collect();
        over.iter().for_each(|concern| self.clear(concern));
    }

    pub fn clear_quiet_listeners(&mut self) {
        self.clear_all(|alarm| {
            alarm.concern.origin == Origin::Listener && alarm.repeated.elapsed() > LISTENER_QUIET
        });
    }
}
