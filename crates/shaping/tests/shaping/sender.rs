//! A sender in virtual time, and short ways to describe a port.

use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{Class, Duration, Rate, Time};
use switchd_shaping::{Egress, Grant, Settings, Step, Timeline};

pub fn us(micros: u64) -> Time {
    Time::from_nanos(micros * 1000)
}

pub fn class(number: u8) -> Class {
    Class::from_bits(number)
}

/// A list written as on the command line.
pub fn list(entries: &str) -> GateConfig {
    let entries = entries.split(' ').map(|entry| entry.parse::<GateEntry>().unwrap()).collect();
    GateConfig { entries, ..GateConfig::default() }
}

pub fn gated(mbps: u64, entries: &str) -> Settings {
    let gates = Timeline::starting(Some(&list(entries)), Time::ZERO);
    Settings { gates, ..Settings::ideal(Rate::from_mbps(mbps), 10_000) }
}

#[derive(Debug)]
pub struct Sent {
    pub id: usize,
    pub len: u32,
    /// When the sender handed it over.
    pub at: Time,
    pub grant: Grant,
}

pub struct Sender {
    pub port: Egress<usize>,
    pub now: Time,
    pub offered: usize,
    pub refused: usize,
    pub discarded: usize,
    pub sent: Vec<Sent>,
}

impl Sender {
    pub fn new(settings: Settings) -> Self {
        let port = Egress::new(settings, Time::ZERO);
        Self { port, now: Time::ZERO, offered: 0, refused: 0, discarded: 0, sent: Vec::new() }
    }

    pub fn offer(&mut self, class: Class, len: u32, count: usize) {
        for _ in 0..count {
            self.refused +=
                usize::from(self.port.enqueue(class, len, self.offered, self.now).is_err());
            self.offered += 1;
        }
    }

    /// Sends whatever is due before `end`.
    pub fn run_until(&mut self, end: Time) {
        while self.now < end {
            match self.port.poll(self.now) {
                Step::Send(grant) => {
                    let (len, id) = self.port.commit(grant).unwrap();
                    self.sent.push(Sent { id, len, at: self.now, grant });
                }
                Step::Discard(class) => self.discarded += self.port.discard(class).iter().count(),
                Step::Wait { until, .. } => {
                    assert!(
                        until > self.now,
                        "a wait until {until:?} at {:?} would spin",
                        self.now
                    );
                    self.now = until.min(end);
                }
            }
        }
    }

    /// Lets time pass with nothing sent.
    pub fn stall(&mut self, length: Duration) {
        self.now = self.now + length;
    }

    pub fn starts(&self) -> Vec<Time> {
        self.sent.iter().map(|sent| sent.grant.start).collect()
    }
}
