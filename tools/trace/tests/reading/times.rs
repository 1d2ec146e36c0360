// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When requests arrive: clocks that are coarse, step back, start again or stand idle.

use crate::{options, parse, parse_with, write, Found, SECOND};

const MS: u64 = SECOND / 1000;

/// Writes to disk 0, at these milliseconds and a microsecond.
fn at(times: &[u64]) -> String {
    on_disk(0, times)
}

fn on_disk(disk: u32, times: &[u64]) -> String {
    String::from_iter(
        times
            .iter()
            .map(|time| format!("{disk},W,0,512,{time}001\n")),
    )
}

fn milliseconds(found: Found) -> Vec<u64> {
    Vec::from_iter(found.requests.iter().map(|(time, _)| time / MS))
}

#[track_caller]
fn arrive(text: &str, line: &str, times: &[u64]) {
    assert_eq!(
        milliseconds(parse_with(text, options(line)).unwrap()),
        times
    );
}

#[test]
fn late_rows_are_sorted_in_and_add_no_time() {
    arrive(&at(&[50, 60, 55, 70]), "", &[0, 5, 10, 20]);
    arrive(
        &at(&[2000, 2010, 20, 30, 2040, 2050, 60, 70]),
        "",
        &[0, 10, 40, 50, 1980, 1990, 2020, 2030],
    );
    arrive(
        &at(&[0, 9000, 90_000, 50_000, 60_000]),
        "",
        &[0, 9000, 50_000, 60_000, 90_000],
    );
    // The newest comes first.
    arrive(&at(&[9000, 7000, 5000, 3000]), "", &[0, 2000, 4000, 6000]);
    let found = parse("0,W,0,512,9\n0,W,512,512,7\n0,W,1024,512,9\n").unwrap();
    assert_eq!(
        found.commands(),
        [write(512, 512), write(0, 512), write(1024, 512)]
    );
    assert_eq!(found.tally.steps_back, 1);
}

#[test]
fn no_order_of_late_rows_changes_the_duration() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (lag, burst) = (random.u64(1..600_000), random.usize(1..20));
        let mut times = Vec::from_iter((0..400).map(|row| {
            let is_late = row / burst % 2 == 1;
            10 * row as u64 + if is_late { 0 } else { lag + 4000 }
        }));
        if seed % 4 == 0 {
            random.shuffle(&mut times);
        }
        let text = at(&times);
        times.sort_unstable();
        let first = times[0];
        times.iter_mut().for_each(|time| *time -= first);
        arrive(&text, "", &times);
    }
}

#[test]
fn the_disks_of_joined_files_run_side_by_side() {
    let text = on_disk(0, &[0, 5000, 9000]) + &on_disk(1, &[1, 5001]);
    arrive(&text, "", &[0, 1, 5000, 5001, 9000]);
}

#[test]
fn a_clock_that_starts_again_goes_on_from_where_it_was() {
    let text = at(&[50_000, 56_000, 0, 500, 3000]);
    arrive(&text, "", &[0, 6000, 6000, 6500, 9000]);
    arrive(&text, "--one-clock", &[0, 500, 3000, 50_000, 56_000]);
    let brief = Vec::from_iter(0..200);
    let found = parse(at(&brief).repeat(3)).unwrap();
    assert_eq!((found.timing.duration, found.timing.jumps), (597 * MS, 2));
}

#[test]
fn a_stray_time_changes_no_other() {
    const DAY: u64 = 86_400_000;
    let times = [DAY + 50, DAY + 60, 0, DAY + 70, 2 * DAY, DAY + 80];
    arrive(&at(&times), "", &[0, 10, 10, 20, 20, 30]);
}

#[test]
fn idle_time_is_kept_unless_it_is_a_jump() {
    const HOUR: u64 = 3_600_000;
    let text = at(&[0, 10, 50 * HOUR, 50 * HOUR + 10]);
    arrive(&text, "", &[0, 10, 50 * HOUR, 50 * HOUR + 10]);
    arrive(&text, "--jump 3600", &[0, 10, 10, 20]);
    // The machine has learnt the date.
    arrive(
        &at(&[0, 10, 470_000 * HOUR, 470_000 * HOUR + 10]),
        "",
        &[0, 10, 10, 20],
    );
}

#[test]
fn requests_are_spread_over_the_tick_that_they_share() {
    let seconds =
        [0, 0, 0, 0, 2, 3, 3].map(|second| format!("{},0,8,1,7\n", 1_538_323_200 + second));
    let text = seconds.concat();
    arrive(&text, "", &[0, 250, 500, 750, 2000, 3000, 3500]);
    arrive(&text, "--no-spread", &[0, 0, 0, 0, 2000, 3000, 3000]);
    assert_eq!(parse(&text).unwrap().timing.spread, 6);
    let converted = [0, 0, 1, 2].map(|second| format!("{} 0 0 8 0\n", second * SECOND));
    arrive(&converted.concat(), "", &[0, 500, 1000, 2000]);
    let fio = parse("7, 900, 1, 512, 0, 0\n7, 900, 1, 512, 512, 0\n").unwrap();
    assert_eq!(fio.requests[1].0, MS / 2);
    // A fine clock's bursts are real.
    arrive(
        &at(&[0, 0, 1000, 1000, 2000]),
        "",
        &[0, 0, 1000, 1000, 2000],
    );
    arrive(&"0 0 0 8 0\n".repeat(3), "", &[0; 3]);
}
