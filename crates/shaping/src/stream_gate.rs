//! A stream gate as the kernel reads it. Its list changes by the same rules as a port's.

use bytemuck::Zeroable;
use switchd_abi::policing::{StreamGate, StreamGateList, StreamGateRow, latch};
use switchd_model::switch::StreamGateConfig;
use switchd_model::{Priority, Time};

use crate::GateList;
use crate::timeline::stretch_start;

fn row(
    end_ns: u64,
    is_open: bool,
    ipv: Option<Priority>,
    max_octets: Option<u32>,
) -> StreamGateRow {
    StreamGateRow {
        end_ns,
        max_octets: max_octets.unwrap_or(0),
        is_budgeted: max_octets.is_some().into(),
        is_open: is_open.into(),
        ipv: ipv.map_or(0, |ipv| 8 + ipv.get()),
    }
}

/// The gate's state without its list.
fn constant(config: &StreamGateConfig) -> StreamGateList {
    let mut list = StreamGateList { cycle_ns: 1, len: 1, ..Zeroable::zeroed() };
    list.rows[0] = row(1, config.open, config.ipv, None);
    list
}

fn running(config: &StreamGateConfig) -> StreamGateList {
    let Some(timing) = config.timing() else { return constant(config) };
    let mut list = StreamGateList::zeroed();
    let entries = config.entries.iter().zip(timing.intervals());
    for (place, (entry, interval)) in list.rows.iter_mut().zip(entries) {
        list.cycle_ns += interval.nanos();
        list.len += 1;
        *place = row(list.cycle_ns, entry.open, entry.ipv, entry.max_octets);
    }
    list.phase_ns = timing.base_time.nanos() % list.cycle_ns.max(1);
    list
}

/// The gate that is asked at `now` for `config`, while it runs the list of `old`, if any.
pub fn compile(config: &StreamGateConfig, old: Option<&StreamGateConfig>, now: Time) -> StreamGate {
    let old = old.and_then(|old| Some((old, old.timing()?)));
    let (earlier, hold, change) = match (config.timing(), old) {
        (Some(new), Some((old, timing))) => {
            let change = now.next_in_series(new.base_time, new.cycle());
            let extension = timing.cycle_time_extension;
            (running(old), stretch_start(&GateList::new(&timing), extension, now, change), change)
        }
        (Some(new), None) if new.base_time > now => {
            (constant(config), new.base_time, new.base_time)
        }
        _ => (constant(config), Time::ZERO, Time::ZERO),
    };
    let latches =
        [(config.block_on_closed, latch::CLOSED), (config.block_on_octets, latch::OCTETS)];
    StreamGate {
        latches: latches.iter().filter(|(is_on, _)| *is_on).map(|(_, bit)| bit).sum(),
        hold_ns: hold.nanos(),
        change_ns: change.nanos(),
        lists: [earlier, running(config)],
    }
}

#[cfg(test)]
mod tests {
    use switchd_model::Source;

    use super::*;

    fn gate(text: &str) -> StreamGateConfig {
        Source::new("gate.toml", text).parse().unwrap()
    }

    fn open_at(gate: &StreamGate, times_us: &[u64]) -> Vec<u8> {
        times_us.iter().map(|time| gate.row_at(time * 1000).0.is_open).collect()
    }

    const HALVES: &str =
        r#"entries = [{ open = true, for = "500us" }, { open = false, for = "500us" }]"#;

    #[test]
    fn initial_state_holds_until_the_base_time_and_each_run_of_an_entry_is_new() {
        let config = gate(&format!("open = false\nbase-time = \"10.2ms\"\n{HALVES}"));
        let gate = compile(&config, None, Time::ZERO);
        assert_eq!(
            open_at(&gate, &[9300, 10_199, 10_200, 10_699, 10_700, 11_200]),
            [0, 0, 1, 1, 0, 1]
        );
        let runs = [10_200_000, 10_699_999, 11_200_000].map(|time| gate.row_at(time).1);
        assert!(runs[0] == runs[1] && runs[1] != runs[2]);
    }

    #[test]
    fn last_entry_is_stretched_only_with_an_extension() {
        let new = gate(&format!("base-time = \"5.6ms\"\n{HALVES}"));
        for (extension, expected) in [("0", [1, 0, 1, 0, 1]), ("1000000", [1, 0, 0, 0, 1])] {
            let old = gate(&format!("cycle-time-extension = {extension}\n{HALVES}"));
            let gate = compile(&new, Some(&old), Time::from_nanos(100));
            assert_eq!(open_at(&gate, &[4100, 4900, 5100, 5599, 5600]), expected);
        }
    }
}
