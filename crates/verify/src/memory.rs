//! Stores each state of a device and each message once, so that a state of the network is small.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use foldhash::HashMap;
use switchd_model::StreamId;
use switchd_srp::{Attribute, PortId};

use crate::facts::Facts;
use crate::peer::{Message, Peer, Stimulus};

/// A value that is stored once, and compared by its number.
#[derive(Debug)]
pub struct Known<T>(u32, pub Arc<T>);

impl<T> Clone for Known<T> {
    fn clone(&self) -> Self {
        Self(self.0, self.1.clone())
    }
}

impl<T> PartialEq for Known<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Known<T> {}

impl<T> Hash for Known<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

pub type Device = Known<(Peer, [Facts; 2])>;
pub type Outcome = (Device, Vec<(PortId, Known<Message>)>);

/// Devices are deterministic, so each step of each is run once.
#[derive(Default)]
pub struct Memory {
    devices: HashMap<Peer, Device>,
    messages: HashMap<Message, Known<Message>>,
    steps: HashMap<(u32, Stimulus), Outcome>,
    /// The same for receptions, by number alone.
    receptions: HashMap<(u32, PortId, u32), Outcome>,
}

impl Memory {
    pub fn device(&mut self, peer: Peer) -> Device {
        let number = self.devices.len() as u32;
        let new = |peer: &Peer| {
            Known(
                number,
                Arc::new((peer.clone(), [0, 1].map(|stream| Facts::of(peer, StreamId(stream))))),
            )
        };
        self.devices.entry(peer).or_insert_with_key(new).clone()
    }

    pub fn message(&mut self, message: Message) -> Known<Message> {
        let number = self.messages.len() as u32;
        self.messages
            .entry(message)
            .or_insert_with_key(|message| Known(number, Arc::new(message.clone())))
            .clone()
    }

    pub fn step(
        &mut self,
        device: &Device,
        stimulus: Stimulus,
        tamper: fn(&mut Attribute),
    ) -> Outcome {
        let key = (device.0, stimulus);
        if let Some(outcome) = self.steps.get(&key) {
            return outcome.clone();
        }
        let mut peer = device.1.0.clone();
        let said = peer
            .step(&key.1, tamper)
            .into_iter()
            .map(|(port, message)| (port, self.message(message)))
            .collect();
        let outcome = (self.device(peer), said);
        self.steps.insert(key, outcome.clone());
        outcome
    }

    pub fn receive(
        &mut self,
        device: &Device,
        port: PortId,
        message: &Known<Message>,
        tamper: fn(&mut Attribute),
    ) -> Outcome {
        let key = (device.0, port, message.0);
        if let Some(outcome) = self.receptions.get(&key) {
            return outcome.clone();
        }
        let outcome =
            self.step(device, Stimulus::Receive(port, Message::clone(&message.1)), tamper);
        self.receptions.insert(key, outcome.clone());
        outcome
    }
}
