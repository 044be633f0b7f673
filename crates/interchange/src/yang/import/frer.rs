//! Reads the tables of `frer`: 802.1CB's functions, and the streams and ports that each is for.

use std::collections::{BTreeMap, BTreeSet};

use switchd_abi::MAX_PORTS;
use switchd_abi::redundancy::{MAX_FUNCTIONS, MAX_HISTORY, MIN_HISTORY};
use switchd_model::Duration;
use switchd_model::switch::{
    GenerationConfig, LatentErrorConfig, PortConfig, RecoveryAlgorithm, RecoveryConfig,
    SwitchConfig,
};

use super::ensure_port;
use super::view::View;
use crate::notes::{Notes, Place, Result};
use crate::switch_file::plain_name;

/// Where a recovery function is.
pub struct Recovery<'a> {
    pub id: u16,
    pub is_individual: bool,
    pub is_out_facing: bool,
    pub ports: Vec<&'a str>,
}

/// A sequence encode/decode function.
#[derive(Clone, Copy)]
pub struct Coder<'a> {
    pub port: &'a str,
    pub is_out_facing: bool,
    pub is_active: bool,
}

/// What the tables say of one stream handle.
#[derive(Default)]
pub struct Roles<'a> {
    /// Where it is first named.
    pub place: Place,
    pub generation: Option<u16>,
    /// Places in [`Frer::recoveries`].
    pub recoveries: Vec<usize>,
    pub coders: Vec<Coder<'a>>,
    /// The splits that take it in, as places in [`Frer::splits`].
    pub splits: Vec<usize>,
    /// Whether a split makes it.
    pub is_member: bool,
}

#[derive(Default)]
pub struct Frer<'a> {
    pub streams: BTreeMap<u32, Roles<'a>>,
    pub recoveries: Vec<Recovery<'a>>,
    /// The handles that each split makes.
    pub splits: Vec<Vec<u32>>,
}

impl<'a> Frer<'a> {
    /// Adds the functions, and any ports that only they name, to `switch`.
    pub fn read(top: &View<'a>, switch: &mut SwitchConfig, notes: &Notes) -> Result<Self> {
        let (view, mut frer) = (top.child("frer"), Self::default());
        for (id, row) in functions(&view, "sequence-generation")? {
            row.boolean("direction-out-facing")?;
            switch.generations.push(GenerationConfig { id: Some(id), stream: None });
            for handle in frer.handles(&row, "stream")? {
                if let Some(other) = frer.roles(handle).generation.replace(id) {
                    let cause = format!("stream {handle} has sequence-generation {other} too");
                    return Err(row.place().fault(cause, "number each stream once"));
                }
            }
        }
        for (id, row) in functions(&view, "sequence-recovery")? {
            let config = recovery(id, &row)?;
            let position = frer.recoveries.len();
            for handle in frer.handles(&row, "stream")? {
                let recoveries = &mut frer.roles(handle).recoveries;
                if recoveries.len() == 2 * MAX_PORTS {
                    let cause = format!("stream {handle} has too many recovery functions");
                    return Err(row.place().fault(cause, "give it one on each side of a port"));
                }
                recoveries.push(position);
            }
            row.require_any("port")?;
            let ports = row.leaves("port");
            for port in &ports {
                ensure_port(switch, port.text(), port.place(), notes)?;
            }
            frer.recoveries.push(Recovery {
                id,
                is_individual: config.individual,
                is_out_facing: row.flag("direction-out-facing")?,
                ports: ports.into_iter().map(|port| port.text()).collect(),
            });
            switch.recoveries.push(config);
        }
        for ((port, is_out_facing), row) in view.sides("sequence-identification")? {
            ensure_port(switch, port, row.place(), notes)?;
            case(&row.child("encapsulation"), &[("r-tag", ())], "switchd has only the R-TAG")?;
            let coder = Coder { port, is_out_facing, is_active: row.flag("active")? };
            for handle in frer.handles(&row, "stream")? {
                frer.roles(handle).coders.push(coder);
            }
        }
        for ((port, _), row) in view.sides("stream-split")? {
            ensure_port(switch, port, row.place(), notes)?;
            let (members, position) = (frer.handles(&row, "output-id")?, frer.splits.len());
            members.iter().for_each(|&handle| frer.roles(handle).is_member = true);
            for handle in frer.handles(&row, "input-id")? {
                frer.roles(handle).splits.push(position);
            }
            frer.splits.push(members);
        }
        Ok(frer)
    }

    fn roles(&mut self, handle: u32) -> &mut Roles<'a> {
        self.streams.entry(handle).or_default()
    }

    /// The handles in a leaf-list, which may not be empty.
    fn handles(&mut self, row: &View, name: &str) -> Result<Vec<u32>> {
        row.require_any(name)?;
        let mut handles = BTreeSet::new();
        for leaf in row.leaves(name) {
            let handle = leaf.number(u32::MAX)?;
            self.streams.entry(handle).or_insert(Roles { place: leaf.place(), ..Roles::default() });
            handles.insert(handle);
        }
        Ok(Vec::from_iter(handles))
    }
}

/// The rows of a table of functions, with their ids.
fn functions<'a>(frer: &View<'a>, table: &str) -> Result<Vec<(u16, View<'a>)>> {
    let rows = frer.numbered(table, "index", u16::MAX.into())?;
    if let Some((_, extra)) = rows.get(MAX_FUNCTIONS) {
        let cause = format!("a switch has at most {MAX_FUNCTIONS} `{table}` entries");
        return Err(extra.place().fault(cause, "import fewer"));
    }
    // `reset` is a command, and no setting.
    rows.into_iter().map(|(id, row)| row.boolean("reset").map(|_| (id as u16, row))).collect()
}

/// Which of the `known` cases a choice has, if any. The module's other cases are refused.
fn case<T: Copy>(choice: &View, known: &[(&str, T)], remedy: &str) -> Result<Option<T>> {
    for name in ["hsr-sequence-tag", "prp-sequence-tag", "organization-specific"] {
        if let other = choice.child(name)
            && other.is_present()
        {
            return Err(other.place().fault(format!("`{name}` is not supported"), remedy));
        }
    }
    let mut present = known.iter().map(|&(name, value)| (choice.child(name), value));
    Ok(present.find(|(case, _)| case.is_present()).map(|(case, value)| {
        case.dismiss();
        value
    }))
}

fn recovery(id: u16, row: &View) -> Result<RecoveryConfig> {
    let millis = |view: &View, name: &str, default: Duration| -> Result<Duration> {
        Ok(view.number(name, u32::MAX)?.map_or(default, |own| Duration::from_millis(own.into())))
    };
    let (parameters, usual) =
        (row.child("latent-error-detection-parameters"), LatentErrorConfig::default());
    let latent = LatentErrorConfig {
        paths: parameters.number("paths", u16::MAX)?.unwrap_or(usual.paths),
        difference: parameters.number("difference", u32::MAX)?.unwrap_or(usual.difference),
        period: millis(&parameters, "period", usual.period)?,
        reset_period: millis(&parameters, "reset-period", usual.reset_period)?,
    };
    let algorithms = [("vector", RecoveryAlgorithm::Vector), ("match", RecoveryAlgorithm::Match)];
    let algorithm = case(&row.child("algorithm"), &algorithms, "use `vector` or `match`")?;
    row.leaf("invalid-sequence-value")?;
    let config = RecoveryConfig {
        id: Some(id),
        stream: None,
        algorithm: algorithm.unwrap_or_default(),
        history_length: row.number("history-length", MAX_HISTORY)?.unwrap_or(MIN_HISTORY),
        reset_timeout: millis(row, "reset-timeout", RecoveryConfig::default().reset_timeout)?,
        take_no_sequence: row.flag("take-no-sequence")?,
        individual: row.flag("individual-recovery")?,
        latent_error: row.flag("latent-error-detection")?.then_some(latent),
    };
    let alone = SwitchConfig {
        name: plain_name(""),
        ports: vec![PortConfig { name: plain_name(""), ..PortConfig::default() }],
        recoveries: vec![config.clone()],
        ..SwitchConfig::default()
    };
    alone.check().map_err(|finding| row.place().blame(finding.problem))?;
    Ok(config)
}
