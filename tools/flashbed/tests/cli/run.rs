// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run`, simulated, and the refusals of the other commands.

use crate::{json, refused, text};
use serde_json::json;

#[test]
fn the_report_has_the_promised_keys() {
    let report = json("run --capacity 16m --rw write --size 1m");
    let expected = json!({
        "/host/reads": 0, "/host/writes": 256, "/host/discards": 0,
        "/host/bytes_read": 0, "/host/bytes_written": 1 << 20,
        "/flash/reads": 0, "/flash/programs": 256, "/flash/erases": 0,
        "/write_amplification": 1.0, "/map_bytes": 1024,
        "/wear/min": 0, "/wear/max": 0, "/wear/mean": 0.0, "/wear/stddev": 0.0,
        "/latency_us/write": {"mean": 214.0, "p50": 214.0, "p99": 214.0, "max": 214.0, "p999": 214.0, "p9999": 214.0},
        "/latency_us/read": {"mean": 0.0, "p50": 0.0, "p99": 0.0, "max": 0.0, "p999": 0.0, "p9999": 0.0},
        "/settings/capacity": 16 << 20, "/ftl": "page", "/device": null,
    });
    for (pointer, value) in expected.as_object().unwrap() {
        assert_eq!(report.pointer(pointer), Some(value), "{pointer}");
    }
    assert_eq!(report["iops"].as_f64().unwrap().round(), 4673.0);
    assert!(!report.to_string().contains("-0.0"));
}

#[test]
fn the_table_has_the_same_figures() {
    let table = text("run --capacity 16m --rw write --size 1m");
    let row = |label: &str| {
        table
            .lines()
            .find_map(|line| line.strip_prefix(label))
            .map(str::trim)
    };
    assert_eq!(row("IOPS"), Some("4673"));
    assert_eq!(
        row("write µs: mean / p50 / p99 / max"),
        Some("214 / 214 / 214 / 214")
    );
    assert_eq!(row("write tail µs: p99.9 / p99.99"), Some("214 / 214"));
    assert_eq!(row("read µs"), None);
}

#[test]
fn rare_spikes_show_in_the_percentile_that_they_reach() {
    for (ppm, expected) in [
        (400, [39.0, 39.0, 10_039.0]),
        (4000, [39.0, 10_039.0, 10_039.0]),
    ] {
        let report = json(&format!(
            "run --capacity 16m --rw randread --io-size 256m --set spikes_ppm={ppm}"
        ));
        assert_eq!(
            ["p99", "p999", "p9999"].map(|key| &report["latency_us"]["read"][key]),
            expected.map(|us| json!(us)).each_ref()
        );
    }
}

#[test]
fn a_drive_that_wears_out_still_reports() {
    let worn = |options: &str| {
        let output = crate::flashbed(&format!(
            "run --capacity 16m --set planes=1 --set endurance=20 --json {options}"
        ));
        let notes = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{notes}");
        assert!(
            notes.contains("wore out") && notes.lines().count() > 1,
            "{notes}"
        );
        serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()
    };
    let report = worn("--io-size 1g");
    assert_eq!(report["health"]["read_only"], 1);
    assert!((16 << 20..1 << 30).contains(&report["host"]["bytes_written"].as_u64().unwrap()));
    crate::near(
        crate::number(&report, "/iops") * crate::number(&report, "/elapsed_s"),
        crate::number(&report, "/host/writes"),
        0.01,
    );

    for early in ["--warmup 1g", "--precondition"] {
        assert!(worn(early)["warnings"]
            .to_string()
            .contains("before counting began"));
    }
    let both = worn("--ftl page,hybrid --size 4m --io-size 64m");
    assert_eq!(
        [0, 1].map(|drive| &both[drive]["health"]["read_only"]),
        [0, 1]
    );
}

#[test]
fn counters_leave_out_the_warm_up_and_the_last_pass() {
    let report = json("run --capacity 16m --warmup 64m --io-size 4m --verify");
    assert_eq!(
        [&report["host"]["writes"], &report["host"]["reads"]],
        [1024, 0]
    );
    assert!(report["verified_bytes"].as_u64().unwrap() > 15 << 20);
    assert!(report["write_amplification"].as_f64().unwrap() > 1.0);
}

#[test]
fn a_seed_decides_the_run() {
    let run = |seed| {
        json(&format!(
            "run --capacity 16m --rw randrw --io-size 32m --iodepth 8 --seed {seed}"
        ))
    };
    assert_eq!(run(7), run(7));
    assert_ne!(run(7)["flash"], run(8)["flash"]);
}

#[test]
fn every_pattern_verifies() {
    for (ftl, small) in [
        ("page", "--bs 1536"),
        ("hybrid", "--bs 1536"),
        ("nameless --virtual", "--bs 1536"),
        ("nameless", "--bs 12k"),
        ("raw", "--bs 4k"),
    ] {
        for rw in [
            "read",
            "write",
            "trim",
            "rw",
            "randread",
            "randwrite",
            "randtrim",
            "randrw",
        ] {
            for shape in [
                small,
                "--bs 64k --set page_size=2k",
                "--set page_size=32k --set pages_per_block=8",
            ] {
                let line = format!("run --ftl {ftl} --capacity 4m --rw {rw} {shape} --io-size 8m --iodepth 16 --verify");
                assert!(
                    json(&line)["verified_bytes"].as_u64().unwrap() > 2 << 20,
                    "{line}"
                );
            }
        }
    }
}

#[test]
fn a_simulation_that_reads_starts_full_unless_told() {
    let flash_reads =
        |more| json(&format!("run --rw read --size 1m {more}"))["flash"]["reads"].clone();
    assert_eq!([flash_reads(""), flash_reads("--no-prefill")], [256, 0]);
}

#[test]
fn a_nameless_run_needs_no_map_and_answers_callbacks() {
    let hot = "--capacity 16m --prefill-size 14m --size 1m --io-size 128m --iodepth 32 --set endurance=20 --set wear_out=0 --verify";
    for more in [
        "--ftl nameless",
        "--ftl nameless --set cleaning=migrate --set remap_entries=128 --bs 256k",
        "--ftl raw --set page_size=32k --set pages_per_block=8",
    ] {
        let report = json(&format!("run {hot} {more}"));
        let count = |key: &str| report["nameless"][key].as_u64().unwrap();
        assert!(
            count("writes") > 0 && count("migrations") > 0 && count("remap_bytes") > 0,
            "{report}"
        );
        assert_eq!(
            [count("pending"), report["map_bytes"].as_u64().unwrap()],
            [0, 0]
        );
        assert_eq!(report["verified_bytes"], 14 << 20);
    }
}

#[test]
fn part_of_a_unit_goes_to_the_logical_blocks_and_says_so() {
    let output = crate::flashbed("run --ftl nameless --bs 512 --size 1m");
    assert!(output.status.success() && output.stderr.starts_with(b"flashbed: writing to LBAs"));
}

#[test]
fn bad_options_are_refused_by_name() {
    for (line, words) in [
        ("run --set spare_percent=0", "flashbed: spare_percent=0 leaves no block to clean into; this geometry needs at least 1\n"),
        ("run --set plains=4", "\"plains\" is not a setting"),
        ("run --set planes", "--set \"planes\" is not KEY=VALUE"),
        ("run --ftl block", "ftl=\"block\" is not valid; it takes page"),
        ("run --capacity 4O96", "capacity=\"4O96\" is not valid"),
        ("run --capacity -1", "capacity=\"-1\" is not valid"),
        ("run --profile ssd9", "profile \"ssd9\" is neither a file nor built in: ssd1"),
        ("run --bs 0", "--bs 0 is not valid"),
        ("run --bs 1000", "--bs 1000 is not valid"),
        ("run --bs 2m", "up to 1MiB"),
        ("run --size 5g", "--size 5GiB is more than the capacity, 4GiB"),
        ("run --size 512", "--size 512 is less than --bs"),
        ("run --io-size 0", "--io-size 0 is less than --bs"),
        ("run --warmup lots", "--warmup"),
        ("run --ftl raw --iodepth 257", "over the 256"),
        ("run --ftl raw --bs 512", "multiple of 4KiB"),
        ("run --size 2m --prefill-size 1m", "--prefill-size 1MiB"),
        ("cmd ssd nameless_wrote", "one of virtual_read"),
        ("cmd ssd free --name 12", "two or three numbers"),
        ("run --iodepth 0", "--iodepth"),
        ("run --verify --set store_data=0", "store_data=0"),
        ("run --set ram_limit=1m", "ram_limit"),
        ("run --device ssd --ftl page", "cannot be used with"),
        ("run --device ../sda", "\"../sda\" is not valid; a name is"),
        ("create ssd --set spare_percent=0", "at least 1"),
        ("stats ssd --watch --interval nan", "--interval"),
    ] {
        refused(line, words);
    }
}

#[test]
fn plane_time_is_the_sum_of_the_operations() {
    let report = json("run --capacity 16m --prefill --io-size 32m --rw randrw --iodepth 8");
    let get = |pointer: &str| report.pointer(pointer).unwrap().as_u64().unwrap();
    assert!(get("/gc/units_moved") > 0);
    for (time, count, us) in [
        ("read", "/flash/reads", 38),
        ("program", "/flash/programs", 213),
        ("erase", "/flash/erases", 1502),
        ("copy_read", "/gc/units_moved", 38),
        ("copy_program", "/gc/units_moved", 213),
    ] {
        assert_eq!(
            get(&format!("/planes/{time}_ns")),
            get(count) * us * 1000,
            "{time}"
        );
    }
}

#[test]
fn streams_and_syncs_shape_the_workload() {
    let hybrid = |options| {
        json(&format!(
            "run --ftl hybrid --capacity 64m --rw write --io-size 8m {options}"
        ))
    };
    // The one sequential log block serves one stream.
    assert_eq!(hybrid("")["merges"]["switch"], 32);
    assert_eq!(hybrid("--streams 2")["merges"]["switch"], 16);
    assert_eq!(
        json("run --ftl hybrid --capacity 64m --io-size 8m --percentage-random 0")["merges"]
            ["switch"],
        32
    );
    assert_eq!(hybrid("--fsync 8")["host"]["flushes"], 256);
    refused("run --random-distribution zoned:80/20", "add up to 100");
}

#[test]
fn a_client_that_commits_writes_pointers_and_lets_migrations_wait() {
    let run = |options| {
        json(&format!("run --ftl nameless --set cleaning=migrate --capacity 64m --size 48m --io-size 256m --verify {options}"))["nameless"].clone()
    };
    let (at_once, later) = (run(""), run("--commit 1"));
    assert!(at_once["pointer_bytes"].is_null() && later["pointer_bytes"].as_u64() > Some(0));
    assert!(later["remap_bytes"].as_u64() > at_once["remap_bytes"].as_u64());
}
