//! The errors that a switch can report, as 1.3 numbers them.

/// An error's type and code. Those of 1.0 read as the nearest of these, and back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error {
    /// Its type.
    pub kind: u16,
    /// Its code within that type.
    pub code: u16,
}

macro_rules! errors {
    ($($kind:literal: $($name:ident = $code:literal),*;)*) => {
        impl Error {
            $($(
                #[doc = concat!("Type ", $kind, ", code ", $code, ".")]
                pub const $name: Self = Self { kind: $kind, code: $code };
            )*)*

            /// Its name, if it is one of the constants.
            pub fn name(self) -> Option<&'static str> {
                match (self.kind, self.code) {
                    $($(($kind, $code) => Some(stringify!($name)),)*)*
                    _ => None,
                }
            }
        }
    };
}

errors! {
    0: HELLO_INCOMPATIBLE = 0;
    1: BAD_VERSION = 0, BAD_TYPE = 1, BAD_MULTIPART = 2, BAD_EXPERIMENTER = 3, BAD_EXP_TYPE = 4,
       NOT_PERMITTED = 5, BAD_LEN = 6, BUFFER_UNKNOWN = 8, BAD_TABLE_ID = 9, IS_SLAVE = 10,
       BAD_PORT = 11, BAD_PACKET = 12, MULTIPART_OVERFLOW = 13;
    2: ACTION_BAD_TYPE = 0, ACTION_BAD_LEN = 1, ACTION_BAD_EXPERIMENTER = 2,
       ACTION_BAD_OUT_PORT = 4, ACTION_BAD_ARGUMENT = 5, ACTION_TOO_MANY = 7, ACTION_BAD_QUEUE = 8,
       ACTION_BAD_OUT_GROUP = 9, ACTION_MATCH_INCONSISTENT = 10, ACTION_BAD_SET_TYPE = 13,
       ACTION_BAD_SET_LEN = 14, ACTION_BAD_SET_ARGUMENT = 15;
    3: INSTRUCTION_UNKNOWN = 0, INSTRUCTION_UNSUPPORTED = 1, INSTRUCTION_BAD_TABLE_ID = 2,
       INSTRUCTION_BAD_EXPERIMENTER = 5, INSTRUCTION_BAD_LEN = 7;
    4: MATCH_BAD_TYPE = 0, MATCH_BAD_LEN = 1, MATCH_BAD_WILDCARDS = 5, MATCH_BAD_FIELD = 6,
       MATCH_BAD_VALUE = 7, MATCH_BAD_MASK = 8, MATCH_BAD_PREREQ = 9, MATCH_DUPLICATE_FIELD = 10;
    5: FLOW_TABLE_FULL = 1, FLOW_BAD_TABLE_ID = 2, FLOW_OVERLAP = 3, FLOW_BAD_COMMAND = 6,
       FLOW_BAD_FLAGS = 7;
    6: GROUP_EXISTS = 0, GROUP_INVALID = 1, GROUP_OUT_OF_GROUPS = 3, GROUP_OUT_OF_BUCKETS = 4,
       GROUP_CHAINING_UNSUPPORTED = 5, GROUP_LOOP = 7, GROUP_UNKNOWN = 8, GROUP_CHAINED = 9,
       GROUP_BAD_TYPE = 10, GROUP_BAD_COMMAND = 11, GROUP_BAD_BUCKET = 12, GROUP_BAD_WATCH = 13;
    7: PORT_BAD_PORT = 0, PORT_BAD_HW_ADDR = 1, PORT_BAD_CONFIG = 2, PORT_BAD_ADVERTISE = 3,
       PORT_NOT_PERMITTED = 4;
    8: TABLE_BAD_TABLE = 0, TABLE_BAD_CONFIG = 1;
    9: QUEUE_BAD_PORT = 0, QUEUE_BAD_QUEUE = 1;
    10: CONFIG_BAD_FLAGS = 0, CONFIG_BAD_LEN = 1;
    11: ROLE_STALE = 0, ROLE_BAD_ROLE = 2;
    12: METER_EXISTS = 1, METER_INVALID = 2, METER_UNKNOWN = 3, METER_BAD_COMMAND = 4,
        METER_BAD_FLAGS = 5, METER_BAD_RATE = 6, METER_BAD_BURST = 7, METER_BAD_BAND = 8,
        METER_BAD_BAND_VALUE = 9, METER_OUT_OF_METERS = 10, METER_OUT_OF_BANDS = 11;
    13: FEATURES_BAD_LEN = 3, FEATURES_NOT_PERMITTED = 5;
}
