// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts, and a daemon that dies.

use crate::{
    model::{read_files, Files, Model},
    *,
};
use flashbed_client::Control;
use nwfs::BLOCK;

const COLD: usize = 120 * BLOCK;

fn cycle_power(device: &Emulator) {
    device.control(Control::PowerCut(0)).unwrap();
    device.control(Control::PowerOn).unwrap();
}

/// Whether `found` can come of a crash after `history`, which starts at the last sync.
///
/// The names are those of one moment. Data is overwritten in place, so each byte is one that its file
/// has had there since the sync.
fn is_possible(found: &Files, history: &[Files]) -> bool {
    let names = |files: &Files| {
        Vec::from_iter(
            files
                .iter()
                .map(|(path, (generation, _))| (path.clone(), *generation)),
        )
    };
    let is_explained = |(generation, bytes): &(u64, Vec<u8>)| {
        let versions = Vec::from_iter(
            history
                .iter()
                .flat_map(Files::values)
                .filter(|file| file.0 == *generation)
                .map(|file| &file.1),
        );
        // A write of several blocks may stop after any of them.
        let is_between = |pair: &[&Vec<u8>]| {
            bytes.len() % BLOCK == 0 && (pair[0].len()..pair[1].len()).contains(&bytes.len())
        };
        let has_size = versions.iter().any(|version| version.len() == bytes.len())
            || versions.windows(2).any(is_between);
        let was_there = |(at, byte)| {
            versions
                .iter()
                .any(|version| version.get(at).unwrap_or(&0) == byte)
        };
        versions.contains(&bytes) || (has_size && (0_usize..).zip(bytes).all(was_there))
    };
    history.iter().any(|files| names(files) == names(found)) && found.values().all(is_explained)
}

/// A volume on a device that is cleaning and wear levelling.
fn aged(drive: &str) -> (Emulator, Volume, Model) {
    let device = small(drive);
    let mut volume = format(&device);
    put(&mut volume, "cold", &pattern(1, COLD));
    let mut model = Model::new(&mut volume, 7);
    while stat(&device, Stat::WearSwaps) == 0 {
        for _ in 0..10 {
            model.step(&mut volume).unwrap();
        }
    }
    volume.sync().unwrap();
    (device, volume, model)
}

/// Runs the workload until it fails, and returns the history since the last sync, if it does.
fn work(volume: &mut Volume, model: &mut Model, steps: usize) -> Option<Vec<Files>> {
    let mut history = vec![model.files.clone()];
    for _ in 0..steps {
        let result = model.step(volume);
        history.push(model.files.clone());
        match result {
            Ok(true) => history = vec![model.files.clone()],
            Ok(false) => {}
            Err(error) => {
                assert_eq!(error.errno(), libc::EIO, "{error}");
                return Some(history);
            }
        }
    }
    None
}

#[track_caller]
fn check_recovery(device: &Emulator, history: &[Files], what: &str) {
    let findings = nwfs::fsck(device.channel(), Access::ReadOnly).unwrap();
    assert_eq!(findings.faults, [""; 0], "{what}");
    let mut volume = mount(device);
    assert!(is_possible(&read_files(&mut volume), history), "{what}");
    assert!(get(&mut volume, "cold") == pattern(1, COLD), "{what}");
    assert_eq!(volume.usage(), findings.usage, "{what}");
    finish(volume, device);
}

/// A workload that spans commits, a checkpoint, cleaning and wear levelling.
fn cut_everywhere(drive: &str) {
    // Large pages take fewer flash operations.
    let steps = if drive.contains("page_size=16k") {
        140
    } else {
        70
    };
    for cut in 1.. {
        let (device, mut volume, mut model) = aged(drive);
        let before = [Stat::GcVictims, Stat::WearSwaps].map(|counter| stat(&device, counter));
        device.control(Control::PowerCut(cut)).unwrap();
        let Some(history) = work(&mut volume, &mut model, steps) else {
            assert!(
                cut > 150 && stat(&device, Stat::GcVictims) > before[0],
                "{drive}: {cut} cuts"
            );
            return println!(
                "{drive}: {cut} cuts, {} swaps",
                stat(&device, Stat::WearSwaps) - before[1]
            );
        };
        drop(volume);
        cycle_power(&device);
        // Another in the recovery, early or late.
        device.control(Control::PowerCut(cut * cut % 613)).unwrap();
        drop(Volume::open(device.channel(), Access::ReadWrite));
        cycle_power(&device);
        check_recovery(&device, &history, &format!("{drive}, cut {cut}"));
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

#[test]
fn a_daemon_that_dies_loses_nothing_synced() {
    for drive in DRIVES {
        let (device, mut volume, mut model) = aged(drive);
        for round in 0..60 {
            let mut history = vec![model.files.clone()];
            for _ in 0..round {
                if model.step(&mut volume).unwrap() {
                    history.clear();
                }
                history.push(model.files.clone());
            }
            drop(volume);
            let seen_read_only =
                read_files(&mut Volume::open(device.channel(), Access::ReadOnly).unwrap());
            check_recovery(&device, &history, drive);
            volume = mount(&device);
            model.files = read_files(&mut volume);
            assert!(model.files == seen_read_only);
        }
    }
}

/// 4 MiB, with which the volume writes its data, but does not commit.
const BATCH: usize = 1024 * BLOCK;

fn roomy() -> (Emulator, Volume) {
    let device = Emulator::with_settings("ftl=nameless capacity=32m").unwrap();
    let volume = format(&device);
    (device, volume)
}

fn crash(volume: Volume, device: &Emulator) -> Volume {
    drop(volume);
    cycle_power(device);
    mount(device)
}

// The four points of Zhang's Section 4.4.7.

#[test]
fn a_crash_after_data_and_metadata_keeps_both() {
    let (device, mut volume) = roomy();
    put(&mut volume, "file", &pattern(1, 100_000));
    volume.sync().unwrap();
    let mut volume = crash(volume, &device);
    assert!(get(&mut volume, "file") == pattern(1, 100_000));
    finish(volume, &device);
}

#[test]
fn a_crash_before_a_pointer_is_updated_finds_the_data() {
    let (device, mut volume) = roomy();
    let file = put(&mut volume, "file", &pattern(1, BATCH));
    volume.sync().unwrap();
    // The cut comes while the overwrites are in flight, so no pointer learns its new name.
    device.control(Control::PowerCut(500)).unwrap();
    assert_eq!(errno(volume.write(file, 0, &pattern(2, BATCH))), libc::EIO);
    let mut volume = crash(volume, &device);
    let (found, old, new) = (
        get(&mut volume, "file"),
        pattern(1, BATCH),
        pattern(2, BATCH),
    );
    let done = found
        .chunks(BLOCK)
        .zip(new.chunks(BLOCK))
        .take_while(|(a, b)| a == b)
        .count()
        * BLOCK;
    assert!(done > 400 * BLOCK && done < BATCH && found[done..] == old[done..]);
    finish(volume, &device);
}

#[test]
fn a_crash_before_the_commit_keeps_overwrites_and_frees_new_blocks() {
    let (device, mut volume) = roomy();
    let file = put(&mut volume, "file", &pattern(1, BATCH / 2));
    volume.sync().unwrap();
    let free = stat(&device, Stat::NamelessFreeBytes);
    volume.write(file, 0, &pattern(2, BATCH)).unwrap();
    assert_eq!(
        stat(&device, Stat::NamelessFreeBytes),
        free - BATCH as u64 / 2
    );
    let mut volume = crash(volume, &device);
    assert!(get(&mut volume, "file") == pattern(2, BATCH)[..BATCH / 2]);
    assert!(stat(&device, Stat::NamelessFreeBytes) >= free);
    finish(volume, &device);
}

#[test]
fn a_crash_before_a_migration_is_followed_keeps_the_data() {
    let (device, mut volume, mut model) = aged("ftl=nameless");
    while !model.step(&mut volume).unwrap() || stat(&device, Stat::NamelessPending) == 0 {}
    let mut volume = crash(volume, &device);
    assert!(read_files(&mut volume) == model.files && get(&mut volume, "cold") == pattern(1, COLD));
    finish(volume, &device);
    assert_eq!(stat(&device, Stat::NamelessPending), 0);
}

#[test]
fn a_block_that_was_given_up_never_comes_back() {
    let (device, mut volume) = roomy();
    let file = put(&mut volume, "file", &pattern(1, BATCH));
    volume.sync().unwrap();
    volume.write(file, 0, &pattern(2, BATCH)).unwrap();
    volume.truncate(file, 0).unwrap();
    volume.write(file, 0, &pattern(3, BATCH)).unwrap();
    volume.unlink(ROOT, b"file").unwrap();
    assert_eq!(put(&mut volume, "other", &pattern(4, BATCH)), file);
    let mut volume = crash(volume, &device);
    assert!(get(&mut volume, "file") == pattern(2, BATCH));
    finish(volume, &device);
}

#[test]
fn a_file_that_was_unlinked_while_open_is_freed_after_a_crash() {
    for drive in DRIVES {
        let device = small(drive);
        let mut volume = format(&device);
        let (empty, file) = (
            volume.usage(),
            put(&mut volume, "file", &pattern(1, 300_000)),
        );
        volume.pin(file);
        volume.unlink(ROOT, b"file").unwrap();
        volume.sync().unwrap();
        assert!(volume.read(file, 0, usize::MAX).unwrap() == pattern(1, 300_000));
        let volume = crash(volume, &device);
        assert_eq!(volume.usage(), empty);
        finish(volume, &device);
    }
}

#[test]
fn changes_are_committed_within_five_seconds() {
    let (device, mut volume) = roomy();
    put(&mut volume, "early", b"kept");
    device.sleep(std::time::Duration::from_secs(5));
    volume.tick().unwrap();
    put(&mut volume, "late", b"lost");
    volume.tick().unwrap();
    let mut volume = crash(volume, &device);
    assert_eq!(get(&mut volume, "early"), b"kept");
    assert_eq!(errno(volume.lookup(ROOT, b"late")), libc::ENOENT);
}
