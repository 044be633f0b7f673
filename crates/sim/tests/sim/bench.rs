//! A small network, and the means to plan and run it.

use switchd_model::network::Network;
use switchd_model::plan::Plan;
use switchd_model::{Duration, Source};
use switchd_sim::export::postcard;
use switchd_sim::{Fault, ListenerReport, Options, Record, Report, Simulation};
use switchd_telemetry::Postcard;

/// `plc` and `cam` are on `s1`, and `arm` and `hmi` on `s2`. Unless a test says otherwise, a byte
/// takes 8 ns and a switch 2 us.
const CELL: &str = r#"
[switch.s1]
[switch.s2]
[host.plc]
[host.cam]
[host.arm]
[host.hmi]
[[link]]
ends = ["plc", "s1"]
[[link]]
ends = ["s1", "s2"]
[[link]]
ends = ["s2", "arm"]
[[link]]
ends = ["cam", "s1"]
[[link]]
ends = ["s2", "hmi"]
"#;

/// A frame of 200 bytes on one link, and from `plc` to `arm`.
pub const WIRE: u64 = (200 + 20) * 8;
pub const THROUGH: u64 = 3 * WIRE + 2 * 2000;
pub const MILLISECOND: u64 = 1_000_000;

/// A stream of 200 bytes in each millisecond, with any further `keys` separated by `;`.
pub fn stream(name: &str, kind: &str, from: &str, to: &str, keys: &str) -> String {
    let size = if keys.contains("size") { "" } else { "size = 200" };
    let (to, keys): (Vec<&str>, _) = (to.split(' ').collect(), keys.replace(';', "\n"));
    format!(
        "[[stream]]\nname = '{name}'\nkind = '{kind}'\n\
         from = '{from}'\nto = {to:?}\n{size}\n{keys}\n"
    )
}

pub fn load(text: &str) -> Network {
    Network::load(&Source::new("cell.toml", text)).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

pub struct Bench {
    pub network: Network,
    pub plan: Plan,
    pub options: Options,
}

impl Bench {
    /// The cell with these tables added, to be run for 10 ms.
    pub fn cell(tables: &[&str]) -> Self {
        Self::of(&format!("{CELL}{}", tables.join("\n")))
    }

    /// The same with `s3` and `s4`, which make a longer way from `s1` to `s2`, and `aux` on `s4`.
    pub fn ring(tables: &[&str]) -> Self {
        let links = [["s1", "s3"], ["s3", "s4"], ["s4", "s2"], ["s4", "aux"]];
        let links = links.map(|ends| format!("[[link]]\nends = {ends:?}\n")).concat();
        Self::of(&format!(
            "{CELL}[switch.s3]\n[switch.s4]\n[host.aux]\n{links}{}",
            tables.join("\n")
        ))
    }

    fn of(text: &str) -> Self {
        let network = load(text);
        let plan = switchd_planner::plan(&network).unwrap().plan;
        assert!(plan.streams.iter().all(Option::is_some));
        Self { network, plan, options: Options::lasting(Duration::from_millis(10)) }
    }

    pub fn fault(mut self, text: &str) -> Self {
        self.options.faults.push(Fault::parse(text, &self.network).unwrap());
        self
    }

    pub fn saturated(mut self) -> Self {
        self.options.best_effort = "100%".parse().unwrap();
        self
    }

    pub fn run(&self) -> Report {
        self.watch(|_| {})
    }

    pub fn watch(&self, mut watch: impl FnMut(Record<'_>)) -> Report {
        let simulation = Simulation::new(&self.network, &self.plan, &self.options).unwrap();
        let report = simulation.run(&mut |record| {
            watch(record);
            Ok(())
        });
        report.unwrap()
    }

    pub fn postcards(&self) -> (Report, Vec<Postcard>) {
        let mut cards = Vec::new();
        (self.watch(|record| cards.extend(postcard(&self.network, &record))), cards)
    }
}

/// The least and the greatest latency.
pub fn range(row: &ListenerReport) -> (u64, u64) {
    row.latency.as_ref().map(|latency| (latency.min_ns, latency.max_ns)).unwrap()
}

/// Each loss as `NODE.PORT REASON FRAMES`.
pub fn losses(row: &ListenerReport) -> Vec<String> {
    let losses = row.losses.iter();
    losses
        .map(|loss| format!("{}.{} {} {}", loss.node, loss.port, loss.reason, loss.frames))
        .collect()
}
