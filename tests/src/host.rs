//! An interface in a namespace, as a place to send from and to receive at.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Instant;

use switchd_linux::clock;
use switchd_linux::link::Links;
use switchd_linux::packet::{Receiver, Sender};
use switchd_linux::thread::Thread;
use switchd_linux::xsk::XdpSender;
use switchd_model::{Duration, Time};

use crate::frame::Frame;
use crate::{Node, PATIENCE};

/// One interface.
#[derive(Clone)]
pub struct Host {
    /// Its namespace.
    pub node: Arc<Node>,
    /// Its name.
    pub interface: String,
    /// Its IPv4 address.
    pub address: String,
}

/// A frame that arrived.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// Its bytes, with tags in place.
    pub frame: Vec<u8>,
    /// The kernel's timestamp, on `CLOCK_TAI`.
    pub time: Time,
}

/// Everything that arrives at an interface from the moment this is made.
pub struct Capture(pub Receiver);

impl Capture {
    fn next(&mut self, timeout: Duration) -> Option<Arrival> {
        let received = self.0.receive(timeout).unwrap()?;
        Some(Arrival { frame: received.frame.to_vec(), time: received.time })
    }

    /// The next `count` frames, which must come.
    #[track_caller]
    pub fn take(&mut self, count: usize) -> Vec<Arrival> {
        let (started, mut arrivals) = (Instant::now(), Vec::new());
        while arrivals.len() < count {
            assert!(
                started.elapsed() < PATIENCE,
                "only {} of {count} frames arrived",
                arrivals.len()
            );
            arrivals.extend(self.next(Duration::from_millis(100)));
        }
        arrivals
    }

    /// Whatever comes before `quiet` passes without a frame.
    pub fn rest(&mut self, quiet: Duration) -> Vec<Arrival> {
        std::iter::from_fn(|| self.next(quiet)).collect()
    }
}

impl Host {
    fn index(&self) -> u32 {
        Links::open().unwrap().index_of(&self.interface).unwrap()
    }

    /// A socket whose frames have this `SO_PRIORITY`.
    pub fn sender(&self, priority: u32) -> Sender {
        self.node.namespace.run(|| Sender::open(self.index(), priority).unwrap()).unwrap()
    }

    /// The quickest way to send.
    pub fn xdp_sender(&self) -> XdpSender {
        self.node.namespace.run(|| XdpSender::open(self.index()).unwrap()).unwrap()
    }

    /// Starts to record what arrives.
    pub fn capture(&self) -> Capture {
        let capture =
            Capture(self.node.namespace.run(|| Receiver::open(self.index()).unwrap()).unwrap());
        // The kernel turns timestamps on a moment after the first socket asks for them.
        std::thread::sleep(std::time::Duration::from_millis(20));
        capture
    }

    /// Sends frames `gap` apart, from one CPU so that they reach the switch in order.
    pub fn send(&self, frames: impl IntoIterator<Item = Frame> + Send, gap: Duration) {
        let sender = self.sender(0);
        let send_all = || {
            Thread::current().set_cpu(Some(nix::sched::sched_getcpu().unwrap())).unwrap();
            let mut due = clock::tai();
            for frame in frames {
                clock::sleep_until(due);
                // A veth with XDP behind it has a short ring, and says so when that is full.
                let started = Instant::now();
                while let Err(error) = sender.send(&frame.bytes()) {
                    assert!(started.elapsed() < PATIENCE, "cannot send: {error}");
                    std::thread::sleep(std::time::Duration::from_millis(1));
                }
                due = due.max(clock::tai() - gap) + gap;
            }
        };
        self.node.namespace.run(send_all).unwrap();
    }

    /// Whether a ping to `other` is answered within a few seconds.
    pub fn pings(&self, other: &Self) -> bool {
        self.node.output(&format!("ping -q -c 1 -i 0.2 -w 5 {}", other.address)).status.success()
    }

    /// Sends `len` bytes to `other` over TCP, and checks each as it arrives.
    pub fn transfer(&self, other: &Self, len: usize) {
        // A prime length, so that a lost, repeated or misplaced segment shows.
        let pattern: Vec<u8> =
            (0..65_521_u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
        let listener = other
            .node
            .namespace
            .run(|| TcpListener::bind((other.address.as_str(), 0)).unwrap())
            .unwrap();
        let address = listener.local_addr().unwrap();
        let mut sending = self
            .node
            .namespace
            .run(|| TcpStream::connect_timeout(&address, PATIENCE).unwrap())
            .unwrap();
        let (mut receiving, _) = listener.accept().unwrap();
        sending.set_write_timeout(Some(PATIENCE)).unwrap();
        receiving.set_read_timeout(Some(PATIENCE)).unwrap();
        let chunks =
            || (0..len).step_by(pattern.len()).map(|at| &pattern[..pattern.len().min(len - at)]);
        std::thread::scope(|scope| {
            scope.spawn(move || chunks().for_each(|chunk| sending.write_all(chunk).unwrap()));
            let mut buffer = vec![0; pattern.len()];
            for chunk in chunks() {
                receiving.read_exact(&mut buffer[..chunk.len()]).unwrap();
                assert!(buffer[..chunk.len()] == *chunk, "the data was corrupted");
            }
            assert_eq!(receiving.read(&mut buffer).unwrap(), 0);
        });
    }
}
