// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The state that the counted part of a run starts in, and runs that are too short to be sustained.

use crate::{json, json_and_notes, near, number, refused, Folder};

#[test]
fn reads_do_not_wait_for_the_fill() {
    for options in [
        "--set write_buffer=64MiB --size 64MiB",
        "--set write_buffer=64MiB --size 32MiB",
        "--set write_buffer=8MiB --set capacitor=1 --capacity 16m",
        "--set write_buffer=1MiB --capacity 16m --precondition",
        "--set gc_start_blocks=3 --capacity 16m --precondition",
        "--set write_buffer=8MiB --capacity 16m --ftl zoned",
    ] {
        let report = json(&format!("run --rw randread --io-size 4m {options}"));
        let reads = &report["latency_us"]["read"];
        assert_eq!([&reads["mean"], &reads["max"]], [39.0; 2], "{options}");
        near(number(&report, "/iops"), 25_641.0, 0.01);
    }
}

#[test]
fn nothing_is_left_of_a_warm_up() {
    let report =
        json("run --capacity 16m --set write_buffer=8m --rw randrw --warmup 64m --io-size 256k");
    assert_eq!(
        [
            &report["latency_us"]["read"]["max"],
            &report["latency_us"]["write"]["max"]
        ],
        [39.0, 1.0]
    );
}

#[test]
fn a_replay_does_not_wait_for_its_preconditioning() {
    let folder = Folder::new();
    let reads =
        String::from_iter((0..100).map(|line| format!("0,{},4096,R,0.{line:04}\n", line * 64)));
    let trace = folder.write("reads.csv", reads);
    for options in ["--precondition", ""] {
        let (report, _) = json_and_notes(&format!(
            "replay {trace} --capacity 16m --set write_buffer=4m --set capacitor=1 {options}"
        ));
        let reads = &report["latency_us"]["read"];
        assert_eq!([&reads["mean"], &reads["max"]], [39.0; 2], "{options}");
    }
}

#[test]
fn preconditioning_gives_the_figures_of_a_long_warm_up() {
    for drive in [
        "",
        "--size 48m",
        "--ftl dftl",
        "--ftl nameless --size 56m",
        "--set idle_blocks=4",
    ] {
        let line =
            format!("run --capacity 64m --set planes=2 --set spare_percent=20 --iodepth 8 {drive}");
        let steady = json(&format!("{line} --precondition --io-size 8m --verify"));
        let warm = json(&format!("{line} --prefill --warmup 192m --io-size 64m"));
        assert_eq!(steady["host"]["writes"], 2048);
        for figure in ["/write_amplification", "/iops"] {
            near(number(&steady, figure), number(&warm, figure), 6.0);
        }
    }
    refused("run --precondition --no-prefill", "cannot be used with");
    refused(
        "run --precondition --capacity 1p",
        "give a smaller --capacity",
    );
}

#[test]
fn preconditioned_zones_are_full() {
    let report =
        json("run --ftl zoned --capacity 16m --rw write --precondition --io-size 4m --verify");
    assert_eq!(
        [&report["zones"]["resets"], &report["host"]["writes"]],
        [4, 1024]
    );
}

#[test]
fn a_run_that_the_write_buffer_flatters_says_so() {
    let run = |size| {
        json_and_notes(&format!(
            "run --set write_buffer=2m --rw write --bs 64k --size {size}"
        ))
    };
    let (short, notes) = run("1m");
    let words = "the write buffer holds up to 1.00 MiB of the 1.00 MiB written";
    assert!(
        notes.contains(words) && short["warnings"].to_string().contains(words),
        "{notes}"
    );
    let (long, notes) = run("64m");
    assert_eq!(notes, "");
    // With the work that was left, the short run gives the sustained figure.
    let corrected = short["warnings"][0]
        .as_str()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap();
    near(corrected.parse().unwrap(), number(&long, "/iops"), 6.0);
}
