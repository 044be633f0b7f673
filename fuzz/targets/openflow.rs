//! libFuzzer's way to [`switchd_fuzz::OPENFLOW`].

#![no_main]

use switchd_fuzz::OPENFLOW;

libfuzzer_sys::fuzz_target!(init: OPENFLOW.sow(), |bytes: &[u8]| (OPENFLOW.run)(bytes));
