//! `cargo xtask bench hot-paths`: what runs for every frame, compiled for the host.

use std::hint::black_box;

use bytemuck::Zeroable;
use criterion::Criterion;
use switchd_abi::flow::Key;
use switchd_abi::parse::{self, Data};
use switchd_abi::policing::Meter;
use switchd_abi::redundancy::Recovery;
use switchd_model::switch::{GateConfig, GateEntry, RecoveryConfig};
use switchd_model::{Class, ClassSet, Duration, Rate, Time};
use switchd_shaping::{Egress, Settings, Step, Timeline};

/// From the queue to the wire, under a list of so many entries.
fn egress(criterion: &mut Criterion, entries: usize) {
    let entry =
        |at: usize| GateEntry::new(ClassSet::from_bits(1 << (at % 2)), Duration::from_micros(20));
    let list = GateConfig { entries: (0..entries).map(entry).collect(), ..GateConfig::default() };
    let (class, mut now) = (Class::ALL[0], Time::ZERO);
    let mut settings = Settings::ideal(Rate::from_mbps(1000), 16);
    settings.gates = Timeline::starting(Some(&list), now);
    settings.idle_slopes[class.index()] = Some(Rate::from_mbps(400));
    let mut egress = Egress::new(settings, now);
    let mut pass = || {
        egress.enqueue(class, 60, (), now).unwrap();
        loop {
            match egress.poll(now) {
                Step::Send(grant) => return egress.commit(grant),
                Step::Wait { until, .. } => now = until,
                Step::Discard(_) => unreachable!("the frame fits its window"),
            }
        }
    };
    criterion
        .bench_function(&format!("gate and shaper, {entries} entries"), |own| own.iter(&mut pass));
}

fn key(criterion: &mut Criterion) {
    let tag_and_ipv4 = [0x81, 0, 0xc0, 2, 0x08, 0, 0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17];
    let frame = [&[2; 12][..], &tag_and_ipv4, &[1; 36]].concat();
    let parse = || {
        let (frame, mut key) = (black_box(&frame[..]), Key::zeroed());
        frame.header().map(|header| parse::key(frame, &header, &mut key));
        key
    };
    criterion.bench_function("key of a tagged UDP frame", |own| own.iter(parse));
}

fn meter(criterion: &mut Criterion) {
    let (mut meter, mut now) = (Meter::new((100_000_000, 3000), (10_000_000, 3000), 0), 0);
    let mut colour = || {
        now += 7001;
        meter.color(black_box(now), 100, false)
    };
    criterion.bench_function("meter", |own| own.iter(&mut colour));
}

fn recovery(criterion: &mut Criterion) {
    let settings = switchd_tables::redundancy::settings(&RecoveryConfig::default());
    let (mut recovery, mut copies) = (Recovery::default(), 0_u64);
    let mut judge = || {
        copies += 1;
        recovery.judge(&settings, copies, black_box(Some((copies / 2) as u16)))
    };
    criterion.bench_function("vector recovery", |own| own.iter(&mut judge));
}

fn main() {
    let second = std::time::Duration::from_secs(1);
    let mut criterion = Criterion::default().warm_up_time(second / 4).measurement_time(second);
    [4, 400, 4000].into_iter().for_each(|entries| egress(&mut criterion, entries));
    [key, meter, recovery].iter().for_each(|bench| bench(&mut criterion));
}
