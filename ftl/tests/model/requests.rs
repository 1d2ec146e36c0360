// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The edges of the block interface.

use crate::bench::{Bench, KIB, MIB};
use flashbed_ftl::{
    drive::{Command, Extent, NoData},
    error::Error,
    stats::Stat,
    types::Nanos,
};

#[test]
fn bad_extents_are_refused_and_change_nothing() {
    let mut drive = Bench::new("capacity=1g").drive;
    let kinds = [
        Command::Read,
        Command::Write,
        Command::Discard,
        Command::WriteZeroes,
    ];
    let cases = [
        (1, 512, Error::Unaligned),
        (0, 513, Error::Unaligned),
        (1024 * MIB, 512, Error::OutOfRange),
        (1024 * MIB - 512, 1024, Error::OutOfRange),
        (u64::MAX - 511, 1024, Error::OutOfRange),
        (0, 256 * MIB + 512, Error::TooLong),
    ];
    for kind in kinds {
        for (offset, len, error) in cases {
            assert_eq!(
                drive.submit(kind(Extent { offset, len }), &mut NoData, Nanos(0)),
                Err(error)
            );
        }
    }
    let long = Command::Write(Extent {
        offset: 0,
        len: MIB + 512,
    });
    assert_eq!(
        drive.submit(long, &mut NoData, Nanos(0)),
        Err(Error::TooLong)
    );
    let stats = drive.stats();
    assert_eq!(
        [Stat::HostErrors, Stat::HostWrites, Stat::FlashPrograms].map(|stat| stats.get(stat)),
        [25, 0, 0]
    );
}

#[test]
fn the_end_of_time_does_not_overflow() {
    let mut bench = Bench::new("capacity=1m channels=1 page_size=8k");
    bench.now = Nanos(u64::MAX - 1);
    bench.scatter(MIB, 2_000);
    bench.verify();
}

#[test]
fn counters_count_and_reset_keeps_the_levels() {
    let mut bench = Bench::new("");
    bench.write(0, 12 * KIB);
    bench.read(0, 8 * KIB);
    bench.discard(8 * KIB, 4 * KIB);
    bench.zero_as(Command::WriteZeroes, MIB, 512).unwrap();
    bench.flush().unwrap();
    let expected = [
        (Stat::HostReads, 1),
        (Stat::HostWrites, 1),
        (Stat::HostDiscards, 1),
        (Stat::HostWriteZeroes, 1),
        (Stat::HostFlushes, 1),
        (Stat::HostBytesRead, 8192),
        (Stat::HostBytesWritten, 12288),
        (Stat::HostBytesDiscarded, 4608),
        (Stat::HostReadNs, 39_000),
        (Stat::HostWriteNs, 214_000),
        (Stat::ElapsedNs, 469_000),
        (Stat::FlashReads, 2),
        (Stat::FlashRecords, 1),
        (Stat::FlashPrograms, 4),
        (Stat::FlashBytesProgrammed, 16384),
        (Stat::MapBytes, 8),
    ];
    assert_eq!(expected.map(|(stat, _)| (stat, bench.stat(stat))), expected);

    bench.drive.reset_stats();
    assert!(Stat::ALL
        .iter()
        .all(|&stat| !stat.is_counter() || bench.stat(stat) == 0));
    assert!(bench
        .drive
        .write_latencies()
        .iter()
        .all(|bucket| bucket.count == 0));
    assert_eq!(bench.stat(Stat::MapBytes), 8);
}
