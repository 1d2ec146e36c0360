// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the commands cost, in flash and in time.

use super::rig::*;
use crate::bench::MIB;
use flashbed_ftl::{error::Error, stats::Stat};

#[test]
fn sharing_64_mib_programs_under_a_hundredth_of_that() {
    for page_size in ["2k", "4k", "16k"] {
        let mut rig = Rig::filled(
            &format!("capacity=192m store_data=0 page_size={page_size}"),
            0,
        );
        let count = rig.units.len() as u64 / 3;
        // In no order, so that the stamps have none.
        let mut order = Vec::from_iter(0..count);
        rig.random.shuffle(&mut order);
        order
            .iter()
            .for_each(|&unit| rig.write(unit, false).unwrap());
        rig.flush().unwrap();
        for round in 1..=30 {
            rig.drive.reset_stats();
            rig.pair(SHARE, count + round % 2 * count, 0, count)
                .unwrap();
            let programmed = rig.stat(Stat::FlashBytesProgrammed);
            let least = 8 * count;
            assert!(
                (least..64 * MIB / 100).contains(&programmed),
                "{programmed} in round {round} with {page_size}"
            );
            assert_eq!(
                rig.stat(Stat::JournalPrograms),
                rig.stat(Stat::FlashPrograms)
            );
        }
        assert_eq!(rig.stat(Stat::SharedUnits), 2 * count);
        rig.cycle_power();
    }
}

#[test]
fn the_journal_stays_in_proportion_to_what_it_maps() {
    let mut rig = Rig::filled("capacity=128m", 32_768);
    for _ in 0..600 {
        rig.pair(SHARE, 4096, 0, 4096).unwrap();
        assert!(rig.stat(Stat::JournalBytes) < 80 * 8192);
    }
    rig.cycle_power();
}

#[test]
fn garbage_collection_copies_a_shared_unit_once() {
    let mut rig = Rig::filled("capacity=2m planes=1 pages_per_block=8 gc=fifo", 4);
    (1..100).for_each(|copy| rig.pair(SHARE, 4 * copy, 0, 4).unwrap());
    rig.drive.reset_stats();
    (0..3000).for_each(|_| rig.write(500, false).unwrap());
    assert!(
        (4..40).contains(&rig.stat(Stat::GcUnitsMoved)),
        "{}",
        rig.stat(Stat::GcUnitsMoved)
    );
    assert_eq!(rig.stat(Stat::JournalPrograms), 0);
    rig.verify();
    rig.cycle_power();
}

#[test]
fn a_commit_programs_its_data_side_by_side_and_then_a_record() {
    let mut rig = Rig::filled("capacity=16m", 0);
    rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
    for range in 0..8 {
        rig.call_with(WRITE, (100 * range, 0, 1), &mut [7]).unwrap();
    }
    rig.drive.reset_stats();
    let start = rig.now;
    rig.call(COMMIT).unwrap();
    assert_eq!((rig.now - start).0, 2 * 214_000);
    assert_eq!(
        (
            rig.stat(Stat::FlashPrograms),
            rig.stat(Stat::JournalPrograms)
        ),
        (9, 1)
    );
}

#[test]
fn a_share_is_recorded_only_once_its_source_is_on_flash() {
    // The source is still in the buffer, or has just left it.
    for writes in [1, 9] {
        let mut rig = Rig::filled("capacity=16m write_buffer=64k", 0);
        (0..writes).for_each(|unit| rig.write(unit, false).unwrap());
        rig.pair(SHARE, 100, 0, 1).unwrap();
        assert!(rig.now.0 > 2 * 214_000, "{:?} after {writes}", rig.now);
    }
}

#[test]
fn an_aborted_transaction_programs_nothing_and_gives_its_ram_back() {
    let mut rig = Rig::filled("capacity=16m", 8);
    let mut ram = Vec::new();
    for _ in 0..2 {
        rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
        rig.call_with(WRITE, (0, 0, 256), &mut [7; 256]).unwrap();
        ram.push(rig.stat(Stat::RamBytes));
        rig.call(ABORT).unwrap();
        ram.push(rig.stat(Stat::RamBytes));
        rig.sender.transaction = 0;
    }
    assert!(ram[0] > ram[1] + MIB && ram[..2] == ram[2..], "{ram:?}");
    assert_eq!(rig.stat(Stat::FlashPrograms), 0);
    rig.verify();
}

#[test]
fn a_full_drive_has_room_for_its_longest_atomic_write() {
    for pairs in [
        "planes=1 pages_per_block=4",
        "planes=7 page_size=16k",
        "page_size=2k",
    ] {
        let pairs = format!("capacity=4m atomic_write_bytes=512k {pairs}");
        let units = crate::bench::config(&pairs).units();
        let mut rig = Rig::filled(&pairs, units);
        for _ in 0..100 {
            let first = rig.random.u64(..=units - units / 8);
            rig.write_atomically(first, units / 8).unwrap();
        }
        assert!(matches!(
            rig.write_atomically(0, units / 8 + 1),
            Err(Error::Limit(_))
        ));
        rig.cycle_power();
    }
}
