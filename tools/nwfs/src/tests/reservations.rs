// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Space that is promised to dirty pages.

use super::*;
use crate::{format::BLOCK_BYTES, NewFile, MAX_FILE_BYTES, ROOT};

#[test]
fn a_hole_costs_a_block_and_its_span_the_way_there() {
    let (device, mut kernel) = small("ftl=nameless");
    let file = kernel.create("file").unwrap();
    kernel.write(file, 3, 1, 1).unwrap();
    kernel.sync().unwrap();
    let (free, last) = (
        kernel.volume.usage().free_blocks,
        MAX_FILE_BYTES / BLOCK_BYTES - 1,
    );
    let mut taken = 0;
    for (blocks, cost) in [
        (3..4, 0),
        (0..21, 20),
        (0..23, 2 + 1),
        (275..277, 2 + 2),
        (last..last + 1, 1 + 4),
    ] {
        assert_eq!(
            kernel.volume.reserve(file, blocks.clone()).unwrap(),
            blocks.end - blocks.start
        );
        taken += cost;
        assert_eq!(kernel.volume.usage().free_blocks, free - taken);
    }
    assert_eq!(kernel.volume.reserve(file, last..last + 2).unwrap(), 1);
    assert_eq!(
        errno(kernel.volume.reserve(file, last + 1..last + 2)),
        libc::EFBIG
    );
    assert_eq!(errno(kernel.volume.reserve(ROOT, 0..1)), libc::EISDIR);
    assert_eq!(kernel.volume.attributes(file).unwrap().blocks, 1 + 25);

    kernel.volume.punch(file, 20..276).unwrap();
    assert_eq!(kernel.volume.usage().free_blocks, free - 19 - 3 - 5);
    kernel.volume.resize(file, 10 * BLOCK_BYTES).unwrap();
    assert_eq!(kernel.volume.usage().free_blocks, free - 9);
    kernel.volume.unreserve(file);
    assert_eq!(kernel.volume.usage().free_blocks, free);
    finish(kernel, &device);
}

#[test]
fn reserved_pages_are_written_however_full_the_volume_is() {
    for (drive, seed) in DRIVES.into_iter().zip(1..) {
        let ((device, mut kernel), mut random) = (small(drive), fastrand::Rng::with_seed(seed));
        let files = ["a", "b", "c"].map(|name| kernel.create(name).unwrap());
        let mut refusals = 0;
        for round in 0..6000 {
            let file = files[random.usize(..files.len())];
            let index = [0, 250, 70_000, 20_000_000][random.usize(..4)] + random.u64(..600);
            let outcome = match random.u32(..100) {
                0..60 => kernel.write(file, index, BLOCK_BYTES, 1),
                60..80 => {
                    kernel.write_back(file, index..index + 100);
                    Ok(())
                }
                80..88 => kernel.punch(file, index..index + 200),
                // These compete for the space.
                88..98 => {
                    let name = format!("{}", round % 7);
                    match kernel
                        .volume
                        .symlink(ROOT, name.as_bytes(), b"a", NewFile::new(0))
                    {
                        Err(error) if error.errno() == libc::EEXIST => {
                            let link = kernel.volume.lookup(ROOT, name.as_bytes()).unwrap().inode;
                            kernel.volume.unlink(ROOT, name.as_bytes()).unwrap();
                            kernel.evict(link)
                        }
                        made => made.map(drop),
                    }
                }
                _ => kernel.sync(),
            };
            match errno(outcome) {
                libc::ENOSPC => refusals += 1,
                errno => assert_eq!(errno, 0, "{drive}"),
            }
        }
        assert!(refusals > 200, "{drive}: {refusals}");
        finish(kernel, &device);
    }
}

#[test]
fn a_page_without_a_reservation_fails_alone_and_freed_space_is_found() {
    for drive in DRIVES {
        let (device, mut kernel) = small(drive);
        let [old, file] = ["old", "file"].map(|name| kernel.create(name).unwrap());
        (0..10).for_each(|index| kernel.write(old, index, 1, 1).unwrap());
        kernel.sync().unwrap();
        kernel.volume.reserve(file, 0..1).unwrap();
        let end = 2 + kernel.volume.reserve(file, 2..10_000).unwrap();
        assert_eq!(kernel.volume.usage().free_blocks, 0);
        assert_eq!(errno(kernel.volume.reserve(file, 1..2)), libc::ENOSPC);

        let outcomes = kernel.start(file, u64::MAX, (0..end).map(|index| (index, 1)));
        kernel.volume.finish_writes(true);
        for (index, outcome) in outcomes.iter().enumerate() {
            let errno = if index == 1 { libc::ENOSPC } else { 0 };
            assert_eq!(outcome.get(), Some(&errno), "{drive}: block {index}");
        }
        kernel.truncate(old, 0).unwrap();
        kernel.write(file, 1, 1, 1).unwrap();
        finish(kernel, &device);
    }
}

#[test]
fn blocks_that_have_room_are_written_without_a_reservation() {
    let (device, mut kernel) = small("ftl=nameless");
    let file = kernel.create("file").unwrap();
    // Each needs indirect blocks of its own.
    let mut index = MAX_FILE_BYTES / BLOCK_BYTES;
    while kernel.volume.has_room_for(1) {
        index -= 255 * 255 * 255 / 2;
        let outcomes = kernel.start(file, MAX_FILE_BYTES, [(index, 1)]);
        kernel.volume.finish_writes(true);
        assert_eq!(outcomes[0].get(), Some(&0));
    }
    assert!(kernel.volume.usage().free_blocks < 5);
    finish(kernel, &device);
}
