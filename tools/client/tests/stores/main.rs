// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The object and key-value stores against plain maps, on an emulator.

#[path = "../../../../ftl/tests/model/forge.rs"]
mod forge;
mod images;
mod muninn;
mod nvram;
mod object;

use fastrand::Rng;
use flashbed_client::{Control, Emulator};
use flashbed_ftl::stats::Stat;
use std::io;

fn small(settings: &str) -> Emulator {
    Emulator::with_settings(&format!(
        "capacity=1m planes=2 pages_per_block=8 {settings}"
    ))
    .unwrap()
}

fn stat(device: &Emulator, stat: Stat) -> u64 {
    device.counters().stats.get(stat)
}

fn bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

#[track_caller]
fn errno<T>(result: io::Result<T>) -> i32 {
    result
        .err()
        .and_then(|error| error.raw_os_error())
        .unwrap_or(0)
}

/// Powers on, often through a cut in the recovery itself.
fn power_on(device: &Emulator, rng: &mut Rng) {
    if rng.bool() {
        device.control(Control::PowerCut(rng.u64(1..40))).unwrap();
        let _ = device.control(Control::PowerOn);
    }
    while device.control(Control::PowerOn).is_err() {
        assert_eq!(stat(device, Stat::PowerOn), 0);
        device.control(Control::PowerOn).unwrap();
    }
    device.control(Control::PowerOn).unwrap();
    device.check().unwrap();
}

fn image_of(device: &Emulator) -> Vec<u8> {
    let mut image = Vec::new();
    device.control(Control::PowerOn).unwrap();
    device.save(&mut image).unwrap();
    image
}

fn through_an_image(device: &Emulator) -> Emulator {
    Emulator::from_image(&image_of(device)).unwrap()
}
