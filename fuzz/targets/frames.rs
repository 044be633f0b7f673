//! libFuzzer's way to [`switchd_fuzz::FRAMES`].

#![no_main]

use switchd_fuzz::FRAMES;

libfuzzer_sys::fuzz_target!(init: FRAMES.sow(), |bytes: &[u8]| (FRAMES.run)(bytes));
