//! switchd's own files, and the notations in them.

use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::sync::LazyLock;

use switchd_diagnosis::{Coverage, Diagnoser, Schedule, picture, read_lines};
use switchd_interchange::{tc, yang};
use switchd_model::network::Network;
use switchd_model::plan::Plan;
use switchd_model::rule::{Pattern, Rule, Selector};
use switchd_model::switch::{DatapathId, Endpoint, GateEntry, SwitchConfig};
use switchd_model::vlan::VlanRange;
use switchd_model::{ClassSet, Duration, Mac, Rate, Source, StreamId};
use switchd_planner::{Outcome, Stored};

use crate::{Target, samples, source};

const FORMATS: &str = "tests/formats";
/// A larger network is read and not planned, which keeps a run short.
const SMALL: usize = 16;

/// The network that the stored formats' fixtures are of.
static CELL: LazyLock<(Network, Plan)> = LazyLock::new(|| {
    let network = Network::load(&source(&samples(FORMATS, "network.toml")[0]).unwrap()).unwrap();
    let plan = switchd_planner::plan(&network).unwrap().plan;
    (network, plan)
});

fn examples(are_networks: bool) -> Vec<Vec<u8>> {
    let mut all = samples("configs", ".toml");
    all.retain(|file| Network::is_described_by(&source(file).unwrap()) == are_networks);
    all
}

/// Searches briefly. A plan that has every stream must pass the checker.
fn plan(network: &Network, earlier: Option<&Stored>) {
    let (places, mut steps) = (earlier.map(|own| own.resolve(network)).unwrap_or_default(), 0..50);
    let outcome = switchd_planner::replan(network, &places, &mut |_| steps.next().is_some());
    if let Some(Outcome { plan, .. }) = outcome.ok().filter(|own| own.rejections.is_empty()) {
        let faults = switchd_checker::check(network, &plan);
        assert!(faults.is_empty(), "{}", faults[0]);
    }
}

/// The switch file, and its exports.
pub const SWITCH_FILE: Target = Target {
    name: "switch_file",
    run: |bytes| {
        let Some(text) = source(bytes) else { return };
        let Ok(config) = SwitchConfig::load(&text) else { return };
        SwitchConfig::load(&Source::new("file", config.to_toml().unwrap())).unwrap();
        let nic =
            tc::Target { speed: None, queues: None, mtu: 1500, driver: None, is_offloaded: false };
        _ = tc::export(&text, nic);
        _ = yang::export(&text, Mac([2; 6])).map(|document| document.to_xml());
    },
    seeds: || examples(false),
};

/// The network file, and the planner.
pub const NETWORK_FILE: Target = Target {
    name: "network_file",
    run: |bytes| {
        let network = source(bytes).and_then(|text| Network::load(&text).ok());
        let is_small = |own: &&Network| own.nodes.len().max(own.streams.len()) <= SMALL;
        network.iter().filter(is_small).for_each(|network| plan(network, None));
    },
    seeds: || examples(true),
};

fn reads_back<T: FromStr<Err: Debug> + Display>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        let written = value.to_string();
        assert_eq!(written.parse::<T>().unwrap().to_string(), written);
    }
}

/// Flow rules, quantities, addresses, endpoints and faults.
pub const NOTATION: Target = Target {
    name: "notation",
    run: |bytes| {
        let Ok(text) = str::from_utf8(bytes) else { return };
        let readers = [
            reads_back::<Rule>,
            reads_back::<Pattern>,
            reads_back::<Duration>,
            reads_back::<Rate>,
            reads_back::<Mac>,
            reads_back::<StreamId>,
            reads_back::<ClassSet>,
            reads_back::<VlanRange>,
            reads_back::<Endpoint>,
            reads_back::<DatapathId>,
        ];
        readers.iter().for_each(|read| read(text));
        _ = (text.parse::<Selector>(), text.parse::<GateEntry>());
        _ = switchd_lab::NodeFault::parse(text, &CELL.0);
    },
    seeds: || {
        let texts = [
            "priority=9,cookie=0x2a,in_port=p1,dl_vlan=9,\
             dl_dst=02:00:00:00:00:00/ff:ff:00:00:00:00,\
             actions=set_queue:7,push_vlan:0x8100,mod_vlan_vid:5,output:2,controller:64",
            "udp,nw_src=10.0.0.0/8,nw_tos=184,tp_dst=0x100/0xff00,actions=timestamp,normal",
            "tcp6,ipv6_dst=2001:db8::/32,actions=sequence:1,recover:2,pop_rtag,flood",
            "1.5 µs",
            "100 Mbps",
            "0200.0abc.0001",
            "0-5,7:760us",
            "ssl:[::1]:6653",
            "s1.s2:delay=20us,from=1ms,until=5ms",
            "s2:loss=10%",
        ];
        texts.map(|text| text.as_bytes().to_vec()).to_vec()
    },
};

/// Postcards as JSON lines, and the diagnoser.
pub const POSTCARDS: Target = Target {
    name: "postcards",
    run: |bytes| {
        let schedule = Schedule::new(&CELL.0, &CELL.1);
        let mut diagnoser = Diagnoser::new(&schedule, Duration::from_micros(1), Coverage::Inferred);
        if read_lines(bytes, &mut diagnoser).is_ok() {
            picture(&diagnoser.finish());
        }
    },
    seeds: || samples(FORMATS, "postcards.jsonl"),
};

/// `plan.json` and the controller's `streams.jsonl`, and the planner that keeps to them.
pub const STORED: Target = Target {
    name: "stored",
    run: |bytes| {
        let directory = tempfile::tempdir().unwrap();
        std::fs::write(directory.path().join("streams.jsonl"), bytes).unwrap();
        let of_controller = switchd_controller::stored(&CELL.0, directory.path()).ok().flatten();
        let of_planner = || Some((CELL.0.clone(), Stored::load(&source(bytes)?).ok()?));
        if let Some((mut network, stored)) = of_controller.or_else(of_planner) {
            stored.keep_addresses(&mut network);
            _ = stored.restore(&network);
            plan(&network, Some(&stored));
        }
    },
    seeds: || [samples(FORMATS, "plan.json"), samples(FORMATS, "streams.jsonl")].concat(),
};
