//! What one port has said and heard by CSRP, and when it says it again.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::{Duration, StreamId, Time};

use super::Pdu;
use crate::Attribute;

/// A change is said at once, again after this long, and from then on with all the rest.
const ECHO: Duration = Duration::from_millis(100);
const REFRESH: Duration = Duration::from_secs(1);
/// What has not been said again for this long may be forgotten.
const LIFETIME: Duration = Duration::from_millis(3500);

/// A stream, and whether the record is a report and not a notice.
type Key = (StreamId, bool);

fn key(stream: StreamId, attribute: &Attribute) -> Key {
    (stream, matches!(attribute, Attribute::Report(_)))
}

fn withdrawal((_, is_report): Key) -> Attribute {
    if is_report { Attribute::Report(None) } else { Attribute::Notice(None) }
}

struct Heard {
    attribute: Attribute,
    sequence: u64,
    at: Time,
    /// When it lapses whatever MSRP says, unless it is said again.
    ends: Time,
}

pub struct Link {
    is_bridge: bool,
    limit: usize,
    said: BTreeMap<Key, Attribute>,
    /// The changes that have yet to be said, and those said once.
    fresh: BTreeSet<Key>,
    echoes: BTreeSet<Key>,
    echo_at: Time,
    refresh_at: Time,
    sequence: u64,
    heard: BTreeMap<Key, Heard>,
    /// Nothing that was heard ends before this.
    next_end: Time,
    bridge_heard_at: Option<Time>,
    /// Records that found no room.
    pub refused: u64,
}

impl Link {
    /// `sequence` should be above any that an earlier sender on this port has used.
    pub fn new(is_bridge: bool, max_streams: usize, sequence: u64, now: Time) -> Self {
        Self {
            is_bridge,
            limit: 2 * max_streams,
            said: BTreeMap::new(),
            fresh: BTreeSet::new(),
            echoes: BTreeSet::new(),
            echo_at: Time::NEVER,
            refresh_at: now,
            sequence,
            heard: BTreeMap::new(),
            next_end: Time::NEVER,
            bridge_heard_at: None,
            refused: 0,
        }
    }

    pub fn has_bridge(&self) -> bool {
        self.bridge_heard_at.is_some()
    }

    pub fn declare(&mut self, stream: StreamId, attribute: Attribute) {
        let key = key(stream, &attribute);
        self.fresh.insert(key);
        _ = if attribute == withdrawal(key) {
            self.said.remove(&key)
        } else {
            self.said.insert(key, attribute)
        };
    }

    /// Says everything again soon, for a neighbour that may have restarted.
    pub fn hurry(&mut self, now: Time) {
        self.refresh_at = self.refresh_at.min(now.max(self.refresh_at - REFRESH + ECHO));
    }

    /// Says a stream's notice again, since MSRP is about to call its talker new.
    pub fn accompany(&mut self, stream: StreamId) {
        self.fresh.extend(Some((stream, false)).filter(|key| self.said.contains_key(key)));
    }

    /// A talker is new. Unless a notice has come with it, it is one that speaks only SRP, and the
    /// notice of the one before must lapse.
    pub fn doubt(&mut self, stream: StreamId, now: Time) {
        if let Some(heard) =
            self.heard.get_mut(&(stream, false)).filter(|heard| now - heard.at > ECHO)
        {
            heard.ends = heard.ends.min(now + ECHO.times(3));
            self.next_end = self.next_end.min(heard.ends);
        }
    }

    /// A talker is gone, and its notice goes with it. Says whether there was one.
    pub fn forget(&mut self, stream: StreamId) -> bool {
        self.heard.remove(&(stream, false)).is_some()
    }

    /// A neighbour that has long been silent is a CSRP bridge no more. One that still has streams
    /// is given until it speaks MSRP alone.
    pub fn note_silence(&mut self, now: Time) {
        self.bridge_heard_at.take_if(|at| now - *at >= LIFETIME);
    }

    /// Withdraws everything.
    pub fn withdraw_all(&mut self) {
        self.fresh.extend(std::mem::take(&mut self.said).into_keys());
    }

    /// Returns the records that are news.
    pub fn receive(&mut self, mut pdu: Pdu, now: Time) -> Vec<(StreamId, Attribute)> {
        self.bridge_heard_at = pdu.is_from_bridge.then_some(now);
        pdu.records.retain(|(stream, attribute)| {
            let key = key(*stream, attribute);
            let is_full = self.heard.len() >= self.limit;
            let is_news = match self.heard.get_mut(&key) {
                // One that was overtaken. After a lifetime, it is a sender that counts anew.
                Some(old) if old.sequence > pdu.sequence && now - old.at < LIFETIME => {
                    return false;
                }
                // Its talker is still registered for a while, and must not pass for one of SRP.
                Some(old) if *attribute == Attribute::Notice(None) => {
                    (old.sequence, old.ends) = (pdu.sequence, old.ends.min(now + LIFETIME));
                    self.next_end = self.next_end.min(old.ends);
                    return false;
                }
                Some(old) => old.attribute != *attribute,
                None if is_full => {
                    self.refused += 1;
                    return false;
                }
                None => true,
            };
            self.heard.insert(
                key,
                Heard {
                    attribute: attribute.clone(),
                    sequence: pdu.sequence,
                    at: now,
                    ends: Time::NEVER,
                },
            );
            is_news
        });
        pdu.records
    }

    pub fn deadline(&self) -> Time {
        if self.fresh.is_empty() {
            self.echo_at.min(self.refresh_at).min(self.next_end)
        } else {
            Time::ZERO
        }
    }

    /// Withdraws the records that have lapsed. One lasts while `is_backed` says that MSRP has the
    /// attribute that it goes with, so silence never turns a refusal into a reservation.
    pub fn expire(
        &mut self,
        now: Time,
        is_backed: impl Fn(Key) -> bool,
    ) -> Vec<(StreamId, Attribute)> {
        if self.refresh_at.min(self.next_end) > now {
            return Vec::new();
        }
        if !self.heard.keys().any(|&key| key.1 && is_backed(key)) {
            self.note_silence(now);
        }
        let lapsed = self.heard.extract_if(.., |&key, heard| {
            let is_loose = heard.attribute == withdrawal(key) || !is_backed(key);
            heard.ends <= now || (now - heard.at >= LIFETIME && is_loose)
        });
        let withdrawals = lapsed.map(|(key, _)| (key.0, withdrawal(key))).collect();
        self.next_end = self.heard.values().map(|heard| heard.ends).min().unwrap_or(Time::NEVER);
        withdrawals
    }

    /// What it has to say now. A bridge speaks even with no records, to be known as one.
    pub fn transmit(&mut self, now: Time) -> Option<Pdu> {
        let (mut keys, is_refresh) = (BTreeSet::new(), self.refresh_at <= now);
        if self.echo_at <= now {
            (keys, self.echo_at) = (std::mem::take(&mut self.echoes), Time::NEVER);
        }
        if !self.fresh.is_empty() {
            self.echo_at = self.echo_at.min(now + ECHO);
            self.echoes.extend(&self.fresh);
            keys.append(&mut self.fresh);
        }
        if is_refresh {
            self.refresh_at = now + REFRESH;
            keys.extend(self.said.keys());
        }
        (!keys.is_empty() || (is_refresh && self.is_bridge)).then(|| {
            self.sequence += 1;
            let records = keys.into_iter().map(|key| {
                (key.0, self.said.get(&key).cloned().unwrap_or_else(|| withdrawal(key)))
            });
            Pdu {
                is_from_bridge: self.is_bridge,
                sequence: self.sequence,
                records: records.collect(),
            }
        })
    }
}
