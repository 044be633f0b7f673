//! Finds port settings that are valid but are unlikely to do what was meant.

use switchd_abi::wire::{HEADER_LEN, TAG_LEN};
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::{GateConfig, PortConfig};
use switchd_model::{Class, ClassSet, Duration, Problem, Rate};

use crate::GateList;

/// The MTU of an interface of which nothing is known.
pub const ASSUMED_MTU: u32 = 1500;
/// The speed of such an interface.
pub const ASSUMED_SPEED: Rate = Rate::from_mbps(1000);
/// How long the engine takes to notice an opening: its [`crate::Settings::reaction`].
pub const ENGINE_REACTION: Duration = Duration::from_micros(1);

/// The longest frame, FCS excluded, that the engine can send in a window of `class`.
pub fn longest_fit(list: &GateList, class: Class, speed: Rate) -> u32 {
    speed.longest_frame_in(list.longest_window(class) - ENGINE_REACTION)
}

/// The warnings for the port at `path`. Some need its `speed`, which a file may leave to the link.
pub fn warnings(port: &PortConfig, speed: Option<Rate>, mtu: u32, path: &KeyPath) -> Vec<Finding> {
    let Some(gates) = &port.gates else { return Vec::new() };
    let list = GateList::new(gates);
    let is_never_open = |&class: &Class| list.open_per_cycle(class) == Duration::ZERO;
    let never: ClassSet = port.classes_in_use().iter().filter(is_never_open).collect();
    let mut problems = Vec::from_iter(cycle_mismatch(gates));
    if never != ClassSet::NONE {
        problems.push(Problem::new(
            format!(
                "{} never opened, so frames there are dropped once the queue is full",
                subject(never, "is", "are")
            ),
            "open them in an entry, or map their priorities elsewhere with `class-map`",
        ));
    }
    if let Some(speed) = speed {
        problems.extend(short_windows(port, &list, speed, mtu));
        problems.extend(starved_shapers(port, &list, speed));
    }
    let about_port =
        |problem: Problem| problem.about(format!("port {}", port.name)).at(&path.key("gates"));
    problems.into_iter().map(about_port).collect()
}

/// Names each class in full, so that a search of the log for one finds it.
fn subject(classes: ClassSet, one: &str, many: &str) -> String {
    let names: Vec<String> = classes.iter().map(|class| format!("class {class}")).collect();
    format!("{} {}", names.join(", "), if names.len() == 1 { one } else { many })
}

fn cycle_mismatch(gates: &GateConfig) -> Option<Problem> {
    let (length, cycle) = (gates.list_length(), gates.cycle());
    let effect = match length.cmp(&cycle) {
        std::cmp::Ordering::Equal => return None,
        std::cmp::Ordering::Less => "the last entry holds until the cycle ends",
        std::cmp::Ordering::Greater => "the list is cut",
    };
    let cause = format!("the entries add up to {length} and the cycle is {cycle}, so {effect}");
    Some(Problem::new(cause, "make them equal, or leave `cycle-time` out"))
}

fn short_windows(port: &PortConfig, list: &GateList, speed: Rate, mtu: u32) -> Vec<Problem> {
    let shortfall = |class: Class| {
        let payload = port.max_sdu(class).map_or(mtu, |limit| mtu.min(limit.into()));
        let fit = longest_fit(list, class, speed);
        let is_short =
            list.open_per_cycle(class) != Duration::ZERO && fit < payload + HEADER_LEN + TAG_LEN;
        is_short.then_some((list.longest_window(class), fit))
    };
    let mut shortfalls: Vec<_> = Class::ALL.into_iter().filter_map(shortfall).collect();
    shortfalls.sort_unstable();
    shortfalls.dedup();
    let describe = |(window, fit): (Duration, u32)| {
        let classes =
            Class::ALL.into_iter().filter(|&class| shortfall(class) == Some((window, fit)));
        let lost =
            if fit == 0 { "all frames".to_owned() } else { format!("frames over {fit} bytes") };
        let subject = subject(classes.collect(), "opens", "open");
        Problem::new(
            format!("{subject} for at most {window}, so at {speed} {lost} are dropped"),
            "lengthen the window, or state the largest payload in `max-sdu`",
        )
    };
    shortfalls.into_iter().map(describe).collect()
}

fn starved_shapers(port: &PortConfig, list: &GateList, speed: Rate) -> Vec<Problem> {
    let starved = port
        .shapers
        .iter()
        .filter(|shaper| list.slope_while_open(shaper.class, shaper.idle_slope) > speed);
    let problems = starved.map(|shaper| {
        let (class, slope, open) =
            (shaper.class, shaper.idle_slope, list.open_per_cycle(shaper.class));
        Problem::new(
            format!(
                "class {class} is open for {open} of {}, too little for {slope} at {speed}",
                list.cycle()
            ),
            "open it for longer, or lower its `idle-slope`",
        )
    });
    problems.collect()
}
