//! libFuzzer's way to [`switchd_fuzz::NETWORK_FILE`].

#![no_main]

use switchd_fuzz::NETWORK_FILE;

libfuzzer_sys::fuzz_target!(init: NETWORK_FILE.sow(), |bytes: &[u8]| (NETWORK_FILE.run)(bytes));
