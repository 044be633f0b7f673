//! The controller's answers, for people.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;
use switchd_model::{Duration, Rate};

use crate::output::{measured, or_dash, table};

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A terminal must not obey what a switch or a client has written.
fn plain(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.replace(char::is_control, " "),
        Value::Array(all) => all.iter().map(plain).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

fn span(nanos: &Value) -> String {
    or_dash(nanos.as_u64().map(Duration::from_nanos))
}

fn ago(time_ms: &Value) -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    or_dash(time_ms.as_u64().map(|then| format!("{}s ago", now.saturating_sub(then / 1000))))
}

/// A line for each item that has a `problem`.
fn problems<'a>(named: impl Iterator<Item = &'a Value>) -> String {
    let line =
        |own: &Value| format!("{}: {}\n", plain(&own["name"]), plain(&own["problem"]["cause"]));
    named.filter(|own| !own["problem"].is_null()).map(line).collect()
}

pub fn topology(report: &Value) -> String {
    let end = |link: &Value, at: usize| {
        format!("{}.{}", plain(&link["ends"][at]), plain(&link["interfaces"][at]))
    };
    let rows = items(&report["links"]).map(|link| {
        let speed = link["speed_bps"].as_u64().unwrap_or(1);
        let share = |rate: &Value| {
            or_dash(rate.as_f64().map(|bps| format!("{:.1}%", 100.0 * bps / speed as f64)))
        };
        let both = |key: &str| format!("{} / {}", share(&link[key][0]), share(&link[key][1]));
        let (state, wiring) = (plain(&link["state"]), plain(&link["wiring"]));
        let speed = Rate::from_bps(speed).to_string();
        [end(link, 0), end(link, 1), speed, state, wiring, both("load_bps"), both("planned_bps")]
    });
    let details = items(&report["links"]).filter(|link| !link["detail"].is_null());
    let details = details.map(|link| format!("{}: {}\n", end(link, 0), plain(&link["detail"])));
    let strays = items(&report["stray_links"])
        .map(|link| format!("the file has no cable from {} to {}\n", end(link, 0), end(link, 1)));
    table(["FROM", "TO", "SPEED", "STATE", "WIRING", "LOAD THERE / BACK", "PLANNED"], rows)
        + &details.chain(strays).collect::<String>()
}

pub fn switches(report: &Value) -> String {
    let rows = items(&report["switches"]).map(|own| {
        let (ports, reserved) = (items(&own["ports"]), &own["reservations"]["reserved"]);
        let up = format!(
            "{} of {}",
            ports.filter(|port| port["up"] == true).count(),
            items(&own["ports"]).count()
        );
        let [name, state, address, flows] =
            ["name", "state", "address", "flows"].map(|key| plain(&own[key]));
        [name, state, address, up, flows, plain(&own["sync"]["state"]), plain(reserved)]
    });
    let strangers: String = items(&report["turned_away"]).map(|why| plain(why) + "\n").collect();
    table(["SWITCH", "STATE", "ADDRESS", "PORTS UP", "FLOWS", "SYNC", "RESERVED"], rows)
        + &problems(items(&report["switches"]))
        + &strangers
}

pub fn streams(report: &Value) -> String {
    let rows = items(&report["streams"]).flat_map(|own| {
        items(&own["listeners"]).map(move |listener| {
            let [name, kind, state, from] =
                ["name", "kind", "state", "from"].map(|key| plain(&own[key]));
            let (seen, bound) = (&listener["measured"], span(&listener["worst_case_ns"]));
            let (worst, missing) =
                (or_dash(seen["max_ns"].as_u64().map(measured)), plain(&seen["missing"]));
            let [period, deadline] = ["period_ns", "deadline_ns"].map(|key| span(&own[key]));
            [
                name,
                kind,
                state,
                from,
                plain(&listener["name"]),
                period,
                worst,
                bound,
                deadline,
                missing,
            ]
        })
    });
    let header = [
        "STREAM", "KIND", "STATE", "FROM", "TO", "PERIOD", "MEASURED", "BOUND", "DEADLINE",
        "MISSING",
    ];
    table(header, rows) + &problems(items(&report["streams"]).chain(items(&report["orphans"])))
}

pub fn admitted(stream: &Value) -> String {
    let [name, dst, vlan, priority] =
        ["name", "dst_mac", "vlan", "priority"].map(|key| plain(&stream[key]));
    let promise = match stream["worst_case_ns"].is_null() {
        true => "with no bound on its latency".to_owned(),
        false => format!("and takes at most {}", span(&stream["worst_case_ns"])),
    };
    let when = match stream["send_ns"].is_null() {
        true => String::new(),
        false => format!(", {} into each period", span(&stream["send_ns"])),
    };
    let state = match stream["state"] == "pending" {
        true => format!("it has yet to reach {}", plain(&stream["waiting_for"])),
        false => format!("it is {}", plain(&stream["state"])),
    };
    format!(
        "`{name}` is admitted, {promise}\nsend it to {dst} in VLAN {vlan} with priority \
         {priority}{when}\n{state}\n{}",
        problems([stream].into_iter())
    )
}

pub fn schedules(report: &Value) -> String {
    const SHOWN: usize = 8;
    let rows = items(&report["ports"]).map(|port| {
        let entry = |own: &Value| format!("{}:{}", plain(&own["open"]), span(&own["for_ns"]));
        let mut list: Vec<String> = items(&port["entries"]).take(SHOWN).map(entry).collect();
        let more = items(&port["entries"]).count().saturating_sub(SHOWN);
        list.extend((more > 0).then(|| format!("and {more} more")));
        let slope = |own: &Value| or_dash(own["idle_slope_bps"].as_u64().map(Rate::from_bps));
        let shapers = items(&port["shapers"]).map(|own| format!("{}:{}", own["class"], slope(own)));
        let [node, name, to] = ["node", "port", "to"].map(|key| plain(&port[key]));
        [node, name, to, span(&port["cycle_ns"]), Vec::from_iter(shapers).join(" "), list.join(" ")]
    });
    table(["NODE", "PORT", "TO", "CYCLE", "SHAPERS", "GATES"], rows)
}

pub fn bounds(report: &Value) -> String {
    let rows = items(&report["bounds"]).map(|own| {
        let [best, worst, deadline] =
            ["best_case_ns", "worst_case_ns", "deadline_ns"].map(|key| span(&own[key]));
        let verdict = match (own["unbounded"].is_null(), own["ok"] == true) {
            (false, _) => plain(&own["unbounded"]),
            (true, is_kept) => if is_kept { "" } else { "past its deadline" }.to_owned(),
        };
        [plain(&own["stream"]), plain(&own["listener"]), best, worst, deadline, verdict]
    });
    table(["STREAM", "LISTENER", "BEST", "WORST", "DEADLINE", ""], rows)
}

pub fn alarms(report: &Value) -> String {
    let rows = items(&report["alarms"]).map(|own| {
        let state = if own["active"] == true { "active" } else { "over" }.to_owned();
        let [id, diagnosis, message] = ["id", "diagnosis", "message"].map(|key| plain(&own[key]));
        [id, state, ago(&own["raised_ms"]), diagnosis, message]
    });
    table(["ALARM", "STATE", "RAISED", "DIAGNOSIS", "WHAT"], rows)
}

pub fn diagnoses(report: &Value) -> String {
    let rows = items(&report["diagnoses"]).map(|own| {
        let [id, state, alarm, stream, summary] =
            ["id", "state", "alarm", "stream", "summary"].map(|key| plain(&own[key]));
        [id, state, ago(&own["started_ms"]), alarm, stream, summary]
    });
    table(["DIAGNOSIS", "STATE", "STARTED", "ALARM", "STREAM", "FINDING"], rows)
}

pub fn diagnosis(own: &Value) -> String {
    let causes = items(&own["report"]["root_causes"]).map(|cause| {
        let keys = ["stream", "node", "in_port", "ingress", "out_port", "egress"];
        let steps = items(&cause["chain"]).map(|step| keys.map(|key| plain(&step[key])));
        let chain = table(["STREAM", "NODE", "IN", "ARRIVAL", "OUT", "DEPARTURE"], steps);
        format!("\n{}: {}\n{chain}", plain(&cause["node"]), plain(&cause["detail"]))
    });
    format!("{}\n{}", plain(&own["summary"]), causes.collect::<String>())
}

/// With its time of day in UTC.
pub fn event(event: &Value) -> String {
    let seconds = event["time_ms"].as_u64().unwrap_or(0) / 1000;
    let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    format!("{hour:02}:{minute:02}:{second:02}Z  {}", plain(&event["message"]))
}
