// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the kernel runs, under a model of its page cache. tests/volume has the public interface.

mod collections;
mod crashes;
#[allow(dead_code, reason = "only its forging is needed here")]
#[path = "../../tests/volume/forge.rs"]
mod forge;
mod forged;
mod memory;
mod nowait;
mod page_cache;
mod reading;
mod reservations;
mod workload;
mod writing;

use crate::{fsck, mkfs, Access, Options, Result};
use flashbed_client::{Control, Emulator};
use flashbed_ftl::stats::Stat;
use page_cache::Kernel;

/// 2 MiB in small blocks that wear fast, so that cleaning and wear levelling come soon.
const SMALL: &str =
    "capacity=2m planes=2 pages_per_block=8 spare_percent=15 endurance=8 wear_out=0";

const DRIVES: [&str; 4] = [
    "ftl=nameless",
    "ftl=nameless cleaning=migrate remap_entries=16",
    "ftl=page write_buffer=256k",
    "ftl=fsdv spare_percent=30",
];

fn format(settings: &str) -> (Emulator, Kernel) {
    let device = Emulator::with_settings(settings).unwrap();
    mkfs(device.channel(), &Options::default())
        .unwrap()
        .unmount()
        .unwrap();
    let kernel = Kernel::mount(&device).unwrap();
    (device, kernel)
}

fn small(drive: &str) -> (Emulator, Kernel) {
    format(&format!("{SMALL} {drive}"))
}

fn stat(device: &Emulator, stat: Stat) -> u64 {
    device.counters().stats.get(stat)
}

fn cycle_power(device: &Emulator) {
    device.control(Control::PowerCut(0)).unwrap();
    device.control(Control::PowerOn).unwrap();
}

/// Returns whether the volume needs recovery.
#[track_caller]
fn check(device: &Emulator) -> bool {
    let findings = fsck(device.channel(), Access::ReadOnly).unwrap();
    assert_eq!(findings.faults, [""; 0]);
    device.check().unwrap();
    findings.needed_recovery
}

#[track_caller]
fn finish(mut kernel: Kernel, device: &Emulator) {
    kernel.sync().unwrap();
    assert!(!kernel.volume.has_reservations() && kernel.volume.store.reserved == 0);
    kernel.volume.close().unwrap();
    check(device);
}

#[track_caller]
fn errno<T>(result: Result<T>) -> i32 {
    result.err().map_or(0, |error| error.errno())
}
