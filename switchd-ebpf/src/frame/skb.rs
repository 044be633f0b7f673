//! A frame in a socket buffer.

use core::mem::MaybeUninit;

use aya_ebpf::bindings::{__sk_buff, BPF_F_RECOMPUTE_CSUM};
use aya_ebpf::helpers::generated as helper;
use bytemuck::Pod;
use switchd_abi::counters::Traffic;
use switchd_abi::parse::{Data, Header, Tag};
use switchd_abi::wire::TAG_LEN;

use super::{Frame, field, read_header};

/// A frame at a TC hook or a socket filter.
#[derive(Clone, Copy)]
pub struct Skb(pub *mut __sk_buff);

impl Skb {
    #[inline(always)]
    pub fn ifindex(self) -> u32 {
        field!(self, ifindex)
    }

    /// The length of the data, without a tag that is out of line.
    #[inline(always)]
    pub fn len(self) -> u32 {
        field!(self, len)
    }

    /// The length on the wire, FCS excluded.
    #[inline(always)]
    pub fn wire_len(self) -> u32 {
        self.len() + field!(self, vlan_present) * TAG_LEN
    }

    /// Whether this is a large frame that the kernel has yet to segment.
    #[inline(always)]
    pub fn is_unsegmented(self) -> bool {
        field!(self, gso_size) != 0
    }

    /// The transport payload in each segment of such a frame.
    #[inline(always)]
    pub fn segment_size(self) -> u32 {
        field!(self, gso_size)
    }

    /// The NIC's clock as the frame arrived, or zero. A socket filter may not ask.
    ///
    /// On igc, the daemon's own XDP program has put it in front of the frame.
    #[inline(always)]
    pub fn hardware_time_ns(self) -> u64 {
        // Read first, or the two loads become one through a pointer that the verifier refuses.
        let of_driver = field!(self, hwtstamp);
        let (metadata, data) = (field!(self, data_meta) as usize, field!(self, data) as usize);
        if metadata + size_of::<u64>() <= data {
            // SAFETY: the word lies within the metadata, as just checked.
            return unsafe { (metadata as *const u64).read_volatile() };
        }
        of_driver
    }

    /// At egress, when the sender wants the frame to leave.
    #[inline(always)]
    pub fn launch_time_ns(self) -> u64 {
        field!(self, tstamp)
    }

    #[inline(always)]
    pub fn set_launch_time_ns(self, time_ns: u64) {
        // SAFETY: as for `set_priority`.
        unsafe { (*self.0).tstamp = time_ns }
    }

    #[inline(always)]
    pub fn priority(self) -> u32 {
        field!(self, priority)
    }

    #[inline(always)]
    pub fn set_priority(self, priority: u32) {
        // SAFETY: the kernel gave the program this context, and TC may write the field.
        unsafe { (*self.0).priority = priority }
    }

    /// Reads the mark and clears it.
    #[inline(always)]
    pub fn take_mark(self) -> u32 {
        // SAFETY: as for `set_priority`.
        unsafe { (&raw mut (*self.0).mark).replace(0) }
    }

    #[inline(always)]
    pub fn mark(self) -> u32 {
        // SAFETY: as for `set_priority`.
        unsafe { (*self.0).mark }
    }

    #[inline(always)]
    pub fn set_mark(self, mark: u32) {
        // SAFETY: as for `set_priority`.
        unsafe { (*self.0).mark = mark }
    }

    /// Sets the mark, and keeps the old one for [`Self::restore_mark`] in the same program. Copies
    /// are counted from now on.
    #[inline(always)]
    pub fn borrow_mark(self, mark: u32) {
        // SAFETY: as for `set_priority`.
        unsafe { (&raw mut (*self.0).cb[0]).write_volatile(self.mark()) }
        self.set_mark(mark);
    }

    #[inline(always)]
    pub fn forget_copies(self) {
        // SAFETY: as for `set_priority`.
        unsafe { (&raw mut (*self.0).cb[1]).write_volatile(0) }
    }

    /// How many outputs the frame has had since [`Self::forget_copies`].
    #[inline(always)]
    pub fn copies(self) -> u32 {
        // SAFETY: as for `set_priority`.
        unsafe { (&raw const (*self.0).cb[1]).read_volatile() }
    }

    #[inline(always)]
    pub fn count_copy(self) {
        // SAFETY: as for `set_priority`.
        unsafe { (&raw mut (*self.0).cb[1]).write_volatile(self.copies().wrapping_add(1)) }
    }

    #[inline(always)]
    pub fn restore_mark(self) {
        // SAFETY: as for `set_priority`.
        self.set_mark(unsafe { (&raw const (*self.0).cb[0]).read_volatile() });
    }

    /// Fills `to` with the first `len` bytes, which must fit it.
    #[inline(always)]
    pub fn copy_to<const N: usize>(self, to: &mut [u8; N], len: u64) -> bool {
        // SAFETY: the verifier proves that `len` fits `to`.
        unsafe {
            helper::bpf_skb_load_bytes(self.0.cast(), 0, to.as_mut_ptr().cast(), len as u32) == 0
        }
    }

    /// Writes a value, and says whether it could.
    #[inline(always)]
    pub fn store<T: Pod>(self, offset: u32, value: T) -> bool {
        self.store_with(offset, value, 0)
    }

    /// The same behind the header, where the NIC's sum over the frame must follow.
    #[inline(always)]
    pub fn store_summed<T: Pod>(self, offset: u32, value: T) -> bool {
        self.store_with(offset, value, BPF_F_RECOMPUTE_CSUM)
    }

    #[inline(always)]
    fn store_with<T: Pod>(self, offset: u32, value: T, flags: u32) -> bool {
        let (from, len) = ((&raw const value).cast(), size_of::<T>() as u32);
        // SAFETY: the helper reads the value, and no pointer into the data is held across it.
        unsafe { helper::bpf_skb_store_bytes(self.0, offset, from, len, flags.into()) == 0 }
    }

    /// Puts `len` zeros in front of the data, and says whether it could.
    #[inline(always)]
    pub fn grow_head(self, len: u32) -> bool {
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_skb_change_head(self.0, len, 0) == 0 }
    }

    /// Mends the IPv4 checksum at `offset` for a half word that changes.
    #[inline(always)]
    pub fn replace_in_ip_checksum(self, offset: u32, old: u16, new: u16) {
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_l3_csum_replace(self.0, offset, old.into(), new.into(), 2) };
    }

    /// The same for a transport checksum, which may be unfinished.
    #[inline(always)]
    pub fn replace_in_transport_checksum(self, offset: u32, old: u16, new: u16, flags: u32) {
        let flags = u64::from(flags) | 2;
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_l4_csum_replace(self.0, offset, old.into(), new.into(), flags) };
    }

    /// Cuts the data to `len` bytes, and says whether it could.
    #[inline(always)]
    pub fn truncate(self, len: u32) -> bool {
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_skb_change_tail(self.0, len, 0) == 0 }
    }

    /// Makes the frame arrive at the peer of a veth, whose address it has, once the program returns
    /// this. It does what the veth would do, without the queue between the two.
    #[inline(always)]
    pub fn hand_to_peer(self, ifindex: u32) -> i32 {
        const FOR_THIS_HOST: u32 = 0;
        self.set_priority(0);
        self.set_mark(0);
        // SAFETY: the helpers only note their arguments.
        unsafe {
            helper::bpf_skb_change_type(self.0, FOR_THIS_HOST);
            helper::bpf_redirect_peer(ifindex, 0) as i32
        }
    }

    /// Sends a copy out of an interface, and says whether the kernel took it.
    #[inline(always)]
    pub fn send_copy(self, ifindex: u32) -> bool {
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_clone_redirect(self.0, ifindex, 0) >= 0 }
    }
}

impl Data for Skb {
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
            (helper::bpf_skb_load_bytes(self.0.cast(), offset, to, len) == 0)
                .then(|| value.assume_init())
        }
    }

    #[inline(always)]
    fn tag_apart(self) -> Tag {
        if field!(self, vlan_present) == 0 {
            return Tag::NONE;
        }
        let tpid = u16::from_be(field!(self, vlan_proto) as u16);
        Tag { tpid, tci: field!(self, vlan_tci) as u16 }
    }
}

impl Frame for Skb {
    #[inline(always)]
    fn tag(self) -> Tag {
        self.tag_apart()
    }

    #[inline(always)]
    fn traffic(self) -> Traffic {
        Traffic { packets: field!(self, gso_segs).max(1).into(), bytes: self.wire_len().into() }
    }

    #[inline(always)]
    fn push_tag(self, tag: Tag) -> bool {
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_skb_vlan_push(self.0, tag.tpid.to_be(), tag.tci) == 0 }
    }

    #[inline(always)]
    fn pop_tag(self) -> bool {
        // SAFETY: no pointer into the data is held across the call.
        unsafe { helper::bpf_skb_vlan_pop(self.0) == 0 }
    }
}
