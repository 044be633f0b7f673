//! The text of the commands that make a plan's qdiscs.

use switchd_abi::wire::OVERHEAD;
use switchd_model::Duration;
use switchd_model::switch::GateOperation;
use switchd_shaping::qdisc::{Child, Plan, ROOT_HANDLE, Schedule};

/// tc builds taprio's request in this many bytes.
const REQUEST_BYTES: usize = 1024;

/// The commands for `device`, which is quoted already.
pub fn write(device: &str, plan: &Plan) -> String {
    // A live root's flags and classes cannot be changed.
    let removal = format!("tc qdisc del dev {device} root 2>/dev/null || true\n");
    let root = root_command(device, plan);
    let mut text = removal + &root + &child_commands(device, plan).concat();
    if plan.schedule.is_some() && !plan.is_offloaded && !plan.leaves.is_empty() {
        text += &format!("# A new child stops the gates, and this starts them again.\n{root}");
    }
    text
}

pub fn has_size_limits(schedule: &Schedule) -> bool {
    schedule.max_sdu.iter().any(|&limit| limit != 0)
}

/// How many entries, of 28 bytes, fit beside the other attributes of the request.
pub fn most_entries(plan: &Plan, schedule: &Schedule) -> usize {
    // The headers, the kind, two nests, the class map, and the clock or the flags.
    const FIXED: usize = 36 + 12 + 8 + 88 + 8;
    let times = [schedule.base_time.nanos(), schedule.extension.nanos()];
    let times = 12 * times.iter().filter(|&&time| time != 0).count();
    let per_class =
        match usize::from(has_size_limits(schedule)) + usize::from(schedule.preemptible != 0) {
            0 => 0,
            values => 12 + 8 * values,
        };
    (REQUEST_BYTES - FIXED - times - per_class * plan.queues.len()) / 28
}

fn spaced<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}

fn root_command(device: &str, plan: &Plan) -> String {
    let kind = if plan.schedule.is_some() { "taprio" } else { "mqprio" };
    let mut lines = vec![
        format!(
            "tc qdisc replace dev {device} parent root handle {ROOT_HANDLE:x}: \
             stab overhead {OVERHEAD} {kind}"
        ),
        format!("num_tc {}", plan.queues.len()),
        format!("map {}", spaced(plan.map)),
        format!("queues {}", spaced(&plan.queues)),
    ];
    match &plan.schedule {
        Some(schedule) => lines.extend(schedule_options(plan, schedule)),
        // Few drivers offload mqprio itself, and cbs and etf do not need them to.
        None => lines.push("hw 0".to_owned()),
    }
    lines.join(" \\\n    ") + "\n"
}

fn schedule_options(plan: &Plan, schedule: &Schedule) -> Vec<String> {
    let mut lines = vec![format!("base-time {}", schedule.base_time.nanos())];
    if schedule.extension != Duration::ZERO {
        lines.push(format!("cycle-time-extension {}", schedule.extension.nanos()));
    }
    lines.extend(schedule.entries.iter().map(|entry| {
        let letter = match entry.operation {
            GateOperation::Set => 'S',
            GateOperation::Hold => 'H',
            GateOperation::Release => 'R',
        };
        format!("sched-entry {letter} {:02x} {}", entry.mask, entry.interval_ns)
    }));
    if has_size_limits(schedule) {
        lines.push(format!("max-sdu {}", spaced(&schedule.max_sdu)));
    }
    lines.push(if plan.is_offloaded { "flags 0x2" } else { "clockid CLOCK_TAI" }.to_owned());
    // Last, because tc refuses any other word after fewer than 16 of these letters.
    if schedule.preemptible != 0 {
        let letter = |class: usize| if schedule.preemptible >> class & 1 == 1 { 'P' } else { 'E' };
        lines.push(format!("fp {}", spaced((0..plan.queues.len()).map(letter))));
    }
    lines
}

fn child_commands(device: &str, plan: &Plan) -> Vec<String> {
    let (mut commands, mut handle) = (Vec::new(), ROOT_HANDLE);
    for leaf in &plan.leaves {
        let mut parent = format!("{ROOT_HANDLE:x}:{:x}", leaf.queue + 1);
        for child in &leaf.chain {
            handle += 1;
            let options = child_options(child, plan.is_offloaded);
            commands.push(format!(
                "tc qdisc replace dev {device} parent {parent} handle {handle:x}: {options}\n"
            ));
            parent = format!("{handle:x}:1");
        }
    }
    commands
}

fn child_options(child: &Child, is_offloaded: bool) -> String {
    match *child {
        Child::Cbs(cbs) => format!(
            "cbs \\\n    idleslope {} sendslope {} hicredit {} locredit {} offload {}",
            cbs.idle_slope_kbit,
            cbs.send_slope_kbit,
            cbs.hi_credit_bytes,
            cbs.lo_credit_bytes,
            u8::from(is_offloaded)
        ),
        Child::Etf { delta, deadline_mode } => format!(
            "etf \\\n    clockid CLOCK_TAI delta {} skip_sock_check{}{}",
            delta.nanos(),
            if deadline_mode { " deadline_mode" } else { "" },
            if is_offloaded { " offload" } else { "" }
        ),
        Child::Fifo(limit) => format!("pfifo limit {limit}"),
    }
}
