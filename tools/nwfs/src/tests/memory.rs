// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Allocations that fail.

use super::{
    workload::{read_files, Workload},
    *,
};
use crate::{home::shortage::fail_every, Error, NewFile, Rename, Volume, ROOT};

#[test]
fn a_failed_allocation_loses_nothing() {
    for drive in DRIVES {
        let (device, mut kernel, mut workload) = Workload::aged(drive, 3);
        for period in 1..=24 {
            finish(kernel, &device);
            kernel = Kernel::mount(&device).unwrap();
            fail_every(period);
            workload.run(&mut kernel, &device, 200).unwrap();
            workload.verify(&mut kernel);
            fail_every(0);
            assert!(kernel.shortages > 0 && !kernel.volume.is_aborted());
            workload.settle(&mut kernel).unwrap();
        }
        finish(kernel, &device);
    }
}

/// All that the root has.
fn listing(volume: &mut Volume) -> impl PartialEq + std::fmt::Debug {
    let entries = volume.read_directory(ROOT, 0).unwrap();
    let files = Vec::from_iter(
        entries
            .iter()
            .map(|entry| volume.attributes(entry.inode).unwrap()),
    );
    (entries, files, volume.usage())
}

#[test]
fn an_operation_on_names_that_lacks_memory_changes_nothing() {
    let operations: [fn(&mut Volume) -> Result; 8] = [
        |volume| volume.create(ROOT, b"file", NewFile::regular(0)).map(drop),
        |volume| volume.create(ROOT, b"dir", NewFile::directory(0)).map(drop),
        |volume| {
            volume
                .symlink(ROOT, b"soft", &[b'x'; 4095], NewFile::new(0))
                .map(drop)
        },
        |volume| volume.link(2, ROOT, b"hard").map(drop),
        |volume| volume.rename((ROOT, b"file"), (3, b"inner"), Rename::NoReplace),
        |volume| volume.rename((3, b"inner"), (ROOT, b"soft"), Rename::Replace),
        |volume| volume.unlink(ROOT, b"hard"),
        |volume| volume.remove_directory(ROOT, b"dir"),
    ];
    for (count, operation) in operations.iter().enumerate() {
        for period in 1.. {
            let (device, mut kernel) = small("ftl=nameless");
            operations[..count]
                .iter()
                .for_each(|earlier| earlier(&mut kernel.volume).unwrap());
            kernel.volume.close().unwrap();
            let mut volume = Kernel::mount(&device).unwrap().volume;
            let before = listing(&mut volume);
            volume.drop_caches();
            fail_every(period);
            let outcome = errno(operation(&mut volume));
            fail_every(0);
            if outcome == 0 {
                assert!(period > 5);
                break;
            }
            assert_eq!((outcome, listing(&mut volume)), (libc::ENOMEM, before));
            operation(&mut volume).unwrap();
            volume.close().unwrap();
            check(&device);
        }
    }
}

#[test]
fn a_recovery_that_lacks_memory_can_be_tried_again() {
    for drive in DRIVES {
        let (device, mut kernel, mut workload) = Workload::aged(drive, 5);
        workload.run(&mut kernel, &device, 100).unwrap();
        kernel.sync().unwrap();
        drop(kernel);
        cycle_power(&device);
        let mut period = 0;
        let mut kernel = loop {
            period += 1;
            fail_every(period);
            match Kernel::mount(&device) {
                Ok(kernel) => break kernel,
                Err(error) => assert!(matches!(error, Error::Refused(libc::ENOMEM)), "{error}"),
            }
        };
        fail_every(0);
        assert!(period > 10);
        assert_eq!(read_files(&mut kernel), workload.files);
        finish(kernel, &device);
    }
}
