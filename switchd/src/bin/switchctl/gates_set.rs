//! `gates set`: a gate list from the command line or from a file.

use std::path::PathBuf;

use clap::Args;
use switchd_control::{Failure, Request};
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{ClassSet, Duration, Problem, Source, Time};

#[derive(Args)]
pub struct GatesSet {
    /// The port's name or number
    port: String,
    /// Each as CLASSES:DURATION, such as 7:200us 0-6:700us none:10us
    #[arg(required_unless_present = "file", value_name = "ENTRY")]
    entries: Vec<GateEntry>,
    /// Read the list from a file with the keys of [port.gates]
    #[arg(long, conflicts_with = "entries")]
    file: Option<PathBuf>,
    /// In ns on the switch's clock, or from now, as in +2s [default: 0]
    #[arg(long, value_parser = base_time, value_name = "TIME")]
    base_time: Option<BaseTime>,
    /// [default: the sum of the entries]
    #[arg(long, value_name = "DURATION")]
    cycle_time: Option<Duration>,
    /// How far this list's last cycle may stretch to meet the next list [default: 0]
    #[arg(long, value_name = "DURATION")]
    cycle_time_extension: Option<Duration>,
    /// The classes that are open until the list starts, on a port without one [default: all]
    #[arg(long, value_name = "CLASSES")]
    initial_open: Option<ClassSet>,
}

#[derive(Clone, Copy)]
enum BaseTime {
    At(Time),
    Ahead(Duration),
}

fn base_time(text: &str) -> Result<BaseTime, Problem> {
    match text.strip_prefix('+') {
        Some(ahead) => ahead.parse().map(BaseTime::Ahead),
        None => text.parse().map(BaseTime::At),
    }
}

impl GatesSet {
    /// `now` reads the switch's clock.
    pub fn into_request(
        self,
        now: impl FnOnce() -> Result<Time, Failure>,
    ) -> Result<Request, Failure> {
        let source =
            self.file.as_deref().map(Source::read).transpose().map_err(Failure::invalid)?;
        let given = match &source {
            Some(source) => source.parse().map_err(Failure::invalid)?,
            None => GateConfig { entries: self.entries, ..GateConfig::default() },
        };
        let gates = GateConfig {
            base_time: match self.base_time {
                Some(BaseTime::Ahead(ahead)) => now()? + ahead,
                Some(BaseTime::At(time)) => time,
                None => given.base_time,
            },
            cycle_time: self.cycle_time.or(given.cycle_time),
            cycle_time_extension: self.cycle_time_extension.unwrap_or(given.cycle_time_extension),
            initial_open: self.initial_open.or(given.initial_open),
            entries: given.entries,
        };
        gates.check(&KeyPath::default()).map_err(|finding| match &source {
            Some(source) => Failure::invalid(source.locate(finding)),
            None => Failure::invalid(finding.problem),
        })?;
        Ok(Request::GatesSet { port: self.port, gates: Some(gates) })
    }
}
