//! One port's BPDUs. Each port has its own socket and ration, so a flood at one costs the others
//! none of theirs, and the daemon little time.

use std::io::ErrorKind;
use std::task::Context;

use switchd_linux::packet::ProtocolSocket;
use switchd_model::{Duration, Problem, Time};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::readiness;

/// How many frames are read in each period. A bridge sends at most ten at once.
const RATION: u32 = 32;
const PERIOD: Duration = Duration::from_millis(250);
/// The kernel drops what does not fit in here. It holds about two rations.
const BUFFER_BYTES: i32 = 32 << 10;

pub struct Inbox {
    socket: AsyncFd<ProtocolSocket>,
    /// The frames that may still be read before the period's end.
    left: u32,
    period_end: Time,
    /// The frames that did not fit.
    pub dropped: u64,
}

impl Inbox {
    pub fn open(ifindex: u32) -> Result<Self, Problem> {
        let remedy = "check the limit on open files; until then the port does not bridge";
        let socket =
            ProtocolSocket::open_llc(ifindex, BUFFER_BYTES).map_err(|it| it.remedy(remedy))?;
        let socket = readiness::watch(socket)
            .map_err(|error| Problem::new(format!("cannot wait for BPDUs: {error}"), remedy))?;
        Ok(Self { socket, left: 0, period_end: Time::ZERO, dropped: 0 })
    }

    pub fn has_frames(&self, cx: &mut Context<'_>, now: Time) -> bool {
        (self.left > 0 || self.period_end <= now) && self.socket.poll_read_ready(cx).is_ready()
    }

    pub fn read(&mut self, now: Time, mut take: impl FnMut(&[u8])) {
        let mut buffer = [0; 1514];
        if self.period_end <= now {
            (self.left, self.period_end) = (RATION, now + PERIOD);
        }
        let left = self.left;
        while self.left > 0 {
            let frame = self.socket.try_io(Interest::READABLE, |socket| {
                socket.clear_error();
                let frame = socket.receive(&mut buffer).ok_or(ErrorKind::WouldBlock)?.1;
                Ok(frame.len())
            });
            let Ok(len) = frame else { break };
            self.left -= 1;
            // One with a VLAN's tag is not for this bridge.
            if len != 0 {
                take(&buffer[..len]);
            }
        }
        if self.left != left {
            self.dropped += u64::from(self.socket.get_ref().take_overflows().unwrap_or(0));
        }
    }

    /// Throws away what is waiting, and says whether there was anything.
    pub fn discard(&mut self) -> bool {
        let socket = self.socket.get_ref();
        socket.clear_error();
        (0..8 * RATION).take_while(|_| socket.receive(&mut []).is_some()).count() > 0
    }

    pub fn send(&self, ifindex: u32, frame: &[u8]) {
        self.socket.get_ref().clear_error();
        _ = self.socket.get_ref().send(ifindex, frame);
    }
}
