// SPDX-License-Identifier: GPL-2.0 OR MIT

//! nwfs on devices in this process.

mod allocators;
mod command;
mod crashes;
mod damage;
mod devirtualize;
mod files;
mod forge;
mod migrations;
mod model;
mod names;
mod objects;
mod space;
mod temperature;

use flashbed_client::{EmulatedChannel, Emulator};
use flashbed_ftl::stats::Stat;
use nwfs::{Access, InodeNumber, NewFile, Options, Volume, ROOT};

/// 2 MiB in small blocks that wear fast, so that cleaning and wear levelling come soon.
const SMALL: &str =
    "capacity=2m planes=2 pages_per_block=8 spare_percent=15 endurance=8 wear_out=0";

const DRIVES: [&str; 6] = [
    "ftl=nameless",
    "ftl=nameless cleaning=migrate remap_entries=16",
    "ftl=nameless write_buffer=128k page_size=16k pages_per_block=4 spare_percent=35",
    "ftl=page",
    "ftl=page write_buffer=256k",
    "ftl=hybrid",
];

fn small(settings: &str) -> Emulator {
    Emulator::with_settings(&format!("{SMALL} {settings}")).unwrap()
}

fn format(device: &Emulator) -> Volume {
    nwfs::mkfs(device.channel(), &Options::default()).unwrap()
}

fn mount(device: &Emulator) -> Volume {
    Volume::open(device.channel(), Access::ReadWrite).unwrap()
}

fn stat(device: &Emulator, stat: Stat) -> u64 {
    device.counters().stats.get(stat)
}

fn faults(channel: EmulatedChannel, access: Access) -> Vec<String> {
    nwfs::fsck(channel, access).unwrap().faults
}

/// Unmounts, and checks the volume, that it leaks no flash, and the device.
#[track_caller]
fn finish(volume: Volume, device: &Emulator) {
    volume.unmount().unwrap();
    let findings = nwfs::fsck(device.channel(), Access::ReadOnly).unwrap();
    assert_eq!((findings.faults, findings.needed_recovery), (vec![], false));
    device.check().unwrap();
}

fn pattern(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Makes a file in the root.
fn put(volume: &mut Volume, name: &str, data: &[u8]) -> InodeNumber {
    let file = volume
        .create(ROOT, name.as_bytes(), NewFile::regular(0o644))
        .unwrap()
        .inode;
    assert_eq!(volume.write(file, 0, data).unwrap(), data.len());
    file
}

fn get(volume: &mut Volume, name: &str) -> Vec<u8> {
    let file = volume.lookup(ROOT, name.as_bytes()).unwrap().inode;
    volume.read(file, 0, usize::MAX).unwrap()
}

fn mkdir(volume: &mut Volume, parent: InodeNumber, name: &str) -> InodeNumber {
    volume
        .create(parent, name.as_bytes(), NewFile::directory(0o755))
        .unwrap()
        .inode
}

/// Without `.` and `..`.
fn entries(volume: &mut impl nwfs::Files, directory: InodeNumber) -> Vec<nwfs::Entry> {
    let mut all = Vec::<nwfs::Entry>::new();
    loop {
        let more = volume
            .read_directory(directory, all.last().map_or(0, |entry| entry.next))
            .unwrap();
        if more.is_empty() {
            return all.split_off(2);
        }
        all.extend(more);
    }
}

#[track_caller]
fn errno<T: std::fmt::Debug>(result: nwfs::Result<T>) -> i32 {
    result.unwrap_err().errno()
}
