//! The actions of 802.1CB: sequence generation, sequence recovery, and the R-TAG's removal.

use aya_ebpf::bindings::__sk_buff;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Action, op};
use switchd_abi::redundancy::{Function, Verdict};

use crate::frame::{Frame, Skb};
use crate::maps::{self, Port};
use crate::r_tag;

/// Carries out one of them. Returns zero if the frame goes no further, and has been counted.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_redundancy(raw: *mut __sk_buff, from: u32, action: u32) -> i32 {
    let skb = Skb(raw);
    let Action { op, arg: id } = bytemuck::cast(action);
    let outcome = match (r_tag::number(skb), op) {
        (Err(r_tag::CutShort), _) => Err(DropReason::Malformed),
        (Ok(number), op::RECOVER) => recover(id, number),
        (Ok(Some(_)), _) if !r_tag::pop(skb) => Err(DropReason::TagFailed),
        (Ok(_), op::SEQUENCE) => generate(skb, id),
        (Ok(_), _) => Ok(()),
    };
    let Some(mut port) = Port::at(from) else {
        return 0;
    };
    match outcome {
        Ok(()) if op == op::RECOVER => port.counters.recovered += 1,
        Ok(()) => {}
        Err(reason) => port.count_drop(reason, skb.traffic().packets),
    }
    outcome.is_ok().into()
}

#[inline(always)]
fn generate(skb: Skb, id: u16) -> Result<(), DropReason> {
    // Each segment would need its own number, and the kernel cannot segment behind an R-TAG.
    if skb.is_unsegmented() {
        return Err(DropReason::Unsegmented);
    }
    let number = maps::with_function(Function::Generation(id), |state| state.generation.take());
    let is_tagged = r_tag::push(skb, number.ok_or(DropReason::NoFunction)?);
    if is_tagged { Ok(()) } else { Err(DropReason::TagFailed) }
}

#[inline(always)]
fn recover(id: u16, number: Option<u16>) -> Result<(), DropReason> {
    match switchd_judge(id.into(), number.map_or(u32::MAX, u32::from)) {
        verdict if verdict == Verdict::Pass as i32 => Ok(()),
        verdict if verdict == Verdict::Duplicate as i32 => Err(DropReason::Duplicate),
        verdict if verdict == Verdict::Rogue as i32 => Err(DropReason::Rogue),
        verdict if verdict == Verdict::Tagless as i32 => Err(DropReason::Tagless),
        _ => Err(DropReason::NoFunction),
    }
}

/// Returns a [`Verdict`], or -1 if there is no such function. A `number` beyond 16 bits is none.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_judge(id: u32, number: u32) -> i32 {
    let Some(settings) = maps::recovery_settings(id) else {
        return -1;
    };
    let now_ns = maps::monotonic_ns();
    let verdict = maps::with_function(Function::Recovery(id as u16), |state| {
        state.recovery.judge(settings, now_ns, u16::try_from(number).ok())
    });
    verdict.map_or(-1, |verdict| verdict as i32)
}
