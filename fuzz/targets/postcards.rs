//! libFuzzer's way to [`switchd_fuzz::POSTCARDS`].

#![no_main]

use switchd_fuzz::POSTCARDS;

libfuzzer_sys::fuzz_target!(init: POSTCARDS.sow(), |bytes: &[u8]| (POSTCARDS.run)(bytes));
