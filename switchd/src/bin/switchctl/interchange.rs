//! `import` and `export`: switch files to and from other tools' terms, with no privileges.

use std::path::{Path, PathBuf};

use clap::{Subcommand, ValueEnum, value_parser};
use switchd_control::Failure;
use switchd_interchange::{tc, yang};
use switchd_model::{Mac, Problem, Rate, Source};
use switchd_shaping::qdisc::Driver;

use crate::Outcome;
use crate::output::Output;

#[derive(Subcommand)]
pub enum Import {
    /// From tc commands, a script of them, or what `tc [-j] qdisc show` prints. Runs nothing
    Tc {
        /// The file, or - for standard input
        file: PathBuf,
        /// The name of a device that the file does not name; repeat it for several
        #[arg(long = "port", value_name = "NAME")]
        ports: Vec<String>,
    },
    /// From IEEE 802.1Qbv, Qav and Qci YANG data, in XML or JSON
    Yang {
        /// The files, which are merged in order; - is standard input
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
    },
}

#[derive(Subcommand)]
pub enum Export {
    /// As a script of tc commands
    Tc {
        /// The switch file, or - for standard input
        file: PathBuf,
        /// The links' speed [default: each port's `speed`, or 1Gbit]
        #[arg(long, value_name = "RATE", value_parser = link_speed)]
        speed: Option<Rate>,
        /// The interfaces' transmit queues [default: the driver's, or as many as are needed]
        #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..))]
        queues: Option<u16>,
        /// The interfaces' MTU
        #[arg(long, default_value_t = 1500, value_parser = value_parser!(u32).range(68..=65_535))]
        mtu: u32,
        /// Follow this driver's queue order, and warn of its limits: igb, igc, stmmac, enetc or
        /// am65-cpsw
        #[arg(long)]
        driver: Option<Driver>,
        /// Let the NIC do the work on every port, whatever its `egress`
        #[arg(long)]
        offload: bool,
    },
    /// As IEEE 802.1Qbv, Qav and Qci YANG data
    Yang {
        /// The switch file, or - for standard input
        file: PathBuf,
        /// The encoding [default: xml, or json with --json]
        #[arg(long)]
        format: Option<Encoding>,
        /// The bridge's address, which the modules require
        #[arg(long, value_name = "MAC", default_value = "02:00:00:00:00:01")]
        address: Mac,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Encoding {
    Xml,
    Json,
}

fn link_speed(text: &str) -> Result<Rate, Problem> {
    let speed: Rate = text.parse()?;
    speed.check_speed().map(|()| speed)
}

fn read(path: &Path) -> Result<Source, Failure> {
    Source::read_or_stdin(path).map_err(Failure::invalid)
}

pub fn import(command: Import, output: Output) -> Outcome {
    let imported = match command {
        Import::Tc { file, ports } => tc::import(&read(&file)?, &ports),
        Import::Yang { files } => {
            yang::import(&files.iter().map(|file| read(file)).collect::<Result<Vec<_>, _>>()?)
        }
    };
    let imported = imported.map_err(Failure::invalid)?;
    output.warn(&imported.warnings);
    output.print(&imported, |imported| imported.text.clone());
    Ok(true)
}

pub fn export(command: Export, output: Output) -> Outcome {
    match command {
        Export::Tc { file, speed, queues, mtu, driver, offload } => {
            let target = tc::Target { speed, queues, mtu, driver, is_offloaded: offload };
            let commands = tc::export(&read(&file)?, target).map_err(Failure::invalid)?;
            output.warn(&commands.warnings);
            output.print(&commands, |commands| commands.text.clone());
        }
        Export::Yang { format: Some(Encoding::Xml), .. } if output.json => {
            let problem = Problem::new("--json and --format xml contradict each other", "give one");
            return Err(Failure::invalid(problem));
        }
        Export::Yang { file, format, address } => {
            let document = yang::export(&read(&file)?, address).map_err(Failure::invalid)?;
            // The document has no room for warnings, so they go to stderr even with --json.
            Output { json: false }.warn(&document.warnings);
            let json = output.json || format == Some(Encoding::Json);
            Output { json }.print(&document, yang::Document::to_xml);
        }
    }
    Ok(true)
}
