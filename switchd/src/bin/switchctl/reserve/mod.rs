//! The reserving side of `talk` and `listen`.

mod listen;
mod talk;

use clap::ValueEnum;
pub use listen::{ListenOptions, ListenOutcome, answer, listen_text};
use serde::Serialize;
pub use talk::{TalkOptions, TalkOutcome, keep};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    Srp,
    Csrp,
}
