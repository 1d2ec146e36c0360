// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Running out of memory.

use crate::{
    bench::{config, ftls_under_test, Bench, Faulty, MIB, UNTIL_FAILURE},
    conformance::for_every_ftl,
};
use flashbed_ftl::{
    drive::{Command, Drive},
    error::Error,
    stats::Stat,
};

#[test]
fn each_allocation_of_a_new_drive_can_fail() {
    for ftl in ftls_under_test() {
        let config = config(&format!("ftl={ftl} channels=2"));
        let failures = (0..).map_while(|allocations| {
            UNTIL_FAILURE.set(Some(allocations));
            Drive::<Faulty>::new(&config).err()
        });
        assert!(
            failures
                .inspect(|&error| assert_eq!(error, Error::OutOfMemory))
                .count()
                > 10
        );
    }
}

#[test]
fn a_failed_allocation_loses_nothing() {
    // With so much spare, blocks are still new, and need memory, when merges have begun.
    let pairs = "capacity=2m planes=2 pages_per_block=4 spare_percent=900 log_percent=20";
    for_every_ftl(pairs, |bench| {
        let mut failures = 0;
        for _ in 0..3_000 {
            UNTIL_FAILURE.set(Some(bench.random.u64(..8)));
            if let Err(error) = bench.random_command() {
                assert_eq!(error, Error::OutOfMemory);
                bench.drive.check().unwrap();
                failures += 1;
            }
        }
        UNTIL_FAILURE.set(None);
        assert!(failures > 100);
        assert_eq!(bench.stat(Stat::HostErrors), failures);
        bench.sweep(Bench::read);
        bench.scatter(2 * MIB, 3_000);
        bench.verify();
    });
}

#[test]
fn at_the_ram_limit_writes_fail_until_a_discard() {
    for_every_ftl("capacity=16m ram_limit=4m", |bench| {
        let mut results = (0..).map(|unit| bench.write_as(Command::Write, unit * 4096, 4096));
        assert_eq!(results.find_map(Result::err), Some(Error::RamLimit));
        let held = bench.stat(Stat::RamBytes);
        assert!((4 * MIB - 64 * 1024..=4 * MIB).contains(&held), "{held}");
        bench.verify();

        bench.discard(0, MIB);
        bench.write(15 * MIB, MIB / 4);
        bench.verify();
    });
}
