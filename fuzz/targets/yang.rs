//! libFuzzer's way to [`switchd_fuzz::YANG`].

#![no_main]

use switchd_fuzz::YANG;

libfuzzer_sys::fuzz_target!(init: YANG.sow(), |bytes: &[u8]| (YANG.run)(bytes));
