// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run` on the split FTL.

use crate::json;
use serde_json::Value;

fn figure(report: &Value, pointer: &str) -> f64 {
    report.pointer(pointer).and_then(Value::as_f64).unwrap()
}

#[test]
fn a_bad_block_takes_a_spare() {
    let run = "run --ftl raw --capacity 16m --rw write --verify";
    let [good, bad] = [0, 1].map(|bad| json(&format!("{run} --set bad_blocks={bad}")));
    assert_eq!(figure(&bad, "/verified_bytes"), f64::from(16 << 20));
    assert_eq!(figure(&bad, "/health/bad_blocks"), 1.0);
    assert_eq!(bad["flash"]["programs"], good["flash"]["programs"]);
}

#[test]
fn the_report_has_the_faults_and_latencies_of_the_device() {
    let report = json("run --ftl raw --capacity 16m --set spikes_ppm=50000");
    let operations = figure(&report, "/flash/programs") + figure(&report, "/flash/erases");
    let share = figure(&report, "/faults/spikes") / operations;
    assert!((0.04..0.06).contains(&share), "{share}");
    // One request at a time.
    let busy = figure(&report, "/latency_us/write/mean") * figure(&report, "/iops") / 1e6;
    assert!((0.99..1.01).contains(&busy), "{busy}");
}

#[test]
fn it_keeps_up_with_the_same_ftl_in_the_drive() {
    let run = "run --capacity 32m --set planes=16 --iodepth 64 --prefill";
    let [split, inside] = ["raw", "nameless --set cleaning=migrate"]
        .map(|ftl| figure(&json(&format!("{run} --ftl {ftl}")), "/iops"));
    assert!(
        (0.85..1.15).contains(&(split / inside)),
        "{split} and {inside}"
    );
}
