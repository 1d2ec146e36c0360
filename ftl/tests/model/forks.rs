// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A fork is its parent, and neither sees what the other does.

use crate::{
    bench::{Bench, MIB, UNTIL_FAILURE},
    conformance::random_commands,
    crash::variants,
};
use flashbed_ftl::stats::Stat;

#[test]
fn a_fork_answers_as_its_parent_does_and_neither_disturbs_the_other() {
    for pairs in variants() {
        println!("{pairs}");
        let [mut parent, mut twin] = [(); 2].map(|()| Bench::new(&pairs));
        for round in 0..3 {
            for bench in [&mut parent, &mut twin] {
                (0..60).for_each(|_| _ = bench.random_command().unwrap());
            }
            let (mut fork, mut stray) = (parent.fork(), parent.fork());
            stray.random.seed(round);
            for _ in 0..60 {
                stray.random_command().unwrap();
                let latency = twin.random_command();
                assert_eq!(
                    [parent.random_command(), fork.random_command()],
                    [latency; 2]
                );
            }
            assert_eq!(
                [parent.drive.stats(), fork.drive.stats()],
                [twin.drive.stats(), twin.drive.stats()]
            );
            stray.verify();
            // The next parent is a fork whose own has gone.
            parent = fork;
        }
        parent.verify();
    }
}

/// The allocations that `work` makes.
fn allocations(work: impl FnOnce()) -> u64 {
    UNTIL_FAILURE.set(Some(u64::MAX));
    work();
    u64::MAX - UNTIL_FAILURE.take().unwrap()
}

#[test]
fn a_fork_costs_neither_by_capacity_nor_by_data() {
    for ftl in ["page", "hybrid", "dftl", "nameless"] {
        let cost = |capacity, written: u64| {
            let mut bench = Bench::new(&format!("ftl={ftl} capacity={capacity}"));
            (0..written).for_each(|mib| _ = bench.write(mib * MIB, MIB));
            allocations(|| drop(bench.drive.fork()))
        };
        assert_eq!(
            [cost("1g", 48), cost("1t", 48)],
            [cost("1g", 0); 2],
            "{ftl}"
        );
    }
}

#[test]
fn a_fork_waits_for_the_memory_of_its_tables_and_is_charged_for_all_that_it_holds() {
    let mut parent = Bench::new("capacity=2m planes=2 pages_per_block=8");
    random_commands(&mut parent, 300);
    for failing in 0..60 {
        let mut fork = parent.fork();
        assert_eq!(fork.stat(Stat::RamBytes), parent.stat(Stat::RamBytes));
        UNTIL_FAILURE.set(Some(failing));
        (0..10).for_each(|_| _ = fork.random_command());
        UNTIL_FAILURE.set(None);
        fork.verify();
    }
    parent.verify();
}
