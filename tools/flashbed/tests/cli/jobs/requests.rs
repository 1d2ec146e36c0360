// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which requests a job sends.

use super::{each, run, run_with};
use crate::{near, number};

#[test]
fn size_io_size_loops_and_number_ios_set_the_amount() {
    let jobs = "[a] size=1% [b] size=40k io_size=100k [c] size=40k loops=3 [d] number_ios=7 loops=2 [e] rw=randread size=40k io_size=100k [f] filesize=80k size=40k [g] offset=16380k";
    let report = run(jobs);
    assert_eq!(
        each(&report, "/host/reads"),
        [40.0, 25.0, 30.0, 14.0, 25.0, 10.0, 1.0]
    );
}

#[test]
fn a_file_that_was_there_before_is_the_whole_drive() {
    for jobs in [
        "filename=old [all] [part] size=1m",
        "filename=${UNSET_DEVICE} [part] size=1m [all]",
    ] {
        let bytes = each(&run(&format!("bs=1m {jobs}")), "/host/bytes_read");
        assert_eq!(bytes.iter().sum::<f64>(), f64::from(17 << 20), "{jobs}");
    }
}

/// How many blocks of `range` hold data after `job`: only their reads reach the flash.
fn blocks_written(job: &str, range: &str) -> f64 {
    let (report, _) = run_with(
        &format!("[a] {job} [probe] stonewall {range}"),
        "--no-prefill",
    );
    number(&report, "/flash/reads")
}

#[test]
fn the_random_map_gives_each_block_once() {
    let written = |options| blocks_written(&format!("rw=randwrite size=4m {options}"), "");
    for options in [
        "",
        "bsrange=4k-64k",
        "bssplit=4k/:16k/",
        "random_generator=lfsr norandommap",
    ] {
        assert_eq!(written(options), 1024.0, "{options}");
    }
    near(
        written("norandommap"),
        1024.0 * (1.0 - (-1.0_f64).exp()),
        5.0,
    );
    assert_eq!(written("rw=randwrite:4 rw_sequencer=identical"), 256.0);
}

#[test]
fn loops_repeat_their_offsets_unless_the_job_has_a_seed() {
    let written =
        |options| blocks_written(&format!("rw=randwrite size=1m norandommap {options}"), "");
    assert_eq!(written("loops=8"), written(""));
    assert!(written("loops=8 randseed=1") > 250.0);
}

#[test]
fn requests_stay_where_the_options_put_them() {
    let job = "rw=randwrite numjobs=2 size=1m offset=25% offset_increment=2m";
    let ranges = ["", "offset=4m size=1m", "offset=6m size=1m"];
    assert_eq!(
        ranges.map(|range| blocks_written(job, range)),
        [512.0, 256.0, 256.0]
    );
    assert_eq!(blocks_written("rw=write:4k size=1m", "size=64k"), 8.0);
    let hot = "rw=randwrite size=4m io_size=40k random_distribution=zoned:100/25:0/";
    assert_eq!(blocks_written(hot, "offset=1m"), 0.0);
}

#[test]
fn each_direction_has_its_size_and_its_share() {
    let report = run("size=16m [a] rw=randrw rwmixwrite=25 bs=4k,8k [b] rw=trimwrite bs=1m");
    let first = |pointer| each(&report, pointer)[0];
    assert_eq!(first("/host/bytes_read"), 4096.0 * first("/host/reads"));
    assert_eq!(first("/host/bytes_written"), 8192.0 * first("/host/writes"));
    near(first("/host/reads") / first("/host/writes"), 3.0, 10.0);
    assert_eq!(
        ["/host/discards", "/host/writes"].map(|count| each(&report, count)[1]),
        [16.0; 2]
    );
}
