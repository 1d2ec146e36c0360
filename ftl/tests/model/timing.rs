// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Latencies, each worked out from the settings.

use crate::bench::{Bench, KIB, US};
use flashbed_ftl::{drive::Command, ftls, stats::Stat, types::Nanos};

#[test]
fn idle_latencies_are_the_sums_of_their_parts() {
    for ftl in ftls::block_names().filter(|ftl| !["treeftl", "aps", "jtl"].contains(ftl)) {
        for (profile, program, read) in [("ssd1", 200, 25), ("ssd2", 85, 65)] {
            let mut bench = Bench::new(&format!("ftl={ftl} profile={profile}"));
            assert_eq!(bench.write(4096, 4096), (1 + 2 + 10 + 1 + program) * US);
            assert_eq!(bench.read(4096, 4096), (2 + read + 1 + 10 + 1) * US);
            assert_eq!(bench.read(8192, 4096), US, "nothing to read from flash");
        }
    }
}

#[test]
fn a_sector_write_reads_its_unit_first() {
    let mut bench = Bench::new("");
    assert_eq!(bench.write(512, 512), 214 * US);
    assert_eq!(bench.write(1024, 512), (39 + 214) * US);
}

#[test]
fn planes_work_in_parallel() {
    assert_eq!(Bench::new("").write(0, 40 * KIB), 214 * US);
    assert_eq!(Bench::new("").write(0, 44 * KIB), (214 + 213) * US);
}

#[test]
fn planes_on_one_channel_take_turns_on_it() {
    assert_eq!(
        Bench::new("channels=1").write(0, 40 * KIB),
        (214 + 9 * 12) * US
    );
    assert_eq!(
        Bench::new("channels=2").write(0, 40 * KIB),
        (214 + 4 * 12) * US
    );
    // Two packages, so two channels.
    let mut bench = Bench::new("planes=8 planes_per_die=2 dies_per_package=2");
    assert_eq!(bench.write(0, 32 * KIB), (214 + 3 * 12) * US);
}

const PROGRAM_32K: u64 = (1 + 2 + 80 + 1 + 200) * US;

#[test]
fn a_large_page_is_programmed_when_it_is_full_and_sensed_once() {
    let mut bench = Bench::new("page_size=32k");
    assert_eq!(bench.write(0, 28 * KIB), US);
    assert_eq!(bench.read(0, 28 * KIB), US);
    assert_eq!(bench.write(28 * KIB, 4 * KIB), PROGRAM_32K);
    assert_eq!(bench.read(0, 32 * KIB), (25 + 1 + 2 + 8 * 10 + 1) * US);
    assert_eq!(
        [
            bench.stat(Stat::FlashPrograms),
            bench.stat(Stat::FlashReads)
        ],
        [1, 1]
    );
}

#[test]
fn a_part_filled_page_is_padded_by_a_flush_a_write_through_or_time() {
    let mut bench = Bench::new("page_size=32k pad_after_us=500");
    bench.write(0, 4 * KIB);
    assert_eq!(bench.flush(), Ok(PROGRAM_32K));
    assert_eq!(bench.flush(), Ok(US));
    assert_eq!(
        bench.write_as(Command::WriteThrough, 0, 4 * KIB),
        Ok(PROGRAM_32K)
    );

    let written = bench.now;
    bench.write(0, 4 * KIB);
    bench.drive.advance(written + Nanos(499 * US));
    assert_eq!(bench.stat(Stat::FlashPrograms), 2);
    // The padding began at its deadline, and a flush waits for the rest of it.
    bench.now = written + Nanos(600 * US);
    assert_eq!(bench.flush(), Ok(PROGRAM_32K - 100 * US));
    assert_eq!(bench.stat(Stat::FlashBytesProgrammed), 3 * 32 * KIB);
}
