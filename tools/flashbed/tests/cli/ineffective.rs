// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Settings that have no effect are named, and no others.

use crate::{json, json_and_notes, replay::mixed, Folder};
use flashbed_ftl::{
    ftls,
    settings::{Key, Kind, Settings},
};
use serde_json::Value;

/// The settings that the warnings of `report` name, which `notes` must name too.
fn named((report, notes): (Value, String)) -> Vec<String> {
    let warnings = report["warnings"].as_array().unwrap().iter();
    let warnings = warnings.map(|warning| warning.as_str().unwrap());
    let name = |warning: &str| {
        assert!(notes.contains(warning), "{notes}");
        warning.split('=').next().unwrap().to_owned()
    };
    warnings
        .filter(|warning| warning.contains("has no effect"))
        .map(name)
        .collect()
}

fn options(pairs: &str) -> String {
    String::from_iter(
        pairs
            .split_whitespace()
            .map(|pair| format!(" --set {pair}")),
    )
}

fn named_by_run(pairs: &str) -> Vec<String> {
    named(json_and_notes(&format!(
        "run --capacity 16m --size 64k{}",
        options(pairs)
    )))
}

#[test]
fn each_is_named_until_it_has_what_it_needs() {
    for (drive, setting, needed) in [
        ("", "saw_transfers=bet", "wear_levelling=saw"),
        ("", "program2_us=900", "cell=mlc"),
        ("cell=tlc", "read4_us=900", "cell=qlc"),
        ("", "ram=16k", "ftl=dftl"),
        ("", "log_percent=20", "ftl=hybrid"),
        ("", "zone_size=1", "ftl=zoned"),
        ("", "zone_reset_us=1", "ftl=zoned"),
        ("", "firmware_append_us=1", "ftl=zoned"),
        ("gc_mode=whole", "gc_start_blocks=2", "gc_mode=paced"),
        ("ftl=hybrid", "gc_start_blocks=2", "ftl=dftl"),
        ("ftl=nameless", "gc_mode=whole", "cleaning=migrate"),
        (
            "ftl=nameless cleaning=migrate",
            "hole_wait_us=1",
            "cleaning=in-place",
        ),
        ("ftl=raw", "cleaning=in-place", "ftl=nameless"),
        ("ftl=zoned", "gc=fifo", "zone_nr_conv=2"),
        ("", "suspend_us=5", "erase_suspend=1"),
        ("", "suspend_reads=5", "profile=970pro capacity=1g"),
        ("", "variation_seed=5", "read_variation_percent=1"),
        ("", "partial_read_us=30", "read_us=50"),
        ("", "multi_plane=1", "planes_per_die=2"),
        ("planes_per_die=2", "multi_plane_window=4", "multi_plane=1"),
        ("", "die_interleave=0", "dies_per_package=2"),
        ("ftl=dftl", "plane_allocation=cwdp", "ftl=page"),
        ("", "link_command_us=1", "link_mb_per_s=1000"),
        ("", "controller_cores=2", "controller_read_us=1"),
        ("", "capacitor=1", "write_buffer=64k"),
        ("", "pad_after_us=1", "page_size=8k"),
        ("cell=mlc", "slc_read_us=1", "slc_cache=1m"),
        ("", "spike_us=1", "spikes_ppm=1"),
        ("", "fault_seed=2", "bad_blocks=1"),
        ("ftl=hybrid", "lazy_tuning=0", "wear_levelling=lazy"),
    ] {
        let name = setting.split('=').next().unwrap();
        assert_eq!(named_by_run(&format!("{drive} {setting}")), [name]);
        assert_eq!(
            named_by_run(&format!("{drive} {setting} {needed}")),
            [""; 0]
        );
    }
    assert_eq!(
        named_by_run("delay=0 queue_depth=4 tasklet_mhz=1"),
        ["delay", "queue_depth", "tasklet_mhz"]
    );
    assert_eq!(named_by_run("ftl=hybrid capacitor=0 slc_cache=0"), [""; 0]);
}

/// Gives `key` another value, at which all that have been `changed` are still said to have no effect.
fn change(settings: &mut Settings, key: Key, changed: &[Key]) -> Option<&'static str> {
    let values = match key.kind() {
        Kind::Choice(names) => names,
        _ => &["777", "7", "1", "0", "2m", "64k"],
    };
    values.iter().copied().find(|value| {
        let mut other = settings.clone();
        let is_new = other.set(key, value).is_ok() && other.get(key) != settings.get(key);
        let is_in_vain = other.resolve(1 << 30).is_ok_and(|config| {
            let is_wholly = |&key: &Key| {
                config
                    .no_effect(key)
                    .is_some_and(|said| !said.to_string().contains(", but "))
            };
            changed.iter().chain([&key]).all(is_wholly)
        });
        if is_new && is_in_vain {
            *settings = other;
        }
        is_new && is_in_vain
    })
}

#[test]
fn all_that_are_named_leave_the_figures_as_they_are() {
    let usable = ftls::ALL
        .iter()
        .filter(|ftl| ftl.interface != ftls::Interface::Object);
    let drives = usable.map(|ftl| format!("ftl={}", ftl.name)).chain(
        [
            "gc_mode=whole",
            "ftl=nameless cleaning=migrate",
            "page_size=16k pages_per_block=8 write_buffer=64k",
            "page_size=16k pages_per_block=8 write_through=1",
            "ftl=hybrid wear_levelling=owl owl_scan_ppm=0",
        ]
        .map(String::from),
    );
    for drive in drives {
        let mut pairs = format!("capacity=4m planes=2 {drive}");
        let figures = |pairs: &str| {
            let line = format!(
                "run --rw randrw --iodepth 8 --io-size 16m{}",
                options(pairs)
            );
            let report = json_and_notes(&line).0;
            [
                "latency_us",
                "iops",
                "flash",
                "planes",
                "gc",
                "wear",
                "map_bytes",
            ]
            .map(|key| report[key].clone())
        };
        let before = figures(&pairs);
        let (mut settings, mut changed) = (Settings::default(), Vec::new());
        for pair in pairs.clone().split(' ') {
            let (name, value) = pair.split_once('=').unwrap();
            settings.set_by_name(name, value).unwrap();
        }
        let config = settings.resolve(1 << 30).unwrap();
        for &key in Key::ALL
            .iter()
            .filter(|&&key| config.no_effect(key).is_some())
        {
            if let Some(value) = change(&mut settings, key, &changed) {
                pairs += &format!(" {}={value}", key.name());
                changed.push(key);
            }
        }
        assert!(changed.len() > 40, "{pairs}");
        assert_eq!(figures(&pairs), before, "{pairs}");
    }
}

#[test]
fn every_command_that_takes_settings_warns() {
    let folder = Folder::new();
    let (trace, image) = (folder.write("a.csv", mixed(50)), folder.path("a.img"));
    let vain = "--capacity 16m --set log_percent=20";
    for command in [
        format!("replay {trace} --wrap"),
        "probe".into(),
        format!("create {image} --set spike_us=5 --set queue_depth=4"),
        format!("run --image {image} --size 64k"),
    ] {
        assert_eq!(
            named(json_and_notes(&format!("{command} {vain}"))),
            ["log_percent"],
            "{command}"
        );
    }
    assert!(json_and_notes(&format!("settings {vain}"))
        .1
        .contains("log_percent=20 has no effect"));
    // What an image holds was not given now, and one of the drives that are compared is enough.
    for line in [
        format!("run --image {image} --size 64k"),
        format!("run --ftl page,hybrid --size 64k {vain}"),
    ] {
        assert!(!json(&line).to_string().contains("no effect"));
    }

    let grid = "traces = ['a.csv']\n[settings]\nftl = ['page', 'hybrid']\nlog_percent = 20\nsuspend_us = [1, 2]\n";
    let (_, notes) = json_and_notes(&format!("sweep {}", folder.write("grid.toml", grid)));
    assert!(
        notes.lines().count() == 1 && notes.contains("suspend_us=1 has no effect"),
        "{notes}"
    );
    assert_eq!(
        folder
            .read("grid.jsonl")
            .matches("log_percent=20 has no effect")
            .count(),
        2
    );
}

#[test]
fn a_write_buffer_that_is_passed_by_is_named() {
    let notes = |drive| {
        json_and_notes(&format!(
            "run --profile 970pro --capacity 128m --size 64m --io-size 1m --ftl {drive}"
        ))
        .1
    };
    for drive in ["nameless", "raw", "muninn"] {
        assert!(notes(drive).contains("is not used, since"), "{drive}");
    }
    for drive in ["page", "nameless --virtual", "nameless --rw read"] {
        assert!(!notes(drive).contains("is not used"), "{drive}");
    }
}
