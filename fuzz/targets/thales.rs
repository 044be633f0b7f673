//! libFuzzer's way to [`switchd_fuzz::THALES`].

#![no_main]

use switchd_fuzz::THALES;

libfuzzer_sys::fuzz_target!(init: THALES.sow(), |bytes: &[u8]| (THALES.run)(bytes));
