//! libFuzzer's way to [`switchd_fuzz::PCF`].

#![no_main]

use switchd_fuzz::PCF;

libfuzzer_sys::fuzz_target!(init: PCF.sow(), |bytes: &[u8]| (PCF.run)(bytes));
