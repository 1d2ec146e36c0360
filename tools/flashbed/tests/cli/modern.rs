// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Zones and placement streams in `run`.

use crate::{json, near, number, refused};

#[test]
fn workloads_keep_to_zones() {
    for drive in [
        "--ftl zoned",
        "--profile zn540",
        "--ftl zoned --set zone_nr_conv=3 --set zone_capacity=700k --set zone_max_active=2 --set page_size=16k",
    ] {
        for work in ["--rw write --bs 128k", "--rw randwrite --bs 12k", "--rw randrw --bssplit 4k/50:64k/50", "--rw rw --bs 12k --zone-append --streams 3"] {
            let report = json(&format!("run {drive} {work} --capacity 15m --io-size 40m --iodepth 8 --verify"));
            assert!(report["zones"]["resets"].as_u64() > Some(0), "{drive} {work}");
            assert!(report["verified_bytes"].as_u64() > Some(4 << 20));
        }
    }
    let report = json("run --ftl zoned --capacity 16m --rw randtrim --io-size 16k --verify");
    assert!(report["zones"]["resets"].as_u64() > Some(0));
    refused(
        "run --ftl zoned --bs 512",
        "on ftl=zoned --bs must be a multiple of 4KiB",
    );
    refused("probe --ftl zoned", "which ftl=zoned lacks");
}

#[test]
fn appends_go_to_a_zone_for_each_stream_and_cost_their_own_time() {
    let line = "run --ftl zoned --capacity 64m --rw write --io-size 512k --streams 5 --set firmware_append_us=6";
    let (written, appended) = (json(line), json(&format!("{line} --zone-append")));
    for (report, appends, us) in [(written, 0, 214.0), (appended, 128, 220.0)] {
        assert_eq!(
            [&report["zones"]["appends"], &report["zones"]["active"]],
            [appends, 5]
        );
        assert_eq!(report["latency_us"]["write"]["max"], us);
    }
    for (options, words) in [
        ("", "needs zones, which ftl=page lacks"),
        ("--ftl zoned --rw read", "an --rw that writes"),
        (
            "--ftl zoned --set zone_nr_conv=1 --size 1m",
            "only conventional ones",
        ),
        (
            "--ftl zoned --set zone_append_max_sectors=8 --bs 8k",
            "over zone_append_max_sectors=8",
        ),
    ] {
        refused(&format!("run --zone-append {options}"), words);
    }
}

#[test]
fn the_queue_stays_full_from_one_zone_to_the_next() {
    let iops = |limit| {
        let line =
            "run --ftl zoned --capacity 64m --rw write --bs 64k --iodepth 8 --set zone_max_active";
        number(&json(&format!("{line}={limit}")), "/iops")
    };
    near(iops(2), iops(0), 0.0);
}

#[test]
fn hot_and_cold_data_cost_less_in_streams_of_their_own() {
    let line =
        "run --capacity 64m --set planes=2 --set spare_percent=15 --set write_streams=2 --prefill \
        --random-distribution zoned:95/10:5/90 --warmup 512m --io-size 128m";
    let (mixed, apart) = (json(line), json(&format!("{line} --placement 10:90")));
    let amplification =
        |report: &serde_json::Value| report["write_amplification"].as_f64().unwrap();
    assert!(amplification(&apart) < 0.8 * amplification(&mixed));
    assert_eq!(amplification(&mixed["streams"][0]), amplification(&mixed));
    assert_eq!(apart["streams"][0]["bytes_written"], 0);
    refused(
        "run --placement 10:90",
        "--placement has 2 parts, and the drive has write_streams=0",
    );
    refused("run --placement 10:80", "add up to 100");
}
