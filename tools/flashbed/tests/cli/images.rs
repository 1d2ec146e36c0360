// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `--image` and `--save`.

use crate::{json, json_and_notes, refused, replay::mixed, Folder};
use serde_json::json;

const SMALL: &str = "--capacity 4m --set planes=2 --set pages_per_block=8";

fn sample(ftl: &str) -> String {
    format!(
        "{}/tests/images/format-1-{ftl}.img",
        env!("CARGO_MANIFEST_DIR")
    )
}

#[test]
fn a_saved_drive_comes_back_with_its_data_wear_and_settings() {
    let folder = Folder::new();
    let image = folder.path("a.img");
    for ftl in ["page", "hybrid", "nameless"] {
        let aged = json(&format!("run --ftl {ftl} {SMALL} --set write_buffer=0 --prefill --io-size 16m --verify --save {image}"));
        let read = json(&format!(
            "run --image {image} --rw read --verify --set read_us=125"
        ));
        // Every unit is on flash, and holds what `run` wrote at its address.
        assert_eq!(
            json!([
                read["verified_bytes"],
                read["flash"]["reads"],
                read["latency_us"]["read"]["max"]
            ]),
            json!([4 << 20, 1024, 139.0])
        );
        for key in [
            "/wear/max",
            "/wear/mean",
            "/wear/stddev",
            "/map_bytes",
            "/settings/spare_percent",
            "/ftl",
        ] {
            assert_eq!(read.pointer(key), aged.pointer(key), "{key} of {ftl}");
        }
    }
}

#[test]
fn a_replay_goes_on_from_an_aged_drive() {
    let folder = Folder::new();
    let (trace, image) = (folder.write("t.csv", mixed(30)), folder.path("a.img"));
    json_and_notes(&format!(
        "replay {trace} --capacity 16m --precondition --save {image}"
    ));
    let (report, notes) = json_and_notes(&format!("replay {trace} --image {image} --save {image}"));
    assert!(
        report["write_amplification"].as_f64() > Some(2.0)
            && report["trace"]["prefilled_bytes"] == 0,
        "{notes}"
    );
    refused(
        &format!("replay {trace} --save {trace}"),
        "would write over the trace",
    );
}

#[test]
fn the_samples_of_format_1_open_whole() {
    for (ftl, wear_max) in [("page", 9), ("hybrid", 21), ("nameless", 9)] {
        let read = json(&format!("run --image {} --rw read --verify", sample(ftl)));
        // All was written, the first 64 KiB trimmed, and the first 8 KiB written with data.
        assert_eq!(
            json!([read["ftl"], read["flash"]["reads"], read["wear"]["max"]]),
            json!([ftl, 242, wear_max])
        );
    }
}

#[test]
fn a_sample_with_its_map_on_flash_opens_whole() {
    let read = json(&format!(
        "run --image {} --rw read --verify",
        sample("dftl")
    ));
    assert_eq!(
        json!([read["ftl"], read["flash"]["reads"], read["map"]["reads"]]),
        json!(["dftl", 2 * 256, 256])
    );
}

#[test]
fn a_zoned_sample_keeps_its_layout_and_its_times_though_its_profile_has_changed() {
    let line = format!(
        "run --image {} --rw read --bs 32k --verify",
        sample("zn540")
    );
    let read = json(&line);
    let settings = &read["settings"];
    assert_eq!(
        json!([
            read["flash"]["reads"],
            settings["program_us"],
            settings["controller_read_us"]
        ]),
        json!([35, 561.0, 0.0])
    );
}

#[test]
fn a_failed_run_or_save_leaves_the_earlier_image() {
    let folder = Folder::new();
    let image = folder.write("a.img", "earlier");
    let worn = crate::flashbed(&format!(
        "run {SMALL} --set endurance=3 --io-size 1g --save {image}"
    ));
    assert_eq!(worn.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&worn.stderr).contains("the drive has worn out"));
    let line = format!(
        "trap '' XFSZ; ulimit -f 8; exec {} run {SMALL} --verify --save {image}",
        env!("CARGO_BIN_EXE_flashbed")
    );
    let output = std::process::Command::new("sh")
        .args(["-c", &line])
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("File too large"));
    assert_eq!(
        (
            folder.read("a.img"),
            std::fs::read_dir(folder.path("")).unwrap().count()
        ),
        ("earlier".into(), 1)
    );
}

#[test]
fn what_is_no_image_or_does_not_fit_is_refused() {
    let (folder, good) = (Folder::new(), std::fs::read(sample("page")).unwrap());
    let mut flipped = good.clone();
    flipped[5000] ^= 1;
    for (bytes, words) in [
        (&good[..5000], "truncated: it ends at byte 5000"),
        (&flipped, "the checksum is wrong"),
        (b"flashbed img\x09\0\0\0", "has format 9"),
        (b"text", "not a flashbed image"),
    ] {
        refused(
            &format!("run --image {}", folder.write("a.img", bytes)),
            words,
        );
    }
    refused(
        &format!("run --image {} --ftl hybrid", sample("page")),
        "the image has ftl=page, which cannot change",
    );
    refused("run --image /dev/zero", "not a regular file");
    refused("run --save /nowhere/a.img", "cannot write /nowhere/a.img");
    refused("run --ftl page,hybrid --save a.img", "one drive");
}
