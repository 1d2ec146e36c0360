// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The controller's cores and limits, read-ahead, the page register, and times that vary.

use crate::{
    bench::{KIB, MIB, US},
    host::Host,
};
use flashbed_ftl::{drive::Command, stats::Stat};

/// The microseconds of reads of `len` bytes that all come at once, at these multiples of it.
fn reads<const N: usize>(pairs: &str, len: u64, places: [u64; N]) -> [u64; N] {
    let mut host = Host::filled(pairs, N, MIB);
    places.map(|place| host.send(Command::Read, place * len, len) / US)
}

#[test]
fn commands_take_turns_on_the_cores() {
    let pairs = "controller_cores=2 controller_read_us=7 controller_unit_us=3";
    assert_eq!(reads(pairs, 4 * KIB, [0, 1, 2, 3, 4]), [49, 49, 59, 59, 69]);
    assert_eq!(reads(pairs, 12 * KIB, [0]), [7 + 3 * 3 + 39]);
    let mut host = Host::new("controller_write_us=10", 2);
    assert_eq!(
        [0, 1].map(|unit| host.send(Command::Write, unit * 4096, 4096) / US),
        [224, 234]
    );
}

#[test]
fn commands_past_a_limit_wait_for_one_to_finish() {
    assert_eq!(
        reads("max_commands=2", 4 * KIB, [0, 1, 2, 3, 4]),
        [39, 39, 78, 78, 117]
    );
    assert_eq!(reads("read_buffer=16k", 8 * KIB, [0, 1, 2]), [39, 39, 78]);
    assert_eq!(reads("read_buffer=4k", 8 * KIB, [0, 1]), [39, 78]);
}

#[test]
fn a_command_pays_the_link_once() {
    let pairs = "link_mb_per_s=1024 link_command_us=5";
    assert_eq!(reads(pairs, 8 * KIB, [0, 1]), [39 + 13, 39 + 26]);
}

#[test]
fn a_page_in_the_register_is_not_sensed_again_and_a_part_is_quicker() {
    let one_by_one = |pairs: &str, len: u64| {
        let mut host = Host::filled(&format!("page_size=16k {pairs}"), 1, MIB);
        [0, 1].map(|place| host.send(Command::Read, place * len, len) / US)
    };
    assert_eq!(one_by_one("", 16 * KIB), [25 + 1 + 2 + 40 + 1; 2]);
    assert_eq!(one_by_one("", 4 * KIB), [39, 39]);
    assert_eq!(one_by_one("register_reuse=1", 4 * KIB), [39, 14]);
    assert_eq!(
        one_by_one("partial_read_us=15 register_reuse=1", 4 * KIB),
        [29, 29]
    );
    assert_eq!(one_by_one("partial_read_us=15", 8 * KIB), [49, 49]);

    let mut host = Host::filled("page_size=16k planes=1 register_reuse=1", 1, MIB);
    host.send(Command::Read, 0, 4 * KIB);
    host.send(Command::Write, MIB, 16 * KIB);
    assert_eq!(host.send(Command::Read, 4 * KIB, 4 * KIB), 39 * US);
}

#[test]
fn streams_are_read_ahead_and_each_page_is_sensed_once() {
    let mut host = Host::filled(
        "page_size=16k read_ahead=128k firmware_read_us=20",
        1,
        4 * MIB,
    );
    for offset in (0..MIB).step_by(4096) {
        for start in [0, 2 * MIB] {
            let latency = host.send(Command::Read, start + offset, 4 * KIB);
            assert!(
                offset < 128 * KIB || latency == 21 * US,
                "{latency} at {offset}"
            );
        }
    }
    let ahead = host.stat(Stat::FlashReads) - 2 * MIB / (16 * KIB);
    assert!((16..=20).contains(&ahead), "{ahead}");

    // What has been overwritten since is no longer there, and a random read starts nothing.
    host.send(Command::Write, MIB, 16 * KIB);
    host.rest(1000);
    assert_eq!(host.send(Command::Read, MIB, 4 * KIB), 59 * US);
    host.start_counting();
    host.send(Command::Read, MIB / 2, 4 * KIB);
    assert_eq!(host.stat(Stat::FlashReads), 1);
}

#[test]
fn the_970pro_reads_faster_in_order_than_at_random() {
    let [in_order, at_random] = [1, 1021].map(|stride| {
        let mut host = Host::filled("profile=970pro", 4, 16 * MIB);
        for index in 0..2000 {
            host.send(Command::Read, index * stride % 4096 * 4096, 4096);
        }
        host.iops()
    });
    assert!(in_order > 2.0 * at_random, "{in_order} and {at_random}");
}

#[test]
fn times_vary_evenly_about_their_mean_by_the_seed() {
    let latencies = |seed: u64| {
        let pairs =
            format!("read_variation_percent=20 program_variation_percent=50 variation_seed={seed}");
        let mut host = Host::new(&pairs, 1);
        [Command::Write, Command::Read]
            .map(|kind| Vec::from_iter((0..2000).map(|unit| host.send(kind, unit * 4096, 4096))))
    };
    for (all, (mean, most)) in latencies(1)
        .into_iter()
        .zip([(214_000, 100_000), (39_000, 5000)])
    {
        let (least, longest) = (*all.iter().min().unwrap(), *all.iter().max().unwrap());
        assert!((mean - most..mean - most * 9 / 10).contains(&least));
        assert!((mean + most * 9 / 10..=mean + most).contains(&longest));
        assert!((all.iter().sum::<u64>() / 2000).abs_diff(mean) < most / 20);
    }
    assert!(latencies(1) == latencies(1) && latencies(1) != latencies(2));
}

#[test]
fn the_time_on_a_core_varies_too() {
    let mut host = Host::new(
        "controller_read_us=10 controller_variation_percent=50 ram_us=0",
        1,
    );
    let mut all = Vec::from_iter((0..1001).map(|_| host.send(Command::Read, 0, 4096)));
    all.sort_unstable();
    assert_eq!(
        [0, 500, 1000].map(|rank| (all[rank] + 500) / US),
        [5, 10, 15]
    );
}

#[test]
fn parity_costs_its_share_of_programs() {
    let [plain, with_parity] = [0, 8].map(|stripe| {
        let mut host = Host::new(&format!("parity_stripe={stripe}"), 64);
        for unit in 0..4000 {
            host.send(Command::Write, unit * 4096, 4096);
        }
        (host.stat(Stat::FlashPrograms), host.iops())
    });
    assert_eq!((plain.0, with_parity.0), (4000, 4500));
    assert!((plain.1 / with_parity.1 - 1.125).abs() < 0.01);
}
