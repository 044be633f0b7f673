//! Copies frames into the rings that lead to the engine and to the control plane, and records
//! their timestamps.

use aya_ebpf::bindings::{__sk_buff, BPF_RB_AVAIL_DATA, BPF_RB_FORCE_WAKEUP, BPF_RB_NO_WAKEUP};
use aya_ebpf::maps::RingBuf;
use aya_ebpf::maps::ring_buf::RingBufEntry;
use switchd_abi::CLASSES;
use switchd_abi::counters::DropReason;
use switchd_abi::handoff::{ENGINE_RING_BYTES, MAX_FRAME_LEN, Record, Stage, Ticket, flag};
use switchd_abi::parse;
use switchd_abi::trace::Trace;
use switchd_abi::wire::{HEADER_LEN, TAG_LEN};

use crate::frame::{Frame, Skb};
use crate::gate::exceeds_max_sdu;
use crate::maps::{self, CONTROLLER_RING, ENGINE_RING, Port, STAMP_RING, UPCALL_RING};
use crate::verifier::{opaque, zeros};

/// A class with fewer frames than this waiting may use the half of the ring kept in reserve, so a
/// flood in one class cannot shut out another while the engine is late.
const SHORT_QUEUE: u64 = 32;
/// The bytes of a frame that go with a flow's timestamp.
const STAMPED_LEN: u32 = 128;

#[repr(C)]
struct Slot<const N: usize> {
    record: Record,
    frame: [u8; N],
}

#[inline(always)]
pub fn from_tap(skb: Skb) {
    if let Some(ticket) = Stage::Held.read(skb.priority()) {
        to_engine(skb, ticket);
    } else if let Some(ticket) = Stage::Upcall.read(skb.priority()) {
        to_pipeline(skb, ticket);
    }
}

/// Gives the engine a held frame that needs nothing of the TAP device, and says whether it is one.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_hold_finished(raw: *mut __sk_buff) -> i32 {
    let skb = Skb(raw);
    if skb.is_unsegmented() || !parse::is_surely_finished(skb) {
        return 0;
    }
    if let Some(ticket) = Stage::Held.read(skb.priority()) {
        to_engine(skb, ticket);
    }
    1
}

#[inline(always)]
fn to_pipeline(skb: Skb, ticket: Ticket) {
    let Some(mut port) = Port::at(ticket.slot) else {
        return;
    };
    let flags = Trace::in_mark(skb.mark()).flags();
    let record = Record { class: ticket.verdicts(), flags, ..describe(skb, &port, skb.len()) };
    if skb.len() > MAX_FRAME_LEN as u32 {
        port.count_drop(DropReason::Oversize, 1);
    } else if write(&UPCALL_RING, skb, record, || 0).is_none() {
        port.count_drop(DropReason::ControllerBusy, 1);
    }
}

#[inline(always)]
fn to_engine(skb: Skb, Ticket { slot, class, is_stamped }: Ticket) {
    let Some(port) = Port::at(slot) else {
        return;
    };
    let class = opaque(class.into()) as usize % CLASSES;
    let outcome = hold(skb, &port, class, is_stamped);
    let counters = &mut port.counters.classes[class];
    counters.offered += 1;
    if let Err(reason) = outcome
        && let Some(counter) = counters.drops.get_mut(reason as usize)
    {
        *counter += 1;
    }
}

#[inline(always)]
fn hold(skb: Skb, port: &Port, class: usize, is_stamped: bool) -> Result<(), DropReason> {
    let settings = port.settings;
    let longest = settings.mtu.get() + u64::from(HEADER_LEN + TAG_LEN);
    if u64::from(skb.len()) > longest.min(MAX_FRAME_LEN as u64) {
        return Err(DropReason::Oversize);
    }
    if exceeds_max_sdu(skb, port, class) {
        return Err(DropReason::MaxSdu);
    }
    let waiting = &settings.wire.waiting[class];
    if waiting.get() >= settings.queue_limit.get() {
        return Err(DropReason::QueueFull);
    }
    let used = ENGINE_RING.query(BPF_RB_AVAIL_DATA.into());
    if used > u64::from(ENGINE_RING_BYTES / 2) && waiting.get() >= SHORT_QUEUE {
        return Err(DropReason::EngineBusy);
    }
    let flags = Trace::in_mark(skb.mark()).flags() | if is_stamped { flag::STAMPED } else { 0 };
    let record = Record { class: class as u8, flags, ..describe(skb, port, skb.len()) };
    // Behind another frame of its class, this one changes none of the engine's deadlines, unless a
    // fault holds that one back.
    let is_urgent = used > u64::from(ENGINE_RING_BYTES / 4) || port.is_in(&port.shared.faulty);
    let is_polled = || settings.wire.polled.get() >> class & 1 == 1;
    let wake = || match (waiting.fetch_add(1) == 0 && !is_polled()) || is_urgent {
        true => BPF_RB_FORCE_WAKEUP,
        false => BPF_RB_NO_WAKEUP,
    };
    write(&ENGINE_RING, skb, record, wake).ok_or(DropReason::EngineBusy)
}

/// Gives the control plane at most `limit` bytes of a frame that came in on `port`.
#[inline(always)]
pub fn to_controller(skb: Skb, port: &mut Port, limit: u16) {
    let limit = u32::from(limit).clamp(HEADER_LEN, MAX_FRAME_LEN as u32);
    let record = describe(skb, port, skb.len().min(limit));
    match write(&CONTROLLER_RING, skb, record, || 0) {
        Some(()) => port.counters.to_controller += 1,
        None => port.count_drop(DropReason::ControllerBusy, 1),
    }
}

/// Records that a frame is at a port now. `flags` are those of its [`Record`].
///
/// The daemon polls the ring, so a frame pays for no wake-up, and for no copy if the ring is full.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_stamp(raw: *mut __sk_buff, slot: u32, flags: u32) -> i32 {
    let skb = Skb(raw);
    let Some(port) = Port::at(slot) else {
        return 0;
    };
    let software_ns = maps::now_ns(port.shared);
    let hardware_ns = if flags & flag::SENT == 0 { skb.hardware_time_ns() } else { 0 };
    let limit = match flags & flag::STAMPED {
        0 => (port.settings.snap_len.get() as u32).clamp(HEADER_LEN, MAX_FRAME_LEN as u32),
        _ => STAMPED_LEN,
    };
    let record = describe(skb, &port, skb.len().min(limit));
    let record = Record { flags, software_ns, hardware_ns, ..record };
    if write(&STAMP_RING, skb, record, || BPF_RB_NO_WAKEUP).is_none() {
        port.counters.lost_stamps += 1;
    }
    0
}

/// Records the arrival of a frame that a debug session may want, and marks the frame.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_trace_arrival(raw: *mut __sk_buff, slot: u32) -> i32 {
    let skb = Skb(raw);
    let Some(port) = Port::at(slot) else {
        return 0;
    };
    let (tracing, software_ns) = (&port.shared.tracing, maps::now_ns(port.shared));
    if !tracing.selects(software_ns) {
        return 0;
    }
    let trace = Trace::new(tracing.arrivals.fetch_add(1));
    let (flags, hardware_ns) = (trace.flags(), skb.hardware_time_ns());
    let record = describe(skb, &port, skb.len().min(STAMPED_LEN));
    let record = Record { flags, software_ns, hardware_ns, ..record };
    match fill::<{ STAMPED_LEN as usize }>(&STAMP_RING, skb, record) {
        Some(entry) => {
            entry.submit(BPF_RB_NO_WAKEUP.into());
            skb.borrow_mark(trace.mark());
        }
        None => _ = tracing.lost_arrivals.fetch_add(1),
    }
    0
}

/// Ends the ingress hook's work on a marked frame. If it has made several copies it says how many,
/// so that the daemon misses one that never leaves.
#[inline(always)]
pub fn trace_verdict(skb: Skb, slot: u32, is_for_host: bool) {
    if !Trace::in_mark(skb.mark()).is_some() {
        return;
    }
    if skb.copies() > 1 {
        switchd_trace_step(skb.0, slot, flag::COPIED, skb.copies());
    }
    if is_for_host {
        skb.restore_mark();
    }
}

/// Records the departure of a marked frame, and takes the mark off.
#[inline(always)]
pub fn trace_departure(skb: Skb, slot: u32) {
    if Trace::in_mark(skb.mark()).is_some() {
        switchd_trace_step(skb.0, slot, flag::SENT, 0);
        skb.set_mark(0);
    }
}

/// Such a record needs none of the frame's bytes.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_trace_step(raw: *mut __sk_buff, slot: u32, flags: u32, len: u32) -> i32 {
    let Some(shared) = maps::shared() else {
        return 0;
    };
    let (flags, software_ns) =
        (Trace::in_mark(Skb(raw).mark()).flags() | flags, maps::now_ns(shared));
    let Some(mut entry) = STAMP_RING.reserve::<Record>(0) else {
        shared.tracing.lost_departures.fetch_add(1);
        return 0;
    };
    let blank: Record = bytemuck::cast(zeros::<4>());
    entry.write(Record { slot: slot as u8, len, flags, software_ns, ..blank });
    entry.submit(BPF_RB_NO_WAKEUP.into());
    0
}

#[inline(always)]
fn describe(skb: Skb, port: &Port, captured: u32) -> Record {
    let tag = skb.tag();
    Record {
        slot: port.slot as u8,
        class: 0,
        captured: captured as u16,
        tpid: tag.tpid,
        tci: tag.tci,
        len: skb.len(),
        flags: 0,
        software_ns: opaque(0),
        hardware_ns: opaque(0),
    }
}

/// Writes a record. `wake` runs just before it becomes visible, and gives the flags.
///
/// A reservation's size must be a constant, so there are a few sizes.
#[inline(always)]
fn write(ring: &RingBuf, skb: Skb, record: Record, wake: impl FnOnce() -> u32) -> Option<()> {
    match record.captured {
        ..=128 => fill::<128>(ring, skb, record)?.submit(wake().into()),
        129..=512 => fill::<512>(ring, skb, record)?.submit(wake().into()),
        513..=1528 => fill::<1528>(ring, skb, record)?.submit(wake().into()),
        _ => fill::<MAX_FRAME_LEN>(ring, skb, record)?.submit(wake().into()),
    }
    Some(())
}

#[inline(always)]
fn fill<const N: usize>(ring: &RingBuf, skb: Skb, record: Record) -> Option<RingBufEntry<Slot<N>>> {
    let len = opaque(record.captured.into());
    if len < 1 || len > N as u64 {
        return None;
    }
    let mut entry = ring.reserve::<Slot<N>>(0)?;
    // SAFETY: the reservation is aligned memory of this size, and any bytes are a `Slot`.
    let slot = unsafe { entry.assume_init_mut() };
    slot.record = record;
    if !skb.copy_to(&mut slot.frame, len) {
        entry.discard(BPF_RB_NO_WAKEUP.into());
        return None;
    }
    Some(entry)
}
