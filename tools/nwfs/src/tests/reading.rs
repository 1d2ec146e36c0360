// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Metadata that the caller reads for the volume.

use super::*;
use crate::{portable::Missing, Volume, ROOT};

#[test]
fn a_cold_directory_is_read_once_and_never_by_the_volume() {
    let (device, mut kernel) = format("ftl=page capacity=64m");
    let name = |number| format!("{number:0>200}");
    let file = kernel.create("file").unwrap();
    for number in 0..1000 {
        kernel
            .volume
            .link(file, ROOT, name(number).as_bytes())
            .unwrap();
    }
    let blocks = kernel.volume.attributes(ROOT).unwrap().blocks;
    // What is not at its home stays.
    kernel.volume.drop_caches();
    kernel.look(|volume| volume.lookup(ROOT, b"file")).unwrap();
    assert_eq!(kernel.misses, 0);

    kernel.volume.settle().unwrap();
    assert!(kernel.volume.cached() as u64 > blocks);
    kernel.volume.drop_caches();
    assert_eq!(kernel.volume.cached(), 0);
    let found = kernel.look(|volume| {
        let (start, found) = (volume.now(), volume.lookup(ROOT, name(999).as_bytes()));
        assert_eq!(volume.now(), start);
        found
    });
    // With the block of inodes.
    assert_eq!((found.unwrap().inode, kernel.misses), (file, blocks + 1));
    finish(kernel, &device);
}

#[test]
fn a_directory_that_was_read_in_part_can_be_changed() {
    let (device, mut kernel) = small("ftl=page");
    let name = |number| format!("{number:0>200}");
    for number in 0..60 {
        kernel.create(&name(number)).unwrap();
    }
    kernel.volume.settle().unwrap();
    kernel.volume.drop_caches();
    for _ in 0..3 {
        let (missing, bytes) = miss(&mut kernel);
        kernel.volume.supply(missing, &bytes).unwrap();
    }
    assert_eq!(errno(kernel.create(&name(59))), libc::EEXIST);
    assert_eq!(errno(kernel.create(&name(0))), libc::EEXIST);
    kernel.create(&name(60)).unwrap();
    finish(kernel, &device);
}

/// The next block that a search of the root needs.
fn miss(kernel: &mut Kernel) -> (Missing, Vec<u8>) {
    let search = |volume: &mut Volume| volume.lookup(ROOT, b"none");
    let missing = kernel.volume.without_reading(search).unwrap().unwrap_err();
    (missing, kernel.fetch(missing.pointer, 0).unwrap())
}

#[test]
fn a_block_that_is_out_of_date_or_damaged_is_not_cached() {
    let (device, mut kernel) = small("ftl=page");
    kernel.volume.drop_caches();
    let (missing, mut bytes) = miss(&mut kernel);
    bytes[100] ^= 1;
    assert_eq!(errno(kernel.volume.supply(missing, &bytes)), libc::EIO);
    bytes[100] ^= 1;
    for (name, is_at_home) in [("running", false), ("checkpointed", true)] {
        let file = kernel.create(name).unwrap();
        if is_at_home {
            kernel.volume.settle().unwrap();
            kernel.volume.drop_caches();
        }
        kernel.volume.supply(missing, &bytes).unwrap();
        assert_eq!(kernel.volume.attributes(file).unwrap().links, 1);
    }
    finish(kernel, &device);
}
