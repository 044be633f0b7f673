//! Two numbered streams from `a` to `b`, and the account of each of their frames.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use switchd_linux::link::Links;
use switchd_linux::packet::{Receiver, Sender};
use switchd_model::Mac;
use switchd_tests::frame::{Frame, TEST_TYPE, mac, sequence_of};
use switchd_tests::{Capture, PATIENCE};

use crate::site::Site;
use crate::upset::{Absence, Upset};

/// Every fourth frame is the planned stream's.
const GAP: Duration = Duration::from_micros(500);
const MARGIN: Duration = Duration::from_millis(200);

#[derive(Debug, Default)]
pub struct Account {
    times: u64,
    sent: u64,
    received: u64,
    pub repeated: u64,
    /// Lost, and counted by a switch: as a drop, or as a miss of its flows.
    counted: u64,
    /// Lost at a switch that had no daemon, whose counters went with it.
    orphaned: u64,
    pub unexplained: u64,
}

impl Account {
    /// Only a link that is down excuses a loss that is counted.
    fn unexplained_in(&self, upset: Upset) -> u64 {
        self.unexplained + if upset == Upset::LinkFlap { 0 } else { self.counted }
    }

    pub fn is_sound(&self, upset: Upset) -> bool {
        self.repeated + self.unexplained_in(upset) == 0
    }

    pub fn add(&mut self, other: &Self, upset: Upset) {
        self.times += 1;
        self.sent += other.sent;
        self.received += other.received;
        self.repeated += other.repeated;
        self.counted += other.counted;
        self.orphaned += other.orphaned;
        self.unexplained += other.unexplained_in(upset);
    }
}

pub fn print(totals: &BTreeMap<Upset, Account>) {
    let headings = ["times", "sent", "received", "repeated", "counted", "no daemon", "unexplained"];
    println!("{:16}{}", "", headings.map(|heading| format!("{heading:>12}")).concat());
    for (upset, account) in totals {
        let Account { times, sent, received, repeated, counted, orphaned, unexplained } = account;
        let cells = [times, sent, received, repeated, counted, orphaned, unexplained];
        println!("{:16}{}", format!("{upset:?}"), cells.map(|cell| format!("{cell:12}")).concat());
    }
}

/// For each switch, its drops and the frames that have missed its flows.
fn counters(site: &Site) -> Vec<u64> {
    let of_switch = site.switches.iter().map(|switch| {
        let ports = switch.ctl("ports")["ports"].take();
        let drops = (0..2).flat_map(|port| ports[port]["drops"].as_object().unwrap().values());
        let misses = switch.ctl("openflow")["upcalls"].as_u64().unwrap();
        drops.map(|count| count.as_u64().unwrap()).sum::<u64>() + misses
    });
    of_switch.collect()
}

fn frames(site: &mut Site) -> [Frame; 2] {
    let stream = site.api.get("/streams/planned");
    let dst: Mac = stream["dst_mac"].as_str().unwrap().parse().unwrap();
    let number = |key: &str| stream[key].as_u64().unwrap() as u16;
    let planned = Frame::new(dst.0, mac(1)).sized(192).tagged(number("vlan"), number("priority"));
    [planned, Frame::between(1, 2).sized(500).tagged(9, 0)]
}

/// Sends while `upset` runs, and for a moment on either side.
pub fn during(site: &mut Site, upset: impl FnOnce(&mut Site) -> Absence) -> Account {
    let index = || Links::open().unwrap().index_of("eth0").unwrap();
    let sender = site.lab.namespace("a").run(|| Sender::open(index(), 0).unwrap()).unwrap();
    let mut capture =
        Capture(site.lab.namespace("b").run(|| Receiver::open(index()).unwrap()).unwrap());
    let (frames, before, is_over) = (frames(site), counters(site), AtomicBool::new(false));
    let (sent, absence) = std::thread::scope(|scope| {
        let sending = scope.spawn(|| {
            let (mut times, started) = (Vec::new(), Instant::now());
            while !is_over.load(Ordering::Relaxed) && started.elapsed() < 2 * PATIENCE {
                let number = times.len() as u32;
                times.push(Instant::now());
                sender
                    .send(&frames[usize::from(!number.is_multiple_of(4))].numbered(number).bytes())
                    .unwrap();
                sleep(GAP);
            }
            times
        });
        sleep(MARGIN);
        let absence = upset(site);
        sleep(MARGIN);
        is_over.store(true, Ordering::Relaxed);
        (sending.join().unwrap(), absence)
    });
    let mut arrivals = vec![0_u64; sent.len()];
    for arrival in capture.rest(switchd_model::Duration::from_millis(200)) {
        if arrival.frame[16..18] == TEST_TYPE.to_be_bytes() {
            arrivals[sequence_of(&arrival.frame) as usize] += 1;
        }
    }
    assert_eq!(capture.0.take_overflows().unwrap(), 0, "the receiver's buffer is too small");

    // A frame may have been waiting in the daemon when it was killed.
    let is_orphan = |time: &Instant| {
        absence.as_ref().is_some_and(|gap| (gap.start - MARGIN..gap.end).contains(time))
    };
    let lost = Vec::from_iter(sent.iter().zip(&arrivals).filter(|(_, count)| **count == 0));
    let orphaned = lost.iter().filter(|(time, _)| is_orphan(time)).count() as u64;
    let others = lost.len() as u64 - orphaned;
    let counted =
        counters(site).into_iter().zip(before).map(|(now, then)| now.saturating_sub(then));
    let counted = counted.sum::<u64>().min(others);
    Account {
        times: 1,
        sent: sent.len() as u64,
        received: (sent.len() - lost.len()) as u64,
        repeated: arrivals.iter().map(|count| count.saturating_sub(1)).sum(),
        counted,
        orphaned,
        unexplained: others - counted,
    }
}
