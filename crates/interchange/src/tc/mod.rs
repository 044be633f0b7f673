//! Linux's `tc`: its commands, scripts of them, and what `tc qdisc show` prints.

mod commands;
mod devices;
mod export;
mod leaves;
mod options;
mod port;
mod qdisc;
mod script;
mod shell;
mod show_json;
mod variables;
mod words;

pub use export::{Commands, Target, export};
use switchd_model::switch::SwitchConfig;
use switchd_model::{Diagnostic, Source};

use crate::Imported;
use crate::notes::Place;

/// The most text that is read, and the most that variables may add to it.
const MAX_TEXT_BYTES: usize = 4 << 20;

/// The switch that does what the qdiscs in `source` do. `ports` names, in order, the devices that
/// the source does not. Nothing is ever run.
pub fn import(source: &Source, ports: &[String]) -> Result<Imported, Diagnostic> {
    Imported::by(std::slice::from_ref(source), |notes| {
        let text = source.text();
        if text.len() > MAX_TEXT_BYTES {
            let cause = format!("the text is larger than {} MiB", MAX_TEXT_BYTES >> 20);
            return Err(Place::default().fault(cause, "check that this is the file you meant"));
        }
        let (text, mut statements) = show_json::extract(text)?;
        statements = script::read(&text, statements, notes)?;
        let devices = devices::collect(&statements, ports, notes)?;
        let ports = devices.iter().map(|device| port::lower(device, notes));
        Ok(SwitchConfig { ports: ports.collect::<Result<_, _>>()?, ..SwitchConfig::default() })
    })
}
