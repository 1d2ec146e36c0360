// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How long a drive lasts under each wear leveller.

use crate::{
    bench::{ftl_settings, settings},
    host::Host,
};
use flashbed_ftl::{
    drive::{Command, Extent, NoData},
    error::Error,
    stats::Stat,
    types::Temperature,
};

const DRIVE: &str = "capacity=2m planes=2 pages_per_block=8 spare_percent=40 endurance=100 ram=64k";

/// Each acts within so short a life.
const LEVELLERS: [&str; 6] = [
    "wear_levelling=swap",
    "wear_levelling=bet bet_threshold=10",
    "wear_levelling=lazy",
    "wear_levelling=owl owl_interval=100 owl_scan_ppm=50000",
    "wear_levelling=saw saw_transfers=bet bet_threshold=10",
    "wear_levelling=saw",
];

/// Without a leveller, the lives under two seeds differ by up to so much.
const CHANCE: f64 = 0.05;

/// Fills a drive and writes to it until it wears out, with `hot_percent` of the writes sent to its
/// first eighth. Returns their number, and that of the swaps.
fn life(pairs: &str, hot_percent: u8) -> (f64, u64) {
    let mut host = Host::new(pairs, 1);
    let units = host.drive.config().capacity() / 4096;
    let mut writes = 0;
    loop {
        let unit = match host.random.u8(..100) < hot_percent {
            _ if writes < units => writes,
            true => host.random.u64(..units / 8),
            false => host.random.u64(..units),
        };
        host.drive.set_temperature(match hot_percent {
            0 => Temperature::NONE,
            _ if unit < units / 8 => Temperature::HOTTEST,
            _ => Temperature(1),
        });
        let (offset, len) = (unit * 4096, 4096);
        let write = Command::Write(Extent { offset, len });
        match host.drive.submit(write, &mut NoData, host.now) {
            Ok(finish) => (host.now, writes) = (finish, writes + 1),
            Err(error) => {
                assert_eq!(error, Error::ReadOnly, "{pairs}");
                return (writes as f64, host.stat(Stat::WearSwaps));
            }
        }
    }
}

/// Checks each leveller, on each FTL that takes it, for the `least` life against that without one.
fn compare(hot_percent: u8, least: impl Fn(&str) -> f64) {
    let mut too_short = Vec::new();
    for ftl in ftl_settings() {
        let (plain, _) = life(&format!("{DRIVE} {ftl} wear_levelling=none"), hot_percent);
        for leveller in LEVELLERS {
            let pairs = format!("{DRIVE} {ftl} {leveller}");
            if let Err(error) = settings(&pairs).resolve(1 << 30) {
                assert!(error.to_string().contains("; take "), "{pairs}: {error}");
                continue;
            }
            let ratio = life(&pairs, hot_percent).0 / plain;
            if ratio < least(leveller) {
                too_short.push(format!("{ftl} {leveller}: {ratio:.3}"));
            }
        }
    }
    assert!(too_short.is_empty(), "{too_short:#?}");
}

#[test]
fn no_leveller_shortens_the_life_under_uniform_writes() {
    compare(0, |_| 1.0 - CHANCE);
}

#[test]
fn no_leveller_shortens_the_life_under_skewed_writes() {
    compare(80, |_| 1.0 - CHANCE);
}

#[test]
fn moving_static_data_lengthens_the_life() {
    compare(100, |leveller| match leveller {
        "wear_levelling=saw" => 1.0 - CHANCE,
        _ => 1.3,
    });
}

#[test]
fn swap_leaves_data_that_garbage_collection_is_about_to_move() {
    let drive = "capacity=16m planes=2 spare_percent=12 endurance=100";
    assert_eq!(life(drive, 0).1, 0);
    assert!(life(drive, 100).1 > 0);
}
