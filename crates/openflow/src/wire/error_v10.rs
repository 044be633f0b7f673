//! Errors between 1.3's numbers and the nearest of 1.0's.

use crate::message::Error;

/// The last type of 1.3. Those beyond are vendors', and keep their numbers.
const LAST_TYPE: u16 = 13;

pub fn from_v10([kind, code]: [u16; 2]) -> Error {
    let (kind, code) = match (kind, code) {
        (0, 0..=1) | (1..=2, 0..=8) => (kind, code),
        (0, _) => return Error::HELLO_INCOMPATIBLE,
        (2, _) => return Error::ACTION_BAD_ARGUMENT,
        (3, 0) => return Error::FLOW_TABLE_FULL,
        (3, 1) => return Error::FLOW_OVERLAP,
        (3, 3) => (5, 5), // A bad timeout.
        (3, 4) => return Error::FLOW_BAD_COMMAND,
        (3, 5) => (2, 11), // Actions in an unsupported order.
        (3, _) => (5, 4),  // A flow-mod that is not permitted.
        (4, 0..=1) => (7, code),
        (5, 0..=2) => (9, code),
        (..=LAST_TYPE, _) => return Error::NOT_PERMITTED,
        _ => (kind, code),
    };
    Error { kind, code }
}

pub fn to_v10(error: Error) -> [u16; 2] {
    const UNSUPPORTED: [u16; 2] = [3, 5];
    let nearest = match error {
        Error::MULTIPART_OVERFLOW
        | Error::MATCH_BAD_LEN
        | Error::CONFIG_BAD_LEN
        | Error::FEATURES_BAD_LEN
        | Error::BAD_PACKET => Error::BAD_LEN,
        Error::ACTION_BAD_SET_TYPE | Error::INSTRUCTION_UNKNOWN => Error::ACTION_BAD_TYPE,
        Error::ACTION_BAD_SET_LEN | Error::INSTRUCTION_BAD_LEN => Error::ACTION_BAD_LEN,
        Error::INSTRUCTION_BAD_EXPERIMENTER => Error::ACTION_BAD_EXPERIMENTER,
        Error::ACTION_BAD_OUT_GROUP => Error::ACTION_BAD_OUT_PORT,
        _ => error,
    };
    match (nearest.kind, nearest.code) {
        (0, code) => [0, code.min(1)],
        (kind @ 1..=2, code @ 0..=8) => [kind, code],
        (2, 11) | (3..=4, _) => UNSUPPORTED,
        (2, _) => [2, 5], // A bad argument.
        (5, 1) => [3, 0], // Full.
        (5, 3) => [3, 1], // An overlap.
        (5, 4) => [3, 2], // Not permitted.
        (5, 5) => [3, 3], // A bad timeout.
        (5, 6) => [3, 4], // A bad command.
        (5, _) => UNSUPPORTED,
        (7, code @ 0..=1) => [4, code],
        (9, code @ 0..=2) => [5, code],
        (..=LAST_TYPE, _) => [1, 5], // A request that is not permitted.
        (kind, code) => [kind, code],
    }
}
