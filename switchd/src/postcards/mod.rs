//! Debug mode: turns the kernel's records into postcards, for each session that wants them.

mod export;
mod session;

use bytemuck::Zeroable;
pub use export::Node;
pub use session::Session;
use switchd_abi::flow::{Key, KeyWords, Table};
use switchd_abi::handoff::{Record, flag};
use switchd_abi::parse::{self, Data};
use switchd_abi::trace::{Trace, Tracing};
use switchd_abi::wire::{self, HEADER_LEN};
use switchd_control::report::{self, Exported};
use switchd_linux::clock;
use switchd_model::{Problem, Time};
use switchd_telemetry::Fingerprint;
use switchd_telemetry::pairing::{MAX_READERS, News, Pairing, Sighting, Visit};

use crate::policing::Wanted;

/// The arrivals that are remembered, so that their departures can be paired.
const REMEMBERED: usize = 32_768;

pub struct Postcards {
    pairing: Pairing,
    /// By their places in `pairing`.
    sessions: [Option<Box<Session>>; MAX_READERS],
    last_id: u32,
    /// What the sessions that are over have done.
    ended: Exported,
    /// The kernel's counts of lost arrivals and departures, as far as they have been handled.
    lost: [u64; 2],
    frame: Vec<u8>,
}

/// The state of things just before the ring is emptied. Afterwards, every record up to then has
/// been handled or is among those lost.
#[derive(Clone, Copy)]
pub struct Checkpoint {
    /// On the switch's clock.
    time: Time,
    monotonic: Time,
    lost: [u64; 2],
}

impl Checkpoint {
    pub fn new(time: Time, tracing: &Tracing) -> Self {
        let monotonic = clock::monotonic();
        Self { time, monotonic, lost: [tracing.lost_arrivals.get(), tracing.lost_departures.get()] }
    }
}

fn deliver(sessions: &mut [Option<Box<Session>>]) -> impl FnMut(usize, News) {
    |place, news| sessions[place].iter_mut().for_each(|session| session.export.take(news))
}

impl Default for Postcards {
    fn default() -> Self {
        let (sessions, last_id, ended, lost, frame) = Default::default();
        Self { pairing: Pairing::new(REMEMBERED), sessions, last_id, ended, lost, frame }
    }
}

impl Postcards {
    fn sessions(&self) -> impl Iterator<Item = &Session> {
        self.sessions.iter().flatten().map(Box::as_ref)
    }

    pub fn is_on(&self) -> bool {
        self.sessions().next().is_some()
    }

    /// The id for a new session.
    pub fn next_id(&self) -> u32 {
        self.last_id.wrapping_add(1)
    }

    pub fn add(&mut self, session: Session) -> Result<(), Problem> {
        let place = self.pairing.add_reader().ok_or_else(|| {
            let remedy = "`switchctl postcards list` shows them, and `postcards stop` ends one";
            Problem::new(format!("{MAX_READERS} sessions are running"), remedy)
        })?;
        self.last_id = session.id;
        self.sessions[place] = Some(Box::new(session));
        Ok(())
    }

    pub fn session(&mut self, id: u32) -> Option<&mut Session> {
        self.sessions.iter_mut().flatten().map(Box::as_mut).find(|session| session.id == id)
    }

    /// Takes out the sessions that `is_picked`, each of which must then be finished or dropped.
    pub fn remove(&mut self, is_picked: impl Fn(&Session) -> bool) -> Vec<Session> {
        let mut removed = Vec::new();
        for (place, session) in self.sessions.iter_mut().enumerate() {
            if let Some(session) = session.take_if(|session| is_picked(session)) {
                self.pairing.remove_reader(place);
                removed.push(*session);
            }
        }
        removed
    }

    /// Ends the sessions that `is_picked`, and returns how many there were.
    pub fn end(&mut self, node: &Node<'_>, is_picked: impl Fn(&Session) -> bool) -> usize {
        let ended = self.remove(is_picked).into_iter().map(|session| session.finish(node));
        ended.map(|exported| self.ended = self.ended + exported).count()
    }

    /// The matches of every session.
    pub fn wanted(&self) -> Wanted {
        self.sessions().flat_map(|session| session.wanted.clone()).collect()
    }

    /// Tells the kernel when to follow frames. It picks cycles only if all sessions pick the same.
    pub fn publish(&self, tracing: &Tracing) {
        let mut choices = self.sessions().map(|session| session.order.cycles);
        let cycles =
            choices.next().flatten().filter(|&own| choices.all(|other| other == Some(own)));
        cycles.iter().for_each(|cycles| tracing.open_ns.set(cycles.open().nanos()));
        tracing.period_ns.set(cycles.map_or(0, |cycles| cycles.period().nanos()));
        let until = self.sessions().map(|session| session.span.end).max();
        tracing.until_ns.set(until.map_or(0, Time::nanos));
    }

    /// Takes a record of a frame that is followed, and where and when that saw it.
    pub fn handle_record(&mut self, record: &Record, bytes: &[u8], sighting: Sighting) {
        let trace = Trace::in_flags(record.flags);
        if record.flags & flag::COPIED != 0 {
            return self.pairing.handle_copies(trace, record.len as u16);
        }
        if record.flags & flag::SENT != 0 {
            return self.pairing.handle_departure(
                trace,
                sighting,
                &mut deliver(&mut self.sessions),
            );
        }
        self.frame.clear();
        record.pieces(bytes, &mut [0; 4]).into_iter().for_each(|piece| self.frame.extend(piece));
        let frame = self.frame.as_slice();
        let (Some(header), Some(fingerprint), true) =
            (frame.header(), Fingerprint::of(frame), self.is_on())
        else {
            return;
        };
        let mut key = Key { in_slot: record.slot, ..Key::zeroed() };
        parse::key_for(Table::Telemetry, frame, &header, &mut key);
        let (key, time): (KeyWords, _) =
            (bytemuck::cast(key), Time::from_nanos(record.software_ns));
        let is_link_local = wire::is_link_local(header.dst);
        let readers = self.sessions.iter().enumerate().filter(|(_, session)| {
            session.as_ref().is_some_and(|session| session.selects(&key, is_link_local, time))
        });
        let readers = readers.fold(0, |set, (place, _)| set | 1 << place);
        let tci = frame.half_word(HEADER_LEN).filter(|_| wire::is_tag(header.ether_type));
        let visit = Visit { fingerprint, tci, rx: sighting, tx: None };
        let tell = &mut deliver(&mut self.sessions);
        self.pairing.handle_arrival(trace, visit, readers, clock::monotonic(), tell);
    }

    /// Exports what is known now that the ring has been emptied. Says whether a session has ended.
    pub fn flush(&mut self, checkpoint: Checkpoint, node: &Node<'_>) -> bool {
        let before = std::mem::replace(&mut self.lost, checkpoint.lost);
        let [arrivals, departures] = [0, 1].map(|at| self.lost[at].saturating_sub(before[at]));
        self.pairing.handle_losses(arrivals, departures, &mut deliver(&mut self.sessions));
        for (place, session) in self.sessions.iter_mut().enumerate() {
            let Some(session) = session else { continue };
            let (wait, export) = (session.order.wait, &mut session.export);
            let tell = &mut |_, news| export.take(news);
            let waiting = self.pairing.poll(place, wait, checkpoint.monotonic, tell);
            let settled = (checkpoint.time - wait).min(waiting.unwrap_or(Time::NEVER));
            session.export.flush(settled.min(session.span.end), node);
        }
        self.end(node, |session| session.is_over(checkpoint.monotonic)) != 0
    }

    pub fn report(&self, now: Time) -> report::Sessions {
        let mut sessions: Vec<_> = self.sessions().map(Session::report).collect();
        sessions.sort_by_key(|session| session.id);
        let totals = sessions.iter().fold(self.ended, |sum, session| sum + session.exported);
        report::Sessions { now_ns: now.nanos(), sessions, totals }
    }
}
