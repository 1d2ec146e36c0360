// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The page FTL's choice of victims.

use crate::bench::{Bench, KIB, MIB};
use flashbed_ftl::stats::Stat;

/// Fills 64 blocks of 4 units, discards some early and some late, and returns what the first cleaning copies.
fn first_victim(gc: &str, old_dead: &[u64], young_dead: &[u64]) -> u64 {
    let mut bench = Bench::new(&format!(
        "capacity=1m planes=1 pages_per_block=4 spare_percent=4 gc={gc}"
    ));
    assert_eq!(bench.stat(Stat::Blocks), 67);
    let discard = |bench: &mut Bench, units: &[u64]| {
        for unit in units {
            bench.discard(unit * 4096, 4096);
        }
    };
    bench.write(0, MIB / 2);
    discard(&mut bench, old_dead);
    bench.write(MIB / 2, MIB / 2);
    // One unit from each of eight blocks fills all but the reserve.
    for unit in (224..256).step_by(4) {
        bench.write(unit * 4096, 4096);
    }
    discard(&mut bench, young_dead);
    assert_eq!(bench.stat(Stat::GcVictims), 0);
    bench.write(0, 4096);
    assert_eq!(bench.stat(Stat::GcVictims), 1);
    bench.verify();
    bench.stat(Stat::GcUnitsMoved)
}

#[test]
fn each_policy_takes_its_own_victim() {
    // Block 0 is the oldest, with 3 live units. Block 1 has had 2 for long. Block 50 just got to 1.
    let victim = |gc| first_victim(gc, &[1, 4, 5], &[200, 201, 202]);
    assert_eq!(
        [victim("greedy"), victim("cost-benefit"), victim("fifo")],
        [1, 2, 3]
    );
}

#[test]
fn fifo_copies_only_so_many_full_blocks_for_one_write() {
    let mut bench = Bench::new("capacity=8m planes=1 pages_per_block=4 gc=fifo");
    bench.sweep(Bench::write);
    while bench.stat(Stat::GcVictims) == 0 {
        bench.write(8 * MIB - 4 * KIB, 4 * KIB);
    }
    assert_eq!(
        [bench.stat(Stat::GcVictims), bench.stat(Stat::GcUnitsMoved)],
        [9, 8 * 4]
    );
}

#[test]
fn cold_data_in_step_with_the_planes_does_not_choke_one() {
    let mut bench = Bench::new("capacity=16m planes=2 pages_per_block=16 spare_percent=25");
    for unit in 1..4096 {
        bench.write(unit * 4096, 4096);
        bench.write(0, 4096);
    }
    bench.drive.reset_stats();
    for _ in 0..4096 {
        bench.write(0, 4096);
    }
    assert!(
        bench.stat(Stat::FlashPrograms) < 3 * 4096,
        "{}",
        bench.stat(Stat::FlashPrograms)
    );
    bench.verify();
}
