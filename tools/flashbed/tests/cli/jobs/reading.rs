// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a job file may say, and what is refused.

use super::{any_text::is_simulated, each, file, refuses, run, run_with, DRIVE};
use crate::{command, flashbed, json_and_notes, refused, Folder};

const SAMPLES: [&str; 2] = [
    include_str!("../../jobs/phases.fio"),
    include_str!("../../jobs/patterns.fio"),
];

#[test]
fn a_global_section_holds_for_the_jobs_after_it() {
    let report = run("size=64k [a] [global] blocksize=8k [b] [c] bs=16k;comment [global] bs=32k");
    assert_eq!(each(&report, "/host/reads"), [16.0, 8.0, 4.0]);
}

#[test]
fn kb_base_holds_for_its_whole_section() {
    let report = run("[a] bs=4KiB size=8*$pagesize kb_base=1000");
    assert_eq!(each(&report, "/host/reads"), [8.0]);
    refuses("[a] bs=4KiB", "", "job.fio:6: bs=4KiB: 4000 bytes");
}

#[test]
fn variables_come_from_the_environment() {
    let folder = Folder::new();
    let line = format!(
        "run {DRIVE} --json --job {}",
        file(&folder, "[a] size=${JOB_SIZE}k")
    );
    let output = command(&line).env("JOB_SIZE", "12").output().unwrap();
    assert_eq!(
        each(
            &serde_json::from_slice(&output.stdout).unwrap(),
            "/host/reads"
        ),
        [3.0]
    );
    refused(&line, "size=${JOB_SIZE}k: its variable is not set");
}

#[test]
fn every_refused_line_is_named_at_once() {
    let folder = Folder::new();
    let lines = [
        "buffered=1",
        "verify=crc32c",
        "iodepht=4",
        "time_based",
        "numjobs=$ncpus",
        "iodepth=4097",
        "size=1.5m",
        "ioengine=mmap",
        "read_iolog=log",
        "include other.fio",
        "exec_prerun=true",
        "latency_target=5ms",
        "wait_for=nobody",
        "filename=/dev/a:/dev/b",
        "random_distribution=pareto:0.2",
    ];
    let job = folder.write(
        "job.fio",
        format!("[a]\nrw=write\n{}\n[b]\nthread\n", lines.join("\n")),
    );
    let output = flashbed(&format!("run --job {job}"));
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(
        (output.status.code(), message.lines().count()),
        (Some(1), lines.len()),
        "{message}"
    );
    for (number, line) in (3..).zip(lines) {
        assert!(
            message.contains(&format!("job.fio:{number}: {line}: ")),
            "{message}"
        );
    }
}

#[test]
fn options_without_effect_change_nothing() {
    let job = "[a] rw=randrw size=1m";
    let others = "thread cpus_allowed=0 write_lat_log=log description=x zonemode=none nrfiles=1 verify=md5 do_verify=0";
    assert_eq!(run(&format!("{job} {others}")), run(job));
    assert_eq!(run(&format!("buffered=1 {job} direct=1")), run(job));
}

#[test]
fn a_job_without_direct_is_warned_of() {
    let folder = Folder::new();
    let job = folder.write("job.fio", "[a]\nsize=8k\n");
    let (report, _) = json_and_notes(&format!("run {DRIVE} --job {job}"));
    assert!(report["warnings"].to_string().contains("lacks direct=1"));
}

#[test]
fn no_file_that_a_job_names_is_touched() {
    let folder = Folder::new();
    let (kept, absent) = (folder.write("kept", "data"), folder.path("absent"));
    run(&format!(
        "rw=write size=1m unlink=1 [a] filename={kept} [b] filename={absent} write_iolog={absent}"
    ));
    assert_eq!(folder.read("kept"), "data");
    assert_eq!(folder.0.path().read_dir().unwrap().count(), 1);
}

#[test]
fn what_does_not_fit_is_refused() {
    refuses(
        "[a] size=17m",
        "",
        "job.fio:5: job \"a\": its offset and size reach to 17MiB",
    );
    refuses("[a] offset=16m", "", "give a larger --capacity");
    refuses("[a] size=4k bs=8k", "", "less than one block");
    refuses("[a] [b] filename=/dev/other", "", "takes the whole drive");
    refuses(
        "size=9m [a] filename=a [b] filename=b",
        "",
        "files take 18MiB",
    );
    refuses("numjobs=1000 [a] [b]", "", "at most 1024 jobs");
    refuses("", "", "has no job");
    refused("run --job /dev/zero", "at most 256KiB");
    let instant = "--no-prefill --set controller_read_us=0 --set ram_us=0";
    refuses("[a] time_based runtime=1", instant, "would never end");
}

#[test]
fn a_file_may_be_saved_by_any_editor() {
    let (folder, text) = (
        Folder::new(),
        "[a]\r\n  direct=1\r\n\r\nRW = RandWrite # é\r\nsize=1M",
    );
    let utf16 = "\u{feff}".encode_utf16().chain(text.encode_utf16());
    let clean = run_with("[a] rw=randwrite size=1m", "").0;
    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        utf16.flat_map(u16::to_le_bytes).collect(),
    ] {
        let job = folder.write("job.fio", bytes);
        assert_eq!(json_and_notes(&format!("run {DRIVE} --job {job}")).0, clean);
    }
}

#[test]
fn a_changed_file_is_simulated_or_refused() {
    let lines = Vec::from_iter(SAMPLES.iter().flat_map(|sample| sample.lines()));
    let values = [
        "0",
        "1",
        "512",
        "3k",
        "1m",
        "99%",
        "4k,,",
        "é",
        "(",
        "",
        "18446744073709551104",
        "512-8p",
    ];
    let (mut random, mut simulated) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..2000 {
        let mut changed = Vec::from_iter(SAMPLES[1].lines().map(String::from));
        for _ in 0..random.usize(1..5) {
            let (at, other) = (
                random.usize(..changed.len()),
                lines[random.usize(..lines.len())],
            );
            let name = other.split('=').next().unwrap();
            match random.u8(..4) {
                0 => {
                    changed[at] = random
                        .choice(changed[at].char_indices().collect::<Vec<_>>())
                        .map_or(String::new(), |(end, _)| changed[at][..end].into())
                }
                1 => changed.insert(
                    at,
                    format!("{name}={}", values[random.usize(..values.len())]),
                ),
                _ => changed.insert(at, other.into()),
            }
        }
        simulated += u32::from(is_simulated(changed.join("\n").as_bytes()));
    }
    assert!((200..1800).contains(&simulated), "{simulated}");
}
