// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Each refusal has its errno, and changes nothing.

use super::rig::*;
use crate::bench::{settings, MIB};
use flashbed_ftl::{
    drive::{Control, Sender, MAX_SHARERS, MAX_TRANSACTIONS},
    error::Error,
    stats::Stat,
};

#[test]
fn ranges_must_exist_and_lie_apart() {
    let mut rig = Rig::filled("capacity=4m", 1024);
    for subtype in [REMAP, SHARE] {
        for (to, from, count, error) in [
            (0, 0, 1, Error::Overlap),
            (7, 0, 8, Error::Overlap),
            (0, 7, 8, Error::Overlap),
            (1017, 0, 8, Error::OutOfRange),
            (0, 1017, 8, Error::OutOfRange),
            (0, u64::MAX, 8, Error::OutOfRange),
            (u64::MAX - 3, 0, 8, Error::OutOfRange),
            (0, 8, 0, Error::WrongSize),
            (0, 1 << 20, 65_537, Error::WrongSize),
        ] {
            assert_eq!(rig.pair(subtype, to, from, count), Err(error));
        }
    }
    assert_eq!(rig.stat(Stat::FlashPrograms), 0);
    rig.pair(SHARE, 8, 0, 8).unwrap();
    rig.pair(REMAP, 1016, 1008, 8).unwrap();
    rig.verify();
}

#[test]
fn nothing_commits_that_would_change_an_unwritable_unit() {
    let mut rig = Rig::filled("capacity=4m atomic_write_bytes=16k", 16);
    rig.control(Control::parse("unwritable 4096 512").unwrap())
        .unwrap();
    assert_eq!(rig.pair(SHARE, 0, 8, 4), Err(Error::Unwritable));
    assert_eq!(rig.pair(REMAP, 8, 0, 4), Err(Error::Unwritable));
    assert_eq!(rig.write_atomically(0, 4), Err(Error::Unwritable));
    rig.pair(SHARE, 8, 0, 4).unwrap();
    rig.verify();
}

#[test]
fn a_hole_can_be_shared_and_moved_on_a_new_drive() {
    let mut rig = Rig::new("capacity=4m", 1);
    rig.pair(SHARE, 8, 0, 8).unwrap();
    rig.write(9, false).unwrap();
    rig.pair(REMAP, 8, 0, 8).unwrap();
    rig.verify();
    rig.cycle_power();
}

#[test]
fn a_unit_has_at_most_255_addresses() {
    let mut rig = Rig::filled("capacity=4m", 2);
    (1..MAX_SHARERS).for_each(|copy| rig.pair(SHARE, 2 * copy + 1, 1, 1).unwrap());
    let ram = rig.stat(Stat::RamBytes);
    assert_eq!(rig.pair(SHARE, 1000, 0, 2), Err(Error::TooManySharers));
    assert_eq!(rig.stat(Stat::RamBytes), ram);
    rig.verify();
    // Neither of these adds one.
    rig.pair(SHARE, 3, 1, 1).unwrap();
    rig.pair(REMAP, 1000, 0, 2).unwrap();
    rig.write(3, false).unwrap();
    rig.pair(SHARE, 900, 5, 1).unwrap();
    rig.cycle_power();
    assert_eq!(rig.pair(SHARE, 901, 5, 1), Err(Error::TooManySharers));
}

#[test]
fn a_transaction_goes_up_to_its_limits_and_a_step_that_fails_aborts_it() {
    let mut rig = Rig::filled("capacity=1g", 0);
    let last_steps = [
        (WRITE, (300, 0, 1), 27),
        (REMAP, (200_000, 0, 1), 27),
        (SHARE, (1, 0, 2), 22),
        (READ, (1 << 20, 0, 1), 34),
        (BARRIER, (0, 0, 0), 22),
    ];
    for last in last_steps.map(Some).into_iter().chain([None]) {
        rig.sender.transaction = 0;
        rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
        for _ in 0..16 {
            rig.call_with(WRITE, (0, 0, 256), &mut [7; 256]).unwrap();
        }
        rig.call_with(FREE, (65_536, 0, 65_536), &mut []).unwrap();
        rig.call_with(FREE, (256, 0, 65_280), &mut []).unwrap();
        if let Some((subtype, range, errno)) = last {
            let data = &mut [8][..usize::from(matches!(subtype, READ | WRITE))];
            assert_eq!(
                rig.call_with(subtype, range, data).map_err(Error::errno),
                Err(errno)
            );
            assert_eq!(rig.call(COMMIT), Err(Error::NoTransaction));
        }
    }
    rig.call(COMMIT).unwrap();
    assert_eq!(rig.stat(Stat::FlashBytesProgrammed), MIB + 4096);
    rig.note_durable((0..256).map(|unit| (unit, 7)));
    rig.verify();
}

#[test]
fn a_commit_without_room_is_an_abort() {
    let mut rig = Rig::filled("capacity=4m planes=1 pages_per_block=8", 1024);
    rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
    rig.call_with(WRITE, (0, 0, 256), &mut [7; 256]).unwrap();
    assert_eq!(rig.call(COMMIT), Err(Error::NoSpare));
    assert_eq!(rig.call(COMMIT), Err(Error::NoTransaction));
    assert_eq!(rig.stat(Stat::TransactionsAborted), 1);
    rig.verify();
}

#[test]
fn transactions_keep_to_the_ram_limit_and_shared_data_can_be_discarded_there() {
    let mut rig = Rig::filled("capacity=64m ram_limit=4m", 16);
    rig.pair(SHARE, 16, 0, 16).unwrap();
    rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
    let refusal = (0..1024).find_map(|unit| {
        assert!(rig.stat(Stat::RamBytes) <= 4 * MIB);
        rig.call_with(WRITE, (100 + unit, 0, 1), &mut [7]).err()
    });
    assert_eq!(refusal, Some(Error::RamLimit));
    rig.sender.transaction = 0;
    let refusal = (100..2000).find_map(|unit| rig.write(unit, false).err());
    assert_eq!(refusal, Some(Error::RamLimit));
    (0..32).for_each(|unit| rig.discard(unit, 1).unwrap());
    rig.verify();
}

#[test]
fn a_transaction_is_its_owners_and_ends_with_it_or_the_power() {
    let mut rig = Rig::filled("capacity=4m", 8);
    let owners = [(); 2].map(|()| rig.drive.new_owner());
    let mut open = Vec::new();
    for index in 0..MAX_TRANSACTIONS {
        rig.sender = Sender {
            owner: owners[index % 2],
            transaction: 0,
        };
        rig.sender.transaction = rig.call(BEGIN).unwrap() as u32;
        rig.call_with(FREE, (0, 0, 8), &mut []).unwrap();
        open.push(rig.sender);
    }
    rig.sender.owner = owners[0];
    assert_eq!(rig.call(COMMIT), Err(Error::NoTransaction));
    rig.sender.transaction = 0;
    assert_eq!(rig.call(COMMIT), Err(Error::NoTransaction));
    assert_eq!(rig.call(BEGIN), Err(Error::TooManyTransactions));
    rig.verify();

    rig.drive.abort_transactions(owners[0], rig.now);
    assert_eq!(rig.stat(Stat::TransactionsOpen), 32);
    rig.control(Control::PowerCut(0)).unwrap();
    rig.control(Control::PowerOn).unwrap();
    rig.call(BEGIN).unwrap();
    for sender in open {
        rig.sender = sender;
        assert_eq!(
            rig.call_with(WRITE, (0, 0, 1), &mut [7]),
            Err(Error::NoTransaction)
        );
        assert_eq!(rig.call(COMMIT), Err(Error::NoTransaction));
    }
    assert_eq!(rig.stat(Stat::TransactionsAborted), 64);
    rig.verify();
}

#[test]
fn other_ftls_say_that_they_lack_them() {
    for ftl in ["hybrid", "dftl", "nameless", "zoned", "fsdv"] {
        let mut rig = Rig::new(&format!("capacity=64m ftl={ftl}"), 1);
        assert_eq!(rig.pair(SHARE, 8, 0, 8), Err(Error::Unsupported));
        assert_eq!(rig.write_atomically(0, 2), Err(Error::Unsupported));
        for subtype in [BEGIN, COMMIT, ABORT, BARRIER] {
            assert_eq!(rig.call(subtype), Err(Error::Unsupported));
        }
        let atomic = settings(&format!("ftl={ftl} atomic_write_bytes=16k"));
        assert!(atomic.resolve(1 << 30).is_err());
    }
    assert!(settings("atomic_write_bytes=12k").resolve(1 << 30).is_err());
}
