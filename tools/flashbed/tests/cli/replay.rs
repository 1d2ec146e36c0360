// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed replay`, simulated.

use crate::{command, flashbed, json_and_notes, refused, Folder};
use serde_json::{json, Value};
use std::{io::Write, process::Stdio};

/// A trace in Alibaba's format, from rows of disk, operation, offset, length and microseconds.
pub(crate) fn trace(rows: impl IntoIterator<Item = (u64, char, u64, u64, u64)>) -> String {
    String::from_iter(
        rows.into_iter()
            .map(|(disk, op, offset, len, us)| format!("{disk},{op},{offset},{len},{us}\n")),
    )
}

/// Reads and writes of any alignment within 8 MiB, 2 ms apart.
pub(crate) fn mixed(requests: u64) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    trace((0..requests).map(|index| {
        (
            0,
            ['W', 'W', 'R'][index as usize % 3],
            random.u64(..16_000) * 512,
            random.u64(1..40) * 512,
            index * 2000,
        )
    }))
}

fn replay(text: &str, options: &str) -> Value {
    let folder = Folder::new();
    json_and_notes(&format!("replay {} {options}", folder.write("t.csv", text))).0
}

fn has_warning(report: &Value, words: &str) -> bool {
    report["warnings"].to_string().contains(words)
}

#[test]
fn requests_arrive_at_their_times_scaled_or_in_a_closed_loop() {
    let text = trace([
        (0, 'W', 0, 4096, 5),
        (0, 'W', 4096, 4096, 105),
        (0, 'R', 0, 4096, 1_000_005),
    ]);
    let times = |options| {
        let report = replay(&text, &format!("--set planes=1 {options}"));
        [&report["latency_us"]["write"]["max"], &report["elapsed_s"]]
            .map(|figure| figure.as_f64().unwrap())
    };
    // The second write waits for the first to leave the plane.
    assert_eq!(times(""), [327.0, 1.000_039]);
    assert_eq!(times("--time-scale 3"), [214.0, 3.000_039]);
    assert_eq!(times("--time-unit ms"), [214.0, 1_000.000_039]);
    assert_eq!(times("--iodepth 1"), [214.0, 0.000_467]);
    assert_eq!(times("--repeat 2"), [327.0, 2.500_039]);
}

#[test]
fn every_ftl_counts_the_requests_of_the_trace() {
    let text = mixed(3000)
        + &trace([
            (0, 'W', 512, 5 << 20, 7_000_000),
            (0, 'D', 0, 2 << 20, 7_000_001),
            (0, 'F', 0, 0, 7_000_002),
        ]);
    let reports = replay(&text, "--ftl page,hybrid,nameless");
    for (report, ftl) in reports
        .as_array()
        .unwrap()
        .iter()
        .zip(["page", "hybrid", "nameless"])
    {
        assert_eq!(report["ftl"], ftl);
        assert_eq!(
            json!(["reads", "writes", "discards", "flushes"].map(|key| &report["host"][key])),
            json!([1000, 2001, 1, 1])
        );
        assert_eq!(
            report["host"]["bytes_written"],
            report["trace"]["bytes_written"]
        );
        assert!(report["gc"]["victims"].as_u64() > Some(0) && !has_warning(report, "cleaning"));
    }
    assert_eq!(reports[2]["map_bytes"], 0);
}

#[test]
fn a_nameless_client_reads_before_it_writes_a_part_of_a_unit() {
    let text = trace([(0, 'W', 0, 4096, 0), (0, 'W', 512, 512, 1000)]);
    for report in replay(&text, "--ftl page,nameless").as_array().unwrap() {
        assert_eq!(
            (
                &report["flash"]["reads"],
                &report["latency_us"]["write"]["max"]
            ),
            (&json!(1), &json!(253.0))
        );
    }
}

#[test]
fn what_is_only_read_is_put_on_the_flash_first() {
    let text = trace([
        (0, 'W', 0, 4096, 0),
        (0, 'R', 0, 4096, 1000),
        (0, 'R', 1 << 20, 8192, 2000),
    ]);
    let counts = |options| {
        json!(["reads", "programs"].map(|key| replay(&text, options)["flash"][key].clone()))
    };
    assert_eq!(counts(""), json!([3, 1]));
    assert_eq!(counts("--no-prefill"), json!([1, 1]));
}

#[test]
fn disks_lie_side_by_side_on_a_drive_that_fits_them() {
    let text = trace([
        (7, 'W', 0, 4096, 0),
        (10, 'W', 0, 4096, 1),
        (7, 'W', 100 << 20, 4096, 2),
        (10, 'W', 1 << 30, 4096, 3),
    ]);
    let shape = |options| {
        let report = replay(&text, options);
        json!([
            report["settings"]["capacity"].as_u64().unwrap() >> 20,
            report["map_bytes"],
            report["trace"]["lines"]["other_disks"]
        ])
    };
    assert_eq!(shape(""), json!([1126, 16, 0]));
    assert_eq!(shape("--disk 7"), json!([101, 8, 2]));
    assert_eq!(shape("--profile mqsim"), json!([487_588, 16, 0]));
    assert_eq!(shape("--capacity 1m --wrap"), json!([1, 4, 0]));
    // The least size at which so little spare works.
    assert_eq!(shape("--disk 7 --set spare_percent=1"), json!([404, 8, 2]));

    let folder = Folder::new();
    let file = folder.write("t.csv", &text);
    refused(
        &format!("replay {file} --capacity 1g"),
        "t.csv:4: the request ends at byte 1073745920, past the capacity of 1GiB; --wrap",
    );
    refused(
        &format!("replay {file} --capacity 1100m"),
        "side by side, the 2 disks end at byte",
    );
    refused(
        &format!("replay {file} --disk 8"),
        "its disks are \"7\", \"10\"",
    );
}

#[test]
fn preconditioning_reaches_the_steady_state() {
    let mut random = fastrand::Rng::with_seed(2);
    let text = trace((0..20_000).map(|_| (0, 'W', random.u64(..1 << 16) * 4096, 4096, 0)));
    let options = "--capacity 256m --set spare_percent=25 --set planes=1 --iodepth 1";
    let new = replay(&text, options);
    assert!(
        new["write_amplification"] == 1.0 && has_warning(&new, "garbage collection never began")
    );
    let aged = replay(&text, &format!("{options} --precondition"));
    assert!(
        (aged["write_amplification"].as_f64().unwrap() / 2.60 - 1.0).abs() < 0.03,
        "{aged}"
    );
    assert_eq!(
        (&aged["host"]["writes"], &aged["warnings"]),
        (&json!(20_000), &json!([]))
    );
}

#[test]
fn a_drive_that_falls_behind_is_pointed_out() {
    let text = trace((0..100).map(|index| (0, 'W', index << 22, 4 << 20, 0)));
    assert!(has_warning(&replay(&text, ""), "behind the trace"));
    assert!(!has_warning(
        &replay(&text, "--iodepth 4"),
        "behind the trace"
    ));
}

#[test]
fn standard_input_is_as_good_as_a_file() {
    let text = mixed(5000);
    let mut child = command("replay - --json --repeat 2")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
    let mut piped: Value =
        serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    let from_file = replay(&text, "--repeat 2");
    piped["trace"]["file"] = from_file["trace"]["file"].clone();
    assert_eq!(piped, from_file);
}

#[test]
fn a_file_needs_no_temporary_space() {
    let folder = Folder::new();
    let line = format!(
        "replay {} --json",
        folder.write(
            "t.csv",
            mixed(5000) + "0,D,0,512,9999999\n0,F,0,0,9999999\n"
        )
    );
    let without = command(&line).env("TMPDIR", "/nowhere").output().unwrap();
    assert!(without.status.success() && without.stdout == flashbed(&line).stdout);
}

#[test]
fn a_file_that_a_trace_names_is_left_alone() {
    let folder = Folder::new();
    let victim = folder.write("victim", "precious");
    let log = folder.write(
        "log",
        format!("fio version 2 iolog\n{victim} add\n{victim} open\n{victim} write 0 4096\n"),
    );
    let (report, notes) = json_and_notes(&format!("replay {log}"));
    assert!(
        report["host"]["writes"] == 1 && notes.contains("read as fio iolog 2"),
        "{notes}"
    );
    assert_eq!(folder.read("victim"), "precious");
}

#[test]
fn what_cannot_work_is_refused_before_any_work() {
    let folder = Folder::new();
    let file = folder.write("t.csv", mixed(10) + "0,W,0,4O96,0\n");
    refused(
        &format!("replay {file}"),
        "t.csv:11: size \"4O96\" is not a number; --skip-bad",
    );
    assert_eq!(
        json_and_notes(&format!("replay {file} --skip-bad")).0["trace"]["lines"]["bad"],
        1
    );
    for (options, words) in [
        ("--ftl page,pagge", "pagge"),
        ("--ftl raw", "ftl=raw has no FTL"),
        ("--time-scale 0", "from 1e-9 to 1e9"),
        ("--columns op=1,size=2", "it needs op, offset and size"),
        (
            "--capacity 512t --precondition",
            "give a smaller --capacity",
        ),
        (
            "--html /nowhere/page.html",
            "cannot write /nowhere/page.html",
        ),
        (&format!("--html {file}"), "would write over the trace"),
    ] {
        refused(&format!("replay {file} --skip-bad {options}"), words);
    }
    refused("replay /dev/zero", "neither a file nor a pipe");
    refused(
        &format!(
            "replay {}",
            folder.write("far.csv", trace([(0, 'W', 1 << 60, 512, 0)]))
        ),
        "--capacity and --wrap",
    );
}

#[test]
fn several_ftls_stand_in_one_table() {
    let folder = Folder::new();
    let output = flashbed(&format!(
        "replay {} --ftl page,hybrid",
        folder.write("t.csv", mixed(30))
    ));
    let table = String::from_utf8(output.stdout).unwrap();
    assert!(
        table
            .lines()
            .any(|line| line.contains("page, ") && line.contains("hybrid, ")),
        "{table}"
    );
}

#[test]
fn whole_seconds_are_spread_and_idle_hours_kept_and_both_are_said() {
    let rows = (0..20).map(|row| {
        format!(
            "{},{},2040,1,7\n",
            1_538_323_200 + row / 10 * 7200,
            row * 2048
        )
    });
    let folder = Folder::new();
    let file = folder.write("t.csv", String::from_iter(rows));
    let latency = |report: &Value| report["latency_us"]["write"].clone();
    let (spread, notes) = json_and_notes(&format!("replay {file}"));
    assert!(
        notes.contains("the 20 requests that share one are spread")
            && notes.contains("pause, of 7199 s, is kept"),
        "{notes}"
    );
    assert_eq!(
        (
            &spread["trace"]["duration_s"],
            &spread["trace"]["adjusted"]["spread"]
        ),
        (&json!(7200.9), &json!(20))
    );
    // None has to wait for another.
    assert_eq!(
        latency(&spread)["max"],
        latency(&replay(&folder.read("t.csv"), "--iodepth 1"))["max"]
    );
    let at_once = json_and_notes(&format!("replay {file} --no-spread --jump 60")).0;
    assert!(
        at_once["trace"]["duration_s"] == 0.0
            && latency(&at_once)["mean"].as_f64() > latency(&spread)["max"].as_f64()
    );
}

#[test]
fn the_first_pass_keeps_to_the_ram_limit() {
    let folder = Folder::new();
    let reads = |name, len, count| {
        folder.write(
            name,
            trace((0..count).map(|row| (0, 'R', row << 30, len, row))),
        )
    };
    let (long, scattered) = (
        reads("long", 1 << 30, 500),
        reads("scattered", 4096, 50_000),
    );
    refused(
        &format!("replay {long} --set ram_limit=8m"),
        "reads 500.00 GiB without having written it, and writing that first takes more RAM",
    );
    refused(
        &format!("replay {scattered} --set ram_limit=4m"),
        "takes more RAM than the ram_limit of 4.00 MiB; --no-prefill",
    );
}

#[test]
fn a_member_of_a_folder_is_chosen_and_spared() {
    let folder = Folder::new();
    let (first, _) = (
        folder.write("a.csv", mixed(3)),
        folder.write("b.csv", mixed(6)),
    );
    let path = first.strip_suffix("/a.csv").unwrap();
    refused(
        &format!("replay {path}"),
        "choose one with --member: \"a.csv\", \"b.csv\"",
    );
    assert_eq!(
        json_and_notes(&format!("replay {path} --member b")).0["host"]["writes"],
        4
    );
    for output in ["--html", "--save", "--latency-log"] {
        refused(
            &format!("replay {path} --member a {output} {first}"),
            "would write over the trace",
        );
    }
}

#[test]
fn a_latency_log_replays_to_the_same_log() {
    let folder = Folder::new();
    let rest = trace([(0, 'D', 0, 8192, 900_001), (0, 'F', 0, 0, 900_002)]);
    let (file, log) = (
        folder.write("t.csv", mixed(300) + &rest),
        folder.write("log.csv", ""),
    );
    let again = folder.write("again.csv", "");
    json_and_notes(&format!("replay {file} --latency-log {log}"));
    json_and_notes(&format!("replay {log} --latency-log {again}"));
    assert_eq!(folder.read("log.csv").lines().count(), 303);
    assert_eq!(folder.read("again.csv"), folder.read("log.csv"));
}
