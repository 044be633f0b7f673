//! Turns a device's root qdisc into a port.

use switchd_abi::CLASSES;
use switchd_model::diagnostic::excerpt;
use switchd_model::switch::{EgressMode, GateConfig, GateEntry, PortConfig, QueueRange};
use switchd_model::{Class, ClassSet, Duration};

use super::devices::Device;
use super::leaves;
use super::options::{Root, Schedule};
use super::words::Word;
use crate::notes::{Notes, Place, Result};
use crate::switch_file::check_port;

/// The port that does what `device` does.
pub fn lower(device: &Device, notes: &Notes) -> Result<PortConfig> {
    let place = device.place;
    let mut port = PortConfig { name: device.name.clone(), ..PortConfig::default() };
    let mut queues: Vec<_> =
        (0..CLASSES as u16).map(|first| QueueRange { count: 1, first }).collect();
    match &device.root {
        Some(root) => {
            let classes = classes_of(root, place)?;
            port.class_map = Some(class_map(root, classes, notes)?);
            queues.truncate(classes);
            if !root.queues.is_empty() {
                queues.clone_from(&root.queues);
                port.tx_queues = tx_queues(root, place, notes);
            }
            port.max_sdu = root.max_sdu.iter().take(classes).map(|&size| size as u16).collect();
            while port.max_sdu.pop_if(|size| *size == 0).is_some() {}
            let preemptible = Class::ALL.into_iter().zip(&root.preemptible).take(classes);
            port.preemptible = preemptible.filter(|(_, is)| **is).map(|(class, _)| class).collect();
            if root.is_taprio {
                port.gates = Some(gates(&root.schedule, classes, place, notes)?);
            }
            if root.is_txtime_assisted {
                notes.warn(
                    place,
                    "switchd has no txtime-assist, so the gates run in software, without its etf",
                    "set egress = \"offload\" if the NIC has gates of its own",
                );
            }
        }
        None => notes.warn(
            place,
            "the device has no taprio or mqprio root, so each queue is taken as the class of \
             its number",
            "add the command that makes the root, or check `class` and `class-map`",
        ),
    }
    port.egress = match leaves::is_offloaded(device, notes) {
        true => EgressMode::Offload,
        false => EgressMode::Taprio,
    };
    leaves::lower(device, &queues, &mut port, notes)?;
    check_port(&port, place, notes)?;
    Ok(port)
}

fn classes_of(root: &Root, place: Place) -> Result<usize> {
    // tc-mqprio(8) has eight by default.
    let classes = root.classes.unwrap_or(if root.is_taprio { 0 } else { 8 }) as usize;
    let (cause, remedy) = match (classes, root.queues.len()) {
        (0, _) => ("the qdisc has no traffic classes".to_owned(), "add `num_tc` and `map`"),
        (9.., _) => (format!("`num_tc` is {classes}, and a port has 8 classes"), "use at most 8"),
        (_, ranges) if ranges != 0 && ranges != classes => (
            format!("`queues` has {ranges} ranges for {classes} traffic classes"),
            "give one for each class, or correct `num_tc`",
        ),
        _ => return Ok(classes),
    };
    Err(place.fault(cause, remedy))
}

fn class_map(root: &Root, classes: usize, notes: &Notes) -> Result<Vec<Class>> {
    let last = classes as u64 - 1;
    let Some((place, stated)) = &root.map else {
        let class = |own: Class| if root.is_taprio { 0 } else { own.get().min(last as u8) };
        return Ok(Class::ALL.map(class).map(Class::from_bits).to_vec());
    };
    if let Some(class) = stated.iter().find(|&&class| class > last) {
        let cause = format!("`map` names traffic class {class}, and `num_tc` is {classes}");
        return Err(place.fault(cause, format!("use classes 0 to {last}, or raise `num_tc`")));
    }
    let mut map = stated.clone();
    map.resize(2 * CLASSES, 0);
    let (tagged, local) = map.split_at(CLASSES);
    // switchd itself lets 8 plus a class stand for that class.
    let is_ours = (0..).zip(local).all(|(own, &class)| class == last.min(own));
    let lost = stated.iter().skip(CLASSES).find(|class| !tagged.contains(class));
    if let Some(class) = lost.filter(|_| !is_ours) {
        notes.warn(
            *place,
            format!("only priorities above 7 lead to class {class}, and a port maps 0 to 7"),
            "give it one of those in `class-map`, or a [[flow]] with `set_queue`",
        );
    }
    // Only priority 1 ranks below priority 0 (802.1Q table 8-5). Padding says nothing.
    if stated.iter().take(CLASSES).skip(2).any(|&class| class < map[0]) {
        notes.warn(
            *place,
            format!(
                "priority 0 has class {}, so class 0 seems meant as the highest; switchd's engine \
                 serves class 7 first",
                map[0]
            ),
            "with taprio or offload the order stays as it was; before choosing egress = \
             \"engine\", number the classes the other way round",
        );
    }
    Ok(tagged.iter().map(|&class| Class::from_bits(class as u8)).collect())
}

fn tx_queues(root: &Root, place: Place, notes: &Notes) -> Vec<QueueRange> {
    let mut sorted = root.queues.clone();
    sorted.sort_by_key(|range| range.first);
    if sorted.windows(2).all(|pair| pair[0].queues().end <= pair[1].first) {
        return root.queues.clone();
    }
    let cause = "traffic classes share a queue here, and in switchd each gets its own";
    notes.warn(place, cause, "set `tx-queues` to choose them");
    Vec::new()
}

fn gates(schedule: &Schedule, classes: usize, place: Place, notes: &Notes) -> Result<GateConfig> {
    if schedule.entries.is_empty() {
        return Err(place.fault("the taprio qdisc has no `sched-entry`", "add its schedule"));
    }
    let mut gates = GateConfig {
        base_time: schedule.base_time,
        cycle_time_extension: schedule.extension,
        ..GateConfig::default()
    };
    for entry in &schedule.entries {
        let open = open_classes(&entry.mask, classes, notes)?;
        gates.entries.push(GateEntry {
            open,
            duration: entry.interval,
            operation: entry.operation,
        });
    }
    let is_implied = [Duration::ZERO, gates.list_length()].contains(&schedule.cycle);
    gates.cycle_time = (!is_implied).then_some(schedule.cycle);
    Ok(gates)
}

fn open_classes(word: &Word, classes: usize, notes: &Notes) -> Result<ClassSet> {
    let (mask, all) = (word.hexadecimal("gate mask")?, (1 << classes) - 1);
    let means_all = [0xff, 0xffff, 0xffff_ffff].contains(&mask);
    if mask > all && !means_all {
        let fault = word.place.fault(
            format!(
                "the gate mask `{}` is {mask:#x}, which opens traffic class {}, and `num_tc` is \
                 {classes}",
                excerpt(&word.text),
                mask.ilog2()
            ),
            "masks are hexadecimal, and their bits are traffic classes, not priorities: 80 is \
             class 7, and 03 is classes 0 and 1",
        );
        if mask > 0xff || mask & all == 0 {
            return Err(fault);
        }
        notes.add(fault);
    }
    Ok(ClassSet::from_bits((mask & all) as u8))
}
