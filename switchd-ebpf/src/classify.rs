//! The classifier: finds the entry of the highest rank in a table that matches a frame.

use aya_ebpf::bindings::{__sk_buff, xdp_md};
use switchd_abi::flow::{Entry, EntryWords, Key, KeyWords, Table, mask_id};
use switchd_abi::parse::{self, Data};
use switchd_abi::wire;

use crate::frame::{Skb, XdpFrame};
use crate::maps::{self, Port};
use crate::verifier::{opaque, zeros};

/// A frame that can be classified. Each hook needs its own global function, for its own context.
pub trait Classify {
    /// Fills `best`, which starts as zeros, with the entry that applies to a frame that came in on
    /// `port`, and says whether there is one. The copy cannot change while its actions run.
    fn classify(self, port: &Port, table: Table, best: &mut Entry) -> bool;
}

macro_rules! classifier {
    ($frame:ident, $context:ty, $classify:ident, $parse:ident) => {
        impl Classify for $frame {
            #[inline(always)]
            fn classify(self, port: &Port, table: Table, best: &mut Entry) -> bool {
                port.has_entries(table) && $classify(self.0, port.slot, table as u32, best) != 0
            }
        }

        #[unsafe(no_mangle)]
        #[inline(never)]
        extern "C" fn $classify(
            raw: *mut $context,
            slot: u32,
            table: u32,
            best: *mut Entry,
        ) -> i32 {
            let mut key: Key = bytemuck::cast::<KeyWords, _>(zeros());
            key.in_slot = slot as u8;
            if $parse(raw, table, &raw mut key) == 0 {
                return 0;
            }
            switchd_search(table, &raw const key, best)
        }

        /// Being a function, it shares its stack with the search.
        #[unsafe(no_mangle)]
        #[inline(never)]
        extern "C" fn $parse(raw: *mut $context, table: u32, key: *mut Key) -> i32 {
            let frame = $frame(raw);
            // SAFETY: the caller passes a reference; the verifier insists on the null check.
            let (Some(header), Some(key)) = (frame.header(), unsafe { key.as_mut() }) else {
                return 0;
            };
            let table = if table == Table::Cache as u32 { Table::Cache } else { Table::Flows };
            parse::key_for(table, frame, &header, key);
            1
        }
    };
}
classifier!(Skb, __sk_buff, switchd_classify_skb, switchd_parse_skb);
classifier!(XdpFrame, xdp_md, switchd_classify_xdp, switchd_parse_xdp);

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_search(table: u32, key: *const Key, best: *mut Entry) -> i32 {
    // SAFETY: the callers pass references; the verifier insists on the null checks.
    let (Some(key), Some(best)) = (unsafe { (key.as_ref(), best.as_mut()) }) else {
        return 0;
    };
    let Some(shared) = maps::shared() else {
        return 0;
    };
    let words: &KeyWords = bytemuck::cast_ref(key);
    let masks = &shared.tables[opaque(table.into()) as usize % shared.tables.len()];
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
        bytemuck::cast_mut::<_, Key>(&mut masked).mask_id = mask_id(table as usize, id);
        if let Some(flow) = maps::entry(&masked)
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
