//! libFuzzer's way to [`switchd_fuzz::SWITCH_FILE`].

#![no_main]

use switchd_fuzz::SWITCH_FILE;

libfuzzer_sys::fuzz_target!(init: SWITCH_FILE.sow(), |bytes: &[u8]| (SWITCH_FILE.run)(bytes));
