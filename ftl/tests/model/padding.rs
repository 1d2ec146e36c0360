// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A page is padded when the host pauses, and not because the drive keeps it waiting.

use crate::{
    bench::{ftl_settings, Bench, KIB, MIB, US},
    host::Host,
};
use flashbed_ftl::{drive::Command, stats::Stat, types::Nanos};

#[test]
fn sequential_writes_of_any_size_fill_their_pages() {
    const CAPACITY: u64 = 12 * MIB;
    for ftl in ftl_settings() {
        for (len, depth) in [(12, 1), (48, 1), (48, 4), (100, 1), (1020, 2)] {
            let pairs = format!("profile=openssd capacity=12m planes=2 pages_per_block=16 {ftl}");
            let mut host = Host::new(&pairs, depth);
            for offset in (0..CAPACITY).step_by((len * KIB) as usize) {
                host.send(Command::Write, offset, (len * KIB).min(CAPACITY - offset));
            }
            // A map on flash adds a few pages, and a cache of data holds a few back.
            let amplification = host.stat(Stat::FlashBytesProgrammed) as f64 / CAPACITY as f64;
            let case = format!("{ftl}, {len} KiB at depth {depth}: {amplification}");
            assert!(amplification < 1.05, "{case}");
            assert_eq!(host.stat(Stat::MergesFull), 0, "{case}");
        }
    }
}

#[test]
fn the_time_out_stands_still_while_a_write_waits_for_the_flash() {
    for ftl in ["page", "hybrid", "nameless"] {
        let mut bench = Bench::new(&format!("ftl={ftl} page_size=32k pad_after_us=100"));
        assert!(bench.write(0, 48 * KIB) > 200 * US);
        bench.drive.advance(bench.now + Nanos(98 * US));
        assert_eq!(bench.stat(Stat::FlashPrograms), 1, "{ftl}");
        bench.drive.advance(bench.now + Nanos(100 * US));
        assert_eq!(bench.stat(Stat::FlashPrograms), 2, "{ftl}");
    }
}
