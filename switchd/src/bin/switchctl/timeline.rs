//! Gates as text: their state, their entries, and a picture of the cycle.

use switchd_control::report::{GateList, GateState, Gates, PortGates};
use switchd_model::{Class, ClassSet, Duration};

use crate::output::table;

/// Characters in the picture of one cycle.
const WIDTH: u64 = 60;
/// Entries that are listed under it.
const LISTED: usize = 16;

pub fn gates(gates: &Gates) -> String {
    let port = |port: &PortGates| {
        let lists = [("running", &port.running), ("pending", &port.pending)];
        let lists =
            lists.into_iter().filter_map(|(title, list)| Some(describe(title, list.as_ref()?)));
        format!("{}\n{}", headline(port, gates.now_ns), lists.collect::<String>())
    };
    gates.ports.iter().map(port).collect()
}

/// One line on the state of a port's gates.
pub fn headline(gates: &PortGates, now_ns: u64) -> String {
    let state = match (gates.state, gates.change_time_ns) {
        (GateState::Pending, Some(at)) => {
            let wait = Duration::from_millis(at.saturating_sub(now_ns).div_ceil(1_000_000));
            let meanwhile = match gates.running {
                Some(_) => "the running list holds".to_owned(),
                None => format!("the open classes are {}", gates.open),
            };
            format!("pending from {at} ns, in {wait}; until then {meanwhile}")
        }
        (GateState::Off, _) => "off, every gate is open".to_owned(),
        _ => format!("running, open now: {}", gates.open),
    };
    format!("{}: {state}", gates.port)
}

fn describe(title: &str, list: &GateList) -> String {
    let [cycle, extension] =
        [list.cycle_time_ns, list.cycle_time_extension_ns].map(Duration::from_nanos);
    let mut text = format!(
        "{title} list: cycle {cycle}, base time {} ns, extension {extension}\n",
        list.base_time_ns
    );
    let spans = spans(list);
    text += &picture(&spans, list.cycle_time_ns);
    let rows = spans.iter().take(LISTED).map(|&(start, end, open)| {
        [
            Duration::from_nanos(start).to_string(),
            Duration::from_nanos(end - start).to_string(),
            open.to_string(),
        ]
    });
    text += &table(["FROM", "FOR", "OPEN"], rows);
    if spans.len() > LISTED {
        text += &format!("and {} more; --json has them all\n", spans.len() - LISTED);
    }
    text.lines().map(|line| format!("  {line}\n")).collect()
}

/// Each entry's start and end as it runs: cut at the cycle's end, or held until it.
fn spans(list: &GateList) -> Vec<(u64, u64, ClassSet)> {
    let mut spans = Vec::new();
    let mut start = 0_u64;
    for entry in &list.entries {
        let end = start.saturating_add(entry.for_ns).min(list.cycle_time_ns);
        spans.extend((start < end).then_some((start, end, entry.open)));
        start = end;
    }
    if let Some((_, end, _)) = spans.last_mut() {
        *end = list.cycle_time_ns;
    }
    spans
}

/// A line for each group of classes that move together: `#` open, `.` closed, `+` both.
fn picture(spans: &[(u64, u64, ClassSet)], cycle: u64) -> String {
    let is_alike =
        |a: Class, b: Class| spans.iter().all(|(.., open)| open.contains(a) == open.contains(b));
    let line = |class: Class| -> String {
        let cell = |column: u64| {
            let (from, to) = (column * cycle, (column + 1) * cycle);
            let touching = || {
                spans.iter().filter(|&&(start, end, _)| start * WIDTH < to && end * WIDTH > from)
            };
            match [true, false]
                .map(|state| touching().any(|(.., open)| open.contains(class) == state))
            {
                [true, true] => '+',
                [true, false] => '#',
                _ => '.',
            }
        };
        (0..WIDTH).map(cell).collect()
    };
    let mut text =
        format!("{:10}0{:>width$}\n", "", Duration::from_nanos(cycle), width = WIDTH as usize + 1);
    for class in Class::ALL.into_iter().rev() {
        let group: ClassSet =
            Class::ALL.into_iter().filter(|&other| is_alike(class, other)).collect();
        if group.iter().next_back() == Some(class) {
            text += &format!("{group:<10}|{}|\n", line(class));
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn picture_groups_classes_and_marks_a_cell_that_is_partly_open() {
        let spans = [(0, 205, ClassSet::from_bits(0x80)), (205, 600, ClassSet::from_bits(0x7f))];
        let picture = picture(&spans, 600);
        let lines: Vec<&str> = picture.lines().skip(1).collect();
        let (first, rest) = (|c: &str| c.repeat(20), |c: &str| c.repeat(39));
        assert_eq!(
            lines,
            [
                format!("7         |{}+{}|", first("#"), rest(".")),
                format!("0-6       |{}+{}|", first("."), rest("#")),
            ]
        );
    }
}
