//! Requests, responses and their framing.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use switchd_model::switch::GateConfig;
use switchd_model::{Diagnostic, Problem};

/// The protocol's version, which every message states.
pub const VERSION: u64 = 1;
/// The longest request, its newline included.
pub const MAX_REQUEST_BYTES: usize = 1 << 20;

/// What a client can ask. Each variant names the report that answers it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
pub enum Request {
    /// [`crate::report::Status`].
    Status {},
    /// [`crate::report::Ports`].
    Ports {},
    /// [`crate::report::Flows`].
    Flows {},
    /// [`crate::report::Fdb`].
    Fdb {},
    /// [`crate::report::Gates`].
    Gates {},
    /// [`crate::report::PacketIns`].
    PacketIns {},
    /// [`crate::report::OpenFlow`].
    Openflow {},
    /// [`crate::report::Streams`].
    Streams {},
    /// [`crate::report::Sync`].
    Sync {},
    /// [`crate::report::Tree`].
    SpanningTree {},
    /// Has ports that have fallen back to STP try RSTP again: [`crate::report::Done`].
    SpanningTreeRecheck {
        /// The name or number of one; by default, all.
        #[serde(default)]
        port: Option<String>,
    },
    /// Adds a flow, or replaces the one with its match and priority: [`crate::report::Done`].
    FlowAdd {
        /// The rule.
        rule: String,
    },
    /// Deletes flows: [`crate::report::Done`].
    FlowDel {
        /// Which.
        rule: String,
        /// Only the flow with exactly this match, even if no priority is given.
        #[serde(default)]
        strict: bool,
    },
    /// Gives a port a new gate list, or none: [`crate::report::Done`].
    GatesSet {
        /// The port's name or number.
        port: String,
        /// The list, with the keys of the switch file.
        gates: Option<GateConfig>,
    },
    /// Forgets every learned station: [`crate::report::Done`].
    FdbFlush {},
    /// Reads the switch file again: [`crate::report::Done`].
    Reload {},
    /// [`crate::report::Filters`].
    Filters {},
    /// Clears the latches that block a stream filter, or all of them: [`crate::report::Done`].
    FiltersUnblock {
        /// The filter's id.
        #[serde(default)]
        id: Option<u32>,
    },
    /// [`crate::report::Redundancy`].
    Redundancy {},
    /// Has a sequence generation function start from zero: [`crate::report::Done`].
    GenerationReset {
        /// Its id.
        id: u16,
    },
    /// Has a sequence recovery function take any number: [`crate::report::Done`].
    RecoveryReset {
        /// Its id.
        id: u16,
    },
    /// The latest records of `timestamp` flows: [`crate::report::Stamps`].
    Timestamps {},
    /// Records a port's frames: one [`crate::report::Stamps`] after another, until the client
    /// closes the connection. The first is empty, and says that recording has begun.
    Capture {
        /// The port's name or number.
        port: String,
        /// How many bytes of each frame; by default, all.
        #[serde(default)]
        snap_len: Option<u16>,
        /// Only the frames of `timestamp` flows.
        #[serde(default)]
        stamped: bool,
    },
    /// Starts a debug session: one [`crate::report::PostcardBatch`] after another, until the last
    /// or until the client closes the connection. The first is empty, and says that it has begun.
    Postcards(crate::postcards::Order),
    /// [`crate::report::Sessions`].
    PostcardsList {},
    /// Ends a debug session, or all of them: [`crate::report::Done`].
    PostcardsStop {
        /// Its id.
        #[serde(default)]
        id: Option<u32>,
    },
    /// Injects or clears faults: [`crate::fault::Faults`].
    Faults(crate::fault::Change),
    /// [`crate::report::Metrics`].
    Metrics {},
    /// Saves the changes made through the socket, for later starts: [`crate::report::Done`].
    Save {
        /// Deletes what was saved, instead.
        #[serde(default)]
        clear: bool,
    },
    /// Ends the daemon, leaving the data plane for the next: [`crate::report::Done`].
    Handover {},
    /// Steps a virtual clock: [`crate::report::Done`].
    ClockStep {
        /// By how much; back, if negative.
        by_ns: i64,
    },
}

impl Request {
    /// The request as a line.
    pub fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let mut value = serde_json::to_value(self)?;
        value["version"] = VERSION.into();
        line(&value)
    }

    /// The request in a line.
    pub fn decode(line: &[u8]) -> Result<Self, Problem> {
        let example = r#"send one line of JSON, such as {"version":1,"command":"status"}"#;
        let mut fields: serde_json::Map<String, Value> =
            serde_json::from_slice(line).map_err(|error| {
                Problem::new(format!("the request is not a JSON object: {error}"), example)
            })?;
        match fields.remove("version").as_ref().and_then(Value::as_u64) {
            Some(VERSION) => {}
            Some(other) => {
                let cause = format!("this switchd speaks protocol version {VERSION}, not {other}");
                return Err(Problem::new(cause, "use the switchctl that came with it"));
            }
            None => return Err(Problem::new("the request states no version", example)),
        }
        serde_json::from_value(fields.into())
            .map_err(|error| switchd_model::source::explain(&error.to_string()))
    }
}

/// The answer to a request: a result or an error.
#[derive(Debug, Serialize, Deserialize)]
pub struct Response<T> {
    /// [`VERSION`].
    pub version: u64,
    /// The report, on success.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<T>,
    /// Otherwise, why not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Failure>,
}

impl<T: Serialize> Response<T> {
    /// The line that reports `outcome`.
    pub fn encode(outcome: Result<T, Failure>) -> Vec<u8> {
        let (result, error) = match outcome {
            Ok(result) => (Some(result), None),
            Err(error) => (None, Some(error)),
        };
        // Reports hold nothing that JSON cannot; a client would see an empty answer.
        line(&Self { version: VERSION, result, error }).unwrap_or_else(|_| b"\n".to_vec())
    }
}

fn line(value: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(line)
}

/// Why something was not done.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{diagnostic}")]
pub struct Failure {
    /// Whose fault it is.
    pub kind: FailureKind,
    /// The place, cause and remedy.
    #[serde(flatten)]
    pub diagnostic: Diagnostic,
}

/// Whose fault a failure is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FailureKind {
    /// The input is wrong.
    Invalid,
    /// The input is sound, and the answer is no.
    #[serde(other)]
    Refused,
}

impl Failure {
    /// The input is wrong.
    pub fn invalid(diagnostic: impl Into<Diagnostic>) -> Self {
        Self { kind: FailureKind::Invalid, diagnostic: diagnostic.into() }
    }

    /// The input is sound, and the answer is no.
    pub fn refused(diagnostic: impl Into<Diagnostic>) -> Self {
        Self { kind: FailureKind::Refused, diagnostic: diagnostic.into() }
    }

    /// The exit status of a program that ends for this reason.
    pub fn exit_code(&self) -> u8 {
        match self.kind {
            FailureKind::Refused => 1,
            FailureKind::Invalid => 2,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn request_has_its_documented_form() {
        let request = Request::FlowDel { rule: "ip".into(), strict: false };
        assert_eq!(
            Request::decode(br#"{"version":1,"command":"flow_del","rule":"ip"}"#),
            Ok(request.clone())
        );
        assert_eq!(Request::decode(&request.encode().unwrap()), Ok(request));
    }

    #[test]
    fn bad_requests_are_explained() {
        for (line, expected) in [
            ("[]", "not a JSON object"),
            (r#"{"command":"status"}"#, "no version"),
            (r#"{"version":2,"command":"status"}"#, "version 1, not 2"),
            (r#"{"version":1,"command":"staus"}"#, "did you mean `status`"),
            (r#"{"version":1,"command":"flow_add","rul":""}"#, "did you mean `rule`"),
            (r#"{"version":1,"command":"reload","file":"x"}"#, "unknown key `file`"),
        ] {
            let message = Request::decode(line.as_bytes()).unwrap_err().to_string();
            assert!(message.contains(expected), "{line}: {message}");
        }
    }
}
