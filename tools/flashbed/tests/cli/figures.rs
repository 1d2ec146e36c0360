// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The model against closed forms and published figures. Each is in simulated time.

use crate::json;

/// Checks the number at `pointer` in the report of `flashbed run OPTIONS`.
#[track_caller]
fn within_5_percent(options: &str, pointer: &str, expected: f64) {
    let found = json(&format!("run {options}"))
        .pointer(pointer)
        .unwrap()
        .as_f64()
        .unwrap();
    assert!(
        (found / expected - 1.0).abs() <= 0.05,
        "{found}, not {expected}"
    );
}

#[test]
fn idle_latencies() {
    within_5_percent("--rw randwrite --size 4m", "/latency_us/write/mean", 214.0);
    within_5_percent("--rw randread --size 4m", "/latency_us/read/mean", 40.0);
}

#[test]
fn sustained_sequential_writes() {
    let sustained = "--capacity 1g --rw write --warmup 2g";
    within_5_percent(&format!("{sustained} --iodepth 32"), "/mb_per_s", 172.0);
    // A hybrid's block is on one plane, so it takes a block's worth in flight for each.
    within_5_percent(
        &format!("{sustained} --ftl hybrid --iodepth 32 --bs 128k"),
        "/mb_per_s",
        169.0,
    );
    within_5_percent(
        &format!("{sustained} --ftl hybrid --iodepth 1024"),
        "/mb_per_s",
        169.0,
    );
}

#[test]
fn map_sizes_of_a_full_device() {
    const MIB: f64 = (1 << 20) as f64;
    within_5_percent("--rw write --bs 1m", "/map_bytes", 4.0 * MIB);
    within_5_percent(
        "--ftl hybrid --set log_percent=20 --prefill --io-size 900m",
        "/map_bytes",
        0.85 * MIB,
    );
}

#[test]
fn greedy_write_amplification() {
    let steady = "--capacity 1g --prefill --warmup 3g --set spare_percent";
    within_5_percent(&format!("{steady}=25"), "/write_amplification", 2.60);
    within_5_percent(&format!("{steady}=50"), "/write_amplification", 1.68);
}

/// With spare s, a victim's live share u solves u = exp(−(1 + s)(1 − u)), and the amplification is
/// 1 / (1 − u).
#[test]
fn fifo_write_amplification() {
    let live = (0..200).fold(0.5_f64, |live, _| (-1.25 * (1.0 - live)).exp());
    let options = "--capacity 1g --prefill --warmup 3g --set spare_percent=25 --set gc=fifo";
    within_5_percent(options, "/write_amplification", 1.0 / (1.0 - live));
}

#[test]
fn hybrid_random_writes_are_within_a_factor_of_two_of_zhangs() {
    let report =
        json("run --ftl hybrid --iodepth 32 --size 2g --prefill --warmup 512m --io-size 512m");
    assert!(
        (1415.0..5660.0).contains(&report["iops"].as_f64().unwrap()),
        "{}",
        report["iops"]
    );
}

#[test]
fn nameless_random_writes_keep_up_with_page_mapping_without_its_map() {
    let run = |ftl| {
        json(&format!(
            "run --ftl {ftl} --capacity 1g --size 512m --iodepth 32 --warmup 2g --io-size 1g"
        ))
    };
    let (page, nameless) = (run("page"), run("nameless"));
    let ratio = |key: &str| nameless[key].as_f64().unwrap() / page[key].as_f64().unwrap();
    assert!(
        ratio("iops") >= 0.9 && ratio("map_bytes") < 0.01,
        "{nameless}"
    );
}
