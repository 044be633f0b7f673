//! Random network files, and random ways to run them.

use fastrand::Rng;
use switchd_model::Duration;
use switchd_model::network::Network;
use switchd_sim::Options;

use crate::bench::stream;

struct Builder {
    rng: Rng,
    text: String,
    switches: u32,
    hosts: u32,
    /// Each switch's number, with the name of a neighbour.
    ports: Vec<(u32, String)>,
}

/// The network of a seed, and the options of its run.
pub fn case(seed: u64) -> (String, Options) {
    let mut rng = Rng::with_seed(seed);
    let (switches, hosts) = (rng.u32(1..=5), rng.u32(2..=7));
    let mut builder = Builder { rng, text: String::new(), switches, hosts, ports: Vec::new() };
    let has_pcfs = builder.one_in(3);
    let has_precision = builder.settings(has_pcfs);
    builder.nodes(has_pcfs);
    builder.links();
    let is_by_hand = builder.one_in(5);
    builder.ports(is_by_hand, has_pcfs);
    (0..builder.rng.u32(1..=14)).for_each(|index| builder.stream(index));
    let drift = if has_precision { builder.pick(&["0", "0", "100ppm"]) } else { "0" };
    let options = Options {
        seed,
        drift: drift.parse().unwrap(),
        best_effort: builder.pick(&["0", "50%", "100%", "100%"]).parse().unwrap(),
        has_random_phases: builder.one_in(2),
        ..Options::lasting(Duration::from_millis(12))
    };
    (builder.text, options)
}

/// The network with two paths for each stream that can have them; none if no stream can.
pub fn replicated(mut network: Network) -> Option<Network> {
    for index in 0..network.streams.len() {
        network.streams[index].redundancy = 2;
        if switchd_planner::unplanned(&network).is_err() {
            network.streams[index].redundancy = 1;
        }
    }
    network.streams.iter().any(|stream| stream.redundancy > 1).then_some(network)
}

impl Builder {
    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.u32(..choices.len() as u32) as usize]
    }

    /// Sets `key` to one of `values`, of which an empty one leaves it out. Says whether it is set.
    fn key(&mut self, key: &str, values: &[&str]) -> bool {
        let value = self.pick(values);
        self.text.extend((!value.is_empty()).then(|| format!("{key} = {value}\n")));
        !value.is_empty()
    }

    /// Says whether clocks may differ.
    fn settings(&mut self, has_pcfs: bool) -> bool {
        self.text += "[defaults]\n";
        self.key("speed", &["", "'100Mbit'"]);
        self.key("forwarding-delay", &["", "'5us'", "1500"]);
        self.key("min-forwarding-delay", &["", "", "0", "1000"]);
        self.key("propagation-delay", &["", "50", "'3us'"]);
        self.key("send-jitter", &["", "", "40", "'2us'"]);
        self.key("frame-overhead", &["", "", "", "0", "4"]);
        self.key("best-effort-size", &["", "", "0", "300"]);
        self.key("max-gate-entries", &["", "", "", "12"]);
        if has_pcfs {
            self.text += "[as6802]\n";
            self.key("integration-cycle", &["'2ms'", "'3ms'", "'4ms'"]);
            self.key("windows", &["'improved'", "'improved'", "'current'"]);
        }
        self.text += "[plan]\n";
        self.key("integration", &["'guard-band'", "'shuffling'", "'preemption'"]);
        self.key("policing", &["", "'every-hop'"]);
        self.key("granularity", &["", "", "100", "'1us'"]);
        self.key("wrap-windows", &["", "", "false"]);
        self.key("tt-classes", &["", "[4, 6, 7]"]);
        self.key("precision", &["", "", "101", "'1us'", "'4us'"])
    }

    fn nodes(&mut self, has_pcfs: bool) {
        let compressor = self.rng.u32(..self.switches);
        for index in 0..self.switches {
            self.text += &format!("[switch.s{index}]\n");
            if has_pcfs && (index == compressor || self.one_in(4)) {
                self.text += "sync-role = 'compression-master'\n";
            }
        }
        for index in 0..self.hosts {
            self.text += &format!("[host.h{index}]\n");
            if has_pcfs && (index == 0 || self.one_in(2)) {
                self.text += "sync-role = 'sync-master'\n";
            }
        }
    }

    /// A line, a tree or a ring.
    fn links(&mut self) {
        let shape = self.pick(&["line", "tree", "ring"]);
        for index in 1..self.switches {
            let parent = if shape == "tree" { self.rng.u32(..index) } else { index - 1 };
            self.link(parent, format!("s{index}"));
        }
        if shape == "ring" && self.switches > 2 {
            self.link(self.switches - 1, "s0".to_owned());
        }
        for index in 0..self.hosts {
            let switch = self.rng.u32(..self.switches);
            self.link(switch, format!("h{index}"));
        }
    }

    fn link(&mut self, switch: u32, neighbour: String) {
        self.text += &format!("[[link]]\nends = ['s{switch}', '{neighbour}']\n");
        self.key("speed", &["", "", "", "", "'100Mbit'", "'1Gbit'", "'2.5Gbit'"]);
        self.ports.push((switch, neighbour));
    }

    fn ports(&mut self, is_by_hand: bool, has_pcfs: bool) {
        for (switch, neighbour) in std::mem::take(&mut self.ports) {
            if !is_by_hand || self.one_in(2) {
                continue;
            }
            let always = u8::from(has_pcfs) << 7;
            let count = self.rng.u32(2..=4);
            let entries = (0..count).map(|index| {
                // The first two entries open every class between them.
                let least = [0xc0, 0x3f, 0, 0][index as usize];
                let open = always | least | (self.rng.u8(..) & self.rng.u8(..));
                let open = Vec::from_iter((0..8).filter(|class| open >> class & 1 == 1));
                format!("{{ open = {open:?}, for = '{}us' }}", self.pick(&[125, 130, 250]))
            });
            let entries = entries.collect::<Vec<_>>().join(", ");
            self.text += &format!("[[switch.s{switch}.port]]\nname = '{neighbour}'\n");
            self.text += &format!("gates.entries = [{entries}]\n");
            self.key("gates.base-time", &["", "'33us'"]);
        }
    }

    fn stream(&mut self, index: u32) {
        let kind = self.pick(&["tt", "tt", "tt", "rc", "rc", "avb-a", "avb-b", "be"]);
        let mut hosts: Vec<String> = (0..self.hosts).map(|index| format!("h{index}")).collect();
        self.rng.shuffle(&mut hosts);
        let listeners = self.pick(&[1, 1, 2, 3]).min(hosts.len() - 1);
        let size = self.pick(&[40, 64, 123, 200, 500, 1000, 1500]);
        let to = hosts[1..=listeners].join(" ");
        self.text += &stream(&format!("f{index}"), kind, &hosts[0], &to, &format!("size = {size}"));
        self.key("period", &["'500us'", "'1ms'", "'1ms'", "'1.5ms'", "'2ms'", "'4ms'"]);
        self.key("offset", &["", "", "", "0", "'100us'", "'490us'"]);
        if kind == "tt" {
            self.key("deadline", &["", "'400us'", "'1ms'"]);
            self.key("jitter", &["", "", "'3us'", "'30us'"]);
        } else {
            self.key("release-jitter", &["", "", "'40us'", "'1.2ms'"]);
            self.key("priority", if kind == "rc" { &["", "4"] } else { &[""] });
        }
    }
}
