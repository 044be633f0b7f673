//! A port's gates and shapers in the terms of Linux's qdiscs.

mod cbs;
mod limits;

pub use cbs::CbsParameters;
pub use limits::Driver;
use switchd_abi::CLASSES;
use switchd_abi::wire::{HEADER_LEN, OVERHEAD, TAG_LEN};
use switchd_model::switch::{GateConfig, GateEntry, GateOperation, PortConfig, QueueRange};
use switchd_model::{Class, ClassSet, Duration, Problem, Rate, Time};

use crate::GateList;

/// The major number in the handle of a plan's root qdisc.
pub const ROOT_HANDLE: u32 = 0x5d01;
/// The longest cycle that taprio takes.
const MAX_CYCLE: Duration = Duration::from_nanos(i32::MAX as u64);

/// The kernel cannot describe a longer list twice, running and pending, in one message. It would
/// then fail every listing of qdiscs in the namespace.
const MAX_ENTRIES: usize = 400;

/// What a plan must know of its interface.
#[derive(Clone, Copy, Debug)]
pub struct Nic {
    /// Its transmit queues.
    pub tx_queues: u16,
    /// The link's own speed. No qdisc paces to another.
    pub speed: Rate,
    /// Its MTU.
    pub mtu: u32,
    /// Its driver, if that has known habits.
    pub driver: Option<Driver>,
}

/// The qdiscs of one port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    /// Whether the NIC is to do the work.
    pub is_offloaded: bool,
    /// The kernel's traffic class for each `skb->priority`. The first eight follow `class-map`,
    /// and 8 plus a class stands for that class.
    pub map: [u8; 2 * CLASSES],
    /// The queues of each of the kernel's traffic classes.
    pub queues: Vec<QueueRange>,
    /// With a schedule the root is `taprio`, and without one `mqprio`.
    pub schedule: Option<Schedule>,
    /// What hangs below the root, by queue.
    pub leaves: Vec<Leaf>,
}

/// What `taprio` has beyond `mqprio`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// The base time.
    pub base_time: Time,
    /// The cycle time extension.
    pub extension: Duration,
    /// The entries, which add up to the cycle: taprio would not hold the last of a short list.
    pub entries: Vec<Entry>,
    /// The largest payload of each traffic class; zero for no limit.
    pub max_sdu: Vec<u32>,
    /// Bit `i` is set if traffic class `i` may be preempted.
    pub preemptible: u32,
}

/// A `sched-entry`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// `S`, `H` or `R`.
    pub operation: GateOperation,
    /// Bit `i` is set if traffic class `i` is open.
    pub mask: u32,
    /// For how long, in nanoseconds.
    pub interval_ns: u32,
}

/// The qdiscs of one queue, each the child of the one before.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Leaf {
    /// The queue.
    pub queue: u16,
    /// The qdiscs.
    pub chain: Vec<Child>,
}

/// A qdisc below the root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Child {
    /// `cbs`.
    Cbs(CbsParameters),
    /// `etf` on `CLOCK_TAI`, with `skip_sock_check`, since forwarded frames have no socket.
    Etf {
        /// Its `delta`.
        delta: Duration,
        /// Its `deadline_mode`.
        deadline_mode: bool,
    },
    /// `pfifo` with this limit.
    Fifo(u32),
}

impl Schedule {
    /// The cycle time.
    pub fn cycle(&self) -> Duration {
        self.entries.iter().map(|entry| Duration::from_nanos(entry.interval_ns.into())).sum()
    }
}

impl Plan {
    /// The qdiscs that do what `port` asks, or why none can.
    pub fn new(port: &PortConfig, nic: Nic, is_offloaded: bool) -> Result<Self, Problem> {
        refuse_what_no_qdisc_does(port, nic, is_offloaded)?;
        let classes = choose_classes(port, nic)?;
        let queues = choose_queues(port, nic, classes.len() as u16)?;
        // A class that only `set_queue` can name shares the queue of the next one down.
        let tc_of = |class: Class| classes.iter().rposition(|&own| own <= class).unwrap_or(0) as u8;
        let by_priority = [port.class_map(), Class::ALL].concat();
        let mut leaves = Vec::new();
        for (&class, range) in classes.iter().zip(&queues) {
            let chain = chain_of(port, class, nic, is_offloaded);
            if port.idle_slope(class).is_some() && range.count > 1 {
                let cause = format!("class {class} is shaped and has {} queues", range.count);
                return Err(Problem::new(cause, "give it one queue in `tx-queues`"));
            }
            let with_chain = range.queues().filter(|_| !chain.is_empty());
            leaves.extend(with_chain.map(|queue| Leaf { queue, chain: chain.clone() }));
        }
        // Drivers want the shaper of their most urgent queue first, which for Intel's is queue 0.
        leaves.reverse();
        if nic.driver.map_or(
            is_offloaded
                && leaves
                    .iter()
                    .any(|leaf| leaf.queue == 0 && matches!(leaf.chain[..], [Child::Cbs(_), ..])),
            Driver::serves_queue_zero_first,
        ) {
            leaves.sort_by_key(|leaf| leaf.queue);
        }
        Ok(Self {
            is_offloaded,
            map: std::array::from_fn(|priority| tc_of(by_priority[priority])),
            queues,
            schedule: schedule_of(port, &classes)?,
            leaves,
        })
    }
}

fn refuse_what_no_qdisc_does(
    port: &PortConfig,
    nic: Nic,
    is_offloaded: bool,
) -> Result<(), Problem> {
    let initial = port.gates.as_ref().and_then(|gates| gates.initial_open);
    let (cause, remedy) = match port.speed {
        Some(speed) if speed != nic.speed => (
            format!("`speed` is {speed} and the link runs at {}", nic.speed),
            "only the engine can pace a port; remove `speed`",
        ),
        _ if initial.is_some_and(|open| open != ClassSet::ALL) => {
            ("taprio keeps every gate open until its base time".to_owned(), "remove `initial-open`")
        }
        _ if port.preemptible != ClassSet::NONE && !is_offloaded => (
            "only a NIC can preempt frames".to_owned(),
            "set egress = \"offload\", or remove `preemptible`",
        ),
        _ => return Ok(()),
    };
    Err(Problem::new(cause, remedy))
}

/// The class behind each of the kernel's traffic classes. Where there are queues enough, their
/// numbers are the same.
fn choose_classes(port: &PortConfig, nic: Nic) -> Result<Vec<Class>, Problem> {
    let used: Vec<Class> = port.classes_in_use().iter().collect();
    let up_to_highest = used.last().map_or(0, |class| class.index() + 1);
    match usize::from(nic.tx_queues) {
        _ if !port.tx_queues.is_empty() => {
            Ok(Class::ALL.into_iter().take(port.tx_queues.len()).collect())
        }
        0..=1 => Err(Problem::new(
            format!("{} has one transmit queue, and taprio needs several", port.name),
            "raise their number with `ethtool -L`",
        )),
        queues if queues >= up_to_highest => Ok(Class::ALL[..up_to_highest].to_vec()),
        queues if queues >= used.len() => Ok(used),
        queues => Err(Problem::new(
            format!("{} has {queues} transmit queues for {} classes", port.name, used.len()),
            "let priorities share classes, as in class-map = [0, 0, 1, 1, 2, 2, 3, 3]",
        )),
    }
}

fn choose_queues(port: &PortConfig, nic: Nic, classes: u16) -> Result<Vec<QueueRange>, Problem> {
    if let Some(range) = port.tx_queues.iter().find(|range| range.queues().end > nic.tx_queues) {
        let cause =
            format!("`tx-queues` has {range}, and {} has {} queues", port.name, nic.tx_queues);
        return Err(Problem::new(cause, "change `tx-queues`, or add queues with `ethtool -L`"));
    }
    if !port.tx_queues.is_empty() {
        return Ok(port.tx_queues.clone());
    }
    let is_reversed = nic.driver.is_some_and(Driver::serves_queue_zero_first);
    let first = |tc: u16| if is_reversed { classes - 1 - tc } else { tc };
    Ok((0..classes).map(|tc| QueueRange { count: 1, first: first(tc) }).collect())
}

fn schedule_of(port: &PortConfig, classes: &[Class]) -> Result<Option<Schedule>, Problem> {
    let mask = |set: ClassSet| {
        classes.iter().rev().fold(0, |mask, &class| mask << 1 | u32::from(set.contains(class)))
    };
    let max_sdu: Vec<u32> =
        classes.iter().map(|&class| port.max_sdu(class).unwrap_or(0).into()).collect();
    let preemptible = mask(port.preemptible);
    let always_open = GateConfig {
        entries: vec![GateEntry::new(ClassSet::ALL, Duration::from_millis(1))],
        ..GateConfig::default()
    };
    let gates = match &port.gates {
        Some(gates) => gates,
        None if preemptible != 0 || max_sdu.iter().any(|&limit| limit != 0) => &always_open,
        None => return Ok(None),
    };
    if gates.cycle() > MAX_CYCLE {
        let cause = format!("the cycle is {}, and taprio takes {MAX_CYCLE}", gates.cycle());
        return Err(Problem::new(cause, "shorten the cycle"));
    }
    if gates.intervals().count() > MAX_ENTRIES {
        let cause =
            format!("the list has more than the {MAX_ENTRIES} entries that taprio can report");
        return Err(Problem::new(cause, "use fewer"));
    }
    let entries = gates.entries.iter().zip(gates.intervals()).map(|(entry, interval)| Entry {
        operation: entry.operation,
        mask: mask(entry.open),
        interval_ns: interval.nanos() as u32,
    });
    let (base_time, extension) = (gates.base_time, gates.cycle_time_extension);
    Ok(Some(Schedule { base_time, extension, entries: entries.collect(), max_sdu, preemptible }))
}

fn chain_of(port: &PortConfig, class: Class, nic: Nic, is_offloaded: bool) -> Vec<Child> {
    let shaper = shaper_of(port, class, nic, is_offloaded).map(Child::Cbs);
    let launch = port.launch_times.iter().find(|launch| launch.class == class);
    let launch = launch
        .map(|launch| Child::Etf { delta: launch.delta, deadline_mode: launch.deadline_mode });
    shaper.into_iter().chain(launch.or(port.queue_limit.map(Child::Fifo))).collect()
}

/// The `cbs` of a shaped class.
///
/// A NIC freezes credit while the gate is closed, so its slope is scaled up. The kernel's own
/// shaper knows of no gate, so it keeps the average slope and may save up over the closed time.
pub fn shaper_of(
    port: &PortConfig,
    class: Class,
    nic: Nic,
    is_offloaded: bool,
) -> Option<CbsParameters> {
    let average = port.idle_slope(class)?;
    // The MTU, as `tc-cbs(8)` has it, unless frames of the class are known to be shorter.
    let framing = HEADER_LEN + TAG_LEN + OVERHEAD;
    let own_bytes =
        port.max_sdu(class).map_or(nic.mtu, |sdu| nic.mtu.min(u32::from(sdu) + framing));
    let Some(list) = port.gates.as_ref().map(GateList::new) else {
        return Some(CbsParameters::new(average, nic.speed, nic.mtu, own_bytes));
    };
    if is_offloaded {
        let slope = list.slope_while_open(class, average);
        return Some(CbsParameters::new(slope, nic.speed, nic.mtu, own_bytes));
    }
    let closed_bytes = nic.speed.longest_frame_in(list.cycle() - list.open_per_cycle(class));
    Some(CbsParameters::new(average, nic.speed, nic.mtu.saturating_add(closed_bytes), own_bytes))
}
