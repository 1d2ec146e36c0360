// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run` at a fixed rate.

use crate::{json, json_and_notes, near, number, refused};

const READS: &str = "run --capacity 16m --set planes=1 --rw randread";

#[test]
fn a_rate_that_the_drive_can_take_is_kept() {
    for (rate, iops) in [
        ("--rate-iops 1000", 1000.0),
        ("--rate 8m --warmup 1m", 2048.0),
    ] {
        let report = json(&format!("{READS} --io-size 64k {rate}"));
        near(number(&report, "/iops"), iops, 0.001);
        assert_eq!(report["latency_us"]["read"]["max"], 39.0);
    }
    let mixed = json(
        "run --capacity 16m --size 4m --rw randrw --bssplit 4k/50:64k/50 --iodepth 8 --rate 2m",
    );
    near(number(&mixed, "/mb_per_s"), 2.097152, 0.1);
}

/// One plane is an M/D/1 queue, whose mean wait at half load is half of its 38 µs of service.
#[test]
fn poisson_arrivals_queue_as_pollaczek_and_khinchine_say() {
    let report = json(&format!(
        "{READS} --io-size 256m --iodepth 64 --rate-iops 13158 --rate-process poisson"
    ));
    near(number(&report, "/iops"), 13_158.0, 2.0);
    near(number(&report, "/latency_us/read/mean"), 39.0 + 19.0, 2.0);
}

#[test]
fn a_rate_that_is_not_reached_is_said() {
    let (report, notes) = json_and_notes(&format!("{READS} --rate-iops 100000"));
    near(number(&report, "/iops"), 25_641.0, 0.1);
    let words = "--rate-iops was not reached: at --iodepth 1 the drive took 25.6% of it";
    assert!(
        notes.contains(words) && report["warnings"].to_string().contains(words),
        "{notes}"
    );

    let (_, notes) = json_and_notes(&format!("{READS} --rate-iops 13158 --rate-process poisson"));
    assert!(notes.contains("µs to be sent at --iodepth 1"), "{notes}");
}

#[test]
fn bad_rates_are_refused() {
    for (options, words) in [
        ("--rate-iops 0", "--rate-iops"),
        ("--rate 0", "a rate of 0"),
        ("--rate 1m --rate-iops 5", "cannot be used with"),
        ("--rate-process poisson", "needs --rate-iops or --rate"),
        ("--ftl raw --rate 1m", "ftl=raw takes no fixed rate"),
    ] {
        refused(&format!("run {options}"), words);
    }
}
