// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A drive holds its capacity, with any FTL and any profile, or is refused before it starts.

use crate::{flashbed, json, json_and_notes, refused};
use flashbed_ftl::{
    ftls,
    settings::{Key, Kind, Settings},
};

#[test]
fn muninn_holds_its_capacity_with_few_hashes() {
    for hashes in [
        "muninn_overflow=0",
        "muninn_overflow=0 --set muninn_filters=1",
        "muninn_overflow=8",
        "muninn_overflow=0 --set segment_size=2m",
    ] {
        let report = json(&format!(
            "run --ftl muninn --capacity 16m --set {hashes} --prefill --io-size 16m --verify"
        ));
        assert_eq!(report["verified_bytes"], 16 << 20, "{hashes}");
    }
    refused(
        "run --ftl muninn --capacity 64m --set muninn_overflow=0 --set spare_percent=50",
        "spare_percent=50 is too little to hold the capacity",
    );
}

#[test]
fn a_client_that_commits_leaves_room_for_its_pointers() {
    let line = "run --ftl nameless --capacity 16m --set cleaning=migrate --prefill --commit 1";
    let report = json(&format!("{line} --verify"));
    assert_eq!(report["verified_bytes"], (16 << 20) - (16 << 10));
    assert!(report["nameless"]["pointer_bytes"].as_u64() > Some(0));
    for option in ["--size", "--prefill-size"] {
        refused(
            &format!("{line} {option} 16m"),
            &format!("leaves at most 16368KiB for {option}"),
        );
    }
}

#[test]
fn every_ftl_runs_with_every_profile() {
    let Kind::Choice(profiles) = Key::Profile.kind() else {
        panic!("profile is not a choice")
    };
    for profile in profiles {
        for ftl in ftls::ALL {
            let mut drive = format!("--profile {profile} --ftl {} --capacity 16g", ftl.name);
            let mut own = Settings::default();
            own.set(Key::Profile, profile).unwrap();
            let block = own.get(Key::PagesPerBlock) * own.get(Key::PageSize);
            if ftl.family == ftls::Family::Hybrid && block > 16 << 20 {
                refused(
                    &format!("run {drive}"),
                    "makes a hybrid FTL's merges too long",
                );
                drive += " --set pages_per_block=64";
            }
            let run = format!("run {drive} --rw randrw --size 256k --verify");
            if ftl.interface == ftls::Interface::Object {
                assert!(
                    flashbed(&format!("settings {drive}")).status.success(),
                    "{drive}"
                );
                refused(&run, "has objects and no LBAs");
            } else {
                let (report, notes) = json_and_notes(&run);
                assert!(
                    report["verified_bytes"].as_u64() >= Some(256 << 10),
                    "{drive}"
                );
                assert!(!notes.contains("no effect"), "{drive}: {notes}");
            }
        }
    }
}
