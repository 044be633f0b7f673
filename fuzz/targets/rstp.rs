//! libFuzzer's way to [`switchd_fuzz::RSTP`].

#![no_main]

use switchd_fuzz::RSTP;

libfuzzer_sys::fuzz_target!(init: RSTP.sow(), |bytes: &[u8]| (RSTP.run)(bytes));
