// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed validate`.

use crate::{flashbed, json, refused, text, Folder};
use serde_json::Value;

pub(crate) const HEADER: &str =
    "rw\tbs\tiodepth\tjobs\tiops\tmean_us\tp99_us\twrite_amplification\tstate\n";
const DRIVE: &str =
    "--profile ssd1 --capacity 32MiB --set pages_per_block=16 --set spare_percent=25 \
    --set planes=8 --set channels=2 --set controller_read_us=3";

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The row of a table for what `flashbed run` gives on `drive`, with `more` options.
pub(crate) fn measured(
    drive: &str,
    (rw, bs, depth): (&str, u64, u64),
    more: &str,
    state: &str,
) -> String {
    let run = json(&format!(
        "run {drive} --rw {rw} --bs {bs} --iodepth {depth} {more}"
    ));
    let (kind, amplification) = match rw.contains("read") {
        true => ("read", String::new()),
        false => ("write", run["write_amplification"].to_string()),
    };
    let latency = &run["latency_us"][kind];
    let [iops, mean, p99] = [&run["iops"], &latency["mean"], &latency["p99"]].map(number);
    format!("{rw}\t{bs}\t{depth}\t1\t{iops:.1}\t{mean:.2}\t{p99:.2}\t{amplification}\t{state}\n")
}

/// The points of `rows`, as `validate` with `options` reports them.
fn validated(options: &str, rows: &str) -> Value {
    let folder = Folder::new();
    let table = folder.write("table.tsv", format!("{HEADER}{rows}"));
    json(&format!("validate {options} --from {table}"))[0].take()
}

#[test]
fn points_give_what_run_gives() {
    let rows = [
        measured(DRIVE, ("randread", 4096, 16), "--io-size 128m", "full"),
        measured(DRIVE, ("read", 65536, 2), "", "full"),
        measured(DRIVE, ("write", 16384, 4), "", "first fill"),
        measured(
            DRIVE,
            ("randwrite", 4096, 32),
            "--prefill --warmup 96m --io-size 128m",
            "steady, full",
        ),
    ];
    let drive = validated(DRIVE, &rows.concat());
    assert_eq!(drive["points"].as_array().unwrap().len(), 4);
    for point in drive["points"].as_array().unwrap() {
        for (figure, most) in [("iops", 0.02), ("mean_us", 0.02), ("p99_us", 0.15)] {
            assert!(number(&point["error"][figure]).abs() < most, "{point}");
        }
    }
    let steady = &drive["points"][3];
    assert!(number(&steady["simulated"]["write_amplification"]) > 2.0);
    assert!(number(&steady["error"]["write_amplification"]).abs() < 0.02);
}

#[test]
fn errors_are_shares_of_the_measured_figures() {
    // A read takes 25 + 1 + 2 + 10 µs in the flash, and 1 in RAM.
    let rows = [39.0, 78.0, 19.5]
        .map(|mean| format!("randread\t4096\t1\t1\t{}\t\t\t\tfull\n", 1e6 / mean));
    let folder = Folder::new();
    let table = folder.write("table.tsv", format!("{HEADER}{}", rows.concat()));
    let (report, _) = crate::json_and_notes(&format!(
        "validate --profile ssd1 --capacity 32MiB --from {table}"
    ));
    for (index, error) in [0.0, 1.0, -0.5].into_iter().enumerate() {
        assert!((number(&report[0]["points"][index]["error"]["iops"]) - error).abs() < 1e-6);
    }
    assert!((number(&report[0]["median_error"]["iops"]) - 0.5).abs() < 1e-6);
    assert_eq!(report[0]["iops_within_20_percent"], 1.0 / 3.0);
}

#[test]
fn an_open_mix_has_its_reads_on_top_of_the_offered_writes() {
    let state = "steady, full, open loop, offered 1500 IOPS, 25% reads";
    let rows =
        ["reads", "writes"].map(|kind| format!("randrw:{kind}\t4096\t8\t3\t2000\t\t\t\t{state}\n"));
    let points = &validated(DRIVE, &rows.concat())["points"];
    assert!(number(&points[0]["error"]["iops"]).abs() < 0.01);
    let [reads, writes] = [0, 1].map(|index| number(&points[index]["simulated"]["mean_us"]));
    assert!(41.0 < reads && reads < writes, "{reads} and {writes}");
}

#[test]
fn a_zone_is_finished_and_reset_at_its_full_size() {
    let options = "--profile zn540 --capacity 256MiB --set zone_finish_us=0";
    let rows = "zone_finish\t\t1\t1\t\t900000\t\t\t1 of 275712 blocks written\n\
        zone_reset\t\t1\t1\t\t1600\t\t\t0 of 275712 blocks written\n";
    let points = &validated(&format!("{options} --set zone_reset_us=1234"), rows)["points"];
    // A zone of the scaled drive would be padded in a few milliseconds.
    assert!(number(&points[0]["simulated"]["mean_us"]) > 100_000.0);
    let reset = number(&points[1]["simulated"]["mean_us"]);
    assert!((1234.0..1260.0).contains(&reset), "{reset}");
}

#[test]
fn built_in_points_come_with_their_credit() {
    let report = text("validate --profile 980pro --capacity 1GiB");
    assert!(
        report.contains("Measured by: @Large Research")
            && report.contains("980pro: 17 points; median error")
    );
}

#[test]
fn a_point_that_cannot_run_fails_the_command() {
    let folder = Folder::new();
    let table = folder.write(
        "table.tsv",
        format!("{HEADER}append\t4096\t1\t1\t1000\t\t\t\tzoned\n"),
    );
    let output = flashbed(&format!("validate {DRIVE} --from {table}"));
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("the drive has no zones"));
}

#[test]
fn the_page_has_a_plot_and_keeps_text_as_text() {
    let folder = Folder::new();
    let rows = "randread\t4096\t1\t1\t20000\t\t\t\tfull\n";
    let table = folder.write(
        "table.tsv",
        format!("# Drive: <script>x</script>\n{HEADER}{rows}"),
    );
    text(&format!(
        "validate {DRIVE} --from {table} --html {}",
        folder.path("page.html")
    ));
    let page = folder.read("page.html");
    assert!(
        page.contains("<circle") && page.contains("&lt;script&gt;x") && !page.contains("<script")
    );
    refused(
        &format!("validate {DRIVE} --from {table} --html {table}"),
        "would write over",
    );
}

#[test]
fn a_profile_without_measurements_is_refused() {
    refused("validate --profile ssd2", "give those of ssd2 with --from");
    refused("validate --profile ssd1 --from /dev/null", "/dev/null");
}
