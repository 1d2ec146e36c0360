// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What is refused rather than waited for.

use super::*;
use crate::{format::BLOCK_BYTES, portable::Pointer, InodeNumber};

/// The errors of a read and of a write of one block. Neither may take any of the device's time.
fn errnos(kernel: &mut Kernel, file: InodeNumber, index: u64) -> [i32; 2] {
    let (volume, mut found) = (&mut kernel.volume, [Pointer::Hole]);
    let start = volume.now();
    let read = errno(volume.locate_nowait(file, index, &mut found));
    let written = errno(volume.check_write_nowait(file, index..index + 1));
    assert_eq!(volume.now(), start);
    [read, written]
}

#[test]
fn a_hole_a_write_in_flight_and_cold_metadata_give_eagain() {
    for drive in DRIVES {
        let (device, mut kernel) = small(drive);
        let file = kernel.create("file").unwrap();
        for index in [0, 1, 100] {
            kernel.write(file, index, BLOCK_BYTES, 7).unwrap();
        }
        kernel.sync().unwrap();
        assert_eq!(errnos(&mut kernel, file, 100), [0, 0]);
        assert_eq!(errnos(&mut kernel, file, 2), [0, libc::EAGAIN]);

        kernel.start(file, 0, [(1, 8)]);
        assert_eq!(errnos(&mut kernel, file, 1), [libc::EAGAIN; 2]);
        assert_eq!(errnos(&mut kernel, file, 0), [0, 0]);

        kernel.volume.settle().unwrap();
        kernel.volume.drop_caches();
        assert_eq!(kernel.read(file, 1).unwrap(), 8);
        // Only this one has its pointer in an indirect block.
        assert_eq!(errnos(&mut kernel, file, 100), [libc::EAGAIN; 2]);
        assert_eq!(errnos(&mut kernel, file, 1), [0, 0]);
        finish(kernel, &device);
    }
}
