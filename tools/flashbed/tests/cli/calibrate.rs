// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed calibrate`, from tables.

use crate::{
    json, json_and_notes, refused,
    validate::{measured, HEADER},
    Folder,
};

const HIDDEN: &str = "--capacity 64MiB --set planes=16 --set channels=4 --set page_size=8k \
    --set pages_per_block=16 --set read_us=70 --set program_us=900 --set bus_data_us=6 \
    --set controller_read_us=2 --set firmware_read_us=12";

/// A table of the hidden drive, at three sizes and three depths for each of `patterns`.
fn table(folder: &Folder, patterns: &[&str]) -> String {
    let mut table = format!("# capacity: 64MiB\n{HEADER}");
    for &rw in patterns {
        for (bs, depth) in [4096, 8192, 32768]
            .into_iter()
            .flat_map(|bs| [1, 4, 32].map(|depth| (bs, depth)))
        {
            let state = if rw == "write" { "first fill" } else { "full" };
            table += &measured(HIDDEN, (rw, bs, depth), "--io-size 32m", state);
        }
    }
    folder.write("table.tsv", table)
}

#[test]
fn a_hidden_drive_is_recovered() {
    let folder = Folder::new();
    let (table, profile) = (
        table(&folder, &["randread", "write"]),
        folder.path("drive.toml"),
    );
    let report = json(&format!(
        "calibrate --from {table} --output {profile} --budget 4"
    ));
    assert_eq!(report["quality"], "good", "{report}");
    assert_eq!(report["held_out"]["points"].as_array().unwrap().len(), 4);

    // Workloads that the table does not have.
    for workload in [
        "randread --bs 16k --iodepth 12",
        "write --bs 16k --iodepth 2",
        "write --bs 128k",
    ] {
        let [theirs, ours] = [HIDDEN, &format!("--profile {profile}")].map(|drive| {
            json(&format!("run {drive} --io-size 32m --rw {workload}"))["iops"]
                .as_f64()
                .unwrap()
        });
        assert!(
            (ours / theirs - 1.0).abs() < 0.1,
            "{workload}: {ours} for {theirs}"
        );
    }
}

#[test]
fn the_profile_says_where_each_value_is_from_and_is_repeatable() {
    let folder = Folder::new();
    let table = table(&folder, &["randread"]);
    for name in ["first.toml", "second.toml"] {
        let options = format!("--output {} --budget 1 --set read_us=70", folder.path(name));
        json_and_notes(&format!("calibrate --from {table} {options}"));
    }
    let profile = folder.read("first.toml");
    assert_eq!(profile, folder.read("second.toml"));
    let has = |start: &str, origin: &str| {
        profile
            .lines()
            .any(|line| line.starts_with(start) && line.ends_with(origin))
    };
    assert!(
        has("read_us = 70 ", "# given") && has("capacity = \"64MiB\"", "# reported"),
        "{profile}"
    );
    assert!(
        has("planes = ", "# fitted") && has("# program_us = 200", "# default"),
        "{profile}"
    );
    assert!(profile.contains("No point has writes"));
}

#[test]
fn a_poor_fit_is_called_poor() {
    // No drive gets so much slower with each request that waits.
    let rows = [
        (1, 90_000),
        (2, 900),
        (4, 50_000),
        (8, 300),
        (16, 20_000),
        (32, 100),
    ];
    let rows =
        rows.map(|(depth, iops)| format!("randread\t4096\t{depth}\t1\t{iops}\t\t\t\tfull\n"));
    let folder = Folder::new();
    let table = folder.write("table.tsv", format!("{HEADER}{}", rows.concat()));
    let line = format!(
        "calibrate --from {table} --output {} --budget 1 --capacity 64MiB",
        folder.path("drive.toml")
    );
    let (report, notes) = json_and_notes(&line);
    assert_eq!(report["quality"], "poor");
    assert!(
        notes.contains("warning: The fit is poor")
            && folder.read("drive.toml").contains("The fit is poor")
    );
}

#[test]
fn bad_requests_are_refused_before_the_work() {
    let folder = Folder::new();
    let text = format!("{HEADER}append\t4096\t1\t1\t1000\t\t\t\tzoned\n");
    let (table, profile) = (folder.write("table.tsv", &text), folder.path("drive.toml"));
    let start = format!("calibrate --from {table}");
    refused(
        &format!("{start} --output {}", folder.path("./table.tsv")),
        "--output would write over",
    );
    refused(
        &format!("{start} --output {profile} --save-table {profile}"),
        "--save-table would write over",
    );
    refused(
        &format!("{start} --output {}", folder.path("none/drive.toml")),
        "cannot write",
    );
    refused(
        &format!("{start} --output {profile}"),
        "from 3 to 500 points",
    );
    refused(
        &format!("{start} {table} {table} --output {profile} --ftl page"),
        "ftl=page has no zones",
    );
    refused(&format!("calibrate --output {profile}"), "--from");
    refused(
        &format!("{start} --output {profile} --destroy-data"),
        "cannot be used with",
    );
    refused(
        &format!("{start} --output {profile} --ftl object"),
        "ftl=object has no block device",
    );
    assert_eq!(folder.read("table.tsv"), text);
    assert!(!std::path::Path::new(&profile).exists());
}
