// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Background work and back-pressure: paced garbage collection, finite buffers, and reads that go ahead.

use crate::{
    bench::{settings, Bench, KIB, MIB, US},
    host::Host,
};
use flashbed_ftl::{drive::Command, stats::Stat};

const SIZE: u64 = 24 * MIB;

/// Three quarters full, in the steady state of random writes.
fn aged(pairs: &str, depth: usize) -> Host {
    let mut host = Host::filled(&format!("capacity=32m {pairs}"), depth, SIZE);
    writes(&mut host, 15_000);
    host.start_counting();
    host
}

/// Returns the longest, in microseconds.
fn writes(host: &mut Host, count: u64) -> u64 {
    let latencies = (0..count).map(|_| host.scatter(Command::Write, SIZE, 4 * KIB));
    latencies.max().unwrap() / US
}

#[test]
fn pacing_copies_the_same_and_spares_writes_the_whole_victim() {
    for ftl in [
        "page",
        "dftl ram=1m",
        "fsdv",
        "nameless cleaning=migrate",
        "zoned zone_nr_conv=24",
    ] {
        let [paced, whole] = ["paced", "whole"].map(|mode| {
            let mut host = aged(&format!("ftl={ftl} gc_mode={mode}"), 1);
            let longest = writes(&mut host, 3000);
            (longest, host.stat(Stat::GcUnitsMoved), host.plane_time())
        });
        assert!(
            paced.1 > 1000 && (paced.1, paced.2) == (whole.1, whole.2),
            "{ftl}"
        );
        assert!(
            paced.0 < 1502 + 4 * 253 && whole.0 > 5000,
            "{ftl}: {paced:?}, {whole:?}"
        );
    }
}

#[test]
fn the_page_ftl_keeps_up_with_cleaning_in_place() {
    let [page, nameless] = ["page", "nameless"].map(|ftl| {
        let mut host = aged(&format!("ftl={ftl}"), 32);
        writes(&mut host, 15_000);
        host.start_counting();
        writes(&mut host, 30_000);
        // Programs a second, since so small a drive's write amplification depends on its reserve.
        host.stat(Stat::FlashPrograms) * 1_000_000_000 / host.stat(Stat::ElapsedNs)
    });
    assert!(page >= nameless, "{page} and {nameless}");
}

#[test]
fn free_blocks_stay_between_the_levels_and_come_back_in_idle_time() {
    for (start, hard) in [(1, 0), (4, 1), (4, 3)] {
        let mut host = aged(
            &format!("planes=1 gc_start_blocks={start} gc_hard_blocks={hard}"),
            8,
        );
        let levels = (0..2000).map(|_| {
            writes(&mut host, 1);
            host.stat(Stat::FlashFreeBlocks)
        });
        assert_eq!(levels.min(), Some(hard));
        host.rest(1_000_000);
        assert_eq!(host.stat(Stat::FlashFreeBlocks), start);
    }
    let error = settings("gc_hard_blocks=1").resolve(1 << 30).unwrap_err();
    assert!(
        error.to_string().contains("is not below gc_start_blocks"),
        "{error}"
    );
}

#[test]
fn writes_slow_down_step_by_step_from_the_start_level_to_the_hard_level() {
    let mut host = aged("planes=1 gc_start_blocks=5 gc_hard_blocks=1", 1);
    host.rest(1_000_000);
    let rates = [(); 4].map(|()| {
        host.start_counting();
        writes(&mut host, 100);
        host.iops()
    });
    assert!(
        rates[0] > rates[1] && rates[1] > rates[3] && rates[0] > 1.3 * rates[3],
        "{rates:?}"
    );
}

#[test]
fn a_read_waits_for_the_operation_under_way_and_writes_are_held_back() {
    let longest = |pairs: &str| {
        let mut host = aged(&format!("planes=2 write_buffer=512k {pairs}"), 64);
        let (mut read, mut write) = (0, 0);
        for _ in 0..100 {
            write = write.max(writes(&mut host, 40));
            read = read.max(host.scatter(Command::Read, SIZE, 4 * KIB) / US);
        }
        (read, write)
    };
    let (read, write) = longest("");
    assert!(
        (214..=1502 + 39).contains(&read) && write > 5000,
        "{read} and {write}"
    );
    assert!(longest("erase_suspend=1").0 <= 213 + 39);
    assert!(longest("gc_mode=whole").0 > 5000);
}

#[test]
fn no_read_waits_for_a_long_backlog_under_full_write_load() {
    let mut host = Host::filled("profile=7450max capacity=1g", 64, 1024 * MIB);
    let mut longest = 0;
    for index in 0..1_400_000 {
        if index > 800_000 && host.random.u8(..100) < 30 {
            longest = longest.max(host.scatter(Command::Read, 1024 * MIB, 4 * KIB));
        } else {
            host.scatter(Command::Write, 1024 * MIB, 4 * KIB);
        }
    }
    assert!((500..2500).contains(&(longest / US)), "{longest}");
}

#[test]
fn a_read_goes_ahead_on_a_channel_that_the_write_buffer_has_booked() {
    let pairs = "planes=4 channels=1 bus_data_us=200 write_buffer=1m";
    let mut host = Host::filled(pairs, 1000, MIB);
    for unit in 0..200 {
        host.send(Command::Write, MIB + unit * 4096, 4096);
    }
    let read = host.send(Command::Read, 0, 4 * KIB) / US;
    assert!((229..229 + 403 + 202).contains(&read), "{read}");
    assert!(host.submit(Command::Flush) / US >= 201 * 202);
}

#[test]
fn a_suspension_waits_for_its_interval_and_takes_so_many_reads() {
    let mut bench = Bench::new(
        "planes=1 pages_per_block=2 bus_control_us=0 bus_data_us=0 register_us=0 ram_us=0 program_us=1000 \
         program_suspend=1 suspend_interval_us=100 suspend_reads=2 suspend_us=5 resume_us=7",
    );
    bench.write(0, 8 * KIB);
    bench.waits = false;
    bench.write(8 * KIB, 4 * KIB);
    bench.now.0 += 130 * US;
    let reads = [(); 3].map(|()| bench.read(0, 4 * KIB) / US);
    assert_eq!(reads, [70 + 5 + 25, 100 + 25, 125 + 7 + 100 + 5 + 25]);
    assert_eq!(
        bench.write(12 * KIB, 4 * KIB) / US,
        870 + 3 * 25 + 2 * 12 + 1000
    );
}

#[test]
fn padded_pages_hold_writes_back() {
    let mut host = Host::new("capacity=16m page_size=8k pad_after_us=0", 1);
    for _ in 0..4096 {
        host.scatter(Command::Write, 16 * MIB, 4 * KIB);
    }
    assert!(host.plane_time() <= 10 * host.stat(Stat::ElapsedNs));

    // Each write comes after the time-out of the one before, and faster than the merges go.
    let mut host = Host::filled("capacity=16m page_size=8k ftl=hybrid", 10_000, 16 * MIB);
    let latencies = (0..1000).map(|_| {
        host.now.0 += 1100 * US;
        host.scatter(Command::Write, 16 * MIB, 4 * KIB)
    });
    assert!(latencies.max() > Some(10_000 * US));
}

#[test]
fn write_through_waits_for_the_flash_with_large_pages() {
    for ftl in ["page", "hybrid", "nameless"] {
        let mut bench = Bench::new(&format!("ftl={ftl} page_size=16k write_through=1"));
        assert_eq!(
            bench.write(0, 4 * KIB),
            (1 + 2 + 40 + 1 + 200) * US,
            "{ftl}"
        );
        assert_eq!(bench.stat(Stat::FlashPrograms), 1);
    }
    assert!(Bench::new("profile=970pro write_through=1").write(0, 4 * KIB) > 185 * US);
    assert!(settings("write_through=1 write_buffer=1m")
        .resolve(1 << 30)
        .is_err());
}
