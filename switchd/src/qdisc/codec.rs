//! A plan as netlink attributes, and the comparison with what the kernel reports.

use switchd_abi::wire::OVERHEAD;
use switchd_linux::netlink::{attribute, attributes, nest, number, put};
use switchd_linux::tc::{CLSACT, Qdisc, ROOT};
use switchd_model::switch::GateOperation;
use switchd_shaping::qdisc::{Child, Plan, ROOT_HANDLE, Schedule};

/// The handle of our root qdisc.
pub const HANDLE: u32 = ROOT_HANDLE << 16;
/// The major number of the first qdisc below it.
const FIRST_CHILD: u32 = 0x6000;

/// The attributes of `taprio`.
mod taprio {
    pub const PRIOMAP: u16 = 1;
    pub const ENTRY_LIST: u16 = 2;
    pub const BASE_TIME: u16 = 3;
    pub const CLOCK: u16 = 5;
    pub const ADMIN_SCHEDULE: u16 = 7;
    pub const CYCLE_TIME: u16 = 8;
    pub const EXTENSION: u16 = 9;
    pub const FLAGS: u16 = 10;
    pub const CLASS: u16 = 12;
    pub const SCHEDULE: [u16; 4] = [ENTRY_LIST, BASE_TIME, CYCLE_TIME, EXTENSION];

    pub const ENTRY: u16 = 1;
    pub const ENTRY_COMMAND: u16 = 2;
    pub const ENTRY_MASK: u16 = 3;
    pub const ENTRY_INTERVAL: u16 = 4;

    pub const CLASS_INDEX: u16 = 1;
    pub const CLASS_MAX_SDU: u16 = 2;
    pub const CLASS_PREEMPTION: u16 = 3;

    pub const FULL_OFFLOAD: u32 = 2;
    pub const PREEMPTIBLE: u32 = 2;
    pub const EXPRESS: u32 = 1;
}

/// The one attribute of `cbs`, of `etf` and of a size table.
const PARAMETERS: u16 = 1;
/// The length of a `tc_mqprio_qopt`, and the place of its `hw`.
const PRIOMAP_LEN: usize = 82;
const PRIOMAP_HW: usize = 17;

/// The qdiscs of a plan, each after its parent.
pub fn encode(plan: &Plan) -> Vec<Qdisc> {
    let (kind, options) = match &plan.schedule {
        Some(schedule) => ("taprio", taprio_options(plan, schedule)),
        None => ("mqprio", [priomap(plan), vec![0; 2]].concat()),
    };
    // A `tc_sizespec` with only its overhead, so that a frame costs what it does on the wire.
    let size_table = put(PARAMETERS, [0, OVERHEAD, 0, 0, 0, 0].map(u32::to_ne_bytes).concat());
    let root = Qdisc {
        kind: kind.to_owned(),
        handle: HANDLE,
        parent: ROOT,
        options,
        size_table,
        drops: 0,
    };
    let mut qdiscs = vec![root.clone()];
    for leaf in &plan.leaves {
        let mut parent = HANDLE | (u32::from(leaf.queue) + 1);
        for (depth, child) in (0..).zip(&leaf.chain) {
            let (kind, options) = child_options(child, plan.is_offloaded);
            let handle = (FIRST_CHILD + 2 * u32::from(leaf.queue) + depth) << 16;
            // `mqprio` is never on a frame's way, so its children need the table themselves.
            let is_first = depth == 0 && plan.schedule.is_none();
            let size_table = if is_first { root.size_table.clone() } else { Vec::new() };
            qdiscs.push(Qdisc {
                kind: kind.to_owned(),
                handle,
                parent,
                options,
                size_table,
                drops: 0,
            });
            parent = handle | 1;
        }
    }
    qdiscs
}

fn priomap(plan: &Plan) -> Vec<u8> {
    let (mut counts, mut offsets) = ([0_u16; 16], [0_u16; 16]);
    for (tc, range) in plan.queues.iter().enumerate() {
        (counts[tc], offsets[tc]) = (range.count, range.first);
    }
    let ranges = counts.into_iter().chain(offsets).flat_map(u16::to_ne_bytes);
    [plan.queues.len() as u8].into_iter().chain(plan.map).chain([0]).chain(ranges).collect()
}

fn taprio_options(plan: &Plan, schedule: &Schedule) -> Vec<u8> {
    use taprio::*;
    let entries = schedule.entries.iter().map(|entry| {
        let command = match entry.operation {
            GateOperation::Set => 0,
            GateOperation::Hold => 1,
            GateOperation::Release => 2,
        };
        let mask = put(ENTRY_MASK, entry.mask.to_ne_bytes());
        let interval = put(ENTRY_INTERVAL, entry.interval_ns.to_ne_bytes());
        nest(ENTRY, &[put(ENTRY_COMMAND, [command]), mask, interval])
    });
    let mut options = vec![
        put(PRIOMAP, priomap(plan)),
        match plan.is_offloaded {
            true => put(FLAGS, FULL_OFFLOAD.to_ne_bytes()),
            false => put(CLOCK, libc::CLOCK_TAI.to_ne_bytes()),
        },
        put(BASE_TIME, schedule.base_time.nanos().to_ne_bytes()),
        put(CYCLE_TIME, schedule.cycle().nanos().to_ne_bytes()),
        put(EXTENSION, schedule.extension.nanos().to_ne_bytes()),
        nest(ENTRY_LIST, &entries.collect::<Vec<_>>()),
    ];
    for (tc, &max_sdu) in (0..).zip(&schedule.max_sdu) {
        let preemption = if schedule.preemptible >> tc & 1 == 1 { PREEMPTIBLE } else { EXPRESS };
        let fields = [(CLASS_INDEX, tc), (CLASS_MAX_SDU, max_sdu), (CLASS_PREEMPTION, preemption)];
        options.push(nest(CLASS, &fields.map(|(key, value)| put(key, value.to_ne_bytes()))));
    }
    options.concat()
}

fn child_options(child: &Child, is_offloaded: bool) -> (&'static str, Vec<u8>) {
    let words = |values: &[i64]| -> Vec<u8> {
        let word = |&value: &i64| value.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        values.iter().map(word).flat_map(i32::to_ne_bytes).collect()
    };
    match *child {
        Child::Cbs(cbs) => {
            let credits = words(&[cbs.hi_credit_bytes, cbs.lo_credit_bytes]);
            let slopes = words(&[cbs.idle_slope_kbit, cbs.send_slope_kbit]);
            ("cbs", put(PARAMETERS, [vec![is_offloaded.into(), 0, 0, 0], credits, slopes].concat()))
        }
        Child::Etf { delta, deadline_mode } => {
            const SKIP_SOCKET_CHECK: i64 = 4;
            let flags = i64::from(deadline_mode) | i64::from(is_offloaded) << 1 | SKIP_SOCKET_CHECK;
            let values = [delta.nanos().cast_signed(), libc::CLOCK_TAI.into(), flags];
            ("etf", put(PARAMETERS, words(&values)))
        }
        Child::Fifo(limit) => ("pfifo", limit.to_ne_bytes().to_vec()),
    }
}

/// Whether somebody installed this on the way out, and it is not the kernel's default.
pub fn is_configured(qdisc: &Qdisc) -> bool {
    qdisc.handle != 0 && qdisc.parent != CLSACT
}

/// The attributes that hold the list which runs, or which will.
fn latest_schedule(options: &[u8]) -> &[u8] {
    attribute(options, taprio::ADMIN_SCHEDULE).unwrap_or(options)
}

/// What a qdisc does, by name, in a form that is the same in a request and in a report.
///
/// `max-sdu` is left out: the kernel reports the lesser of that and what fits a window.
fn essence(qdisc: &Qdisc) -> Vec<(&'static str, Vec<u8>)> {
    use taprio::*;
    let options = &qdisc.options[..];
    let get = |bytes: &[u8], key: u16| attribute(bytes, key).unwrap_or_default().to_vec();
    let settings = match qdisc.kind.as_str() {
        "taprio" => {
            let schedule = latest_schedule(options);
            let time = |key| get(schedule, key).try_into().map_or(0, u64::from_ne_bytes);
            let phase = time(BASE_TIME).checked_rem(time(CYCLE_TIME)).unwrap_or(0);
            let times = [phase, time(CYCLE_TIME), time(EXTENSION)].map(u64::to_ne_bytes);
            let list = get(schedule, ENTRY_LIST);
            let entries = attributes(&list).flat_map(|(_, entry)| {
                [ENTRY_COMMAND, ENTRY_MASK, ENTRY_INTERVAL].map(|key| get(entry, key)).concat()
            });
            vec![
                ("classes", get(options, PRIOMAP)),
                ("mode", [get(options, FLAGS), get(options, CLOCK)].concat()),
                ("times", times.concat()),
                ("entries", entries.collect()),
            ]
        }
        "mqprio" => vec![("classes", options.iter().copied().take(PRIOMAP_LEN).collect())],
        "cbs" | "etf" => vec![("parameters", get(options, PARAMETERS))],
        _ => vec![("limit", options.to_vec())],
    };
    [vec![("kind", qdisc.kind.clone().into_bytes())], settings].concat()
}

/// How what the kernel reports differs from what was asked for, if it does.
pub fn difference(wanted: &[Qdisc], present: &[Qdisc]) -> Option<String> {
    let present: Vec<&Qdisc> = present.iter().filter(|qdisc| is_configured(qdisc)).collect();
    let differs = |wanted: &Qdisc| {
        let Some(found) = present.iter().find(|found| found.handle == wanted.handle) else {
            return Some(format!("{} is missing", wanted.kind));
        };
        let (what, _) = essence(wanted).into_iter().zip(essence(found)).find(|(a, b)| a != b)?.0;
        Some(format!("{} has other {what}", wanted.kind))
    };
    let extra = || (present.len() > wanted.len()).then(|| "there are further qdiscs".to_owned());
    wanted.iter().find_map(differs).or_else(extra)
}

/// The request that makes a reported qdisc again. None, if it may have classes, filters or tables
/// that its report does not show.
pub fn replica(qdisc: &Qdisc) -> Option<Qdisc> {
    const TABLE_SIZE_AT: usize = 20;
    let sizes = attribute(&qdisc.size_table, PARAMETERS).unwrap_or_default();
    let options = match qdisc.kind.as_str() {
        _ if number(sizes, TABLE_SIZE_AT).unwrap_or(0) != 0 => return None,
        "taprio" => {
            let is_timing = |key: &u16| taprio::SCHEDULE.contains(key);
            let schedule = attributes(latest_schedule(&qdisc.options));
            let rest = attributes(&qdisc.options)
                .filter(|(key, _)| !is_timing(key) && *key != taprio::ADMIN_SCHEDULE);
            let all = rest.chain(schedule.filter(|(key, _)| is_timing(key)));
            let emit = |(key, value): (u16, &[u8])| match key {
                taprio::CLASS | taprio::ENTRY_LIST => nest(key, &[value.to_vec()]),
                _ => put(key, value),
            };
            all.flat_map(emit).collect()
        }
        // Without an offload, it refuses the attributes that it reports.
        "mqprio" if qdisc.options.get(PRIOMAP_HW) == Some(&0) => {
            qdisc.options.iter().copied().take(PRIOMAP_LEN.next_multiple_of(4)).collect()
        }
        "mqprio" | "cbs" | "etf" | "pfifo" | "bfifo" | "fq_codel" => qdisc.options.clone(),
        "mq" | "noqueue" | "pfifo_fast" => Vec::new(),
        _ => return None,
    };
    Some(Qdisc { options, drops: 0, ..qdisc.clone() })
}

/// If this is a software `taprio`, the request that gives it its own list again.
pub fn reminder(qdisc: &Qdisc) -> Option<Qdisc> {
    let flags = attribute(&qdisc.options, taprio::FLAGS).and_then(|flags| number(flags, 0));
    let same = replica(qdisc).filter(|_| qdisc.kind == "taprio" && flags.unwrap_or(0) == 0)?;
    // Left out, the classes keep their size limits, which a report may understate.
    let kept = attributes(&same.options).filter(|&(key, _)| key != taprio::CLASS);
    Some(Qdisc { options: kept.flat_map(|(key, value)| put(key, value)).collect(), ..same })
}
