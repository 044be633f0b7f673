//! The actions that change addresses, ports and the IP header, and keep the checksums right.

use aya_ebpf::bindings::{__sk_buff, BPF_F_MARK_MANGLED_0, BPF_F_PSEUDO_HDR};
use switchd_abi::flow::{Action, Key, KeyWords, op};
use switchd_abi::parse::{self, Data, Offsets};
use switchd_abi::wire::{ether_type, ip_proto};

use crate::frame::Skb;
use crate::verifier::zeros;

const IPV4_CHECKSUM_AT: u32 = 10;

/// Where a frame's headers are, and what they are.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Layout {
    pub offsets: Offsets,
    pub ether_type: u16,
    pub protocol: u16,
}

/// Finds a frame's layout. Being a function, it has a stack of its own for the key.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_locate(raw: *mut __sk_buff, layout: *mut Layout) -> i32 {
    let skb = Skb(raw);
    // SAFETY: the caller passes a reference; the verifier insists on the null check.
    let (Some(header), Some(layout)) = (skb.header(), unsafe { layout.as_mut() }) else {
        return 0;
    };
    let mut key: Key = bytemuck::cast::<KeyWords, _>(zeros());
    layout.offsets = parse::key(skb, &header, &mut key);
    (layout.ether_type, layout.protocol) = ((key.type_and_src >> 48) as u16, key.ip_proto.into());
    0
}

#[inline(always)]
pub fn locate(skb: Skb) -> Layout {
    let mut layout = Layout { offsets: Offsets::default(), ether_type: 0, protocol: 0 };
    switchd_locate(skb.0, &raw mut layout);
    layout
}

/// Carries out a rewrite, which the daemon has chosen for a frame that has the header. Returns 1 if
/// all went well.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_rewrite(raw: *mut __sk_buff, action: u32) -> i32 {
    let (skb, Action { op, arg }) = (Skb(raw), bytemuck::cast(action));
    if op < op::SET_IP_ADDRESS {
        return skb.store(u32::from(op - op::SET_ETH_ADDRESS) * 2, arg.to_be()).into();
    }
    let Layout { offsets, ether_type, protocol } = locate(skb);
    let (is_ipv4, index) = (ether_type == ether_type::IPV4, u32::from(op - op::SET_IP_ADDRESS));
    // The place of the half word, and the bits of it that change.
    let (at, shift, mask) = match op {
        op::SET_TOS => (offsets.network, if is_ipv4 { 0 } else { 4 }, 0xff),
        op::SET_TTL if is_ipv4 => (offsets.network + 8, 8, 0xff),
        op::SET_TTL => (offsets.network + 6, 0, 0xff),
        op::SET_SRC_PORT => (offsets.transport, 0, 0xffff),
        op::SET_DST_PORT => (offsets.transport + 2, 0, 0xffff),
        _ if is_ipv4 => (offsets.network + 12 + index / 8 * 4 + index % 8 * 2, 0, 0xffff),
        _ => (offsets.network + 8 + index * 2, 0, 0xffff),
    };
    let Some(old) = skb.half_word(at) else {
        return 0;
    };
    let (old, new) = (old.to_be(), (old & !(mask << shift) | arg << shift).to_be());
    let (is_address, is_port) =
        (op < op::SET_SRC_PORT, matches!(op, op::SET_SRC_PORT | op::SET_DST_PORT));
    if is_ipv4 && !is_port {
        skb.replace_in_ip_checksum(offsets.network + IPV4_CHECKSUM_AT, old, new);
    }
    if let Some(checksum_at) = parse::pseudo_checksum_at(protocol as u8)
        && offsets.transport != 0
        && (is_address || is_port)
    {
        let may_be_absent = if protocol == ip_proto::UDP.into() { BPF_F_MARK_MANGLED_0 } else { 0 };
        let flags = may_be_absent | if is_address { BPF_F_PSEUDO_HDR } else { 0 };
        // This fails only for a frame that ends before its checksum.
        skb.replace_in_transport_checksum(offsets.transport + checksum_at, old, new, flags);
    }
    skb.store(at, new).into()
}
