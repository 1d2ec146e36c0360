// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed probe` on simulated drives, and the focal factor of traces.

use crate::{json, json_and_notes, refused, text, Folder};

#[test]
fn it_finds_the_block_of_a_hybrid_drive() {
    for (settings, bytes) in [
        ("", 256 << 10),
        ("--set planes=64", 256 << 10),
        ("--set pages_per_block=16 --set planes=4", 64 << 10),
        (
            "--set pages_per_block=256 --set planes=2 --set log_percent=20",
            1 << 20,
        ),
        ("--profile mqsim", 2 << 20),
        ("--profile openssd --set pages_per_block=64", 2 << 20),
    ] {
        let report = json(&format!("probe --ftl hybrid --capacity 256m {settings}"));
        assert_eq!(report["logical_block_bytes"], bytes, "{settings}");
        assert!(report["merge_us"].as_f64().unwrap() > 0.0);
        assert_eq!(
            report["writes"][0]["focal_factor"],
            4096.0 / f64::from(bytes)
        );
    }
}

#[test]
fn a_page_mapped_drive_has_none() {
    for ftl in ["page", "nameless", "fsdv", "page --profile mqsim"] {
        assert!(json(&format!("probe --ftl {ftl} --capacity 64m"))
            .get("logical_block_bytes")
            .unwrap()
            .is_null());
    }
    assert!(text("probe --capacity 16m").contains("no logical block"));
}

#[test]
fn what_cannot_be_probed_is_refused() {
    let folder = Folder::new();
    refused(
        &format!("probe {} --destroy-data", folder.write("file", "kept")),
        "not a block device",
    );
    assert_eq!(folder.read("file"), "kept");
    refused("probe ssd --ftl page", "cannot be used with");
    refused("probe --ftl raw", "needs LBAs");
    refused("probe --capacity 16m --size 17m", "at most the capacity");
    refused(
        "probe --ftl hybrid --capacity 64m --set planes=1 --set pages_per_block=2048",
        "still slower",
    );
}

#[test]
fn a_trace_has_the_focal_factor_of_its_writes() {
    let folder = Folder::new();
    for (stride, action, factor) in [
        (4096, "write", Some(1.0)),
        (1 << 16, "write", Some(1.0 / 16.0)),
        (1 << 18, "write", Some(1.0 / 64.0)),
        (4096, "read", None),
    ] {
        let rows = String::from_iter(
            (0..256).map(|index| format!("disk {action} {} 4096\n", index * stride)),
        );
        let trace = folder.write("trace", format!("fio version 2 iolog\n{rows}"));
        let (report, notes) = json_and_notes(&format!("replay {trace}"));
        assert_eq!(report["trace"]["focal_factor"].as_f64(), factor);
        assert_eq!(notes.contains("focal factor"), factor.is_some());
    }
}
