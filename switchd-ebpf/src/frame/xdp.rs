//! A frame in a driver's buffer.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::xdp_md;
use aya_ebpf::helpers::generated as helper;
use bytemuck::Pod;
use switchd_abi::counters::Traffic;
use switchd_abi::parse::{Data, Header, Tag};
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN};

use super::{Frame, field, read_header};
use crate::verifier::opaque;

/// A frame at the XDP hook.
#[derive(Clone, Copy)]
pub struct XdpFrame(pub *mut xdp_md);

impl XdpFrame {
    #[inline(always)]
    pub fn ifindex(self) -> u32 {
        field!(self, ingress_ifindex)
    }

    #[inline(always)]
    fn store<T: Pod>(self, offset: u32, mut value: T) -> bool {
        let (from, len) = ((&raw mut value).cast(), size_of::<T>() as u32);
        // SAFETY: the helper reads `len` bytes of `value`.
        unsafe { helper::bpf_xdp_store_bytes(self.0, offset, from, len) == 0 }
    }

    /// Moves the start of the frame by `delta`, and the addresses with it.
    #[inline(always)]
    fn move_addresses(self, delta: i32) -> bool {
        let Some(addresses) = self.load::<[u32; 3]>(0) else {
            return false;
        };
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_xdp_adjust_head(self.0, delta) == 0 && self.store(0, addresses) }
    }
}

impl Data for XdpFrame {
    #[inline(always)]
    fn header(self) -> Option<Header> {
        read_header(field!(self, data), field!(self, data_end))
    }

    #[inline(always)]
    fn load<T: Pod>(self, offset: u32) -> Option<T> {
        let mut value = MaybeUninit::<T>::uninit();
        let (to, len) = (value.as_mut_ptr().cast(), size_of::<T>() as u32);
        // SAFETY: on success the helper has filled the value, and any bytes are a `T`.
        unsafe {
            (helper::bpf_xdp_load_bytes(self.0, offset, to, len) == 0).then(|| value.assume_init())
        }
    }
}

impl Frame for XdpFrame {
    #[inline(always)]
    fn tag(self) -> Tag {
        match self.header() {
            Some(Header { ether_type: tpid, .. }) if wire::is_tag(tpid) => self
                .load::<u16>(HEADER_LEN)
                .map_or(Tag::NONE, |tci| Tag { tpid, tci: u16::from_be(tci) }),
            _ => Tag::NONE,
        }
    }

    #[inline(always)]
    fn traffic(self) -> Traffic {
        // The programs take no frames in several buffers.
        let [start, end] = [field!(self, data) as u64, field!(self, data_end) as u64].map(opaque);
        Traffic { packets: 1, bytes: opaque(end - start) & 0xffff }
    }

    #[inline(always)]
    fn push_tag(self, tag: Tag) -> bool {
        self.move_addresses(-(TAG_LEN as i32))
            && self.store(12, [tag.tpid.to_be(), tag.tci.to_be()])
    }

    #[inline(always)]
    fn pop_tag(self) -> bool {
        self.move_addresses(TAG_LEN as i32)
    }
}
