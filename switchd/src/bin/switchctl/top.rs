//! `top`: rates, queues and drops, again and again.

use std::io::IsTerminal;
use std::sync::atomic::Ordering;
use std::time::Instant;

use clap::{Args, value_parser};
use serde::Serialize;
use switchd_abi::wire::OVERHEAD;
use switchd_control::report::{ClassQueue, Egress, LinkState, Port, Ports};
use switchd_control::{Client, Request};
use switchd_model::{Class, Duration};

use crate::output::{Output, table, word};
use crate::{Outcome, catch_interrupts};

/// Moves the cursor home, and clears the screen.
const CLEAR: &str = "\x1b[H\x1b[2J";
const GLANCE: std::time::Duration = std::time::Duration::from_millis(20);

#[derive(Args)]
pub struct Arguments {
    /// The time that each screen covers
    #[arg(long, default_value = "1s", value_name = "DURATION")]
    interval: Duration,
    /// How many screens [default: until Ctrl-C on a terminal, and otherwise one]
    #[arg(short = 'n', long, value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
}

#[derive(Serialize)]
struct Screen {
    interval_ns: u64,
    ports: Vec<PortRates>,
}

#[derive(Serialize)]
struct PortRates {
    name: String,
    state: LinkState,
    egress: Egress,
    rx_pps: f64,
    rx_bps: f64,
    tx_pps: f64,
    tx_bps: f64,
    /// The share of the wire that sending takes, with each frame's overhead.
    tx_load: f64,
    drops_per_s: f64,
    classes: Vec<ClassRates>,
}

#[derive(Serialize)]
struct ClassRates {
    class: Class,
    sent_pps: f64,
    queued: u64,
    drops_per_s: f64,
    overruns: u64,
}

fn rates(before: &Port, now: &Port, seconds: f64) -> PortRates {
    let rate = |before: u64, now: u64| now.saturating_sub(before) as f64 / seconds;
    let class = |(before, now): (&ClassQueue, &ClassQueue)| ClassRates {
        class: now.class,
        sent_pps: rate(before.sent, now.sent),
        queued: now.queued,
        drops_per_s: rate(before.drops.values().sum(), now.drops.values().sum()),
        overruns: now.overruns,
    };
    let in_use = before.classes.iter().zip(&now.classes).filter(|(_, now)| now.offered > 0);
    let (tx_pps, tx_bps) =
        (rate(before.tx_packets, now.tx_packets), 8.0 * rate(before.tx_bytes, now.tx_bytes));
    PortRates {
        name: now.name.clone(),
        state: now.state,
        egress: now.egress,
        rx_pps: rate(before.rx_packets, now.rx_packets),
        rx_bps: 8.0 * rate(before.rx_bytes, now.rx_bytes),
        tx_pps,
        tx_bps,
        tx_load: (tx_bps + tx_pps * f64::from(8 * OVERHEAD)) / now.speed_bps.max(1) as f64,
        drops_per_s: rate(before.drops.values().sum(), now.drops.values().sum()),
        classes: in_use.rev().map(class).collect(),
    }
}

fn text(Screen { ports, .. }: &Screen) -> String {
    let whole = |rate: f64| format!("{rate:.0}");
    let mbit = |bps: f64| format!("{:.2}", bps / 1e6);
    let rows = ports.iter().map(|port| {
        [
            port.name.clone(),
            word(&port.state),
            word(&port.egress),
            whole(port.rx_pps),
            mbit(port.rx_bps),
            whole(port.tx_pps),
            mbit(port.tx_bps),
            format!("{:.1}%", port.tx_load * 100.0),
            whole(port.drops_per_s),
        ]
    });
    let header =
        ["PORT", "STATE", "EGRESS", "RX/S", "RX MBIT", "TX/S", "TX MBIT", "LOAD", "DROPS/S"];
    let classes = ports.iter().flat_map(|port| {
        port.classes.iter().map(|queue| {
            let [class, queued, overruns] =
                [queue.class.get().into(), queue.queued, queue.overruns]
                    .map(|count: u64| count.to_string());
            [
                port.name.clone(),
                class,
                whole(queue.sent_pps),
                queued,
                whole(queue.drops_per_s),
                overruns,
            ]
        })
    });
    let mut classes = classes.peekable();
    let by_class = classes.peek().is_some().then(|| {
        format!(
            "\n{}",
            table(["PORT", "CLASS", "SENT/S", "QUEUED", "DROPS/S", "OVERRUNS"], classes)
        )
    });
    table(header, rows) + &by_class.unwrap_or_default()
}

pub fn run(client: &Client, arguments: &Arguments, output: Output) -> Outcome {
    let is_live = std::io::stdout().is_terminal() && !output.json;
    // JSON is one document.
    let count =
        arguments.count.filter(|_| !output.json).unwrap_or(if is_live { u64::MAX } else { 1 });
    let stop = catch_interrupts();
    let read =
        || client.call::<Ports>(&Request::Ports {}).map(|report| (report.ports, Instant::now()));
    let (mut before, mut since) = read()?;
    for _ in 0..count {
        while since.elapsed() < arguments.interval.into() {
            if stop.load(Ordering::Relaxed) {
                return Ok(true);
            }
            std::thread::sleep(GLANCE);
        }
        let (now, until) = read()?;
        let ports = now.iter().map(|port| {
            let earlier = before.iter().find(|earlier| earlier.name == port.name);
            rates(earlier.unwrap_or(port), port, (until - since).as_secs_f64())
        });
        let screen =
            Screen { interval_ns: (until - since).as_nanos() as u64, ports: ports.collect() };
        output.print(&screen, |screen| {
            format!("{}{}", if is_live { CLEAR } else { "" }, text(screen))
        });
        (before, since) = (now, until);
    }
    Ok(true)
}
