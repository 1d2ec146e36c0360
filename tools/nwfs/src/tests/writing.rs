// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Write-back, sizes, orphans and the end of a mount.

use super::{workload::Workload, *};
use crate::{
    home,
    portable::{Pointer, Settable, BLOCK_BYTES},
    Volume, ROOT,
};
use std::time::{Duration, SystemTime};

#[test]
fn random_operations_match_the_model_across_remounts() {
    for (drive, seed) in DRIVES.into_iter().zip(1..) {
        let (device, mut kernel, mut workload) = Workload::aged(drive, seed);
        for _ in 0..20 {
            workload.run(&mut kernel, &device, 400).unwrap();
            workload.verify(&mut kernel);
            workload.settle(&mut kernel).unwrap();
            finish(kernel, &device);
            kernel = Kernel::mount(&device).unwrap();
            workload.verify(&mut kernel);
        }
        if drive.contains("nameless") {
            assert!(stat(&device, Stat::WearSwaps) > 10, "{drive}");
        }
    }
}

#[test]
fn the_stored_size_follows_the_data_that_is_written() {
    let (device, mut kernel) = small("ftl=nameless");
    let file = kernel.create("file").unwrap();
    let before = kernel.volume.attributes(file).unwrap();
    for (index, len) in [(0, BLOCK_BYTES), (1, BLOCK_BYTES), (2, 100)] {
        kernel.write(file, index, len, 7).unwrap();
    }
    for (blocks, size) in [
        (0..0, 0),
        (0..1, BLOCK_BYTES),
        (2..3, 2 * BLOCK_BYTES + 100),
        (1..2, 2 * BLOCK_BYTES + 100),
    ] {
        kernel.write_back(file, blocks);
        let after = kernel.volume.attributes(file).unwrap();
        assert_eq!((after.size, after.blocks), (size, 3));
        assert_eq!(
            (after.modified, after.changed),
            (before.modified, before.changed)
        );
    }
    finish(kernel, &device);
}

#[test]
fn pages_end_when_their_commands_have() {
    for ftl in ["nameless", "page", "fsdv"] {
        let (device, mut kernel) = format(&format!("ftl={ftl} capacity=64m"));
        let file = kernel.create("file").unwrap();
        let start = kernel.volume.now();
        let outcomes = kernel.start(file, u64::MAX, (0..3000).map(|index| (index, index + 1)));
        kernel.volume.finish_writes(false);
        assert_eq!(kernel.volume.now(), start, "{ftl}");
        assert!(outcomes.iter().all(|outcome| outcome.get().is_none()));
        // A read waits for the write of its own block, and for no later one.
        assert_eq!(kernel.locate(file, 5000).unwrap(), Pointer::Hole);
        assert_eq!(outcomes[0].get(), None);
        kernel.locate(file, 0).unwrap();
        assert_eq!((outcomes[0].get(), outcomes[2999].get()), (Some(&0), None));
        kernel.volume.finish_writes(true);
        assert!(outcomes.iter().all(|outcome| outcome.get() == Some(&0)));
        assert!((0..3000).all(|index| kernel.read(file, index).unwrap() == index + 1));
        finish(kernel, &device);
    }
}

#[test]
fn at_most_256_commands_are_in_flight() {
    let (device, mut kernel) = format("ftl=nameless capacity=64m");
    let (file, mut outcomes) = (kernel.create("file").unwrap(), Vec::new());
    for index in 0..600 {
        outcomes.extend(kernel.start(file, u64::MAX, [(index, 1)]));
        assert!(
            outcomes
                .iter()
                .filter(|outcome| outcome.get().is_none())
                .count()
                <= 256
        );
    }
    finish(kernel, &device);
}

#[test]
fn a_write_that_is_spread_over_more_blocks_than_the_journal_has_takes_several_commits() {
    let (device, mut kernel) = small("ftl=nameless");
    let file = kernel.create("file").unwrap();
    let outcomes = kernel.start(file, u64::MAX, (1..=180).map(|span| (span * 255, span)));
    kernel.sync().unwrap();
    assert!(outcomes.iter().all(|outcome| outcome.get() == Some(&0)));
    assert!((1..=180).all(|span| kernel.read(file, span * 255).unwrap() == span));
    finish(kernel, &device);
}

#[test]
fn a_failed_command_fails_its_pages_and_every_later_change() {
    for drive in &DRIVES[..2] {
        let (device, mut kernel) = small(drive);
        let file = kernel.create("file").unwrap();
        device.control(Control::PowerCut(3)).unwrap();
        let mut outcomes = kernel.start(file, u64::MAX, (0..10).map(|index| (index, 1)));
        kernel.volume.finish_writes(true);
        assert!(kernel.volume.is_aborted());
        outcomes.extend(kernel.start(file, u64::MAX, [(20, 1)]));
        assert!(outcomes
            .iter()
            .all(|outcome| outcome.get() == Some(&libc::EIO)));
        assert_eq!(errno(kernel.locate(file, 9)), libc::EIO);
        assert_eq!(errno(kernel.volume.reserve(file, 0..1)), libc::EIO);
        assert_eq!(errno(kernel.volume.sync()), libc::EIO);
        assert_eq!(errno(kernel.volume.close()), libc::EIO);
    }
}

#[test]
fn an_aborted_volume_still_finishes_its_writes() {
    let (_device, mut kernel) = small("ftl=nameless");
    let file = kernel.create("file").unwrap();
    let outcomes = kernel.start(file, u64::MAX, [(0, 5)]);
    kernel.volume.abort(home::text(format_args!("a test")));
    assert_eq!(errno(kernel.volume.sync()), libc::EIO);
    assert_eq!(
        (outcomes[0].get(), kernel.read(file, 0).unwrap()),
        (Some(&0), 5)
    );
}

#[test]
fn a_volume_is_clean_only_without_an_orphan() {
    for is_deleted in [false, true] {
        let (device, mut kernel) = small("ftl=nameless");
        let (empty, identity) = (kernel.volume.usage(), kernel.volume.identity());
        let file = kernel.create("file").unwrap();
        kernel.write(file, 30, 1, 5).unwrap();
        // Neither of these is an orphan.
        kernel.volume.delete(ROOT).unwrap();
        kernel.volume.delete(file).unwrap();
        kernel.volume.unlink(ROOT, b"file").unwrap();
        kernel.sync().unwrap();
        if is_deleted {
            kernel.evict(file).unwrap();
        }
        kernel.volume.close().unwrap();
        assert_eq!(kernel.read(file, 30).ok(), (!is_deleted).then_some(5));
        assert_eq!(errno(kernel.create("late")), libc::EROFS);
        assert_eq!(check(&device), !is_deleted);
        let volume = Volume::open(device.channel(), Access::ReadWrite).unwrap();
        assert_eq!((volume.usage(), volume.identity()), (empty, identity));
    }
}

#[test]
fn attributes_are_stored_as_given_and_only_if_they_differ() {
    let (device, mut kernel) = small("ftl=page");
    let file = kernel.create("file").unwrap();
    let mut wanted = kernel.volume.attributes(file).unwrap();
    let time = |seconds| SystemTime::UNIX_EPOCH + Duration::new(seconds, 7);
    (wanted.mode, wanted.uid, wanted.gid) = (libc::S_IFREG | 0o4711, 3, 4);
    (wanted.accessed, wanted.modified, wanted.changed) = (time(1), time(2), time(3));
    let given = Settable {
        mode: 0o4711,
        uid: 3,
        gid: 4,
        accessed: time(1),
        modified: time(2),
        changed: time(3),
    };
    for has_changes in [true, false] {
        kernel.volume.store_attributes(file, &given).unwrap();
        assert_eq!(kernel.volume.store.has_changes(), has_changes);
        assert_eq!(kernel.volume.attributes(file).unwrap(), wanted);
        kernel.sync().unwrap();
    }
    finish(kernel, &device);
}

#[test]
fn only_a_commit_that_succeeds_is_counted() {
    let (device, mut kernel) = small("ftl=page write_buffer=256k");
    let before = kernel.volume.commits();
    kernel.create("kept").unwrap();
    assert_eq!(kernel.volume.commits(), before);
    kernel.sync().unwrap();
    assert_eq!(kernel.volume.commits(), before + 1);
    kernel.create("lost").unwrap();
    device.control(Control::PowerCut(0)).unwrap();
    assert_eq!(errno(kernel.sync()), libc::EIO);
    assert_eq!(kernel.volume.commits(), before + 1);
}

/// On a full drive with a small remap table, even the last writes of an unmount acknowledge early.
#[test]
fn an_unmount_that_ends_a_stored_name_is_not_marked_clean() {
    let (device, mut kernel) =
        small("ftl=nameless cleaning=migrate remap_entries=16 spare_percent=7");
    let file = kernel.create("file").unwrap();
    let (blocks, mut unclean) = (kernel.volume.usage().free_blocks - 10, 0);
    for round in 0..300 {
        let count = if round == 0 { blocks } else { 10 };
        for index in (0..count).map(|step| (round * 10 + step) * 163 % blocks) {
            kernel.write(file, index, BLOCK_BYTES, 1 + index).unwrap();
        }
        kernel.sync().unwrap();
        kernel.volume.close().unwrap();
        let has_ended_names = kernel.volume.store.device.has_ended_names();
        drop(kernel);
        assert_eq!(check(&device), has_ended_names, "round {round}");
        unclean += u32::from(has_ended_names);
        kernel = Kernel::mount(&device).unwrap();
        for index in 0..blocks {
            assert_eq!(kernel.read(file, index).unwrap(), 1 + index);
        }
    }
    assert!(unclean > 0);
}
