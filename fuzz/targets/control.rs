//! libFuzzer's way to [`switchd_fuzz::CONTROL`].

#![no_main]

use switchd_fuzz::CONTROL;

libfuzzer_sys::fuzz_target!(init: CONTROL.sow(), |bytes: &[u8]| (CONTROL.run)(bytes));
