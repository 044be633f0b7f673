//! libFuzzer's way to [`switchd_fuzz::NOTATION`].

#![no_main]

use switchd_fuzz::NOTATION;

libfuzzer_sys::fuzz_target!(init: NOTATION.sow(), |bytes: &[u8]| (NOTATION.run)(bytes));
