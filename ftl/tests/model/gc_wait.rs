// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The part of a request's latency that it waits for garbage collection.

use crate::{
    bench::{ftl_settings, KIB, MIB, US},
    host::Host,
};
use flashbed_ftl::{
    drive::{Command, Extent},
    stats::Stat,
    types::Nanos,
};

const SIZE: u64 = 12 * MIB;
/// The times of `ssd1` on its plane, and in RAM before or after that.
const READ: u64 = 38 * US;
const PROGRAM: u64 = 213 * US;
const ERASE: u64 = 1502 * US;
const RAM: u64 = US;

/// What changes the way in which requests wait.
const FEATURES: [&str; 8] = [
    "gc_mode=whole",
    "write_buffer=1m",
    "write_buffer=1m capacitor=0 channels=2",
    "planes=8 planes_per_die=2 multi_plane=1",
    "program_suspend=1 erase_suspend=1",
    "page_size=16k write_through=1",
    "max_commands=4 controller_write_us=5 link_mb_per_s=1000 firmware_write_us=7",
    "gc_start_blocks=3 write_buffer=256k link_mb_per_s=1000 read_ahead=64k",
];

/// The latency and the wait.
fn timed(host: &mut Host, command: Command) -> (u64, u64) {
    let latency = host.submit(command);
    let wait = host.drive.gc_wait(host.now + Nanos(latency));
    (latency, wait.unwrap_or_default().0)
}

fn unit(index: u64) -> Extent {
    Extent {
        offset: index * 4 * KIB,
        len: 4 * KIB,
    }
}

fn scatter(host: &mut Host, kind: fn(Extent) -> Command) -> (u64, u64) {
    let index = host.random.u64(..SIZE / (4 * KIB));
    timed(host, kind(unit(index)))
}

/// Three quarters full, and watched from now on.
fn filled(pairs: &str, depth: usize) -> Host {
    let mut host = Host::filled(
        &format!("capacity=16m pages_per_block=16 {pairs}"),
        depth,
        SIZE,
    );
    host.drive.measure_gc_waits().unwrap();
    host
}

/// So many requests, of which a third are reads.
fn mixed(host: &mut Host, count: u64) -> Vec<(u64, u64)> {
    let kind = |index| [Command::Read, Command::Write, Command::Write][index as usize % 3];
    Vec::from_iter((0..count).map(|index| scatter(host, kind(index))))
}

fn sums<'a>(times: impl Iterator<Item = &'a (u64, u64)>) -> (u64, u64) {
    times.fold((0, 0), |sum, of| (sum.0 + of.0, sum.1 + of.1))
}

fn all_settings() -> impl Iterator<Item = String> {
    ftl_settings().chain(FEATURES.map(String::from))
}

/// On one full plane of four-page blocks: writes to one block after the other, until that takes a
/// victim, which has three live pages. Returns the times of that write.
fn first_victim(pairs: &str) -> (Host, (u64, u64)) {
    let geometry = "capacity=1m planes=1 pages_per_block=4";
    let mut host = Host::filled(&format!("{geometry} {pairs}"), 1, MIB);
    host.drive.measure_gc_waits().unwrap();
    for block in 0..64 {
        let times = timed(&mut host, Command::Write(unit(4 * block)));
        if host.stat(Stat::GcVictims) > 0 {
            assert_eq!(host.stat(Stat::GcUnitsMoved), 3);
            host.depth = 8;
            return (host, times);
        }
        assert_eq!(times, (RAM + PROGRAM, 0));
    }
    panic!("no victim");
}

#[test]
fn a_write_waits_for_a_whole_victim_and_so_do_those_behind_it() {
    let victim = 3 * (READ + 2 * RAM + PROGRAM) + ERASE;
    let (mut host, write) = first_victim("gc_mode=whole");
    // Its own time in RAM passes meanwhile.
    assert_eq!(write, (victim + PROGRAM, victim - RAM));
    host.now = host.now + Nanos(500 * US);
    let left = victim - 500 * US;
    let read = timed(&mut host, Command::Read(unit(255)));
    assert_eq!(read, (left + PROGRAM + READ + RAM, left));
}

#[test]
fn a_read_that_goes_ahead_waits_only_for_the_paced_operation_under_way() {
    let (mut host, (latency, wait)) = first_victim("");
    assert_eq!(wait, 0);
    // The victim makes room for that one page, so all of it follows at once.
    let erase = host.now + Nanos(latency + 3 * (READ + PROGRAM));
    let mut read_at = |time| {
        host.now = time;
        timed(&mut host, Command::Read(unit(255)))
    };
    let before = Nanos(100 * US);
    assert_eq!(read_at(erase - before), (before.0 + READ + RAM, before.0));
    // That read has pushed the erase back, and waiting for a read is not waiting for collection.
    assert_eq!(read_at(erase), (2 * READ + RAM, 0));
    let left = ERASE - 500 * US;
    let later = erase + Nanos(2 * READ + 500 * US);
    assert_eq!(read_at(later), (left + READ + RAM, left));
}

#[test]
fn nothing_waits_for_collection_before_there_is_any() {
    for pairs in all_settings() {
        let mut host = filled(&format!("spare_percent=100 {pairs}"), 16);
        let times = mixed(&mut host, 15);
        assert_eq!(
            host.stat(Stat::GcUnitsMoved) + host.stat(Stat::FlashErases),
            0,
            "{pairs}"
        );
        assert!(times.iter().all(|&(_, wait)| wait == 0), "{pairs}");
    }
}

#[test]
fn measuring_changes_no_finish_time_and_no_counter() {
    for pairs in all_settings() {
        let mut watched = filled(&pairs, 8);
        let pairs = format!("capacity=16m pages_per_block=16 {pairs}");
        let mut plain = Host::filled(&pairs, 8, SIZE);
        let mut waited = 0;
        for _ in 0..4 {
            let [with, without] = [&mut watched, &mut plain].map(|host| {
                host.rest(15_000);
                mixed(host, 1200)
            });
            for ((latency, wait), plain) in with.into_iter().zip(without) {
                assert!(wait <= latency && plain == (latency, 0), "{pairs}");
                waited += wait;
            }
        }
        assert!(waited > 0, "{pairs}");
        assert_eq!(watched.drive.stats(), plain.drive.stats(), "{pairs}");
    }
}

#[test]
fn it_explains_the_tail_of_an_aged_drive() {
    for pairs in all_settings().chain(["ftl=hybrid write_buffer=1m".into()]) {
        let mut host = filled(&pairs, 2);
        mixed(&mut host, 5000);
        let mut times = mixed(&mut host, 2000);
        times.sort_unstable();
        let (latency, wait) = sums(times.iter().rev().take(20));
        assert!(wait > latency * 2 / 3, "{pairs}: {wait} of {latency} ns");
    }
}

#[test]
fn a_lone_request_waits_for_nothing_else() {
    for pairs in ["gc_mode=whole", "ftl=nameless", "ftl=hybrid", "ftl=bast"] {
        let mut host = filled(pairs, 1);
        for _ in 0..4000 {
            let (latency, wait) = scatter(&mut host, Command::Write);
            let rest = latency - wait;
            assert!(
                rest.abs_diff(RAM + PROGRAM) <= 10 * RAM,
                "{pairs}: {rest} ns"
            );
        }
        assert!(host.stat(Stat::GcUnitsMoved) > 1000, "{pairs}");
    }
}

#[test]
fn the_rest_of_a_long_queue_is_the_hosts_own_programs() {
    for pairs in ["", "gc_mode=whole", "write_buffer=256k"] {
        let mut host = filled(pairs, 1);
        mixed(&mut host, 6000);
        host.rest(1_000_000);
        host.depth = usize::MAX;
        let writes = (0..10_000).map(|_| scatter(&mut host, Command::Write));
        // The last on each plane.
        let (latency, wait) = sums(writes.collect::<Vec<_>>().iter().rev().take(10));
        let (rest, own) = (latency - wait, 10_000 * PROGRAM);
        assert!(
            wait > own && rest.abs_diff(own) < own / 10,
            "{pairs}: {rest} ns, not {own}"
        );
    }
}
