//! Each fuzz target on its seeds, on all that it has ever failed on, and on seeded damage.

use std::panic::catch_unwind;

use fastrand::Rng;
use switchd_fuzz::Target;

const ROUNDS: u64 = 400;
const STRAYS: [&[u8]; 8] = [
    b"0",
    b"-1",
    b"99999999999999999999",
    b"\xff\xff\xff\xff",
    b"\0\0",
    b"\n",
    b"\"",
    "µ".as_bytes(),
];

fn damaged(seeds: &[Vec<u8>], random: &mut Rng) -> Vec<u8> {
    let mut bytes = random.choice(seeds).unwrap().clone();
    for _ in 0..random.u8(1..4) {
        let start = random.usize(..=bytes.len());
        let end = (start + random.usize(..4)).min(bytes.len());
        let replacement = match random.u8(..4) {
            0 => random.choice(STRAYS).unwrap().to_vec(),
            1 => bytes[start.saturating_sub(random.usize(..64))..end].to_vec(),
            _ => (start..end).map(|_| random.u8(..)).collect(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

fn survives(target: &Target) {
    let seeds = (target.seeds)();
    assert!(seeds.iter().any(|seed| !seed.is_empty()), "{} has no seeds", target.name);
    let inputs = (0..ROUNDS).map(|round| damaged(&seeds, &mut Rng::with_seed(round)));
    for input in seeds.clone().into_iter().chain(target.findings()).chain(inputs) {
        assert!(catch_unwind(|| (target.run)(&input)).is_ok(), "{}", input.escape_ascii());
    }
}

macro_rules! tests {
    ($($test:ident: $target:ident,)*) => {$(
        #[test]
        fn $test() {
            survives(&switchd_fuzz::$target);
        }
    )*};
}

tests! {
    switch_file_survives_damage: SWITCH_FILE,
    network_file_survives_damage: NETWORK_FILE,
    notation_survives_damage: NOTATION,
    tc_survives_damage: TC,
    yang_survives_damage: YANG,
    tsnkit_survives_damage: TSNKIT,
    orion_survives_damage: ORION,
    thales_survives_damage: THALES,
    postcards_survives_damage: POSTCARDS,
    stored_survives_damage: STORED,
    control_survives_damage: CONTROL,
    openflow_survives_damage: OPENFLOW,
    frames_survives_damage: FRAMES,
    srp_survives_damage: SRP,
    rstp_survives_damage: RSTP,
    pcf_survives_damage: PCF,
    ipfix_survives_damage: IPFIX,
}
