//! The OpenFlow agent on a platform that caches nothing, so every frame meets the whole pipeline.

use switchd_abi::flow::{Entry, KeyWords};
use switchd_abi::pipeline::{List, RateMeter};
use switchd_model::{Duration, Time};
use switchd_openflow::message::{Count, Error, Message, PortDesc, PortStats, QueueStats, Version};
use switchd_openflow::wire::{self, Header};
use switchd_openflow::{Agent, ConnectionId, Delivery, Platform, Port, Settings, Target};

const CONNECTION: ConnectionId = ConnectionId(1);

struct Wires {
    ports: u8,
    /// The number of each frame's port, and the frame.
    sent: Vec<(usize, Vec<u8>)>,
    memory: Box<(List, RateMeter)>,
}

impl Platform for Wires {
    fn install(&mut self, _: &KeyWords, _: &KeyWords, _: Entry, _: bool) -> bool {
        false
    }

    fn uninstall(&mut self, _: &KeyWords, _: &KeyWords) {}

    fn counter(&mut self, _: u32) -> Count {
        Count::default()
    }

    fn list(&self, _: u16) -> &List {
        &self.memory.0
    }

    fn meter(&self, _: u16) -> &RateMeter {
        &self.memory.1
    }

    fn send(&mut self, from: Option<u8>, delivery: &Delivery, _: u8) -> bool {
        let slots = (0..self.ports).filter(|&slot| match delivery.target {
            Target::Slot(wanted) => slot == wanted && Some(slot) != from,
            Target::InPort => Some(slot) == from,
            Target::Flood | Target::All | Target::Normal => Some(slot) != from,
            Target::Local => false,
        });
        self.sent.extend(slots.map(|slot| (usize::from(slot) + 1, delivery.frame().to_vec())));
        true
    }

    fn port_stats(&mut self, _: u8) -> PortStats {
        PortStats::default()
    }

    fn queue_stats(&mut self, _: u8) -> Vec<QueueStats> {
        Vec::new()
    }

    fn set_port_up(&mut self, _: u8, _: bool) -> bool {
        false
    }

    fn experiment(&mut self, _: u32, _: u32, _: &[u8], _: bool) -> Result<(u32, Vec<u8>), Error> {
        Err(Error::BAD_EXPERIMENTER)
    }
}

/// An agent with one 1.3 controller, and a clock that moves only when told.
pub struct Reference {
    agent: Agent,
    wires: Wires,
    now: Time,
}

impl Reference {
    /// A switch with this many ports, numbered from 1.
    pub fn new(ports: u8) -> Self {
        let mut agent = Agent::new(Settings {
            datapath_id: 1,
            name: "reference".to_owned(),
            versions: vec![Version::V13],
            max_flows: 1000,
            packet_in_rate: 1_000_000,
            echo_interval: Duration::from_secs(3600),
            is_standalone: false,
        });
        let port = |slot: u8| {
            let desc = PortDesc { number: u32::from(slot) + 1, ..PortDesc::default() };
            Port { desc, slot, is_bridged: true, ..Port::default() }
        };
        agent.handle_ports((0..ports).map(port).collect());
        agent.handle_connect(CONNECTION, Time::ZERO);
        // SAFETY: both hold only atomic words.
        let memory = Box::new(unsafe { std::mem::zeroed() });
        let wires = Wires { ports, sent: Vec::new(), memory };
        let mut reference = Self { agent, wires, now: Time::ZERO };
        reference.ask(&Message::Hello(None));
        reference
    }

    /// Gives it a message, and returns all that it has said since the last time.
    pub fn ask(&mut self, message: &Message) -> Vec<Message> {
        let mut bytes = Vec::new();
        wire::encode(Version::V13, 0, message, &mut bytes);
        self.feed(&bytes)
    }

    /// The same, with any bytes.
    pub fn feed(&mut self, bytes: &[u8]) -> Vec<Message> {
        self.agent.handle_input(CONNECTION, bytes, self.now, &mut self.wires);
        let output = self.agent.poll_output(CONNECTION);
        self.agent.handle_written(CONNECTION, output.len(), self.now);
        let (mut rest, mut messages) = (&output[..], Vec::new());
        while let Some(header) = Header::peek(rest) {
            let bytes = rest.split_off(..header.len.into()).unwrap();
            messages.push(wire::decode(bytes).unwrap());
        }
        messages
    }

    /// Lets time pass, and returns what it says meanwhile.
    pub fn wait(&mut self, time: Duration) -> Vec<Message> {
        self.now = self.now + time;
        self.agent.handle_tick(self.now, &mut self.wires);
        self.feed(&[])
    }

    /// What leaves which port when a frame comes in at port `from`.
    pub fn forward(&mut self, from: usize, frame: &[u8]) -> Vec<(usize, Vec<u8>)> {
        self.wires.sent.clear();
        self.agent.handle_upcall(from as u8 - 1, frame.to_vec(), 0, self.now, &mut self.wires);
        std::mem::take(&mut self.wires.sent)
    }

    /// A new agent that has taken over from this one, by its snapshot.
    #[must_use]
    pub fn successor(&mut self) -> Self {
        let mut next = Self::new(self.wires.ports);
        next.agent.restore(&self.agent.snapshot(), next.now, &mut next.wires);
        next
    }
}
