// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Volumes whose checksums are right, and whose contents are not.

use super::{
    forge::{forge, metadata, read_block, sample},
    *,
};
use crate::{
    format::{Layout, Time, BLOCK_BYTES},
    home::Name,
    portable::Pointer,
    Error, InodeNumber, NewFile, Rename, ROOT,
};
use std::time::Duration;

fn use_file(kernel: &mut Kernel, file: InodeNumber) -> Result {
    for index in [0, 21, 300] {
        let pointer = kernel.locate(file, index)?;
        kernel.fetch(pointer, file)?;
    }
    kernel.volume.next_hole(file, 0)?;
    kernel.volume.reserve(file, 0..24)?;
    let outcomes = kernel.start(file, u64::MAX, [0, 2, 21, 22, 300].map(|index| (index, 1)));
    kernel.volume.finish_writes(true);
    assert!(outcomes.iter().all(|outcome| outcome.get().is_some()));
    kernel.volume.punch(file, 1..22)?;
    kernel.volume.resize(file, 5000)
}

/// Uses and removes what `directory` has. Returns how many of its entries failed.
fn exercise(kernel: &mut Kernel, directory: InodeNumber) -> usize {
    let Ok(entries) = kernel.look(|volume| volume.read_directory(directory, 2)) else {
        return 1;
    };
    let mut failures = 0;
    for entry in entries {
        let mut one = || {
            let file = kernel.look(|volume| volume.lookup(directory, &entry.name))?;
            match file.mode & libc::S_IFMT {
                libc::S_IFDIR => {
                    failures += exercise(kernel, file.inode);
                    kernel.volume.remove_directory(directory, &entry.name)?;
                    return kernel.evict(file.inode);
                }
                libc::S_IFLNK => drop(kernel.volume.read_link(file.inode)?),
                libc::S_IFREG => use_file(kernel, file.inode)?,
                _ => {}
            }
            let new = kernel
                .volume
                .create(directory, b"new", NewFile::regular(0))?;
            kernel.volume.rename(
                (directory, &entry.name),
                (directory, b"new"),
                Rename::Replace,
            )?;
            kernel.volume.unlink(directory, b"new")?;
            kernel.evict(new.inode)?;
            kernel.evict(file.inode)
        };
        let has_failed = one().is_err();
        failures += usize::from(has_failed);
    }
    failures
}

/// Returns whether anything failed.
fn survive(device: &Emulator) -> bool {
    Kernel::mount(device).map_or(true, |mut kernel| {
        let failures = exercise(&mut kernel, ROOT);
        kernel.volume.usage().free_inodes();
        kernel.volume.close().is_err() || failures > 0
    })
}

#[test]
fn an_extreme_value_in_any_field_gives_no_panic() {
    let values = [
        0,
        1,
        140,
        0xff << 56,
        2 << 56,
        (1 << 56) + 140,
        (1 << 56) - 1,
        u64::MAX - 1,
        u64::MAX,
    ];
    let (mut random, mut noticed) = (fastrand::Rng::with_seed(1), 0);
    for (ftl, crashed) in [("nameless", false), ("nameless", true), ("page", true)] {
        let original = sample(ftl, crashed);
        let mut words = Vec::new();
        for (address, _) in metadata(&original) {
            let block = read_block(&original, address);
            let offsets = (16..block.len())
                .step_by(8)
                .filter(|&at| block[at - 8..at + 8] != [0; 16]);
            words.extend(offsets.map(|offset| (address, offset)));
        }
        assert!(!survive(&original));
        for _ in 0..600 {
            let device = sample(ftl, crashed);
            for _ in 0..random.u32(1..4) {
                let (address, offset) = words[random.usize(..words.len())];
                forge(
                    &device,
                    address,
                    offset,
                    &u64::to_le_bytes(values[random.usize(..values.len())]),
                );
            }
            noticed += usize::from(survive(&device));
        }
    }
    assert!(noticed > 300, "{noticed}");
}

#[test]
fn counters_at_their_limits_do_not_overflow() {
    let device = sample("nameless", false);
    forge(&device, Layout::JOURNAL_HEADER, 16, &[0xff; 8]);
    // The inodes, the generation and the version.
    forge(&device, Layout::SUMMARY, 32, &[0xff; 24]);
    assert!(!survive(&device));
}

#[test]
fn commits_are_replayed_whatever_number_the_journal_had() {
    let device = sample("nameless", false);
    forge(
        &device,
        Layout::JOURNAL_HEADER,
        16,
        &u64::to_le_bytes(1 << 60),
    );
    let mut kernel = Kernel::mount(&device).unwrap();
    let file = kernel.create("committed").unwrap();
    kernel.sync().unwrap();
    drop(kernel);
    let found = Kernel::mount(&device)
        .unwrap()
        .volume
        .lookup(ROOT, b"committed");
    assert_eq!(found.unwrap().inode, file);
}

/// A volume with a file whose block 21 has the pointer that `choose` gives for its indirect block's.
fn with_pointer(ftl: &str, choose: impl Fn(Pointer) -> Pointer) -> (Kernel, InodeNumber) {
    let (device, mut kernel) = small(ftl);
    let file = kernel.create("file").unwrap();
    (21..23).for_each(|index| kernel.write(file, index, BLOCK_BYTES, 1).unwrap());
    kernel.sync().unwrap();
    let volume = &mut kernel.volume;
    if volume.store.device.is_fsdv() {
        volume.devirtualize(Duration::ZERO).unwrap();
    }
    let (_, blocks) = volume.file(file).unwrap();
    let (_, indirect) = blocks.next_at(&mut volume.store, 0, 1).unwrap().unwrap();
    blocks.set(&mut volume.store, 21, choose(indirect)).unwrap();
    volume.close().unwrap();
    (Kernel::mount(&device).unwrap(), file)
}

#[test]
fn a_pointer_that_the_device_cannot_have_is_damage() {
    let name = Pointer::Physical(Name::default());
    for (ftl, pointer) in [
        ("ftl=nameless", Pointer::Promised),
        ("ftl=page", Pointer::Promised),
        ("ftl=page", name),
        ("ftl=page", Pointer::Direct(u64::MAX)),
        ("ftl=page", Pointer::Virtual(Layout::SUMMARY)),
    ] {
        let (mut kernel, file) = with_pointer(ftl, |_| pointer);
        assert!(
            matches!(kernel.locate(file, 21), Err(Error::Damaged(_))),
            "{pointer:?}"
        );
        assert_eq!(kernel.read(file, 22).unwrap(), 1);
    }
}

#[test]
fn removing_a_block_that_is_its_own_indirect_block_ends() {
    for ftl in ["ftl=page", DRIVES[3]] {
        let (mut kernel, file) = with_pointer(ftl, |indirect| indirect);
        kernel.volume.resize(file, 0).unwrap();
        assert!(kernel.volume.store.reclaimable() <= 3);
    }
}

#[test]
fn a_root_without_a_link_is_not_deleted() {
    let (device, mut kernel) = small("ftl=page");
    kernel.volume.update(ROOT).unwrap().links = 0.into();
    kernel.sync().unwrap();
    assert!(matches!(Kernel::mount(&device), Err(Error::Damaged(_))));
    assert_eq!(
        fsck(device.channel(), Access::ReadWrite)
            .unwrap()
            .faults
            .len(),
        1
    );
    finish(Kernel::mount(&device).unwrap(), &device);
}

#[test]
fn nanoseconds_stay_below_a_second() {
    let time = Time::new(i64::MAX, u32::MAX);
    assert_eq!((time.seconds(), time.nanos()), (i64::MAX, 999_999_999));
}
