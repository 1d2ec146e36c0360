// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `--latency-log`.

use crate::{command, flashbed, json_and_notes, number, refused, Folder};
use serde_json::Value;
use std::{fs::File, path::Path};

const HEADER: &str = "arrival_us,kind,offset_bytes,size_bytes,latency_us,gc_wait_us";
const AGED: &str = "run --capacity 16m --set pages_per_block=16 --size 12m --rw randrw --iodepth 4 --warmup 40m --io-size 8m";

/// Its times are in nanoseconds.
pub(crate) struct Row {
    arrival: u64,
    kind: String,
    latency: u64,
    gc_wait: u64,
}

pub(crate) fn rows(log: &str) -> Vec<Row> {
    let nanos = |text: &str| text.replace('.', "").parse().unwrap();
    let row = |line: &str| {
        let fields = Vec::from_iter(line.split(','));
        Row {
            arrival: nanos(fields[0]),
            kind: fields[1].into(),
            latency: nanos(fields[4]),
            gc_wait: nanos(fields[5]),
        }
    };
    assert!(log.starts_with(HEADER));
    Vec::from_iter(log.lines().skip(1).map(row))
}

#[track_caller]
pub(crate) fn agree(rows: &[Row], report: &Value, what: &str) {
    let counter = |name: &str| number(report, &format!("/host/{name}")) as u64;
    let of = |kind| rows.iter().filter(move |row| row.kind == kind);
    for (kind, name) in [
        ("read", "reads"),
        ("write", "writes"),
        ("discard", "discards"),
        ("write-zeroes", "write_zeroes"),
        ("flush", "flushes"),
    ] {
        assert_eq!(of(kind).count() as u64, counter(name), "{what}: {name}");
    }
    for kind in ["read", "write"] {
        let sum: u64 = of(kind).map(|row| row.latency).sum();
        assert_eq!(sum, counter(&format!("{kind}_ns")), "{what}: {kind}");
    }
    assert!(rows.is_sorted_by_key(|row| row.arrival), "{what}");
    assert!(rows.iter().all(|row| row.gc_wait <= row.latency), "{what}");
}

#[test]
fn a_row_has_its_request_to_the_nanosecond() {
    let folder = Folder::new();
    let trace = "fio version 3 iolog\n0 f write 8192 4096\n1500 f read 4096 8192\n4000 f trim 0 4096\n5000 f sync 0 0\n";
    let (trace, log) = (folder.write("t.iolog", trace), folder.path("log.csv"));
    json_and_notes(&format!(
        "replay {trace} --set read_us=25.007 --latency-log {log}"
    ));
    let expected = [
        HEADER,
        "0.000,write,8192,4096,214.000,0.000",
        "1500.000,read,4096,8192,39.007,0.000",
        "4000.000,discard,0,4096,1.000,0.000",
        "5000.000,flush,0,0,1.000,0.000\n",
    ];
    assert_eq!(folder.read("log.csv"), expected.join("\n"));
}

#[test]
fn the_rows_are_the_requests_of_the_report_which_does_not_change() {
    let folder = Folder::new();
    let log = folder.path("log.csv");
    for drive in [
        "--ftl page --fsync 50 --verify",
        "--ftl hybrid --bs 2k --rate-iops 500",
        "--ftl nameless",
        "--ftl nameless --commit 0.01 --set cleaning=migrate",
        "--ftl raw",
    ] {
        let (plain, _) = json_and_notes(&format!("{AGED} {drive}"));
        let (report, _) = json_and_notes(&format!("{AGED} {drive} --latency-log {log}"));
        let mut rows = rows(&folder.read("log.csv"));
        assert_eq!(report, plain, "{drive}");
        agree(&rows, &report, drive);
        assert_eq!(rows[0].arrival, 0, "{drive}");
        rows.sort_by_key(|row| row.latency);
        let tail = || rows.iter().rev().take(20);
        let waited: u64 = tail().map(|row| row.gc_wait).sum();
        assert!(2 * waited > tail().map(|row| row.latency).sum(), "{drive}");
    }
}

#[test]
fn an_append_is_logged_where_it_went_and_a_reset_has_its_row() {
    let folder = Folder::new();
    let zoned = "run --ftl zoned --capacity 16m --set zone_size=4m --rw write --bs 64k --io-size 20m --zone-append";
    let (report, _) = json_and_notes(&format!("{zoned} --latency-log {}", folder.path("log")));
    let log = folder.read("log");
    agree(&rows(&log), &report, "zoned");
    assert!(log.contains(",write,65536,65536,") && log.contains(",zone-reset,0,0,"));
}

#[test]
fn several_ftls_follow_each_other_with_a_column_for_their_name() {
    let log_of = |ftls: &str| {
        let folder = Folder::new();
        let log = folder.path("log");
        json_and_notes(&format!(
            "run --capacity 16m --io-size 1m --ftl {ftls} --latency-log {log}"
        ));
        folder.read("log")
    };
    let mut expected = format!("{HEADER},ftl\n");
    for ftl in ["hybrid", "page"] {
        expected.extend(
            log_of(ftl)
                .lines()
                .skip(1)
                .map(|row| format!("{row},{ftl}\n")),
        );
    }
    assert_eq!(log_of("hybrid,page"), expected);
}

#[test]
fn standard_output_gets_the_rows_and_then_the_report() {
    let folder = Folder::new();
    for name in ["/dev/stdout", "-"] {
        let line = format!("run --capacity 16m --io-size 40k --json --latency-log {name}");
        let piped = String::from_utf8(flashbed(&line).stdout).unwrap();
        let (log, report) = piped.split_at(piped.find('{').unwrap());
        agree(&rows(log), &serde_json::from_str(report).unwrap(), name);
        let file = File::create(folder.path("out")).unwrap();
        command(&line).stdout(file).output().unwrap();
        assert_eq!(folder.read("out"), piped);
    }
}

#[test]
fn a_log_that_cannot_be_written_is_an_error() {
    let folder = Folder::new();
    for size in ["4k", "16m"] {
        let line = format!("run --capacity 16m --io-size {size} --latency-log /dev/full");
        refused(&line, "cannot write the latency log /dev/full");
    }
    for path in [folder.path("missing/log.csv"), folder.path("")] {
        refused(&format!("run --latency-log {path}"), "cannot write");
    }
}

#[test]
fn no_input_and_no_earlier_log_is_lost() {
    let folder = Folder::new();
    let text = "fio version 2 iolog\nf write 0 4096\n";
    let trace = folder.write("t.iolog", text);
    refused(
        &format!("replay {trace} --latency-log {trace}"),
        "would write over",
    );
    assert_eq!(folder.read("t.iolog"), text);

    let (profile, image) = (folder.write("p.toml", "planes = 4\n"), folder.path("a.img"));
    let small = "run --capacity 16m --io-size 4k";
    json_and_notes(&format!("{small} --save {image}"));
    let new = folder.path("new");
    for (option, path) in [("profile", &profile), ("image", &image), ("save", &new)] {
        refused(
            &format!("{small} --{option} {path} --latency-log {path}"),
            "would write over",
        );
    }
    assert!(!Path::new(&new).exists());

    let log = folder.write("log.csv", "earlier");
    refused(&format!("{small} --bs 1000 --latency-log {log}"), "--bs");
    let fails = "run --capacity 16m --io-size 16m --rw randread --set read_failures_ppm=2000";
    refused(&format!("{fails} --latency-log {log}"), "read");
    assert_eq!(folder.read("log.csv"), "earlier");
}

#[test]
fn a_drive_that_wears_out_keeps_the_rows_of_its_report() {
    let folder = Folder::new();
    let worn = "run --capacity 16m --rw randwrite --io-size 1g --set endurance=3 --json";
    let output = flashbed(&format!("{worn} --latency-log {}", folder.path("log")));
    assert_eq!(output.status.code(), Some(1));
    let report = serde_json::from_slice(&output.stdout).unwrap();
    agree(&rows(&folder.read("log")), &report, "worn out");
}
