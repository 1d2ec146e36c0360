// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Any bytes are simulated as a job file or refused, and the jobs' figures add up to the drive's.

#![no_main]

#[path = "../../tools/flashbed/tests/cli/jobs/any_text.rs"]
mod any_text;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    any_text::is_simulated(bytes);
});
