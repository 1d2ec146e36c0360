// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Any text is refused as MQSim's `ssdconfig.xml`, or gives settings that are refused or make a drive.

#![no_main]

use flashbed_harness::{mqsim::Drive, text::decode};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(drive) = Drive::read("fuzz", &decode(bytes)) {
        let _ = drive.settings.resolve(1 << 30);
    }
});
