//! What must hold for any list, any shapers, any traffic and a sender that stalls.

use proptest::collection::vec;
use proptest::prelude::*;
use switchd_abi::gate::GateTable;
use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{Class, ClassSet, Duration, Rate, Time};
use switchd_shaping::{GateList, Settings, Timeline};

use crate::sender::{Sender, us};

/// Every edge of a list lies on this grid, so a scan in these steps misses nothing.
const GRID_US: u64 = 10;
const MAX_LEN: u32 = 1518;

fn lists() -> impl Strategy<Value = GateConfig> {
    let grid = |steps: u64| Duration::from_micros(steps * GRID_US);
    let entry = (any::<u8>(), 1..30u64)
        .prop_map(move |(open, n)| GateEntry::new(ClassSet::from_bits(open), grid(n)));
    (vec(entry, 1..8), proptest::option::of(1..120u64), 0..300u64, 0..120u64).prop_map(
        move |(entries, cycle, base, extension)| GateConfig {
            entries,
            cycle_time: cycle.map(grid),
            base_time: Time::ZERO + grid(base),
            cycle_time_extension: grid(extension),
            initial_open: None,
        },
    )
}

/// The gates by the words of the standard, sharing nothing with the code under test.
fn open_by_the_book(old: &GateConfig, new: Option<&GateConfig>, time: Time) -> ClassSet {
    let in_list = |list: &GateConfig, mut offset: Duration| {
        for entry in &list.entries {
            if offset < entry.duration {
                return entry.open;
            }
            offset = offset - entry.duration;
        }
        list.entries.last().unwrap().open
    };
    let into_cycle = |list: &GateConfig| {
        Duration::from_nanos((time - list.base_time).nanos() % list.cycle().nanos())
    };
    match new {
        _ if time < old.base_time => ClassSet::ALL,
        Some(new) if time >= new.base_time => in_list(new, into_cycle(new)),
        Some(new) => {
            let mut start = old.base_time;
            while new.base_time > start + old.cycle() + old.cycle_time_extension {
                start = start + old.cycle();
            }
            let is_stretched = time >= start + old.cycle();
            in_list(
                old,
                if is_stretched { old.cycle() - Duration::from_nanos(1) } else { into_cycle(old) },
            )
        }
        None => in_list(old, into_cycle(old)),
    }
}

#[derive(Clone, Debug)]
struct Scenario {
    old: GateConfig,
    new: Option<GateConfig>,
    slopes: [Option<u64>; 8],
    lookahead_us: u64,
    /// A pause, whether the sender stalls through it, and a burst: class, length and count.
    events: Vec<(u64, bool, u8, u32, usize)>,
}

fn scenarios() -> impl Strategy<Value = Scenario> {
    let event = (0..400_000u64, proptest::bool::weighted(0.1), 0..8u8, 14..=MAX_LEN, 1..6usize);
    let slopes = proptest::array::uniform8(proptest::option::weighted(0.3, 1..12u64));
    (lists(), proptest::option::of(lists()), slopes, 0..50u64, vec(event, 1..60)).prop_map(
        |(old, new, slopes, lookahead_us, events)| {
            let later = |new: GateConfig| GateConfig {
                base_time: old.base_time
                    + (new.base_time - Time::ZERO)
                    + Duration::from_micros(GRID_US),
                ..new
            };
            Scenario { new: new.map(later), old, slopes, lookahead_us, events }
        },
    )
}

impl Scenario {
    /// Plays the traffic from the old list's base time, then lets the port drain.
    fn play(&self, mut check: impl FnMut(&Sender)) -> Sender {
        let mut gates = Timeline::starting(Some(&self.old), self.old.base_time);
        if let Some(new) = &self.new {
            gates.change(new, self.old.base_time);
        }
        let mut sender = Sender::new(Settings {
            gates,
            idle_slopes: self.slopes.map(|slope| slope.map(Rate::from_mbps)),
            lookahead: Duration::from_micros(self.lookahead_us),
            ..Settings::ideal(Rate::from_mbps(100), 8)
        });
        sender.now = self.old.base_time;
        for &(pause, stalls, class, len, count) in &self.events {
            let pause = Duration::from_nanos(pause);
            match stalls {
                true => sender.stall(pause.times(20)),
                false => sender.run_until(sender.now + pause),
            }
            sender.offer(Class::from_bits(class), len, count);
            check(&sender);
        }
        sender.run_until(sender.now + Duration::from_secs(60));
        check(&sender);
        sender
    }

    fn is_open(&self, class: Class, from: Time, to: Time) -> bool {
        let first = from.nanos() / 1000 / GRID_US * GRID_US;
        let grid = (first..).step_by(GRID_US as usize).map(us).take_while(|&time| time < to);
        grid.map(|time| open_by_the_book(&self.old, self.new.as_ref(), time))
            .all(|open| open.contains(class))
    }

    /// Whether the list that runs in the end has a window for a frame of `len` bytes.
    fn has_window(&self, class: Class, len: u32) -> bool {
        let last = self.new.as_ref().unwrap_or(&self.old);
        let length = Rate::from_mbps(100).wire_time(len);
        let offsets = (0..last.cycle().nanos()).step_by(GRID_US as usize * 1000);
        offsets
            .map(|offset| last.base_time + Duration::from_nanos(offset))
            .any(|at| self.is_open(class, at, at + length))
    }
}

fn config() -> ProptestConfig {
    ProptestConfig { cases: 1000, failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn no_frame_overruns_its_gate_or_shares_the_wire(scenario in scenarios()) {
        let sender = scenario.play(|_| ());
        for sent in &sender.sent {
            prop_assert!(scenario.is_open(sent.grant.class, sent.at, sent.grant.end), "{sent:?}");
            prop_assert_eq!(
                (sent.grant.end - sent.grant.start).nanos(),
                u64::from(sent.len.max(60) + 24) * 80
            );
        }
        for pair in sender.sent.windows(2) {
            prop_assert!(pair[0].grant.end <= pair[1].grant.start, "{pair:?}");
        }
    }

    #[test]
    fn frames_of_a_class_keep_their_order(scenario in scenarios()) {
        let sender = scenario.play(|_| ());
        for class in Class::ALL {
            prop_assert!(
                sender
                    .sent
                    .iter()
                    .filter(|sent| sent.grant.class == class)
                    .is_sorted_by_key(|sent| sent.id)
            );
        }
    }

    #[test]
    fn credit_stays_in_bounds(scenario in scenarios()) {
        scenario.play(|sender| {
            for (credit, ceiling) in
                Class::ALL.into_iter().filter_map(|class| sender.port.credit_bits(class))
            {
                let one_frame = i64::from(MAX_LEN + 24) * 8;
                // At 100 Mbit/s: the longest cycle, 2.1 ms, and eight frames.
                let most = 210_000 + 8 * one_frame;
                assert!(
                    (-one_frame..=ceiling).contains(&credit) && ceiling <= most,
                    "{credit} of {ceiling}"
                );
            }
        });
    }

    #[test]
    fn shaped_class_never_runs_ahead_of_its_slope(
        list in lists(),
        mbps in 1..60u64,
        len in 60..=MAX_LEN,
    ) {
        let scenario = Scenario {
            old: list,
            new: None,
            slopes: [Some(mbps); 8],
            lookahead_us: 30,
            events: vec![(0, false, 0, len, 8)],
        };
        let sender = scenario.play(|_| ());
        for (earlier, sent) in sender.sent.iter().enumerate() {
            let cycles = (sent.grant.start - scenario.old.base_time)
                .nanos()
                .div_ceil(scenario.old.cycle().nanos());
            let allowed_bits = cycles * scenario.old.cycle().nanos() * mbps / 1000 + 1;
            prop_assert!(earlier as u64 * u64::from(len + 24) * 8 <= allowed_bits, "{sent:?}");
        }
    }

    #[test]
    fn every_class_with_a_long_enough_window_is_served(mut scenario in scenarios()) {
        let hopeless = scenario.clone();
        scenario
            .events
            .retain(|&(_, _, class, len, _)| hopeless.has_window(Class::from_bits(class), len));
        let sender = scenario.play(|_| ());
        prop_assert_eq!(sender.sent.len() + sender.refused, sender.offered);
    }

    #[test]
    fn every_frame_is_sent_dropped_or_still_queued(scenario in scenarios()) {
        scenario.play(|sender| {
            let queued = Class::ALL.map(|class| sender.port.queued(class));
            assert!(queued.iter().all(|&frames| frames <= 8));
            assert_eq!(
                sender.offered,
                sender.sent.len()
                    + sender.refused
                    + sender.discarded
                    + queued.iter().sum::<usize>()
            );
        });
    }

    #[test]
    fn kernel_admits_exactly_the_frames_that_fit(
        list in lists(),
        after in 0..5_000_000u64,
        length in 1..(7 * GRID_US * 1000),
    ) {
        let compiled = GateList::new(&list);
        let table = Box::new(GateTable::closed());
        table.publish(compiled.rows(), compiled.first_cycle().nanos(), 0..u64::MAX);
        let now = list.base_time + Duration::from_nanos(after);
        let admitted = ClassSet::from_bits(table.open_for(now.nanos(), length));
        let scenario = Scenario {
            old: list,
            new: None,
            slopes: [None; 8],
            lookahead_us: 0,
            events: Vec::new(),
        };
        for class in Class::ALL {
            prop_assert_eq!(
                admitted.contains(class),
                scenario.is_open(class, now, now + Duration::from_nanos(length))
            );
        }
    }
}
