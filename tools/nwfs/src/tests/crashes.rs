// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts while pages are dirty or in flight.

use super::{
    workload::{read_files, File, Files, Workload, ORPHAN},
    *,
};

/// Whether `found` can come of a crash after `history`, which starts at the last sync.
///
/// The names are those of one moment, and each block is one that its file has had there since.
fn is_possible(found: &Files, history: &[Files]) -> bool {
    let names = |files: &Files| {
        let named = files.iter().filter(|(&name, _)| name != ORPHAN);
        Vec::from_iter(named.map(|(&name, file)| (name, file.generation)))
    };
    let is_explained = |file: &File| {
        let versions = history.iter().flat_map(Files::values);
        let versions =
            Vec::from_iter(versions.filter(|version| version.generation == file.generation));
        let mut indexes = file.blocks.keys().chain(versions[0].blocks.keys());
        versions.iter().any(|version| version.size <= file.size)
            && versions.iter().any(|version| version.size >= file.size)
            && indexes.all(|index| {
                versions
                    .iter()
                    .any(|version| version.blocks.get(index) == file.blocks.get(index))
            })
    };
    history.iter().any(|files| names(files) == names(found)) && found.values().all(is_explained)
}

fn cut_everywhere(drive: &str) {
    for cut in 1.. {
        let (device, mut kernel, mut workload) = Workload::aged(drive, 7);
        let victims = stat(&device, Stat::GcVictims);
        device.control(Control::PowerCut(cut)).unwrap();
        let Err(error) = workload.run(&mut kernel, &device, 120) else {
            return assert!(
                cut > 150 && stat(&device, Stat::GcVictims) > victims,
                "{drive}: {cut} cuts"
            );
        };
        assert_eq!(error.errno(), libc::EIO, "{drive}, cut {cut}: {error}");
        // If the cut came in a read, there may be nothing left to write.
        if kernel.sync().is_ok() {
            workload
                .history
                .drain(..workload.history.len().saturating_sub(2));
        }
        drop(kernel);
        cycle_power(&device);
        assert!(check(&device));
        let mut kernel = Kernel::mount(&device).unwrap();
        assert!(
            is_possible(&read_files(&mut kernel), &workload.history),
            "{drive}, cut {cut}"
        );
        finish(kernel, &device);
    }
}

#[test]
fn a_cut_at_every_flash_operation_loses_nothing_synced() {
    std::thread::scope(|scope| {
        for drive in DRIVES {
            scope.spawn(move || cut_everywhere(drive));
        }
    });
}
