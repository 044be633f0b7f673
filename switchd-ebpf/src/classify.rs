//! The classifier: finds the flow or the stream filter of the highest rank that matches a frame.

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use switchd_abi::flow::{Entry, EntryWords, Key, KeyWords, Table};
use switchd_abi::wire;

use crate::frame::{Frame, Skb, XdpFrame};
use crate::maps::{self, Port};
use crate::parse;
use crate::verifier::{opaque, zeros};

/// A frame that can be classified. Each hook needs its own global function, for its own context.
pub trait Classify {
    /// Fills `best`, which starts as zeros, with the entry that applies to a frame that came in on
    /// `port`, and says whether there is one. The copy cannot change while its actions run.
    fn classify(self, port: &Port, table: Table, best: &mut Entry) -> bool;
}

macro_rules! classifier {
    ($frame:ident, $context:ty, $name:ident) => {
        impl Classify for $frame {
            #[inline(always)]
            fn classify(self, port: &Port, table: Table, best: &mut Entry) -> bool {
                port.has_entries(table) && $name(self.0, port.slot, table as u32, best) != 0
            }
        }

        #[unsafe(no_mangle)]
        #[inline(never)]
        extern "C" fn $name(raw: *mut $context, slot: u32, table: u32, best: *mut Entry) -> i32 {
            let frame = $frame(raw);
            let Some(header) = frame.header() else {
                return 0;
            };
            let mut key: Key = bytemuck::cast::<KeyWords, _>(zeros());
            key.in_slot = slot as u8;
            parse::key(frame, &header, &mut key);
            match table == Table::Flows as u32 {
                true => switchd_search_flows(&raw const key, best),
                false => switchd_search_filters(&raw const key, best),
            }
        }
    };
}
classifier!(Skb, __sk_buff, switchd_classify_skb);
classifier!(XdpFrame, xdp_md, switchd_classify_xdp);

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_search_flows(key: *const Key, best: *mut Entry) -> i32 {
    search(Table::Flows, key, best)
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_search_filters(key: *const Key, best: *mut Entry) -> i32 {
    search(Table::Filters, key, best)
}

#[inline(always)]
fn search(table: Table, key: *const Key, best: *mut Entry) -> i32 {
    // SAFETY: the callers pass references; the verifier insists on the null checks.
    let (Some(key), Some(best)) = (unsafe { (key.as_ref(), best.as_mut()) }) else {
        return 0;
    };
    let Some(shared) = maps::shared() else {
        return 0;
    };
    let words: &KeyWords = bytemuck::cast_ref(key);
    let masks = &shared.tables[table as usize];
    for (id, mask) in masks.by_id.iter().enumerate() {
        if id as u64 >= masks.count.get() {
            break;
        }
        // Read from memory each time, so that the verifier sees one state in each round.
        let best = core::hint::black_box(&mut *best);
        if mask.top_rank.get() <= best.rank.into() {
            continue;
        }
        let mut masked: KeyWords = core::array::from_fn(|i| words[i] & mask.words[i].get());
        bytemuck::cast_mut::<_, Key>(&mut masked).mask_id = id as u8;
        if let Some(flow) = maps::entry(table, &masked)
            && flow.rank > best.rank
            && (flow.link_local != 0 || !wire::is_link_local(key.tci_and_dst << 16 >> 16))
        {
            // Plain assignment would call a `memcpy` that moves single bytes.
            let from: &EntryWords = bytemuck::cast_ref(flow);
            for (to, from) in bytemuck::cast_mut::<_, EntryWords>(best).iter_mut().zip(from) {
                *to = opaque(*from);
            }
        }
    }
    (best.rank != 0).into()
}
