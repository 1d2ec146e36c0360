// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the temperatures of files do to a drive with SAW.

use crate::{finish, format, small};
use flashbed_ftl::stats::Stat;
use nwfs::{NewFile, Rename, Saw, BLOCK, ROOT};

/// Rewrites one of two files all the time. Returns the sum of the squares of the blocks' erases.
fn wear(hot_name: &[u8]) -> u64 {
    // SAW chooses among the erased blocks.
    let device = small("ftl=page wear_levelling=saw gc_start_blocks=10 spare_percent=50");
    let (mut volume, mut saw) = (format(&device), Saw::default());
    saw.interval = 20;
    volume.set_saw(saw);
    let [cold, hot] = [&b"a.jpg"[..], b"new"].map(|name| {
        volume
            .create(ROOT, name, NewFile::regular(0o644))
            .unwrap()
            .inode
    });
    volume
        .rename((ROOT, b"new"), (ROOT, hot_name), Rename::Replace)
        .unwrap();
    for round in 0..200 {
        volume
            .write(cold, round * BLOCK as u64, &[1; BLOCK])
            .unwrap();
        volume.write(hot, 0, &[round as u8; 16 * BLOCK]).unwrap();
        volume.sync().unwrap();
    }
    assert_eq!(volume.read(hot, 0, 1).unwrap(), [199]);
    finish(volume, &device);
    device.counters().stats.get(Stat::WearSumOfSquares)
}

#[test]
fn a_hot_file_of_its_own_type_spares_the_worn_blocks() {
    assert_eq!(wear(b"b.jpg"), wear(b"c.JPG"));
    assert!(wear(b"b.db") < wear(b"b.jpg"));
}
