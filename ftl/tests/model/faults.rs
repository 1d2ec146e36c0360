// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Media faults.

use crate::{
    bench::{Bench, MIB, US},
    conformance::for_every_ftl,
};
use flashbed_ftl::{
    drive::{Command, Control, MAX_SPOTS},
    error::{Error, Result},
    stats::Stat,
};

pub(crate) fn control(bench: &mut Bench, line: &str) -> Result<u64> {
    let control = Control::parse(line).unwrap();
    assert_eq!(control.to_string(), line);
    let done = bench.drive.control(control, bench.now)?;
    Ok((done - std::mem::replace(&mut bench.now, done)).0)
}

#[test]
fn failed_blocks_are_replaced_and_lose_nothing() {
    let pairs = "capacity=2m planes=2 pages_per_block=8 spare_blocks=5000 bad_blocks=7 program_failures_ppm=5000 erase_failures_ppm=30000";
    for_every_ftl(pairs, |bench| {
        (0..1500)
            .try_for_each(|_| bench.random_command().map(drop))
            .unwrap();
        bench.verify();
        let failures = [Stat::FaultsPrograms, Stat::FaultsErases].map(|stat| bench.stat(stat));
        assert!(failures[0] > 0 && failures[1] > 0);
        let bad = 7 + failures[0] + failures[1];
        assert_eq!(
            [Stat::HealthBadBlocks, Stat::HealthSpareBlocks].map(|stat| bench.stat(stat)),
            [bad, 5000 - bad]
        );
    });
}

#[test]
fn a_failed_program_costs_a_copy_of_its_block() {
    let mut bench = Bench::new("planes=1 spare_blocks=1");
    bench.write(0, 3 * 4096);
    control(&mut bench, "set program_failures_ppm 1000000").unwrap();
    assert_eq!(bench.write(0, 4096), (1 + 213 + 3 * (38 + 213) + 213) * US);
}

#[test]
fn a_drive_wears_out_into_one_that_can_only_be_read() {
    for_every_ftl(
        "capacity=1m planes=2 pages_per_block=8 endurance=12 write_buffer=64k",
        |bench| {
            assert_eq!(
                std::iter::repeat_with(|| bench.random_command()).find_map(Result::err),
                Some(Error::ReadOnly)
            );
            assert_eq!(
                [
                    Stat::HealthReadOnly,
                    Stat::FaultsWornOut,
                    Stat::HealthSpareBlocks
                ]
                .map(|stat| bench.stat(stat)),
                [1, 8, 0]
            );
            // The request that took the last spare was carried to its end.
            assert!((12..=14).contains(&bench.stat(Stat::WearMax)));
            assert_eq!(
                bench.zero_as(Command::Discard, 0, MIB),
                Err(Error::ReadOnly)
            );
            bench.flush().unwrap();
            control(bench, "power-cut 0")
                .and_then(|_| control(bench, "power-on"))
                .unwrap();
            bench.verify();
            assert_eq!(bench.write_as(Command::Write, 0, 512), Err(Error::ReadOnly));
        },
    );
}

#[test]
fn rates_hold_and_the_seed_decides() {
    let failures = |pairs: &str| {
        let mut bench = Bench::new(&format!("read_failures_ppm=100000 {pairs}"));
        bench.write(0, 4096);
        Vec::from_iter((0..5000).filter(|_| bench.peek(0) == Err(Error::Unreadable)))
    };
    assert!((440..560).contains(&failures("").len()));
    assert_eq!(failures(""), failures("spikes_ppm=500000"));
    assert_ne!(failures(""), failures("fault_seed=2"));
}

#[test]
fn a_flip_changes_one_bit_of_what_is_read_and_none_of_what_is_kept() {
    let mut bench = Bench::new("");
    bench.write(0, 4096);
    let right = bench.peek(0).unwrap();
    control(&mut bench, "set bit_flips_ppm 1000000").unwrap();
    let wrong = bench.peek(0).unwrap();
    assert_eq!(
        right
            .iter()
            .zip(wrong)
            .map(|(a, b)| (a ^ b).count_ones())
            .sum::<u32>(),
        1
    );
    control(&mut bench, "set bit_flips_ppm 0").unwrap();
    assert_eq!(
        (bench.peek(0), bench.stat(Stat::FaultsBitFlips)),
        (Ok(right), 1)
    );
}

#[test]
fn a_spot_follows_its_data_until_that_is_written_again() {
    for_every_ftl("capacity=1m planes=2 pages_per_block=8", |bench| {
        bench.sweep(Bench::write);
        let right = bench.peek(MIB - 8192).unwrap();
        control(bench, "unreadable 1044480 1")
            .and_then(|_| control(bench, "flip 1040896 512"))
            .unwrap();
        bench.scatter(MIB - 8192, 1000);
        assert_eq!(bench.peek(MIB - 4096), Err(Error::Unreadable));
        let wrong = bench.peek(MIB - 8192).unwrap();
        assert_eq!(
            Vec::from_iter((0..8).filter(|&sector| wrong[sector] != right[sector])),
            [1]
        );
        bench.write(MIB - 8192, 8192);
        bench.verify();
    });
}

#[test]
fn a_spike_holds_its_plane() {
    let mut bench = Bench::new("planes=1 spikes_ppm=1000000 spike_us=5000");
    assert_eq!(bench.write(0, 8192), (1 + 2 * 5213) * US);
}

#[test]
fn power_on_reads_each_programmed_page_once() {
    let mut bench = Bench::new("");
    bench.write(0, 200 * 4096);
    control(&mut bench, "power-cut 0").unwrap();
    assert_eq!(
        (bench.peek(0), bench.flush()),
        (Err(Error::PowerOff), Err(Error::PowerOff))
    );
    assert_eq!(control(&mut bench, "power-on"), Ok(20 * 28 * US));
    assert_eq!(
        [Stat::PowerRecoveryNs, Stat::PowerCuts, Stat::PowerOn].map(|stat| bench.stat(stat)),
        [560 * US, 1, 1]
    );
}

#[test]
fn controls_that_cannot_work_are_refused() {
    let mut bench = Bench::new("capacity=1m");
    for (line, error) in [
        ("set planes 2", Error::Unsupported),
        ("flip-units 0 1", Error::Unsupported),
        ("flip 1048576 1", Error::OutOfRange),
        ("flip 1 18446744073709551615", Error::OutOfRange),
    ] {
        assert_eq!(control(&mut bench, line), Err(error));
    }
    assert_eq!(
        (0..).position(
            |start| control(&mut bench, &format!("flip {start} 1")) == Err(Error::TooManySpots)
        ),
        Some(MAX_SPOTS)
    );
    for line in [
        "",
        "power-cut -1",
        "power-on now",
        "set spikes_ppm 1000001",
        "flip 1",
        "heal 1",
        "unwritable 1",
        "zone-offline",
        "set read_us -1",
        "set read_us auto",
    ] {
        assert_eq!(Control::parse(line), None);
    }
}
