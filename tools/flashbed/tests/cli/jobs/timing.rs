// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When jobs start and end, and how fast they go. A read takes 1 ms.

use super::{each, run, run_with};
use crate::{near, number};
use serde_json::Value;

/// When each job starts and ends, in milliseconds.
fn spans(jobs: &str) -> Vec<(f64, f64)> {
    let report = run(&format!("size=4m {jobs}"));
    let ms = |seconds: f64| (seconds * 1e3).round();
    let times = each(&report, "/start_s")
        .into_iter()
        .zip(each(&report, "/elapsed_s"));
    times
        .map(|(start, elapsed)| (ms(start), ms(start + elapsed)))
        .collect()
}

fn one_second(job: &str) -> Value {
    run(&format!("[a] size=1m time_based runtime=1 {job}"))["jobs"][0].take()
}

#[test]
fn each_job_keeps_its_own_depth() {
    let (report, notes) = run_with(
        "size=1m [a] iodepth=4 [b] iodepth=16 [c] iodepth=16 ioengine=psync",
        "",
    );
    for (job, depth) in [4.0, 16.0, 1.0].into_iter().enumerate() {
        near(each(&report, "/iops")[job], 1000.0 * depth, 1.0);
        near(each(&report, "/latency_us/read/mean")[job], 1000.0, 1.0);
    }
    assert!(notes.contains("psync keeps one request in flight"));
}

#[test]
fn a_stonewall_waits_for_all_earlier_jobs_and_holds_the_later_ones() {
    let found = spans("number_ios=10 [a] [b] number_ios=30 [c] stonewall numjobs=2 [d]");
    assert_eq!(
        found,
        [
            (0.0, 10.0),
            (0.0, 30.0),
            (30.0, 40.0),
            (30.0, 40.0),
            (30.0, 40.0)
        ]
    );
}

#[test]
fn a_job_waits_for_the_one_it_names_and_for_its_delay() {
    let found =
        spans("number_ios=10 [a] [b] number_ios=30 [c] wait_for=a [d] wait_for=a startdelay=15ms");
    assert_eq!(
        found,
        [(0.0, 10.0), (0.0, 30.0), (10.0, 20.0), (15.0, 25.0)]
    );
}

#[test]
fn runtime_ends_a_job_and_only_time_based_extends_it() {
    let found = spans("runtime=50ms [a] [b] size=40k [c] size=40k time_based [d] ramp_time=20ms");
    assert_eq!(found, [(0.0, 50.0), (0.0, 10.0), (0.0, 50.0), (20.0, 70.0)]);
}

#[test]
fn the_ramp_is_left_out_of_the_job_alone() {
    let report = run("[a] size=1m time_based runtime=100ms ramp_time=50500us");
    assert_eq!(each(&report, "/host/reads"), [101.0]);
    assert_eq!(number(&report, "/host/reads"), 151.0);
}

#[test]
fn exitall_ends_the_rest_of_the_group() {
    let found = spans("[a] number_ios=10 exitall [b] startdelay=700us [slow] rate_iops=1 [c] new_group number_ios=30");
    assert_eq!(found, [(0.0, 10.0), (1.0, 11.0), (0.0, 10.0), (0.0, 30.0)]);
}

#[test]
fn group_reporting_adds_up_each_group() {
    let report =
        run("size=40k group_reporting [a] numjobs=3 [b] size=80k [c] new_group [hidden] stats=0");
    assert_eq!(each(&report, "/numjobs"), [4.0, 1.0]);
    assert_eq!(each(&report, "/host/reads"), [50.0, 10.0]);
    near(each(&report, "/iops")[0], 2500.0, 1.0);
}

#[test]
fn a_rate_holds_for_each_direction() {
    assert_eq!(number(&one_second("rate_iops=200"), "/iops"), 200.0);
    assert_eq!(number(&one_second("rate=800k bs=8k"), "/iops"), 100.0);
    let read = number(
        &one_second("rate_iops=200 bssplit=4k/50:8k/50"),
        "/host/bytes_read",
    );
    near(read, 200.0 * 4096.0, 1.0);
    let mixed = one_second("rw=randrw rwmixread=90 rate_iops=100,50");
    assert_eq!(
        [
            number(&mixed, "/host/reads"),
            number(&mixed, "/host/writes")
        ],
        [100.0, 50.0]
    );
    let random = number(
        &one_second("rate_iops=5000 iodepth=64 rate_process=poisson"),
        "/iops",
    );
    near(random, 5000.0, 4.0);
    assert_ne!(random, 5000.0);
}

#[test]
fn only_a_job_that_offloads_sends_while_it_waits() {
    let reads = |mode| {
        let job =
            format!("[a] size=1m iodepth=8 rate_iops=4000 runtime=900us io_submit_mode={mode}");
        each(&run(&job), "/host/reads")[0]
    };
    assert_eq!([reads("inline"), reads("offload")], [1.0, 4.0]);
}

#[test]
fn thinktime_follows_each_run_of_blocks() {
    assert_eq!(number(&one_second("thinktime=3000"), "/iops"), 250.0);
    assert_eq!(
        number(&one_second("thinktime=6ms thinktime_blocks=4"), "/iops"),
        400.0
    );
}

#[test]
fn only_io_uring_queues_trims() {
    let jobs = "rw=trim size=1m iodepth=4 [a] [b] ioengine=io_uring offset=1m";
    let (report, _) = run_with(jobs, "--no-prefill --set controller_write_us=1000");
    near(each(&report, "/iops")[0], 1000.0, 1.0);
    near(each(&report, "/iops")[1], 4000.0, 1.0);
}

#[test]
fn flushes_follow_the_writes_that_the_job_names() {
    let report = run("rw=write size=128k [a] fsync=10 [b] end_fsync=1 [c] rw=read fsync=1");
    assert_eq!(each(&report, "/host/flushes"), [3.0, 1.0, 0.0]);
    let (report, _) = run_with(
        "rw=write size=16k [a] [b] stonewall sync=1",
        "--set write_buffer=1m",
    );
    let latencies = each(&report, "/latency_us/write/mean");
    assert!(latencies[1] > 10.0 * latencies[0], "{latencies:?}");
}
