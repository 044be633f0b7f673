//! Puts an R-TAG behind a frame's VLAN tags, and takes it out again.
//!
//! The one helper that resizes a header serves only IP. So this grows the frame at its head, and
//! shrinks it by dressing the surplus as VLAN tags and having the kernel pop them. That also has
//! the kernel note the frame's new protocol. The payload never moves, so an unfinished checksum
//! stays where the kernel expects it.

use aya_ebpf::bindings::__sk_buff;
use switchd_abi::parse::{self, Data, MAX_TAGS, Tag};
use switchd_abi::wire::R_TAG_LEN;
use switchd_abi::wire::ether_type::{C_TAG, R_TAG};

use crate::frame::{Frame, Skb};
use crate::verifier::{opaque, zeros};

/// From [`switchd_find_r_tag`]: the frame has none.
const NONE: i32 = -1;
/// Likewise: the frame ends inside it.
const CUT_SHORT: i32 = -2;
/// For [`switchd_move_r_tag`], in place of a number.
const REMOVE: u32 = u32::MAX;

/// The frame ends inside its R-TAG.
pub struct CutShort;

/// The frame's sequence number, if it has one.
#[inline(always)]
pub fn number(skb: Skb) -> Result<Option<u16>, CutShort> {
    match switchd_find_r_tag(skb.0) {
        CUT_SHORT => Err(CutShort),
        found => Ok((found != NONE).then_some(found as u16)),
    }
}

/// Gives an R-TAG to a frame that has none, and says whether it could.
#[inline(always)]
pub fn push(skb: Skb, number: u16) -> bool {
    switchd_move_r_tag(skb.0, number.into()) != 0
}

/// Removes the R-TAG, which must be there, and says whether it could.
#[inline(always)]
pub fn pop(skb: Skb) -> bool {
    switchd_move_r_tag(skb.0, REMOVE) != 0
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_find_r_tag(raw: *mut __sk_buff) -> i32 {
    let skb = Skb(raw);
    let Some(header) = skb.header() else {
        return NONE;
    };
    let payload = parse::payload(skb, &header);
    match parse::r_tag(skb, payload) {
        Some((number, _)) => number.into(),
        None if payload.0 == R_TAG => CUT_SHORT,
        None => NONE,
    }
}

/// Lifts the VLAN tags off, works on the bare frame, and puts them back.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_move_r_tag(raw: *mut __sk_buff, number: u32) -> i32 {
    let skb = Skb(raw);
    let mut lifted: [u64; MAX_TAGS] = zeros();
    for place in &mut lifted {
        let Tag { tpid, tci } = skb.tag();
        *place = u64::from(tpid) << 16 | u64::from(tci);
        if tpid != 0 && !skb.pop_tag() {
            return 0;
        }
    }
    let Some(addresses) = skb.load::<[u32; 3]>(0).filter(|_| !skb.tag().is_present()) else {
        return 0;
    };
    let is_done = match number {
        REMOVE => remove(skb, addresses),
        _ => insert(skb, addresses, number as u16),
    };
    let restore = |&word: &u64| {
        let word = opaque(word);
        word == 0 || skb.push_tag(Tag { tpid: (word >> 16) as u16, tci: word as u16 })
    };
    (is_done && lifted.iter().rev().all(restore)).into()
}

/// Puts a VLAN tag into the data, by pushing another over it.
#[inline(always)]
fn push_two(skb: Skb, tci: u16) -> bool {
    let tag = Tag { tpid: C_TAG, tci };
    skb.push_tag(tag) && skb.push_tag(tag)
}

/// Two half words as they are on the wire.
const fn pair(first: u16, second: u16) -> u32 {
    ((first as u32) << 16 | second as u32).to_be()
}

/// The control information of the tag in the data becomes the sequence number where it stands.
#[inline(always)]
fn insert(skb: Skb, [a, b, c]: [u32; 3], number: u16) -> bool {
    push_two(skb, number)
        && skb.grow_head(R_TAG_LEN)
        && skb.store(0, [a, b, c, pair(C_TAG, 0), pair(R_TAG, 0)])
        && skb.pop_tag()
        && skb.pop_tag()
}

/// A VLAN tag, two more bytes and the R-TAG are as long as three VLAN tags.
#[inline(always)]
fn remove(skb: Skb, [a, b, c]: [u32; 3]) -> bool {
    push_two(skb, C_TAG)
        && skb.grow_head(2)
        && skb.store(0, [a, b, c, pair(C_TAG, 0)])
        && skb.store_summed(20, C_TAG.to_be())
        && (0..4).all(|_| skb.pop_tag())
}
