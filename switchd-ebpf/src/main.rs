//! The data plane: one classifier behind an XDP and a TC hook, and the gate in front of the engine.
//!
//! Functions marked `no_mangle` are global BPF functions. The verifier checks each of them once,
//! for any arguments, and not again at every call, which keeps nested loops within its budget.

#![no_std]
#![no_main]
#![feature(asm_experimental_arch)]

mod actions;
mod bridge;
mod classify;
mod edit;
mod egress;
mod frame;
mod gate;
mod handoff;
mod job;
mod maps;
mod output;
mod pcf;
mod police;
mod r_tag;
mod redundancy;
mod rewrite;
mod tc;
mod verifier;
mod xdp;

use aya_ebpf::macros::{classifier, socket_filter, xdp};
use aya_ebpf::programs::{SkBuffContext, TcContext, XdpContext};

use frame::{Skb, XdpFrame};

/// Forwards a frame that arrived on any port.
#[classifier]
pub fn tc_ingress(ctx: TcContext) -> i32 {
    tc::ingress(Skb(ctx.skb.skb))
}

/// Lets a frame leave a scheduled or observed port, or holds it.
#[classifier]
pub fn tc_egress(ctx: TcContext) -> i32 {
    egress::run(Skb(ctx.skb.skb))
}

/// Sends a frame that the daemon has written to the TAP device.
#[classifier]
pub fn tc_inject(ctx: TcContext) -> i32 {
    tc::inject(Skb(ctx.skb.skb))
}

/// Copies a frame, by now segmented and checksummed, to the engine or the OpenFlow pipeline.
#[socket_filter]
pub fn tap_handoff(ctx: SkBuffContext) -> i64 {
    handoff::from_tap(Skb(ctx.skb.skb));
    0
}

/// Forwards a frame that is exactly as it was on the wire.
#[xdp]
pub fn xdp_ingress(ctx: XdpContext) -> u32 {
    xdp::ingress(XdpFrame(ctx.ctx))
}

/// Forwards a frame that a veth's peer sent from its stack, perhaps with an unfinished checksum.
#[xdp]
pub fn xdp_from_stack(ctx: XdpContext) -> u32 {
    xdp::ingress_from_stack(XdpFrame(ctx.ctx))
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

/// The verifier refuses a program in which this is reachable.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
