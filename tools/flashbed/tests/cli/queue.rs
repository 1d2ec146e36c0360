// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A simulation refuses what the block device of the same settings would.

use crate::{flashbed, json, json_and_notes, refused, Folder};

const LARGE_SECTORS: &str = "--capacity 16m --set logical_block_size=4096";

#[test]
fn workloads_keep_to_the_sector_size() {
    let folder = Folder::new();
    let job = |options| folder.write("a.fio", format!("[a]\ndirect=1\nsize=1m\n{options}\n"));
    let rule = "must be a multiple of 4KiB";
    refused(&format!("run {LARGE_SECTORS} --bs 6k"), rule);
    for options in ["bs=2k", "offset=512", "rw=randread\nblockalign=1k"] {
        refused(&format!("run {LARGE_SECTORS} --job {}", job(options)), rule);
    }
    let report = json(&format!("run {LARGE_SECTORS} --bs 8k --size 1m --verify"));
    assert_eq!(report["host"]["writes"], 128);
}

#[test]
fn a_replay_names_the_line_that_the_drive_refuses() {
    let folder = Folder::new();
    let trace = folder.write("a.csv", "op,offset,size\nW,0,4096\nW,512,4096\nD,0,4096\n");
    let line = format!("replay {trace} --capacity 16m");
    assert!(flashbed(&line).status.success());
    refused(
        &format!("{line} --set blocksize=4096"),
        "a.csv:3: the request is not aligned to its sector",
    );
    refused(
        &format!("{line} --set discard=0"),
        "a.csv:4: a drive with discard=0",
    );
}

#[test]
fn trims_need_discards() {
    refused(
        "run --capacity 16m --rw trim --set discard=0",
        "the workload trims",
    );
}

#[test]
fn an_image_keeps_its_sector_size_unless_another_is_given() {
    let folder = Folder::new();
    let image = folder.path("a.img");
    json(&format!(
        "run {LARGE_SECTORS} --size 1m --verify --save {image}"
    ));
    let line = format!("run --image {image} --rw read --bs 512 --size 1m --verify");
    refused(&line, "must be a multiple of 4KiB");
    let report = json(&format!("{line} --set logical_block_size=512"));
    assert_eq!(report["host"]["reads"], 2048);
}

#[test]
fn settings_of_the_block_layer_are_said_to_have_no_effect() {
    for pair in [
        "max_sectors=8",
        "fua=0",
        "write_cache=0",
        "poll_queues=1",
        "shared_tag_bitmap=1",
        "timeout_inject_ppm=1",
        "requeue_inject_ppm=1",
        "interface=nvme",
    ] {
        let notes = json_and_notes(&format!("run --capacity 16m --size 64k --set {pair}")).1;
        assert!(
            notes.contains(&format!("{pair} has no effect in a simulation")),
            "{notes}"
        );
    }
}
