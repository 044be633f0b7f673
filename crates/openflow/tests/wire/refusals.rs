//! Malformed and unsupported input gets the error that the specification names.

use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::*;
use switchd_openflow::wire::decode;

use crate::notation::*;

/// Checks each ending after the same start of a body.
#[track_caller]
fn check(version: Version, kind: u8, start: &str, cases: &[(&str, Error)]) {
    for &(ending, error) in cases {
        assert_eq!(read(version, kind, &format!("{start} {ending}")), Err(error), "{ending}");
    }
}

#[test]
fn unknown_versions_and_types_are_refused() {
    assert_eq!(decode(&framed(5, 2, &[])), Err(Error::BAD_VERSION));
    assert_eq!(read(V10, 22, ""), Err(Error::BAD_TYPE));
    assert_eq!(read(V13, 30, ""), Err(Error::BAD_TYPE));
    assert_eq!(read(V10, 16, "000d 0000"), Err(Error::BAD_MULTIPART));
    assert_eq!(read(V13, 18, "000e _6"), Err(Error::BAD_MULTIPART));
}

#[test]
fn header_must_give_the_length_of_the_message() {
    for wire in ["", "0402 0008 0000", "0402 0007 _4", "0402 0009 _4", "0402 0008 _5"] {
        assert_eq!(decode(&bytes(wire)), Err(Error::BAD_LEN));
    }
}

#[test]
fn fixed_size_messages_must_be_neither_short_nor_long() {
    let bodies = [(5, "00"), (9, "_3"), (9, "_5"), (16, "_33"), (18, "_9"), (28, "_23"), (4, "_7")];
    for (kind, body) in bodies {
        assert_eq!(read(V13, kind, body), Err(Error::BAD_LEN), "type {kind}");
    }
}

#[test]
fn bad_matches_are_refused() {
    let cases = [
        ("", Error::BAD_LEN),
        ("0000 0058 _84", Error::MATCH_BAD_TYPE),
        ("0001 0003 _4", Error::MATCH_BAD_LEN),
        ("0001 0004", Error::MATCH_BAD_LEN),
        ("0001 0010 _4", Error::MATCH_BAD_LEN),
        ("0001 0006 8000 _2", Error::MATCH_BAD_LEN),
        ("0001 000a 80000002 0001 _6", Error::MATCH_BAD_LEN),
        ("0001 000c 80000104 _8", Error::MATCH_BAD_LEN),
        ("0001 000c 80000a04 _8", Error::MATCH_BAD_LEN),
        ("0001 000c 00010004 _8", Error::MATCH_BAD_FIELD),
        ("0001 000c 80005004 _8", Error::MATCH_BAD_FIELD),
    ];
    check(V13, 14, "_40", &cases);
    check(V13, 18, "0001 _38", &cases);
}

#[test]
fn bad_instructions_are_refused() {
    let cases = [
        ("0007 0008 _4", Error::INSTRUCTION_UNKNOWN),
        ("ffff 0008 _4", Error::INSTRUCTION_BAD_EXPERIMENTER),
        ("0001 0000 _4", Error::INSTRUCTION_BAD_LEN),
        ("0001 0010 _12", Error::INSTRUCTION_BAD_LEN),
        ("0002 0008 _4", Error::INSTRUCTION_BAD_LEN),
        ("0004 000c _8", Error::INSTRUCTION_BAD_LEN),
        ("0004 0010 _4", Error::INSTRUCTION_BAD_LEN),
    ];
    check(V13, 14, "_40 0001 0004 _4", &cases);
}

#[test]
fn bad_actions_of_1_3_are_refused() {
    let cases = [
        ("0001 0010 _12", Error::ACTION_BAD_TYPE),
        ("ffff 0010 _12", Error::ACTION_BAD_EXPERIMENTER),
        ("0000 0000 _12", Error::ACTION_BAD_LEN),
        ("0000 0008 _12", Error::ACTION_BAD_LEN),
        ("0000 0018 _12", Error::ACTION_BAD_LEN),
        ("0012 0010 _12", Error::ACTION_BAD_LEN),
        ("0019 0010 00010004 _8", Error::ACTION_BAD_SET_TYPE),
        ("0019 0010 80000c04 _8", Error::ACTION_BAD_SET_LEN),
        ("0019 0010 80003410 _8", Error::ACTION_BAD_SET_LEN),
        ("0019 0010 80000d04 _8", Error::ACTION_BAD_SET_ARGUMENT),
    ];
    check(V13, 13, "_8 0010 _6", &cases);
    check(V13, 13, "_8 0010 _6", &[("_8", Error::BAD_LEN)]);
}

#[test]
fn bad_flow_mods_of_1_0_are_refused() {
    let cases = [
        ("0100 _14", Error::FLOW_BAD_COMMAND),
        ("_14 0004", Error::FLOW_TABLE_FULL),
        ("_16 000c 0008 _4", Error::ACTION_BAD_TYPE),
        ("_16 ffff 0008 _4", Error::ACTION_BAD_EXPERIMENTER),
        ("_16 000b 0008 _4", Error::ACTION_BAD_LEN),
    ];
    check(V10, 14, "_48", &cases);
}

#[test]
fn bad_groups_are_refused() {
    let cases = [
        ("0003 _6", Error::GROUP_BAD_COMMAND),
        ("0000 04 _5", Error::GROUP_BAD_TYPE),
        ("_8 0008 _6", Error::GROUP_BAD_BUCKET),
        ("_8 0014 _18", Error::GROUP_BAD_BUCKET),
        ("_8 0018 _14", Error::GROUP_BAD_BUCKET),
    ];
    check(V13, 15, "", &cases);
}

#[test]
fn type_of_a_deleted_group_is_not_looked_at() {
    let group = GroupDesc { id: 0, kind: GroupKind::All, buckets: vec![] };
    assert_eq!(read(V13, 15, "0002 ff _5"), Ok(Message::GroupMod(Command::Delete, group)));
}

#[test]
fn bad_commands_bands_roles_and_table_features_are_refused() {
    check(V13, 14, "_17", &[("05 _22 0001 0004 _4", Error::FLOW_BAD_COMMAND)]);
    check(V13, 29, "", &[("0003 _6", Error::METER_BAD_COMMAND)]);
    check(V13, 29, "_8", &["ffff 0010 _12", "0001 000c _8"].map(|b| (b, Error::METER_BAD_BAND)));
    check(V13, 24, "", &[("00000004 _12", Error::ROLE_BAD_ROLE)]);
    let tables = ["0038 _54", "0048 _62", "0048 _62 0000 0002 _4", "0048 _62 0008 0006 _4"];
    check(V13, 18, "000c _6", &tables.map(|table| (table, Error::FEATURES_BAD_LEN)));
}

#[test]
fn meaning_is_left_to_the_caller() {
    let pattern =
        vec![exact(Field::TcpDst, 1), exact(Field::TcpDst, 2), masked(Field::IpEcn, 9, 4)];
    let message = add(pattern, vec![Instruction::Goto(255), Instruction::Goto(0)]);
    assert_eq!(received(V13, &message), [message]);
}
