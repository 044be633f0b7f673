//! Receives the frames that `controller` actions deliver, and keeps the latest.

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use aya::maps::{MapData, RingBuf};
use switchd_abi::handoff::Record;
use switchd_control::report::{PacketIn, PacketIns};
use tokio::io::unix::AsyncFd;
use tokio::time::{Instant, sleep_until};

use crate::datapath::Slot;
use crate::readiness;

const KEPT: usize = 64;
/// At most `BATCH` frames are taken every `PAUSE`. The kernel counts what the ring cannot hold.
const BATCH: usize = 256;
const PAUSE: Duration = Duration::from_millis(5);

/// What a `controller` action has delivered.
#[derive(Clone)]
pub struct Punted {
    /// The ingress port.
    pub slot: Slot,
    /// The frame's whole length.
    pub len: usize,
    pub bytes: Vec<u8>,
}

pub struct PacketInLog {
    ring: AsyncFd<RingBuf<MapData>>,
    next_batch: Instant,
    total: u64,
    latest: VecDeque<Punted>,
}

impl PacketInLog {
    pub fn new(ring: RingBuf<MapData>) -> io::Result<Self> {
        let ring = readiness::watch(ring)?;
        Ok(Self { ring, next_batch: Instant::now(), total: 0, latest: VecDeque::new() })
    }

    /// Waits for frames and takes a batch. It may be cancelled at any point.
    pub async fn collect(&mut self) -> Vec<Punted> {
        sleep_until(self.next_batch).await;
        let Ok(mut ready) = self.ring.readable_mut().await else {
            return std::future::pending().await;
        };
        self.next_batch = Instant::now() + PAUSE;
        let mut batch = Vec::new();
        while batch.len() < BATCH {
            let item = ready.get_inner_mut().next();
            let Some((record, frame)) = item.as_deref().and_then(Record::split) else {
                drop(item);
                ready.clear_ready();
                break;
            };
            let bytes = record.pieces(frame, &mut [0; 4]).concat();
            batch.push(Punted {
                slot: Slot::new(record.slot.into()),
                len: record.wire_len(),
                bytes,
            });
        }
        self.total += batch.len() as u64;
        self.latest.extend(batch.iter().cloned());
        self.latest.drain(..self.latest.len().saturating_sub(KEPT));
        batch
    }

    pub fn report(&self, port_name: impl Fn(Slot) -> String) -> PacketIns {
        let packets = self.latest.iter().map(|Punted { slot, len, bytes }| PacketIn {
            port: port_name(*slot),
            len: *len,
            data: bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
        });
        PacketIns { total: self.total, packets: packets.collect() }
    }
}
