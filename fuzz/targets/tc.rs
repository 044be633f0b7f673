//! libFuzzer's way to [`switchd_fuzz::TC`].

#![no_main]

use switchd_fuzz::TC;

libfuzzer_sys::fuzz_target!(init: TC.sow(), |bytes: &[u8]| (TC.run)(bytes));
