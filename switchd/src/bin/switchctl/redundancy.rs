//! `switchctl redundancy`: 802.1CB's functions as text, and their resets.

use clap::Subcommand;
use switchd_control::Request;
use switchd_control::report::{LatentError, Recovery, Redundancy};
use switchd_model::switch::RecoveryAlgorithm;

use crate::output::{or_dash, table};

#[derive(Subcommand)]
pub enum Command {
    /// Have a sequence generation function start from 0
    ResetGeneration {
        /// The function's id
        id: u16,
    },
    /// Have a sequence recovery function forget its history, and take any number
    ResetRecovery {
        /// The function's id
        id: u16,
    },
}

impl From<Command> for Request {
    fn from(command: Command) -> Self {
        match command {
            Command::ResetGeneration { id } => Self::GenerationReset { id },
            Command::ResetRecovery { id } => Self::RecoveryReset { id },
        }
    }
}

pub fn text(Redundancy { generations, recoveries, ports }: &Redundancy) -> String {
    let mut tables = Vec::new();
    if !generations.is_empty() {
        let rows = generations.iter().map(|own| {
            let numbers = [own.generated, own.next_sequence.into(), own.resets];
            let [generated, next, resets] = numbers.map(|number| number.to_string());
            [own.id.to_string(), or_dash(own.stream.as_ref()), generated, next, resets]
        });
        tables.push(table(["GENERATION", "STREAM", "FRAMES", "NEXT", "RESETS"], rows));
    }
    if !recoveries.is_empty() {
        #[rustfmt::skip]
        let header = [
            "RECOVERY", "STREAM", "ALGORITHM", "LAST", "PASSED", "DISCARDED", "UNORDERED", "ROGUE",
            "LOST", "TAGLESS", "RESETS", "PATHS",
        ];
        tables.push(table(header, recoveries.iter().map(recovery_row)));
        let rows = ports
            .iter()
            .map(|port| [port.port.clone(), port.passed.to_string(), port.discarded.to_string()]);
        tables.push(table(["FROM PORT", "PASSED", "DISCARDED"], rows));
    }
    match tables.is_empty() {
        true => "the switch has no sequence generation or recovery functions".to_owned(),
        false => tables.join("\n"),
    }
}

fn recovery_row(own: &Recovery) -> [String; 12] {
    let algorithm = match own.algorithm {
        RecoveryAlgorithm::Vector => format!("vector/{}", own.history_length),
        RecoveryAlgorithm::Match => "match".to_owned(),
    };
    let paths = own.latent_error.map(|LatentError { paths, signalled, .. }| {
        format!("{paths}, {}", if signalled { "latent error" } else { "sound" })
    });
    [
        own.id.to_string(),
        or_dash(own.stream.as_ref()),
        algorithm + if own.individual { ", individual" } else { "" },
        or_dash(own.last_sequence),
        own.passed.to_string(),
        own.discarded.to_string(),
        own.out_of_order.to_string(),
        own.rogue.to_string(),
        own.lost.to_string(),
        own.tagless.to_string(),
        own.resets.to_string(),
        or_dash(paths),
    ]
}
