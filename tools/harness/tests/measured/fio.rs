// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files in `fio/` are reports of fio 3.39, without their distributions of depth and latency.

use crate::{assert_refused, assert_warns, read};
use flashbed_ftl::settings::Key;
use flashbed_harness::measured::{Beside, Measurements, Operation, Point};
use serde_json::{json, Value};

const TWO_RUNS: &str = include_str!("fio/two_runs.json");

fn points(text: &str) -> Vec<Point> {
    let measurements = read(text).measurements;
    assert_eq!(
        Measurements::parse(&measurements.to_table()).unwrap(),
        measurements
    );
    measurements.points
}

fn workload(point: &Point) -> (Operation, u64, u32, u32) {
    (point.operation, point.bs, point.iodepth, point.jobs)
}

/// Requests of 4 KiB that take 100 µs, of which 10 are their submission.
fn flow(iops: f64) -> Value {
    json!({
        "iops": iops, "bw_bytes": iops * 4096.0, "runtime": 1000,
        "slat_ns": {"mean": 10_000}, "lat_ns": {"mean": 100_000},
        "clat_ns": {"mean": 90_000, "percentile": {"50.000000": 80_000, "99.000000": 190_000}},
    })
}

/// A job with `options` such as `rw=read bs=4k`.
fn job(options: &str, read_iops: f64, write_iops: f64) -> Value {
    let pairs = options
        .split(' ')
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    json!({
        "jobname": "a", "groupid": 0, "error": 0, "job options": Value::from_iter(pairs),
        "read": flow(read_iops), "write": flow(write_iops),
    })
}

fn report(jobs: &[Value]) -> String {
    let global = json!({"direct": "1", "ioengine": "io_uring", "rw": "randread"});
    format!(
        "{:#}\n",
        json!({"fio version": "fio-3.39", "global options": global, "jobs": jobs})
    )
}

#[test]
fn jobs_that_run_together_add_up_and_a_stonewall_parts_them() {
    let [random, sequential] = &points(TWO_RUNS)[..] else {
        panic!("not two points");
    };
    assert_eq!(workload(random), (Operation::RandRead, 4096, 4, 2));
    assert_eq!(workload(sequential), (Operation::Read, 65_536, 1, 2));
    assert_eq!(
        (random.iops, random.mean_us),
        (Some(49_806.9), Some(159.303))
    );
}

#[test]
fn a_group_counts_its_jobs_and_latency_includes_submission() {
    let point = &points(&report(&[job(
        "iodepth=2 numjobs=4 group_reporting",
        80_000.0,
        0.0,
    )]))[0];
    assert_eq!(workload(point), (Operation::RandRead, 4096, 2, 4));
    assert_eq!(
        [point.iops, point.mean_us, point.p99_us],
        [80_000.0, 100.0, 200.0].map(Some)
    );
}

#[test]
fn bins_give_the_percentile_of_all_jobs() {
    let jobs = [json!({"40000": 1000}), json!({"40000": 970, "490000": 30})].map(|bins| {
        let mut job = job("numjobs=2", 10_000.0, 0.0);
        job["read"]["clat_ns"]["bins"] = bins;
        job
    });
    assert_eq!(points(&report(&jobs))[0].p99_us, Some(500.0));
}

#[test]
fn reports_are_found_among_other_text() {
    let one = report(&[job("iodepth=1", 10_000.0, 0.0)]);
    let other = report(&[job("readwrite=write blocksize=64k,4k", 0.0, 10_000.0)]);
    for text in [
        format!("note: {{a}} is odd\n{one}a: (groupid=0, jobs=1)\n{other}Disk stats\n"),
        format!("[{one},{other}]").replace('\n', "\r\n"),
    ] {
        let found = Vec::from_iter(points(&text).iter().map(workload));
        assert_eq!(
            found,
            [
                (Operation::RandRead, 4096, 1, 1),
                (Operation::Write, 4096, 1, 1)
            ]
        );
    }
    assert_refused(&format!("{one}{}", &other[..200]), "the JSON is cut short");
    assert_refused(
        &one.replacen("\"jobs\"", "fio: oops", 1),
        "table:8: the JSON is not valid",
    );
}

#[test]
fn only_the_last_of_a_run_s_interim_reports_counts() {
    let iops = Vec::from_iter(
        points(include_str!("fio/status_interval.json"))
            .iter()
            .map(|point| point.iops),
    );
    assert_eq!(iops, [Some(13_158.9)]);
}

#[test]
fn a_mix_gives_two_points_with_the_share_that_it_reached() {
    let text = report(&[job(
        "rw=randrw rate_iops=3000,1000 description=steady",
        3000.0,
        1000.0,
    )]);
    let [reads, writes] = &points(&text)[..] else {
        panic!("not two points");
    };
    assert_eq!(
        (reads.operation, writes.operation),
        (Operation::MixedReads, Operation::MixedWrites)
    );
    assert_eq!((reads.iops, writes.iops), (Some(4000.0), Some(4000.0)));
    assert_eq!(
        reads.conditions.state,
        "steady, offered 1000 IOPS, 75% reads"
    );
}

#[test]
fn a_rate_counts_if_it_was_reached() {
    let offered = |options, iops| {
        points(&report(&[job(options, iops, 0.0)]))[0]
            .conditions
            .offered_iops
    };
    assert_eq!(
        offered("rate=4m numjobs=2 group_reporting", 2040.0),
        Some(2048.0)
    );
    assert_eq!(offered("rate_iops=50000", 10_000.0), None);
}

#[test]
fn paced_writes_are_a_condition_of_the_reads_beside_them() {
    let [reads] = &points(include_str!("fio/beside.json"))[..] else {
        panic!("not one point");
    };
    let beside = Beside {
        bs: 128 << 10,
        bytes_per_second: 10 << 20,
    };
    assert_eq!(
        (reads.operation, reads.conditions.beside),
        (Operation::RandRead, Some(beside))
    );
}

#[test]
fn zones_become_known_settings() {
    let text = report(&[job(
        "rw=write zonemode=zbd zonesize=2g zone_append=1",
        0.0,
        10_000.0,
    )]);
    let measurements = read(&text).measurements;
    assert_eq!(measurements.points[0].operation, Operation::Append);
    assert_eq!(measurements.known(Key::ZoneSize), Some(2 << 30));
    assert!(measurements.to_table().starts_with("# ftl: zoned\n"));
}

#[test]
fn a_synchronous_engine_has_depth_one() {
    let text = report(&[job("ioengine=psync iodepth=32", 10_000.0, 0.0)]);
    assert_eq!(points(&text)[0].iodepth, 1);
    assert_warns(&text, "iodepth=32 is taken to be 1");
}

#[test]
fn jobs_that_do_not_measure_the_drive_are_left_out() {
    for (options, words) in [
        ("direct=0", "page cache"),
        ("buffered=1", "page cache"),
        ("ioengine=null", "ioengine=null"),
        ("bssplit=4k/50:8k/50", "with bssplit"),
        ("random_distribution=zipf:1.2", "with random_distribution"),
        ("rw=randtrim", "rw=randtrim"),
        ("rw=write", "it has reads"),
    ] {
        let bad = report(&[job(options, 10_000.0, 0.0)]);
        assert_refused(&bad, words);
        let with_good = format!("{TWO_RUNS}{bad}");
        assert_warns(&with_good, words);
        assert_eq!(points(&with_good).len(), 2);
    }
    assert_refused(
        include_str!("fio/failed.json"),
        "job \"a\": it failed: Invalid argument",
    );
    assert_refused(
        include_str!("fio/merged_group.json"),
        "has added up different jobs",
    );
    assert_refused(
        &report(&[job("iodepth=1", 9000.0, 0.0), job("rw=read", 9000.0, 0.0)]),
        "beside other workloads",
    );
    assert_warns(
        include_str!("fio/several_globals.json"),
        "only the last [global] section",
    );
}
