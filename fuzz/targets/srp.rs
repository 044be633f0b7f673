//! libFuzzer's way to [`switchd_fuzz::SRP`].

#![no_main]

use switchd_fuzz::SRP;

libfuzzer_sys::fuzz_target!(init: SRP.sow(), |bytes: &[u8]| (SRP.run)(bytes));
