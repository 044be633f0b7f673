//! Ports as qdiscs, and the limits of drivers.

use switchd_model::switch::SwitchConfig;
use switchd_model::{Problem, Rate, Source};
use switchd_shaping::qdisc::{Child, Driver, Nic, Plan};

const FOUR_CLASSES: &str = "class-map = [0, 0, 0, 3, 3, 5, 5, 7]";

fn plan(
    keys: &str,
    tx_queues: u16,
    driver: Option<Driver>,
    offload: bool,
) -> Result<Plan, Problem> {
    let file = Source::new("x.toml", format!("[[port]]\nname = \"p\"\n{keys}"));
    let nic = Nic { tx_queues, speed: Rate::from_mbps(1000), mtu: 1500, driver };
    Plan::new(&SwitchConfig::load(&file).unwrap().ports[0], nic, offload)
}

fn entries(plan: &Plan) -> Vec<(u32, u32)> {
    let entries = &plan.schedule.as_ref().unwrap().entries;
    entries.iter().map(|entry| (entry.mask, entry.interval_ns)).collect()
}

fn cbs(plan: &Plan) -> [i64; 4] {
    let Child::Cbs(cbs) = plan.leaves[0].chain[0] else { panic!("{plan:?}") };
    [cbs.idle_slope_kbit, cbs.send_slope_kbit, cbs.hi_credit_bytes, cbs.lo_credit_bytes]
}

#[test]
fn list_is_cut_or_padded_to_its_cycle() {
    let list = "gates.entries = [{ open = [7], for = 4000 }, { open = [0], for = 6000 }]";
    for (cycle, expected) in [
        (9000, vec![(0x80, 4000), (1, 5000)]),
        (12_000, vec![(0x80, 4000), (1, 8000)]),
        (4000, vec![(0x80, 4000)]),
    ] {
        let plan = plan(&format!("{list}\ngates.cycle-time = {cycle}"), 8, None, false).unwrap();
        assert_eq!(entries(&plan), expected);
    }
}

#[test]
fn four_classes_fit_an_igc_with_the_highest_on_queue_zero() {
    let list = "gates.entries = [{ open = [7], for = 1000 }, { open = [0, 1, 5], for = 2000 }]";
    let plan = plan(&format!("{FOUR_CLASSES}\n{list}"), 4, Some(Driver::Igc), true).unwrap();
    assert_eq!(plan.map, [0, 0, 0, 1, 1, 2, 2, 3, 0, 0, 0, 1, 1, 2, 2, 3]);
    assert_eq!(plan.queues.iter().map(|range| range.first).collect::<Vec<_>>(), [3, 2, 1, 0]);
    assert_eq!(entries(&plan), [(0b1000, 1000), (0b0101, 2000)]);
    assert_eq!(Driver::Igc.objections(&plan), []);
}

#[test]
fn shaper_alone_needs_no_schedule_and_has_the_manuals_numbers() {
    let plan = plan("shaper = [{ class = 3, idle-slope = \"20Mbit\" }]", 8, None, false).unwrap();
    assert_eq!((&plan.schedule, plan.leaves[0].queue), (&None, 3));
    assert_eq!(cbs(&plan), [20_000, -980_000, 30, -1470]);
}

#[test]
fn half_open_gate_doubles_a_nics_slope_and_lets_the_kernel_save_up() {
    let keys = r#"shaper = [{ class = 3, idle-slope = "40Mbit" }]
gates.entries = [{ open = [3], for = "500us" }, { open = [0], for = "500us" }]"#;
    assert_eq!(cbs(&plan(keys, 8, None, true).unwrap()), [80_000, -920_000, 120, -1380]);
    // 40 Mbit/s for the closed 500 us is 2500 bytes, and one other frame is worth 60.
    assert_eq!(cbs(&plan(keys, 8, None, false).unwrap()), [40_000, -960_000, 2560, -1440]);
}

#[test]
fn what_no_qdisc_can_do_is_refused_with_the_reason() {
    for (keys, queues, expected) in [
        ("", 1, "one transmit queue"),
        ("", 4, "4 transmit queues for 8 classes"),
        ("speed = \"100Mbit\"", 8, "the link runs at 1Gbit"),
        ("preemptible = [0]", 8, "only a NIC"),
        ("gates.entries = [{ open = [0], for = \"3s\" }]", 8, "taprio takes 2.147483647s"),
        ("class-map = [0, 0, 0, 0, 0, 0, 0, 1]\ntx-queues = [0, \"2@3\"]", 4, "has 2@3"),
    ] {
        let cause = plan(keys, queues, None, false).unwrap_err().cause;
        assert!(cause.contains(expected), "{keys}: {cause}");
    }
}

#[test]
fn each_drivers_limits_are_named() {
    let wrapped =
        "{ open = [7], for = 1000 }, { open = [0], for = 1000 }, { open = [7], for = 1000 }";
    let gates = |entries: &str| format!("gates.entries = [{entries}]");
    let shaper = "shaper = [{ class = 5, idle-slope = \"1Mbit\" }]".to_owned();
    for (driver, keys, expected) in [
        (Driver::Igc, gates(wrapped), "queue 0 opens 2 times"),
        (Driver::Igc, gates("{ open = [7], for = 1000, operation = \"hold\" }"), "no hold"),
        (Driver::Igc, shaper.clone(), "only queue 0, or 0 and 1"),
        (Driver::Igb, gates(wrapped), "igb has no gates"),
        (Driver::Enetc, shaper, "only the highest class"),
        (Driver::Stmmac, gates("{ open = [7], for = \"17ms\" }"), "16.7ms"),
        (Driver::Cpsw, gates("{ open = [7], for = \"8.4ms\" }"), "64 commands"),
    ] {
        let plan = plan(&format!("{FOUR_CLASSES}\n{keys}"), 4, Some(driver), true).unwrap();
        let objections = driver.objections(&plan);
        assert!(objections.len() == 1 && objections[0].cause.contains(expected), "{objections:?}");
    }
}

#[test]
fn intel_gets_the_shaper_of_queue_zero_first_whatever_its_class() {
    let keys = "class-map = [2, 2, 1, 0, 2, 2, 2, 2]\ntx-queues = [\"1@0\", \"1@1\", \"2@2\"]\n\
                shaper = [{ class = 0, idle-slope = \"2Mbit\" }, { class = 1, \
                idle-slope = \"1Mbit\" }]";
    for driver in [Some(Driver::Igc), None] {
        let plan = plan(keys, 4, driver, true).unwrap();
        assert_eq!(Vec::from_iter(plan.leaves.iter().map(|leaf| leaf.queue)), [0, 1]);
    }
}
