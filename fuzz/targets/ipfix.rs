//! libFuzzer's way to [`switchd_fuzz::IPFIX`].

#![no_main]

use switchd_fuzz::IPFIX;

libfuzzer_sys::fuzz_target!(init: IPFIX.sow(), |bytes: &[u8]| (IPFIX.run)(bytes));
