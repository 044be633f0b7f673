//! The OpenFlow experimenter messages that read and set gates, shapers, stream filters, flows and
//! telemetry.
//!
//! A request's data is JSON, and its reply's is a [`crate::Response`]. Tables have the keys of the
//! switch file.

mod digest;
mod glance;
mod settings;

pub use digest::Digests;
pub use glance::{Glance, PortGlance, Reservations};
use serde::{Deserialize, Serialize};
pub use settings::{PortSettings, Settings};
use switchd_model::{Problem, Time};

/// The experimenter id: zero, and a locally administered prefix in place of an OUI.
pub const EXPERIMENTER: u32 = 0x0002_5d01;

/// The most data in one message, behind its header, id and type.
pub const MAX_DATA_LEN: usize = u16::MAX as usize - 16;
/// So much text fits one message as a JSON string, if it has no control characters but newlines.
pub const MAX_TEXT_LEN: usize = MAX_DATA_LEN / 2 - 256;

/// The experimenter types.
pub mod kind {
    /// A [`super::Get`], answered by a [`super::State`].
    pub const GET: u32 = 1;
    /// A [`super::Prepare`], answered by a [`super::Transaction`], as the next two are.
    pub const PREPARE: u32 = 2;
    /// A [`super::Commit`].
    pub const COMMIT: u32 = 3;
    /// An [`super::Abort`].
    pub const ABORT: u32 = 4;
    /// A [`crate::postcards::Order`], answered by its session's first
    /// [`crate::report::PostcardBatch`]. Without a collector, the others are to be fetched.
    pub const START_POSTCARDS: u32 = 5;
    /// A [`super::StopPostcards`], answered by a [`crate::report::Done`].
    pub const STOP_POSTCARDS: u32 = 6;
    /// A [`super::Fetch`], answered by a [`super::Fetched`].
    pub const FETCH_POSTCARDS: u32 = 7;
    /// A [`super::Upload`], answered by the length of the text so far.
    pub const UPLOAD: u32 = 8;
    /// A [`super::Prepare`] that is only checked, answered by `true`.
    pub const CHECK: u32 = 9;
    /// An empty object, answered by a [`super::Glance`].
    pub const GLANCE: u32 = 10;
    /// Added to a request's type in its reply.
    pub const REPLY: u32 = 0x80;
}

/// Asks for the settings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Get {
    /// Only these ports and tables, by name, so that the reply fits one message.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub only: Option<Vec<String>>,
}

/// The settings as last asked for. A list among them may have yet to start.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    /// The switch's clock.
    pub now_ns: u64,
    /// The settings.
    pub settings: Settings,
    /// The latest transaction.
    pub transaction: Option<Transaction>,
}

/// Checks settings and holds them. More under the same id go over those before.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Prepare {
    /// An id of the controller's choice.
    pub transaction: u64,
    /// The settings.
    pub settings: Settings,
}

/// A piece of a request that is too long for one message. The next [`kind::PREPARE`] or
/// [`kind::CHECK`] that has no data stands for the pieces together.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Upload {
    /// The bytes before this piece. Zero starts afresh.
    pub offset: usize,
    /// The piece.
    pub text: String,
}

/// Asks for more of a debug session's batches.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fetch {
    /// The session's id.
    pub id: u32,
}

/// The next piece of the lines that the control socket would send. A line may span several.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fetched {
    /// The piece; empty if there is nothing new.
    pub text: String,
}

/// Puts prepared settings in force.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Commit {
    /// Their id.
    pub transaction: u64,
    /// When, on the switch's clock; by default, at once.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<Time>,
}

/// Forgets prepared or scheduled settings.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Abort {
    /// Their id.
    pub transaction: u64,
}

/// Ends a debug session.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StopPostcards {
    /// Its id; by default, every session ends.
    #[serde(default)]
    pub id: Option<u32>,
}

/// How far a transaction has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// It waits for a commit.
    Prepared,
    /// It waits for its time.
    Scheduled,
    /// Its time is near, and its lists have been handed on. It can no longer be aborted.
    Armed,
    /// It is in force.
    Done,
    /// It was aborted, or waited too long for a commit.
    Aborted,
    /// The kernel or a NIC refused it, and the settings from before it were put back.
    Failed,
}

/// One transaction.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Transaction {
    /// Its id.
    pub id: u64,
    /// How far it has come.
    pub state: Stage,
    /// The time of its commit.
    pub at_ns: Option<u64>,
    /// Why it failed.
    pub problem: Option<Problem>,
}
