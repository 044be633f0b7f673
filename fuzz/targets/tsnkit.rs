//! libFuzzer's way to [`switchd_fuzz::TSNKIT`].

#![no_main]

use switchd_fuzz::TSNKIT;

libfuzzer_sys::fuzz_target!(init: TSNKIT.sow(), |bytes: &[u8]| (TSNKIT.run)(bytes));
