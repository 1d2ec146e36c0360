// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed run --job`.

mod any_text;
mod reading;
mod requests;
mod timing;

use crate::{json_and_notes, number, refused, Folder};
use serde_json::Value;

/// Its reads take 1 ms, whatever else it does, as long as there are at most 256.
const DRIVE: &str = "--capacity 16m --set planes=4 --set pages_per_block=16 --set controller_cores=256 --set controller_read_us=1000 --set read_us=0 --set bus_control_us=0 --set bus_data_us=0";
const GLOBAL: &str = "[global] filename=/dev/ssd direct=1 ioengine=libaio";

/// Writes a file with a line for each word of `jobs`, from line 5 on.
fn file(folder: &Folder, jobs: &str) -> String {
    folder.write("job.fio", format!("{GLOBAL} {jobs}\n").replace(' ', "\n"))
}

/// The report of `jobs`, and what was said on standard error.
fn run_with(jobs: &str, options: &str) -> (Value, String) {
    let folder = Folder::new();
    json_and_notes(&format!(
        "run {DRIVE} --job {} {options}",
        file(&folder, jobs)
    ))
}

fn run(jobs: &str) -> Value {
    run_with(jobs, "").0
}

/// One figure of each job.
#[track_caller]
fn each(report: &Value, pointer: &str) -> Vec<f64> {
    let jobs = report["jobs"].as_array().unwrap();
    jobs.iter().map(|job| number(job, pointer)).collect()
}

#[track_caller]
fn refuses(jobs: &str, options: &str, words: &str) {
    let folder = Folder::new();
    refused(
        &format!("run {DRIVE} --job {} {options}", file(&folder, jobs)),
        words,
    );
}

#[test]
fn each_ftl_has_the_figures_of_each_job_in_every_output() {
    let folder = Folder::new();
    let jobs = "[<b>] rw=randwrite size=1m [second] rw=randread size=2m";
    let (reports, _) = run_with(jobs, "--ftl page,hybrid,nameless");
    for report in reports.as_array().unwrap() {
        assert_eq!(each(report, "/host/writes"), [256.0, 0.0]);
        assert_eq!(each(report, "/host/reads"), [0.0, 512.0]);
        for (job, kind) in ["write", "read"].into_iter().enumerate() {
            assert_eq!(
                report["jobs"][job]["latency_us"][kind],
                report["latency_us"][kind]
            );
        }
    }
    let line = format!(
        "run {DRIVE} --job {} --html {}",
        file(&folder, jobs),
        folder.path("page")
    );
    let table = String::from_utf8(crate::flashbed(&line).stdout).unwrap();
    assert!(
        table
            .lines()
            .any(|row| row.starts_with("second") && row.contains("512 (2.00 MiB)")),
        "{table}"
    );
    assert!(folder.read("page").contains("&lt;b&gt;</th><td>write</td>"));
}

#[test]
fn the_latency_log_has_the_requests_of_all_jobs_in_order() {
    let folder = Folder::new();
    let jobs =
        "number_ios=2 [a] rate_iops=100 [b] rw=write offset=1m bs=8k startdelay=2ms rate_iops=100";
    run_with(jobs, &format!("--latency-log {}", folder.path("log")));
    let log = folder.read("log");
    let rows = Vec::from_iter(
        log.lines()
            .skip(1)
            .map(|row| Vec::from_iter(row.split(',').skip(1).take(3)).join(" ")),
    );
    assert_eq!(
        rows,
        [
            "read 0 4096",
            "write 1048576 8192",
            "read 4096 4096",
            "write 1056768 8192"
        ]
    );
}

#[test]
fn only_what_no_earlier_job_has_written_is_filled() {
    let notes = |jobs, options| run_with(jobs, options).1;
    let (writer, reader) = ("[w] rw=write size=3m", "[r] size=4m number_ios=1");
    let after = format!("{writer} {reader} stonewall");
    assert!(notes(&after, "").contains("first filling the 1.00 MiB"));
    let beside = format!("{writer} {reader}");
    assert!(notes(&beside, "").contains("first filling the 4.00 MiB"));
    assert!(!notes(writer, "").contains("filling"));

    let flash_reads = |options| {
        number(
            &run_with("[r] offset=5m size=1m", options).0,
            "/flash/reads",
        )
    };
    assert_eq!([flash_reads(""), flash_reads("--no-prefill")], [256.0, 0.0]);
}

#[test]
fn a_drive_may_be_preconditioned_saved_and_loaded() {
    let folder = Folder::new();
    let (writer, image) = (
        "[w] rw=randwrite size=100% io_size=2m",
        folder.path("image"),
    );
    let amplification =
        |options: &str| number(&run_with(writer, options).0, "/write_amplification");
    assert_eq!(amplification(""), 1.0);
    assert!(amplification(&format!("--precondition --save {image}")) > 1.5);
    let (loaded, notes) = json_and_notes(&format!(
        "run --image {image} --job {}",
        file(&folder, "[r] size=1m")
    ));
    assert!(!notes.contains("filling"), "{notes}");
    assert_eq!(number(&loaded, "/flash/reads"), 256.0);
}

#[test]
fn options_that_say_the_same_as_the_file_are_refused() {
    for option in [
        "--rw read",
        "--iodepth 2",
        "--rate 1m",
        "--seed 2",
        "--verify",
    ] {
        refuses("[a]", option, "cannot be used with");
    }
    refuses("[a]", "--ftl raw", "ftl=raw");
    let folder = Folder::new();
    refused(
        &format!("run --job {} --device ssd", file(&folder, "[a]")),
        "give it to fio",
    );
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let folder = Folder::new();
    let (job, other) = (file(&folder, "[a] size=1m"), folder.path("other"));
    let profile = folder.write("drive.toml", "planes = 4\n");
    let trace = folder.write("trace", "0 0 0 8 0\n");
    for (command, input) in [
        (format!("run --job {job}"), &job),
        (format!("replay {trace}"), &trace),
    ] {
        for output in ["--html", "--save", "--latency-log"] {
            for target in [input, &profile] {
                refused(
                    &format!("{command} --profile {profile} {output} {target}"),
                    "would write over",
                );
            }
        }
        refused(
            &format!("{command} --html {other} --save {other}"),
            "would write over",
        );
    }
    assert!(folder.read("job.fio").starts_with("[global]"));
}
