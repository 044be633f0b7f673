//! One application on one port: an applicant and a registrar for each attribute, and the timers.

use std::collections::BTreeMap;

use switchd_model::switch::MrpTimers;
use switchd_model::{Duration, Time};

use super::applicant::Applicant;
use super::{Application, Event, Item, Key, Kind, Value};

const PERIODIC: Duration = Duration::from_secs(1);

/// A change of what the neighbour declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Indication {
    /// With whether it calls it new.
    Join(Value, bool),
    Leave(Value),
}

/// 802.1Q table 10-4.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Registrar {
    In,
    /// Until this time.
    Leaving(Time),
    Empty,
}

struct Entry {
    applicant: Applicant,
    registrar: Registrar,
    /// What is or was last declared, and registered.
    own: Value,
    theirs: Value,
}

impl Entry {
    fn new(value: Value) -> Self {
        Self {
            applicant: Applicant::default(),
            registrar: Registrar::Empty,
            own: value,
            theirs: value,
        }
    }

    fn start_leaving(&mut self, at: Time) {
        if self.registrar == Registrar::In {
            self.registrar = Registrar::Leaving(at);
        }
    }
}

pub struct Participant {
    application: Application,
    timers: MrpTimers,
    entries: BTreeMap<Key, Entry>,
    /// How many talkers, listeners and others are registered, and may be.
    registered: [usize; 3],
    limits: [usize; 3],
    /// Declarations that found no room.
    pub refused: u64,
    random: fastrand::Rng,
    leave_all_at: Time,
    periodic_at: Time,
    /// No registrar's timer runs out before this.
    next_leave: Time,
    last_sent: Option<Time>,
    next_send: Time,
}

/// The other of a stream's two talker attributes.
fn twin((kind, id): Key) -> Option<Key> {
    match kind {
        Kind::Advertise => Some((Kind::Failed, id)),
        Kind::Failed => Some((Kind::Advertise, id)),
        _ => None,
    }
}

fn pool(kind: Kind) -> usize {
    match kind {
        Kind::Advertise | Kind::Failed => 0,
        Kind::Listener => 1,
        Kind::Domain | Kind::Vlan => 2,
    }
}

impl Participant {
    /// It starts with a LeaveAll, so that a neighbour that knew an earlier one declares again.
    pub fn new(
        application: Application,
        timers: MrpTimers,
        max_streams: usize,
        seed: u64,
        now: Time,
    ) -> Self {
        let is_mvrp = application == Application::Mvrp;
        Self {
            application,
            timers,
            entries: BTreeMap::new(),
            registered: [0; 3],
            limits: [max_streams, max_streams, if is_mvrp { 4096 } else { 64 }],
            refused: 0,
            random: fastrand::Rng::with_seed(seed),
            leave_all_at: now,
            periodic_at: if is_mvrp { now + PERIODIC } else { Time::NEVER },
            next_leave: Time::NEVER,
            last_sent: None,
            next_send: Time::NEVER,
        }
    }

    /// News leaves at once, but for at most three times in one and a half join times.
    fn earliest_news(&self) -> Time {
        self.last_sent
            .map_or(Time::ZERO, |last| last + Duration::from_nanos(self.timers.join.nanos() / 2))
    }

    fn request_for(&mut self, applicant: Applicant) {
        if applicant.has_news() {
            self.next_send = self.next_send.min(self.earliest_news());
        } else if !applicant.is_quiet() {
            self.next_send = self
                .next_send
                .min(self.last_sent.map_or(Time::ZERO, |last| last + self.timers.join));
        }
    }

    /// Declares a value, in place of any other of the same attribute.
    pub fn declare(&mut self, value: Value) {
        twin(value.key()).into_iter().for_each(|key| self.leave(key));
        let entry = self.entries.entry(value.key()).or_insert_with(|| Entry::new(value));
        entry.own = value;
        // `New` would make neighbours forget the stations of a VLAN.
        entry.applicant = match value {
            Value::Talker(..) | Value::Listener(..) => Applicant::Vn,
            Value::Domain(..) | Value::Vlan(_) => entry.applicant.join(),
        };
        let applicant = entry.applicant;
        self.request_for(applicant);
    }

    /// Withdraws the attribute that has this value, or another.
    pub fn withdraw(&mut self, value: Value) {
        twin(value.key()).into_iter().chain([value.key()]).for_each(|key| self.leave(key));
    }

    /// Declares as new the attribute that has this value or another, if it is declared.
    pub fn renew(&mut self, value: Value) {
        let mut entries = twin(value.key())
            .into_iter()
            .chain([value.key()])
            .filter_map(|key| self.entries.get(&key));
        if let Some(entry) = entries.find(|entry| entry.applicant.is_declaring()) {
            self.declare(entry.own);
        }
    }

    /// Withdraws everything.
    pub fn withdraw_all(&mut self) {
        Vec::from_iter(self.entries.keys().copied()).into_iter().for_each(|key| self.leave(key));
    }

    /// Withdraws every talker and listener.
    pub fn withdraw_streams(&mut self) {
        let keys =
            self.entries.keys().filter(|(kind, _)| !matches!(kind, Kind::Domain | Kind::Vlan));
        Vec::from_iter(keys.copied()).into_iter().for_each(|key| self.leave(key));
    }

    fn leave(&mut self, key: Key) {
        let Some(entry) = self.entries.get_mut(&key) else { return };
        entry.applicant = entry.applicant.leave();
        let applicant = entry.applicant;
        self.request_for(applicant);
    }

    /// The domains and VLANs that the neighbour declares.
    pub fn registered(&self, kind: Kind) -> impl Iterator<Item = Value> {
        let entries = self.entries.range((kind, 0)..=(kind, u64::MAX)).map(|(_, entry)| entry);
        entries.filter(|entry| entry.registrar != Registrar::Empty).map(|entry| entry.theirs)
    }

    /// Whether the neighbour declares the attribute that has this value, or another.
    pub fn has_registered(&self, value: Value) -> bool {
        let mut entries = twin(value.key())
            .into_iter()
            .chain([value.key()])
            .filter_map(|key| self.entries.get(&key));
        entries.any(|entry| entry.registrar != Registrar::Empty)
    }

    /// Takes in one PDU.
    pub fn receive(&mut self, items: &[Item], now: Time) -> Vec<Indication> {
        let (mut indications, mut left) = (Vec::new(), Vec::new());
        for &item in items {
            match item {
                Item::Event(event, value) => {
                    indications.extend(self.receive_event(event, value, now))
                }
                // Some senders flag every vector, which must not undo the ones before.
                Item::LeaveAll(kind) if !left.contains(&kind) => {
                    left.push(kind);
                    let keys = self
                        .entries
                        .range((kind, 0)..=(kind, u64::MAX))
                        .map(|(_, entry)| entry.theirs);
                    Vec::from_iter(keys)
                        .into_iter()
                        .for_each(|value| _ = self.receive_event(Event::Lv, value, now));
                    // Without all types, ours is still needed for the others.
                    if left.len() == self.application.kinds().len() && self.last_sent.is_some() {
                        self.restart_leave_all(now);
                    }
                }
                Item::LeaveAll(_) => {}
            }
        }
        indications
    }

    fn receive_event(&mut self, event: Event, value: Value, now: Time) -> Option<Indication> {
        let (key, is_join) =
            (value.key(), matches!(event, Event::New | Event::JoinIn | Event::JoinMt));
        if is_join && !self.has_registered(value) {
            let pool = pool(key.0);
            if self.registered[pool] >= self.limits[pool] {
                self.refused += 1;
                return None;
            }
            self.registered[pool] += 1;
        }
        if let Some(other) =
            twin(key).filter(|_| is_join).and_then(|key| self.entries.get_mut(&key))
        {
            other.registrar = Registrar::Empty;
        }
        let entry = match is_join {
            true => self.entries.entry(key).or_insert_with(|| Entry::new(value)),
            false => self.entries.get_mut(&key)?,
        };
        let is_news =
            event == Event::New || entry.registrar == Registrar::Empty || entry.theirs != value;
        if is_join {
            (entry.registrar, entry.theirs) = (Registrar::In, value);
        } else if event == Event::Lv {
            entry.start_leaving(now + self.timers.leave);
            self.next_leave = self.next_leave.min(now + self.timers.leave);
        }
        entry.applicant = entry.applicant.receive(event);
        let applicant = entry.applicant;
        self.request_for(applicant);
        (is_join && is_news).then_some(Indication::Join(value, event == Event::New))
    }

    fn restart_leave_all(&mut self, now: Time) {
        let period = self.timers.leave_all.nanos();
        self.leave_all_at =
            now + Duration::from_nanos(self.random.u64(period..=period + period / 2));
    }

    /// When [`Self::expire`] or [`Self::transmit`] next has work.
    pub fn deadline(&self) -> Time {
        self.next_send
            .min(self.next_leave)
            .min(self.periodic_at)
            .min(self.leave_all_at.max(self.earliest_news()))
    }

    /// Ends the registrations whose time is up.
    pub fn expire(&mut self, now: Time) -> Vec<Indication> {
        let mut indications = Vec::new();
        if self.next_leave > now {
            return indications;
        }
        self.next_leave = Time::NEVER;
        for (&(kind, _), entry) in &mut self.entries {
            match entry.registrar {
                Registrar::Leaving(at) if at <= now => {
                    entry.registrar = Registrar::Empty;
                    self.registered[pool(kind)] -= 1;
                    indications.push(Indication::Leave(entry.theirs));
                }
                Registrar::Leaving(at) => self.next_leave = self.next_leave.min(at),
                Registrar::In | Registrar::Empty => {}
            }
        }
        self.forget_idle();
        indications
    }

    fn forget_idle(&mut self) {
        self.entries.retain(|_, entry| {
            entry.applicant != Applicant::Vo || entry.registrar != Registrar::Empty
        });
    }

    /// What it has to say now. That may take several PDUs, so nothing is left out of a LeaveAll.
    pub fn transmit(&mut self, now: Time) -> Vec<Item> {
        if self.periodic_at <= now {
            self.periodic_at = now + PERIODIC;
            self.entries
                .values_mut()
                .for_each(|entry| entry.applicant = entry.applicant.periodic());
            self.request_for(Applicant::Aa);
        }
        let has_leave_all = self.leave_all_at.max(self.earliest_news()) <= now;
        let mut items = Vec::new();
        if self.next_send > now && !has_leave_all {
            return items;
        }
        if has_leave_all {
            self.restart_leave_all(now);
            self.next_leave = self.next_leave.min(now + self.timers.leave);
            items.extend(self.application.kinds().iter().map(|&kind| Item::LeaveAll(kind)));
        }
        for entry in self.entries.values_mut() {
            if has_leave_all {
                entry.start_leaving(now + self.timers.leave);
            }
            let value =
                if matches!(entry.applicant, Applicant::Lo) { entry.theirs } else { entry.own };
            let (event, next) =
                entry.applicant.transmit(entry.registrar == Registrar::In, has_leave_all);
            entry.applicant = next;
            items.extend(event.map(|event| Item::Event(event, value)));
        }
        self.forget_idle();
        self.last_sent = Some(now).filter(|_| !items.is_empty()).or(self.last_sent);
        let is_quiet = self.entries.values().all(|entry| entry.applicant.is_quiet());
        self.next_send = if is_quiet { Time::NEVER } else { now + self.timers.join };
        items
    }
}
