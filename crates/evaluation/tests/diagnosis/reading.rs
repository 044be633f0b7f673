//! JSON lines, good and bad.

use fastrand::Rng;
use serde_json::{Value, json};
use switchd_diagnosis::{Coverage, Diagnoser, Report, Schedule, picture, read_lines};
use switchd_model::{Diagnostic, Duration};

use crate::bench::{Bench, stream};
use crate::case::{cell, diagnose};

fn read(bench: &Bench, text: &[u8], tolerance: Duration) -> Result<Report, Diagnostic> {
    let schedule = Schedule::new(&bench.network, &bench.plan);
    let mut diagnoser = Diagnoser::new(&schedule, tolerance, Coverage::Inferred);
    read_lines(text, &mut diagnoser).map(|()| diagnoser.finish())
}

fn values(bench: &Bench) -> Vec<Value> {
    bench.postcards().1.iter().map(|card| serde_json::to_value(card).unwrap()).collect()
}

fn joined(values: &[Value], separator: &str) -> String {
    values.iter().map(|value| format!("{value}{separator}")).collect()
}

const MICROSECOND: Duration = Duration::from_micros(1);

#[test]
fn file_gives_the_same_report_however_it_was_saved() {
    let bench = cell("").fault("s1:delay=20us");
    let plain = joined(&values(&bench), "\n");
    for text in [
        plain.trim_end().to_owned(),
        format!("\u{feff}{}", joined(&values(&bench), " \r\n\r\n")),
        plain.replace("\"s1\"", "\"\\u00731\"").replace("{\"", "{\"note\":[1],\""),
    ] {
        assert_eq!(read(&bench, text.as_bytes(), MICROSECOND).unwrap(), diagnose(&bench));
    }
}

#[test]
fn bad_line_is_refused_with_its_number_and_the_reason() {
    let bench = cell("");
    let good = values(&bench).swap_remove(1);
    let changed = |changes: Value| {
        let mut card = good.clone();
        card.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        card.to_string().into_bytes()
    };
    for (line, reason) in [
        (changed(json!({"node": "s3"})), "unknown node `s3`"),
        (changed(json!({"out_port": "eth9"})), "s1: unknown port `eth9`"),
        (changed(json!({"out_port": null})), "only one of"),
        (changed(json!({"rx_ns": null, "tx_ns": null})), "no time"),
        (changed(json!({"rx_ns": u64::MAX})), "year"),
        (changed(json!({"rx_ns": -1})), "-1"),
        (changed(json!({"dst_mac": "91:e0"})), "not a MAC address"),
        (b"{\"node\":\"s1\"}".to_vec(), "missing field"),
        (b"{\"node\":\"s1\",".to_vec(), "ends in the middle"),
        (b"[1, 2]".to_vec(), "not a JSON object"),
        (b"{\"node\":\"\xff\"}".to_vec(), "UTF-8"),
        (vec![b'{'; 1 << 20], "longer than"),
    ] {
        let text = [format!("{good}\n\n").as_bytes(), &line].concat();
        let error = read(&bench, &text, MICROSECOND).unwrap_err();
        assert!(error.line == Some(3) && error.problem.cause.contains(reason), "{error}");
    }
}

#[test]
fn frames_of_other_streams_and_off_their_route_are_counted_and_not_judged() {
    let bench = cell("");
    let mut cards = values(&bench);
    let [mut foreign, mut astray] = [cards[1].clone(), cards[1].clone()];
    (foreign["vlan"], astray["out_port"]) = (json!(7), json!("eth3"));
    cards.extend([foreign, astray]);
    let report = read(&bench, joined(&cards, "\n").as_bytes(), MICROSECOND).unwrap();
    assert_eq!((report.ok, report.postcards.foreign, report.postcards.off_route), (true, 1, 1));
    assert!(report.warnings[0].cause.contains("`one` at s1"));
}

#[test]
fn wild_times_and_numbers_still_give_a_report() {
    let bench =
        cell(&format!("[defaults]\nsend-jitter = 50\n{}", stream("rc", "rc", "plc", "hmi", "")));
    let (mut rng, sound) = (Rng::with_seed(0), values(&bench));
    for round in 0..200 {
        let mut cards = sound.clone();
        for card in &mut cards {
            for key in ["rx_ns", "tx_ns"] {
                let wild = [0, 1, (1 << 62) - 1, rng.u64(..1 << 62)][rng.usize(..4)];
                if card[key].is_u64() && rng.u32(..=round % 40) == 0 {
                    card[key] = json!(wild);
                }
            }
            card["sequence"] = json!((round % 3 == 0).then(|| rng.u64(..)));
            card["rx_source"] = json!((round % 5 == 0).then_some("software"));
        }
        let tolerance = [Duration::ZERO, MICROSECOND, Duration::MAX][rng.usize(..3)];
        let report = read(&bench, joined(&cards, "\n").as_bytes(), tolerance).unwrap();
        assert_eq!(report.postcards.read, cards.len() as u64);
        assert!(!picture(&report).contains("NaN"));
    }
}
