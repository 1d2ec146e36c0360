// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which states are chosen, and what a failure shrinks to.

use crate::host::{call, read, sectors, unit_of, Host, States};
use flashbed_client::abi::{FLASHBED_FLUSH, FLASHBED_VIRTUAL_FREE, FLASHBED_VIRTUAL_WRITE};
use flashbed_ftl::{
    drive::{Command, Control, Extent},
    error::Error,
    types::Nanos,
};
use flashbed_harness::crash::{shrink, Crash};
use std::collections::BTreeSet;

/// All states of a log that has few, as the tags of their first `units`.
fn all(host: Host, units: usize) -> Vec<Vec<u32>> {
    let mut states = host.states(4096);
    let (plan, is_complete) = states.plan(1000, 1);
    assert!(is_complete);
    let mut found = Vec::from_iter(plan.iter().map(|crash| states.units(crash, units)));
    found.sort();
    found
}

#[test]
fn few_states_are_all_checked_and_equal_ones_once() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..60 {
        let mut host = Host::new("");
        host.write(0, 1);
        host.start_log();
        // Every subset, by brute force.
        let mut newest = vec![1, 0, 0, 0];
        let (mut expected, mut open) = (BTreeSet::from([newest.clone()]), vec![newest.clone()]);
        for _ in 0..9 {
            let (unit, tag) = (random.usize(..4), random.u32(..3));
            if random.u8(..4) == 0 {
                host.flush();
                open = vec![newest.clone()];
            }
            host.write(unit, tag);
            newest[unit] = tag;
            for mut units in open.clone() {
                units[unit] = tag;
                open.push(units);
            }
            expected.extend(open.clone());
        }
        assert_eq!(all(host, 4), Vec::from_iter(expected));
    }
}

#[test]
fn a_fua_write_is_torn_only_while_nothing_has_followed_it() {
    let mut host = Host::logging("");
    host.write(2, 1);
    host.send(Command::WriteThrough(sectors(0, 16)), 2).unwrap();
    host.write(3, 3);
    let states = all(host, 4);
    assert_eq!(states.len(), 4 * 2 + 2);
    assert!(states
        .iter()
        .all(|units| units[3] == 0 || units[..2] == [2, 2]));
}

#[test]
fn nothing_overtakes_a_barrier_and_without_a_write_cache_nothing_at_all() {
    let mut host = Host::logging("");
    host.write(0, 1);
    host.write(1, 2);
    host.barrier();
    host.write(2, 3);
    let found = BTreeSet::from_iter(all(host, 3));
    assert_eq!(
        Vec::from_iter(found),
        [[0, 0, 0], [0, 2, 0], [1, 0, 0], [1, 2, 0], [1, 2, 3]]
    );

    let mut host = Host::logging("write_cache=0");
    (0..3).for_each(|unit| host.write(unit, 1));
    assert_eq!(all(host, 3), [[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1]]);
}

#[test]
fn a_channels_writes_and_frees_are_volatile_until_its_flush() {
    let write = |host: &mut Host, unit, tag| {
        call(
            &mut host.drive,
            (FLASHBED_VIRTUAL_WRITE, 0),
            (unit, 0, 1),
            (&mut [unit_of(tag)], &mut []),
            host.now,
        )
        .unwrap();
    };
    let mut host = Host::logging("");
    write(&mut host, 0, 1);
    write(&mut host, 1, 2);
    host.call(FLASHBED_FLUSH, 0, (0, 0, 0)).unwrap();
    host.call(FLASHBED_VIRTUAL_FREE, 0, (1, 0, 1)).unwrap();
    write(&mut host, 0, 3);
    host.write(2, 4);
    let before = [[0, 0, 0], [0, 2, 0], [1, 0, 0], [1, 2, 0]];
    let after = (0..8).map(|kept| [[1, 3][kept & 1], [2, 0][(kept >> 1) & 1], [0, 4][kept >> 2]]);
    let expected = BTreeSet::from_iter(before.into_iter().chain(after));
    assert_eq!(all(host, 3), Vec::from_iter(expected));
}

#[test]
fn a_zone_keeps_any_start_of_its_writes() {
    let mut host = Host::logging("ftl=zoned zone_size=64k");
    for zone in [0, 1, 0, 1] {
        host.send(
            Command::Append(Extent {
                offset: zone << 16,
                len: 8192,
            }),
            1,
        )
        .unwrap();
    }
    assert_eq!(all(host, 32).len(), 5 * 5);
}

/// Transactions of 6 blocks and a commit block, each with its number. The one numbered `bad` lacks the flush between.
fn journal(transactions: u32, bad: u32) -> States {
    let mut host = Host::logging("");
    for number in 1..=transactions {
        (1..=6).for_each(|unit| host.write(unit, number));
        if number != bad {
            host.flush();
        }
        host.write(0, number);
        host.flush();
        host.drive.mark(&vec![b'.'; number as usize]).unwrap();
    }
    host.states(4096)
}

fn is_damaged(states: &mut States, crash: &Crash) -> bool {
    let units = states.units(crash, 7);
    units[1..].iter().any(|&number| number < units[0])
}

#[test]
fn one_missing_flush_among_many_is_found_early_and_shrinks_to_one_write() {
    for (seed, bad) in (1..).zip([1, 17, 30, 44, 60]) {
        let (mut states, names) = (journal(60, bad), journal(60, bad));
        let (plan, is_complete) = states.plan(200, seed);
        assert_eq!((plan.len(), is_complete), (200, false));
        assert_eq!(plan, states.plan(200, seed).0);
        assert_ne!(plan, states.plan(200, seed + 1).0);
        let first = plan
            .into_iter()
            .find(|crash| is_damaged(&mut states, crash))
            .unwrap();
        let small = shrink(&names.history, first, &mut |crash| {
            Ok(is_damaged(&mut states, crash))
        })
        .unwrap();
        assert_eq!(names.history.losses(&small).len(), 1);
        assert_eq!(states.units(&small, 1), [bad]);
    }
    let mut sound = journal(5, 0);
    assert!(!sound
        .plan(1000, 1)
        .0
        .iter()
        .any(|crash| is_damaged(&mut sound, crash)));
}

#[test]
fn a_mark_is_checked_with_all_before_it_lost_and_with_all_kept() {
    let mut host = Host::logging("");
    (0..40).for_each(|unit| host.write(unit, 1));
    host.drive.mark(b"done").unwrap();
    let mut states = host.states(4096);
    let marked = Vec::from_iter(
        states
            .plan(5, 1)
            .0
            .into_iter()
            .filter(|crash| crash.point == 41),
    );
    let found = Vec::from_iter(marked.iter().map(|crash| states.units(crash, 40)));
    assert!(found.contains(&vec![0; 40]) && found.contains(&vec![1; 40]));
}

#[test]
fn a_log_ends_at_its_limit_or_at_a_cut_and_the_drive_goes_on() {
    let mut host = Host::logging("ram_limit=2m");
    (1..=600).for_each(|tag| host.write(0, tag));
    assert_eq!(host.drive.mark(b"late"), Err(Error::RamLimit));
    assert_eq!(host.stop().err(), Some(Error::RamLimit));
    assert_eq!(read(&mut host.drive, sectors(0, 1)), [600]);

    host.start_log();
    assert_eq!(host.drive.start_log().err(), Some(Error::Logging));
    for control in [Control::PowerCut(0), Control::PowerOn] {
        host.drive.control(control, Nanos(0)).unwrap();
    }
    assert_eq!(host.stop().err(), Some(Error::PowerOff));
    assert_eq!(host.drive.mark(b"none"), Err(Error::NoLog));
}

#[test]
fn a_log_with_read_faults_replays_as_it_ran() {
    let mut host = Host::logging("read_failures_ppm=300000");
    host.write(0, 1);
    let mut newest = 1;
    for tag in 2..60 {
        let _ = host.send(Command::Read(sectors(0, 8)), 0);
        // It reads the rest of its unit first.
        newest = host
            .send(Command::Write(sectors(0, 1)), tag)
            .map_or(newest, |()| tag);
    }
    let mut drive = host.stop().unwrap().state(117, &[]).unwrap();
    drive
        .control(Control::parse("set read_failures_ppm 0").unwrap(), Nanos(0))
        .unwrap();
    assert_eq!(read(&mut drive, sectors(0, 2)), [newest, 1]);
}
