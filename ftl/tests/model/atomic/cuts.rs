// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What outlasts garbage collection, wear levelling, power cuts, images and failed allocations.

use super::rig::*;
use crate::{
    bench::{config, UNTIL_FAILURE},
    crash::{load, variants, SMALL},
    forge::sealed,
};
use flashbed_ftl::{
    drive::Control,
    error::Error,
    settings::{Key, Topic},
    stats::Stat,
};

const ROOMY: &str = "spare_percent=50 atomic_write_bytes=32k";

fn atomic_variants() -> impl Iterator<Item = String> {
    let with_buffers = [
        "write_buffer=64k page_size=16k",
        "write_buffer=128k write_streams=2 page_size=16k",
        "write_buffer=128k write_streams=2 page_size=16k cut_keeps=units",
    ];
    let all = variants()
        .into_iter()
        .chain(with_buffers.map(|pairs| format!("{SMALL} {pairs}")));
    all.filter(|pairs| config(pairs).takes(Topic::Transactions))
        .map(|pairs| {
            let least = config(&pairs).settings().get(Key::SparePercent);
            format!("{pairs} {ROOMY} spare_percent={}", least + 50)
        })
}

/// Cuts in each operation of 40 commands, and adds up what those have done.
fn cut_everywhere(pairs: &str, totals: &mut [(Stat, u64)]) {
    let mut aged = Rig::filled(pairs, config(pairs).units());
    aged.work(1500).unwrap();
    aged.verify();
    let image = aged.save();
    for point in 1.. {
        let mut rig = aged.fork(&image);
        rig.work(10).unwrap();
        rig.drive.reset_stats();
        rig.control(Control::PowerCut(point)).unwrap();
        let Err(error) = rig.work(40) else {
            totals
                .iter_mut()
                .for_each(|(stat, sum)| *sum += rig.stat(*stat));
            return;
        };
        assert_eq!(error, Error::PowerOff);
        // In the recovery too.
        let fuse = rig.random.u64(1..200);
        rig.control(Control::PowerCut(fuse)).unwrap();
        let _ = rig.control(Control::PowerOn);
        rig.control(Control::PowerOn).unwrap();
        rig.verify_after_cut();
        rig.work(15).unwrap();
        rig.cycle_power();
    }
}

#[test]
fn every_cut_point_leaves_each_change_whole_or_absent_and_in_order() {
    use Stat::*;
    let stats = [
        GcUnitsMoved,
        WearUnitsMoved,
        SlcUnitsFolded,
        TransactionsCommitted,
        HostUnitsRemapped,
        HostUnitsShared,
        HostAtomicWrites,
        HostBarriers,
    ];
    let mut totals = stats.map(|stat| (stat, 0));
    for pairs in atomic_variants() {
        println!("{pairs}");
        cut_everywhere(&pairs, &mut totals);
    }
    assert!(totals.iter().all(|&(_, sum)| sum > 0), "{totals:?}");
}

/// The flash has several segments and seldom erases, so that runs are dropped while their dead remain.
#[test]
fn a_long_life_of_cuts_brings_no_dead_unit_back() {
    for more in ["", "page_size=16k write_buffer=64k"] {
        let mut rig = Rig::new(
            &format!("capacity=1m planes=2 pages_per_block=32 {ROOMY} spare_percent=9000 {more}"),
            2,
        );
        for round in 0..300 {
            rig.work(150).unwrap();
            if round % 16 == 0 {
                // With few addresses, the journal is cleaned soon.
                rig.discard(32, 224).unwrap();
            }
            rig.cycle_power();
            assert!(rig.stat(Stat::JournalBytes) < 32 << 10);
        }
        assert!(rig.stat(Stat::JournalPrograms) > 5000);
    }
}

/// Its run is the only thing that keeps the OOB of the unit from counting.
#[test]
fn data_that_was_moved_away_never_returns_to_its_first_address() {
    // Enough padding for three segments.
    let mut aged = Rig::filled(
        "capacity=1m planes=1 page_size=256k pages_per_block=2 spare_percent=9000",
        4,
    );
    (0..150).for_each(|_| aged.write(4, true).unwrap());
    let image = aged.save();
    for (commits, turn) in (90..130).flat_map(|commits| [0, 1, 2].map(|turn| (commits, turn))) {
        let mut rig = aged.fork(&image);
        // So that the run is dropped with the record of each segment.
        for _ in 0..turn {
            rig.write(5, true).unwrap();
            rig.discard(5, 1).unwrap();
        }
        rig.pair(REMAP, 1, 0, 1).unwrap();
        for round in 0..commits + 3 {
            if round == commits {
                rig.write(1, true).unwrap();
            }
            rig.pair(SHARE, 3, 2, 1).unwrap();
            if round >= commits {
                rig.cycle_power();
            }
        }
    }
}

#[test]
fn an_image_has_the_shares_and_no_open_transaction() {
    for pairs in atomic_variants() {
        let mut rig = Rig::new(&pairs, 3);
        rig.work(600).unwrap();
        rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
        rig.call_with(FREE, (0, 0, 32), &mut []).unwrap();
        let image = rig.save();
        let mut loaded = rig.fork(&image);
        assert_eq!(loaded.call(COMMIT), Err(Error::NoTransaction));
        loaded.verify();
        for stat in [Stat::SharedUnits, Stat::JournalBytes, Stat::MapBytes] {
            assert_eq!(loaded.stat(stat), rig.stat(stat), "{stat:?} of {pairs}");
        }
        let holding = rig.units.iter().filter(|&&tag| tag != 0).count();
        assert_eq!(loaded.drive.mapped_units().count(), holding);
        loaded.sender.transaction = 0;
        loaded.work(200).unwrap();
        loaded.cycle_power();
    }
}

#[test]
fn a_forged_image_of_a_journal_is_refused_or_sound() {
    let mut rig = Rig::new(&format!("{SMALL} {ROOMY} store_data=0"), 4);
    (0..64).for_each(|unit| rig.write(unit, false).unwrap());
    for to in 0..20 {
        rig.pair([SHARE, REMAP][to as usize % 2], 70 + 3 * to, 2 * to, 4)
            .unwrap();
    }
    let (image, journal, mut refused) = (rig.save(), rig.stat(Stat::JournalBytes) as usize, 0);
    for _ in 0..2000 {
        let mut forged = image.clone();
        // The last chunk and the journal's checksum follow it.
        let at = image.len() - 16 - 8 * rig.random.usize(1..=journal / 8);
        forged[at + [0, 0, 0, 1, 4, 7][rig.random.usize(..6)]] ^= 1 << rig.random.u8(..8);
        let Ok(drive) = load(&sealed(forged)) else {
            refused += 1;
            continue;
        };
        rig.drive = drive;
        (0..256)
            .step_by(8)
            .for_each(|to| rig.pair(SHARE, to, (to + 100) % 248, 8).unwrap());
        rig.drive.check().unwrap();
    }
    assert!((200..1900).contains(&refused), "{refused}");
}

#[test]
fn a_failed_allocation_in_a_commit_changes_and_leaks_nothing() {
    let (mut rig, mut failures) = (
        Rig::new(
            &format!("capacity=2m planes=2 pages_per_block=4 {ROOMY}"),
            5,
        ),
        0,
    );
    for round in 0..4000 {
        UNTIL_FAILURE.set(Some(rig.random.u64(..24)));
        let outcome = rig.work(1);
        UNTIL_FAILURE.set(None);
        if let Err(error) = outcome {
            assert_eq!(error, Error::OutOfMemory);
            assert_eq!(rig.stat(Stat::TransactionsOpen), 0);
            rig.verify();
            failures += 1;
        }
        if round % 100 == 0 {
            rig.cycle_power();
        }
    }
    assert!(failures > 200, "{failures}");
}

#[test]
fn a_barrier_makes_nothing_durable() {
    let mut rig = Rig::filled("capacity=16m write_buffer=1m", 0);
    for unit in 0..50 {
        rig.write(unit, false).unwrap();
        let before = rig.now;
        rig.barrier().unwrap();
        assert_eq!((rig.now - before).0, 1000);
    }
    assert_eq!(rig.stat(Stat::FlashPrograms), 0);
    assert!(rig.cycle_power());
}

#[test]
fn only_a_barrier_keeps_a_commit_block_behind_its_journal() {
    let left = |has_barrier| {
        let mut rig = Rig::filled("capacity=16m write_buffer=64k", 0);
        // The commit block's last version is still in the buffer, ahead of the journal.
        (0..4).for_each(|unit| rig.write(unit, false).unwrap());
        if has_barrier {
            rig.barrier().unwrap();
        }
        rig.write(0, false).unwrap();
        (100..105).for_each(|unit| rig.write(unit, false).unwrap());
        rig.cycle_power();
        rig.units[..4].to_vec()
    };
    assert_eq!(
        (left(false), left(true)),
        (vec![5, 0, 0, 0], vec![1, 2, 0, 0])
    );
}
