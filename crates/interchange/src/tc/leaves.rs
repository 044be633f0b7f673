//! Turns the qdiscs below a device's queues into shapers, launch times and a queue limit.

use switchd_model::switch::{LaunchTimeConfig, PortConfig, QueueRange, ShaperConfig};
use switchd_model::{Class, Rate};
use switchd_shaping::GateList;

use super::devices::Device;
use super::options::{Cbs, Etf};
use super::qdisc::{Kind, Parent, Qdisc};
use crate::notes::{Notes, Place, Result};

/// The longest chain below a queue that is followed.
const MAX_CHAIN: usize = 8;

fn offload_of(child: &Qdisc) -> Option<bool> {
    match &child.kind {
        Kind::Cbs(cbs) => Some(cbs.is_offloaded),
        Kind::Etf(etf) => Some(etf.is_offloaded),
        _ => None,
    }
}

fn is_superfluous(device: &Device, child: &Qdisc) -> bool {
    // With txtime-assist taprio sets the launch times. Without them etf drops every frame.
    let is_assisted = device.root.as_ref().is_some_and(|root| root.is_txtime_assisted);
    is_assisted && matches!(child.kind, Kind::Etf(_))
}

/// Whether the NIC does the work. A port has one answer, where each qdisc has its own.
pub fn is_offloaded(device: &Device, notes: &Notes) -> bool {
    let children = device.children.iter().filter(|child| !is_superfluous(device, child));
    let stated: Vec<(Place, bool)> =
        children.filter_map(|child| Some((child.place, offload_of(child)?))).collect();
    let answer = match &device.root {
        Some(root) if root.is_taprio || stated.is_empty() => root.is_offloaded,
        _ => stated.iter().any(|&(_, is_offloaded)| is_offloaded),
    };
    for (place, _) in stated.into_iter().filter(|&(_, own)| own != answer) {
        let (was, is) = if answer { ("software", "the NIC") } else { ("the NIC", "software") };
        let cause = format!("this qdisc ran in {was}, and will run in {is} as its port does");
        notes.warn(place, cause, "choose for the whole port with `egress`");
    }
    answer
}

/// Adds the children of `device` to `port`, whose classes have `queues`.
pub fn lower(
    device: &Device,
    queues: &[QueueRange],
    port: &mut PortConfig,
    notes: &Notes,
) -> Result<()> {
    let mut placed = Vec::new();
    for child in device.children.iter().filter(|child| !is_superfluous(device, child)) {
        let queue = queue_of(device, child)?;
        if queues.iter().any(|range| range.queues().contains(&queue)) {
            placed.push((queue, child));
        } else {
            let cause = format!("queue {queue} is in no traffic class, so its qdisc is left out");
            notes.warn(child.place, cause, "`parent X:1` is queue 0; compare it with `queues`");
        }
    }
    for (class, range) in Class::ALL.into_iter().zip(queues) {
        let own = || placed.iter().filter(|(queue, _)| range.queues().contains(queue));
        let (mut shapers, mut timers) = (Vec::new(), Vec::new());
        for &(queue, child) in own() {
            match &child.kind {
                Kind::Cbs(cbs) => shapers.push((child.place, queue, cbs)),
                Kind::Etf(etf) => timers.push((child.place, *etf)),
                _ => {}
            }
        }
        add_launch_time(port, class, *range, &timers, notes);
        add_shaper(port, class, *range, &shapers, notes)?;
    }
    port.queue_limit = queue_limit(&placed, queues, notes);
    Ok(())
}

/// Queue `q` is the root's class `q + 1`.
fn queue_of<'a>(device: &'a Device, mut child: &'a Qdisc) -> Result<u16> {
    let place = child.place;
    for _ in 0..MAX_CHAIN {
        let Parent::Class { major, minor } = child.parent else { break };
        match device.children.iter().find(|above| major != 0 && above.handle == major) {
            Some(above) => child = above,
            None if major != 0 && ![0, major].contains(&device.handle) => break,
            None => match u16::try_from(minor) {
                Ok(minor @ 1..) => return Ok(minor - 1),
                _ => break,
            },
        }
    }
    let remedy = format!("write `parent {:x}:N`, where N is the queue plus 1", device.handle);
    Err(place.fault("the qdisc's parent is none of its root's queues", remedy))
}

fn add_launch_time(
    port: &mut PortConfig,
    class: Class,
    range: QueueRange,
    timers: &[(Place, Etf)],
    notes: &Notes,
) {
    let Some(&(place, first)) = timers.first() else { return };
    if timers.len() < range.count.into() || timers.iter().any(|&(_, etf)| etf != first) {
        let cause = format!("this etf will serve all {} queues of class {class}", range.count);
        notes.warn(place, cause, "give its queue a class of its own to keep them apart");
    }
    let Etf { delta, deadline_mode, .. } = first;
    port.launch_times.push(LaunchTimeConfig { class, delta, deadline_mode });
}

fn add_shaper(
    port: &mut PortConfig,
    class: Class,
    range: QueueRange,
    shapers: &[(Place, u16, &Cbs)],
    notes: &Notes,
) -> Result<()> {
    let Some(&(place, queue, _)) = shapers.first() else { return Ok(()) };
    if range.count > 1 || shapers.len() > 1 {
        let cause = format!("class {class} is shaped as a whole, and keeps only queue {queue}");
        notes.warn(place, cause, "give each shaped queue a class of its own");
        if let Some(own) = port.tx_queues.get_mut(class.index()) {
            *own = QueueRange { count: 1, first: queue };
        }
    }
    let mut idle_slope = Rate::default();
    for &(place, _, cbs) in shapers {
        idle_slope = idle_slope + average_slope(port, class, cbs, place)?;
        take_speed(port, cbs, place, notes);
    }
    port.shapers.push(ShaperConfig { class, idle_slope });
    Ok(())
}

fn take_speed(port: &mut PortConfig, cbs: &Cbs, place: Place, notes: &Notes) {
    let is_usual = |speed: &Rate| {
        let mbps = [10, 100, 1_000, 2_500, 5_000, 10_000, 25_000, 40_000, 50_000, 100_000];
        mbps.map(Rate::from_mbps).contains(speed)
    };
    let Some(speed) = cbs.speed else { return };
    let why = match port.speed {
        Some(known) if known == speed => return,
        Some(known) => format!("another shaper says {known}"),
        None if is_usual(&speed) => return port.speed = Some(speed),
        None => "Ethernet has no such speed".to_owned(),
    };
    notes.warn(
        place,
        format!("the slopes imply a link of {speed}, and {why}; only `idleslope` is kept"),
        "check it: slopes are in kbit/s, and sendslope is idleslope less the link's speed",
    );
}

/// Undoes [`switchd_shaping::qdisc::shaper_of`]: a NIC earns credit only while the gate is open.
fn average_slope(port: &PortConfig, class: Class, cbs: &Cbs, place: Place) -> Result<Rate> {
    let Some(list) = port.gates.as_ref().filter(|_| cbs.is_offloaded).map(GateList::new) else {
        return Ok(cbs.idle_slope);
    };
    let (open, cycle) = (list.open_per_cycle(class).nanos(), list.cycle().nanos());
    let scaled = |bps: u64| (u128::from(bps) * u128::from(open) / u128::from(cycle)) as u64;
    let (below, most) = (scaled(cbs.idle_slope.bps() - 1000), scaled(cbs.idle_slope.bps()));
    // Slopes are rounded up to kbit/s, so every rate above `below` gives this one.
    let rounded = (0..13).rev().map(|digits| most - most % 10_u64.pow(digits));
    rounded.into_iter().find(|&bps| bps > below).map(Rate::from_bps).ok_or_else(|| {
        let cause = format!("class {class} is shaped, and its gate hardly ever opens");
        place.fault(cause, "open it in a `sched-entry`, or remove this cbs qdisc")
    })
}

/// A port has one limit, for every queue that has no etf.
fn queue_limit(placed: &[(u16, &Qdisc)], queues: &[QueueRange], notes: &Notes) -> Option<u32> {
    let (place, limit) = placed.iter().find_map(|(_, child)| match child.kind {
        Kind::Fifo(limit) => Some((child.place, limit)),
        _ => None,
    })?;
    let agrees = |child: &Qdisc| match child.kind {
        Kind::Fifo(own) => own == limit,
        Kind::Etf(_) => true,
        _ => false,
    };
    let mut all = queues.iter().flat_map(|range| range.queues());
    if (1..=16_384).contains(&limit)
        && all.all(|queue| placed.iter().any(|&(own, child)| own == queue && agrees(child)))
    {
        return Some(limit as u32);
    }
    let cause = "pfifo limits are not imported unless every queue has the same, of up to 16384";
    notes.warn(place, cause, "set `queue-limit` for the whole port");
    None
}
