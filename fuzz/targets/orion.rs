//! libFuzzer's way to [`switchd_fuzz::ORION`].

#![no_main]

use switchd_fuzz::ORION;

libfuzzer_sys::fuzz_target!(init: ORION.sow(), |bytes: &[u8]| (ORION.run)(bytes));
