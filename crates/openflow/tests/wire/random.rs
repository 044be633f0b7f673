//! No bytes cause a panic, and whatever is read is written so that it reads the same.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::wire::decode;

use crate::fixtures;
use crate::notation::{framed, received};

fn check(wire: &[u8]) {
    let Ok(message) = decode(wire) else { return };
    let (own, other) = if wire[0] == 1 { (V10, V13) } else { (V13, V10) };
    // The other version may lose things, but must be able to read what it gets.
    received(other, &message);
    assert_eq!(received(own, &message), [message]);
}

fn fixture() -> impl Strategy<Value = Vec<u8>> {
    let all = [V10, V13].into_iter().flat_map(fixtures::all);
    select(all.map(|(wire, _)| wire).collect::<Vec<_>>())
}

/// Small values are the likely types and lengths.
fn byte() -> impl Strategy<Value = u8> {
    prop_oneof![Just(0), Just(0xff), 0..32u8, any::<u8>()]
}

proptest! {
    #![proptest_config(Config {
        cases: 30_000,
        rng_seed: RngSeed::Fixed(6653),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn arbitrary_bytes_are_refused_or_read_stably(wire in vec(byte(), 0..24)) {
        check(&wire);
    }

    #[test]
    fn arbitrary_bodies_are_refused_or_read_stably(
        version in select(&[1, 4][..]),
        kind in 0..31u8,
        body in vec(byte(), 0..96),
    ) {
        check(&framed(version, kind, &body));
    }

    #[test]
    fn mutated_messages_are_refused_or_read_stably(
        mut wire in fixture(),
        changes in vec((any::<Index>(), byte()), 1..6),
    ) {
        for (place, byte) in changes {
            *place.get_mut(&mut wire) = byte;
        }
        check(&framed(wire[0], wire[1], &wire[8..]));
    }
}

#[test]
fn messages_cut_anywhere_are_refused_or_read_stably() {
    for (wire, _) in [V10, V13].into_iter().flat_map(fixtures::all) {
        (8..=wire.len()).for_each(|len| check(&framed(wire[0], wire[1], &wire[8..len])));
    }
}
