//! Gives arbitrary bytes to each of switchd's parsers, and to what takes their results.
//!
//! A target panics if that does, or if what was read is not read back as it is written.

mod files;
mod imports;
mod messages;
mod protocols;

use std::fs;
use std::path::Path;

pub use files::{NETWORK_FILE, NOTATION, POSTCARDS, STORED, SWITCH_FILE};
pub use imports::{ORION, TC, THALES, TSNKIT, YANG};
pub use messages::{CONTROL, FRAMES, IPFIX, OPENFLOW};
pub use protocols::{PCF, RSTP, SRP};
use switchd_model::Source;

/// What parts two files in one input.
const FORM_FEED: u8 = 0x0c;

/// One parser.
pub struct Target {
    /// The name of its program, and of its directory in `findings`.
    pub name: &'static str,
    /// Takes any bytes.
    pub run: fn(&[u8]),
    /// Sound inputs.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Writes the seeds into the corpus that `SWITCHD_FUZZ_CORPUS` names.
    pub fn sow(&self) {
        let Some(corpus) = std::env::var_os("SWITCHD_FUZZ_CORPUS") else { return };
        for (number, seed) in (self.seeds)().into_iter().chain(self.findings()).enumerate() {
            fs::write(Path::new(&corpus).join(format!("seed{number}")), seed).unwrap();
        }
    }

    /// The inputs that it has ever failed on.
    pub fn findings(&self) -> Vec<Vec<u8>> {
        samples(&format!("fuzz/findings/{}", self.name), "")
    }
}

/// The files with this ending in a directory of the sources, by name.
fn samples(directory: &str, ending: &str) -> Vec<Vec<u8>> {
    let entries = fs::read_dir(switchd_tests::repository().join(directory)).into_iter().flatten();
    let mut paths = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
    paths.retain(|path| path.to_string_lossy().ends_with(ending));
    paths.sort();
    paths.iter().map(|path| fs::read(path).unwrap()).collect()
}

/// The bytes as a user's file, if they are text.
fn source(bytes: &[u8]) -> Option<Source> {
    Source::read_from("file".to_owned(), Ok(bytes)).ok()
}

/// The frames of an input. Each follows a byte that says where and when it comes, and its length.
fn records(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[setting, high, low], rest) = bytes.split_first_chunk()?;
        let len = usize::from(u16::from_be_bytes([high, low])).min(rest.len());
        bytes = &rest[len..];
        Some((setting, &rest[..len]))
    })
}

/// The input with these [`records`].
fn recorded(frames: impl IntoIterator<Item = (u8, Vec<u8>)>) -> Vec<u8> {
    let record = |(setting, frame): (u8, Vec<u8>)| {
        [&[setting][..], &(frame.len() as u16).to_be_bytes(), &frame].concat()
    };
    frames.into_iter().flat_map(record).collect()
}

fn from_hex(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).unwrap()
}
