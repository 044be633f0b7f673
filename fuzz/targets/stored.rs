//! libFuzzer's way to [`switchd_fuzz::STORED`].

#![no_main]

use switchd_fuzz::STORED;

libfuzzer_sys::fuzz_target!(init: STORED.sow(), |bytes: &[u8]| (STORED.run)(bytes));
