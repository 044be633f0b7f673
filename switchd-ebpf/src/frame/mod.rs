//! One view of a frame for both hooks, hiding that TC keeps the outer tag out of line.

mod skb;
mod xdp;

pub use skb::Skb;
use switchd_abi::counters::Traffic;
use switchd_abi::parse::{Data, Header, Tag};
use switchd_abi::wire::HEADER_LEN;
pub use xdp::XdpFrame;

/// Reads the first 14 bytes in place.
#[inline(always)]
fn read_header(data: u32, data_end: u32) -> Option<Header> {
    let data = data as usize;
    if data + HEADER_LEN as usize > data_end as usize {
        return None;
    }
    // SAFETY: both words lie within the 14 bytes just checked.
    let word = |at: usize| u64::from_be(unsafe { ((data + at) as *const u64).read_volatile() });
    let tail = word(6);
    Some(Header { dst: word(0) >> 16, src: tail >> 16, ether_type: tail as u16 })
}

/// What the actions need of a frame.
pub trait Frame: Data {
    /// The outer tag.
    fn tag(self) -> Tag;
    /// The frame as it counts: a segmentation-offload frame stands for several.
    fn traffic(self) -> Traffic;
    /// Adds an outer tag, and says whether it could.
    fn push_tag(self, tag: Tag) -> bool;
    /// Removes the outer tag, which must be there, and says whether it could.
    fn pop_tag(self) -> bool;
}

/// Reads a field of a context. The verifier allows only whole, direct loads.
macro_rules! field {
    ($context:expr, $name:ident) => {
        // SAFETY: the kernel gave the program this context.
        unsafe { (&raw const (*$context.0).$name).read_volatile() }
    };
}

use field;
