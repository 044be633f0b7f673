//! The smallest eBPF programs that forward and that reflect, assembled here.

use std::os::fd::{AsRawFd, OwnedFd};

use switchd_tests::bpf::{call, descriptor};

const MAP_CREATE: i32 = 0;
const MAP_LOOKUP: i32 = 1;
const MAP_UPDATE: i32 = 2;
const PROGRAM_LOAD: i32 = 5;
const HASH: u64 = 1;
const ARRAY: u64 = 2;
const STACK: u8 = 10;

/// Where a program runs. The discriminant is the kernel's number for its type.
#[derive(Clone, Copy, PartialEq)]
pub enum Hook {
    Tc = 3,
    Xdp = 6,
}

fn op(code: u8, dst: u8, src: u8, offset: i16, immediate: i32) -> u64 {
    let head = u64::from(code) | u64::from(src << 4 | dst) << 8;
    head | u64::from(offset.cast_unsigned()) << 16 | u64::from(immediate.cast_unsigned()) << 32
}

/// A map from 32 bits to 64.
pub struct Map(OwnedFd);

impl Map {
    fn new(kind: u64, entries: u64) -> Self {
        Self(descriptor(MAP_CREATE, [kind | 4 << 32, 8 | entries << 32]))
    }

    fn access(&self, command: i32, key: u32, mut value: u64) -> u64 {
        call(command, [self.0.as_raw_fd() as u64, &raw const key as u64, &raw mut value as u64, 0]);
        value
    }

    pub fn get(&self, key: u32) -> u64 {
        self.access(MAP_LOOKUP, key, 0)
    }

    pub fn set(&self, key: u32, value: u64) {
        self.access(MAP_UPDATE, key, value);
    }

    /// Looks up the key in register 2, and leaves its value in register 1. It skips `rest`
    /// instructions if there is none.
    fn lookup(&self, rest: i16) -> [u64; 8] {
        [
            op(0x63, STACK, 2, -4, 0),
            op(0xbf, 2, STACK, 0, 0),
            op(0x07, 2, 0, 0, -4),
            op(0x18, 1, 1, 0, self.0.as_raw_fd()),
            0,
            op(0x85, 0, 0, 0, 1),
            op(0x15, 0, 0, rest + 1, 0),
            op(0x79, 1, 0, 0, 0),
        ]
    }
}

/// Loads a program that runs `body` with the frame in register 6, and drops it if that ends.
fn load(hook: Hook, body: &[u64]) -> OwnedFd {
    let (data, drop) = if hook == Hook::Tc { (76, 2) } else { (0, 1) };
    let start = [
        op(0x61, 6, 1, data, 0),
        op(0x61, 3, 1, data + 4, 0),
        op(0xbf, 2, 6, 0, 0),
        op(0x07, 2, 0, 0, 14),
        op(0x2d, 2, 3, body.len() as i16, 0),
    ];
    let all = [&start, body, &[op(0xb7, 0, 0, 0, drop), op(0x95, 0, 0, 0, 0)]].concat();
    let (head, license) = (hook as u64 | (all.len() as u64) << 32, c"Dual MIT/GPL");
    descriptor(PROGRAM_LOAD, [head, all.as_ptr() as u64, license.as_ptr() as u64])
}

/// Sends a frame to the interface that `stations` have for its destination, and does nothing else.
pub fn one_lookup(hook: Hook, stations: &[([u8; 6], u32)]) -> OwnedFd {
    let map = Map::new(HASH, 16);
    for ([_, _, tail @ ..], ifindex) in stations {
        map.set(u32::from_ne_bytes(*tail), (*ifindex).into());
    }
    // `bpf_redirect_peer` or `bpf_redirect`.
    let helper = if hook == Hook::Tc { 155 } else { 23 };
    let send = [op(0xb7, 2, 0, 0, 0), op(0x85, 0, 0, 0, helper), op(0x95, 0, 0, 0, 0)];
    load(hook, &[&[op(0x61, 2, 6, 2, 0)][..], &map.lookup(3), &send].concat())
}

/// An XDP program that sends each frame back with its addresses swapped, while the count under
/// key 0 is not zero, and adds one to that.
pub fn reflector() -> (OwnedFd, Map) {
    let map = Map::new(ARRAY, 1);
    let swap = [0, 2, 4].into_iter().flat_map(|at| {
        let (load, store) = (|to, at| op(0x69, to, 6, at, 0), |from, at| op(0x6b, 6, from, at, 0));
        [load(2, at), load(3, at + 6), store(3, at), store(2, at + 6)]
    });
    let count = [op(0x15, 1, 0, 16, 0), op(0x07, 1, 0, 0, 1), op(0x7b, 0, 1, 0, 0)];
    let transmit = [op(0xb7, 0, 0, 0, 3), op(0x95, 0, 0, 0, 0)];
    let rest = Vec::from_iter(count.into_iter().chain(swap).chain(transmit));
    let body = [&[op(0xb7, 2, 0, 0, 0)][..], &map.lookup(rest.len() as i16), &rest].concat();
    (load(Hook::Xdp, &body), map)
}
