//! A slice of os-ken's switch suite. `cargo xtask conformance` runs the whole.

use switchd_tests::suite::{self, CaseFile, Tester};
use switchd_tests::{Make, Mode};

/// Between them: tags, labels and backbone headers, checksums, masks, and a second table.
const SLICE: [&str; 8] = [
    "action/17_PUSH_VLAN_multiple",
    "action/20_POP_MPLS",
    "action/24_DEC_NW_TTL_IPv4",
    "action/25_SET_FIELD/14_TCP_DST_IPv6",
    "action/25_SET_FIELD/22_ARP_SPA",
    "action/26_PUSH_PBB",
    "match/02_METADATA_Mask",
    "match/12_IPV4_DST_Mask",
];

fn assert_passes(tester: Tester, names: &[&str], cases: usize) {
    let files = CaseFile::all();
    let slice: Vec<_> = files.iter().filter(|file| names.contains(&file.name.as_str())).collect();
    let mut verdicts = suite::run(Make::under_test(Mode::Tc), tester, &slice);
    assert_eq!(verdicts.len(), cases);
    verdicts.retain(|verdict| verdict.failure.is_some());
    assert!(verdicts.is_empty(), "{verdicts:#?}");
}

#[test]
fn slice_of_os_kens_suite_passes() {
    assert_passes(Tester::Unchanged, &SLICE, 42);
}

#[test]
fn padding_and_sctp_checksums_pass_once_the_testers_own_are_right() {
    let names = ["action/25_SET_FIELD/17_SCTP_SRC_IPv4", "action/25_SET_FIELD/19_ICMPV4_TYPE"];
    assert_passes(Tester::Mended, &names, 8);
}
