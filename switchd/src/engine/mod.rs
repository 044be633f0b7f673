//! The egress engine: a real-time thread that holds the frames which the gate did not let through.
//!
//! The control plane builds whatever the thread needs, and frees whatever it is done with. They
//! talk through wait-free rings, so neither can hold the other up.

mod lane;
mod ledger;
mod mishaps;
mod outlet;
mod worker;

use std::io;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use aya::maps::{MapData, RingBuf};
use lane::Lane;
use nix::sys::eventfd::{EfdFlags, EventFd};
use outlet::Outlet;
use switchd_abi::counters::DROP_REASONS;
use switchd_abi::word::Word;
use switchd_abi::{CLASSES, MAX_PORTS};
use switchd_control::fault::Fault;
use switchd_linux::capability::{self, NET_RAW};
use switchd_linux::packet::Sender;
use switchd_linux::thread::{Thread, Vigil};
use switchd_linux::xsk::XdpSender;
use switchd_model::switch::EngineConfig;
use switchd_model::{Class, Duration, Problem};
use switchd_shaping::Settings;
use worker::Worker;

use crate::clock;
use crate::datapath::{SharedMemory, Slot};

/// What the engine did with one class's frames.
#[derive(Default)]
pub struct ClassStats {
    pub sent: Word,
    pub sent_bytes: Word,
    pub overruns: Word,
    /// How often several left in one call.
    pub bursts: Word,
    /// The port's shortcut has failed on a burst of this class.
    is_shortcut_stuck: Word,
    /// In two's complement.
    pub credit_bits: Word,
    pub drops: [Word; DROP_REASONS],
}

type PortStats = [ClassStats; CLASSES];

enum Command {
    /// Starts, changes or, with none, ends the service of a port.
    Serve(Slot, Option<Box<Lane>>),
    /// Gives a port that is served a quicker way for its bursts, or takes it away.
    Shortcut(Slot, Option<Box<XdpSender>>),
    Spin(Duration),
    Stop,
}

/// The control plane's handle on the thread, which stops when this is dropped.
pub struct Engine {
    commands: rtrb::Producer<Command>,
    /// Each command once it is carried out, holding what the thread no longer needs.
    receipts: rtrb::Consumer<Command>,
    /// The slots that have been given a shortcut.
    shortcuts: u64,
    doorbell: Arc<EventFd>,
    stats: Arc<[PortStats]>,
    shared: SharedMemory,
    pub lookahead: Duration,
    thread: Thread,
    cpu: Option<u16>,
    vigil: Option<Vigil>,
    handle: JoinHandle<()>,
}

impl Engine {
    pub fn start(ring: RingBuf<MapData>, shared: SharedMemory) -> io::Result<Self> {
        let (commands, inbox) = rtrb::RingBuffer::new(1);
        let (outbox, receipts) = rtrb::RingBuffer::new(1);
        let doorbell =
            Arc::new(EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?);
        let stats: Arc<[PortStats]> = (0..MAX_PORTS).map(|_| PortStats::default()).collect();
        let worker =
            Worker::new(ring, shared.clone(), stats.clone(), inbox, outbox, doorbell.clone());
        let (introduce, introduction) = mpsc::channel();
        let handle = thread::Builder::new().name("engine".to_owned()).spawn(move || {
            _ = introduce.send(Thread::current());
            // For the marks on its frames.
            _ = capability::keep_only(&[NET_RAW]);
            worker.run();
        })?;
        let thread = introduction.recv().map_err(io::Error::other)?;
        Ok(Self {
            commands,
            receipts,
            shortcuts: 0,
            doorbell,
            stats,
            shared,
            lookahead: Duration::ZERO,
            thread,
            cpu: None,
            vigil: None,
            handle,
        })
    }

    /// Applies the `[engine]` table, and returns what the kernel refused of it.
    pub fn tune(&mut self, config: &EngineConfig) -> Vec<Problem> {
        self.lookahead = config.lookahead;
        self.order(Command::Spin(config.spin));
        let priority = self.thread.set_priority(config.priority).map_err(|error| {
            error.remedy("grant CAP_SYS_NICE, or accept late gates with `priority = 0`")
        });
        let cpu = self.thread.set_cpu(config.cpu.map(usize::from));
        let cpu = cpu.map_err(|error| error.remedy("set `cpu` to one that switchd may use"));
        // Unless the kernel is preemptible, a system call of the control plane's holds up its CPU.
        if std::mem::replace(&mut self.cpu, config.cpu) != config.cpu {
            _ = match config.cpu {
                Some(cpu) => Thread::current().avoid_cpu(cpu.into()),
                None => Thread::current().set_cpu(None),
            };
        }
        let vigil = config.keep_awake.then(Vigil::start).transpose();
        let vigil = vigil
            .map(|vigil| self.vigil = vigil)
            .map_err(|error| error.remedy("let switchd write that device, or remove `keep-awake`"));
        [priority, cpu, vigil]
            .into_iter()
            .filter_map(Result::err)
            .map(|problem| problem.about("engine"))
            .collect()
    }

    pub fn is_realtime(&self) -> bool {
        self.thread.is_realtime()
    }

    /// Serves a port with these settings from now on, keeping the frames that it holds.
    ///
    /// With `is_completing`, the socket hears when each stamped frame has left.
    pub fn serve(
        &mut self,
        slot: Slot,
        settings: Settings,
        socket: Arc<Sender>,
        is_completing: bool,
        faults: &[Fault],
    ) {
        let outlet = Outlet::new(socket, is_completing);
        let lane = Lane::new(settings, outlet, faults, clock::now(&self.shared));
        self.order(Command::Serve(slot, Some(Box::new(lane))));
    }

    /// Stops serving a port. Its frames are dropped, and counted.
    pub fn release(&mut self, slot: Slot) {
        self.set_shortcut(slot, None);
        self.order(Command::Serve(slot, None));
    }

    pub fn has_shortcut(&self, slot: Slot) -> bool {
        self.shortcuts >> slot.index() & 1 == 1
    }

    pub fn set_shortcut(&mut self, slot: Slot, socket: Option<XdpSender>) {
        if socket.is_none() && !self.has_shortcut(slot) {
            return;
        }
        self.shortcuts &= !(1 << slot.index());
        self.shortcuts |= u64::from(socket.is_some()) << slot.index();
        if let Some(Command::Shortcut(_, Some(old))) =
            self.order(Command::Shortcut(slot, socket.map(Box::new)))
        {
            // Closing it takes tens of milliseconds, which a cut link cannot wait for.
            _ = thread::Builder::new().spawn(move || drop(old));
        }
        self.stats[slot.index()].iter().for_each(|class| class.is_shortcut_stuck.set(0));
    }

    pub fn is_shortcut_stuck(&self, slot: Slot) -> bool {
        self.stats[slot.index()].iter().any(|class| class.is_shortcut_stuck.get() != 0)
    }

    pub fn stats(&self, slot: Slot, class: Class) -> &ClassStats {
        &self.stats[slot.index()][class.index()]
    }

    /// Zeroes the counts of a slot that is not being served.
    pub fn reset_stats(&self, slot: Slot) {
        for class in &self.stats[slot.index()] {
            let ClassStats { sent, sent_bytes, overruns, bursts, credit_bits, drops, .. } = class;
            let counts = [sent, sent_bytes, overruns, bursts, credit_bits];
            counts.into_iter().chain(drops).for_each(|count| count.set(0));
        }
    }

    pub fn is_alive(&self) -> bool {
        !self.handle.is_finished()
    }

    /// Returns the receipt, once the thread has carried out `command`.
    fn order(&mut self, command: Command) -> Option<Command> {
        _ = self.commands.push(command);
        _ = self.doorbell.write(1);
        while self.receipts.is_empty() && self.is_alive() {
            thread::sleep(std::time::Duration::from_micros(50));
        }
        self.receipts.pop().ok()
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.order(Command::Stop);
    }
}
