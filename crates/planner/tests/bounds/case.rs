//! Small networks, planned and analysed.

use switchd_bounds::{Analysis, Bound, Cause, QueueBound, analyze};
use switchd_model::Source;
use switchd_model::network::{Network, PortId};
use switchd_model::plan::Plan;
use switchd_planner::Rejection;

pub const US: u64 = 1000;
/// At 100 Mbit/s, the time of a frame of 1522 bytes with its preamble and gap.
pub const FULL_FRAME: u64 = 1542 * 80;

/// A network file in the making. Names that start with `s` are switches.
#[derive(Clone)]
pub struct Draft(pub String);

pub struct Case {
    pub network: Network,
    pub plan: Plan,
    pub rejections: Vec<Rejection>,
    pub analysis: Analysis,
}

impl Draft {
    /// Chains of links such as `a-s1-b c-s1`.
    pub fn with_defaults(defaults: &str, chains: &str) -> Self {
        let mut text = format!("[defaults]\n{defaults}\n");
        let mut names: Vec<&str> = chains.split([' ', '-']).collect();
        names.sort_unstable();
        names.dedup();
        for name in names {
            let kind = if name.starts_with('s') { "switch" } else { "host" };
            text += &format!("[{kind}.{name}]\n");
        }
        for chain in chains.split(' ') {
            for ends in chain.split('-').collect::<Vec<_>>().windows(2) {
                text += &format!("[[link]]\nends = {ends:?}\n");
            }
        }
        Self(text)
    }

    /// At 100 Mbit/s, with switches that take no time and no undeclared frames.
    pub fn quiet(chains: &str) -> Self {
        Self::with_defaults("speed = '100Mbit'\nforwarding-delay = 0\nbest-effort-size = 0", chains)
    }

    /// The same with undeclared frames of 1522 bytes.
    pub fn busy(chains: &str) -> Self {
        Self::with_defaults("speed = '100Mbit'\nforwarding-delay = 0", chains)
    }

    /// Adds lines to the last table, or new tables.
    pub fn and(self, lines: &str) -> Self {
        Self(format!("{}{lines}\n", self.0))
    }

    /// Adds a line to the table that starts with `header`.
    pub fn set(self, header: &str, line: &str) -> Self {
        assert!(self.0.contains(header), "{header}");
        Self(self.0.replacen(header, &format!("{header}\n{line}"), 1))
    }

    /// `NAME KIND FROM TO,TO SIZE PERIOD`. Sizes of 480 and 980 take 40 and 80 us at 100 Mbit/s.
    pub fn stream(self, words: &str) -> Self {
        let [name, kind, from, to, size, period] = words.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{words}")
        };
        let to: Vec<&str> = to.split(',').collect();
        self.and(&format!(
            "[[stream]]\nname = '{name}'\nkind = '{kind}'\nfrom = '{from}'\nto = {to:?}\n\
             size = {size}\nperiod = '{period}'"
        ))
    }

    /// Starts the table of the port of `switch` that leads to `to`.
    pub fn port(self, switch: &str, to: &str) -> Self {
        self.and(&format!("[[switch.{switch}.port]]\nname = '{to}'"))
    }

    /// Gives that port gates such as `0,5:700us :300us`.
    pub fn gates(self, entries: &str) -> Self {
        let entries = entries.split(' ').map(|entry| {
            let (open, length) = entry.split_once(':').unwrap();
            format!("{{ open = [{open}], for = '{length}' }}")
        });
        self.and(&format!("gates = {{ entries = [{}] }}", entries.collect::<Vec<_>>().join(", ")))
    }

    /// Gives it shapers.
    pub fn slopes(self, slopes: &[(u8, &str)]) -> Self {
        let each =
            slopes.iter().map(|(at, rate)| format!("{{ class = {at}, idle-slope = '{rate}' }}"));
        self.and(&format!("shaper = [{}]", each.collect::<Vec<_>>().join(", ")))
    }

    #[track_caller]
    pub fn network(&self) -> Network {
        Network::load(&Source::new("case.toml", &self.0)).unwrap_or_else(|e| panic!("{e}"))
    }

    /// None if the planner refuses the file.
    #[track_caller]
    pub fn try_case(&self) -> Option<Case> {
        let (network, mut steps) = (self.network(), 0);
        let patient = &mut |_| {
            steps += 1;
            steps < 200 + network.streams.len()
        };
        let outcome = switchd_planner::replan(&network, &[], patient).ok()?;
        let analysis = analyze(&network, &outcome.plan);
        Some(Case { network, plan: outcome.plan, rejections: outcome.rejections, analysis })
    }

    #[track_caller]
    pub fn case(&self) -> Case {
        self.try_case().unwrap()
    }
}

impl Case {
    /// That of the stream's first listener.
    #[track_caller]
    pub fn bound(&self, name: &str) -> &Bound {
        let is_meant = |bound: &&Bound| self.network.streams[bound.stream].name == name;
        self.analysis.bounds.iter().find(is_meant).unwrap()
    }

    #[track_caller]
    pub fn worst(&self, name: &str) -> u64 {
        let bound = self.bound(name);
        bound.worst_case.unwrap_or_else(|| panic!("{:?}", bound.unbounded)).nanos()
    }

    /// The stream's wait at its last port.
    #[track_caller]
    pub fn last_wait(&self, name: &str) -> u64 {
        self.bound(name).hops.last().unwrap().queueing.unwrap().nanos()
    }

    /// Why the stream has no bound, and at which port.
    #[track_caller]
    pub fn trouble(&self, name: &str) -> (Cause, String) {
        assert_eq!(self.bound(name).worst_case, None);
        let why = self.bound(name).unbounded.unwrap();
        (why.cause, why.queue.map_or_else(String::new, |(port, _)| self.network.port_name(port)))
    }

    #[track_caller]
    pub fn port(&self, name: &str) -> PortId {
        self.network.port_ids().find(|&port| self.network.port_name(port) == name).unwrap()
    }

    #[track_caller]
    pub fn queue(&self, port: &str, class: u8) -> &QueueBound {
        let is_meant = |one: &&QueueBound| (one.port, one.class.get()) == (self.port(port), class);
        self.analysis.queues.iter().find(is_meant).unwrap()
    }
}

/// `found` is `exact`, but for rounding upwards: a nanosecond of work is many of credit.
#[track_caller]
pub fn assert_just_above(found: u64, exact: u64) {
    assert!((exact..=exact + 32).contains(&found), "{found} for {exact}");
}
