// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What zones cost: their place on the planes, finishing and resetting.

use crate::{
    bench::{KIB, MIB, US},
    host::Host,
};
use flashbed_ftl::{
    drive::{Command, ZoneAction},
    stats::Stat,
};

/// The rate of writes that go round so many zones, one in flight for each.
fn in_step(pairs: &str, zones: u64, len: u64) -> f64 {
    let mut host = Host::new(pairs, zones as usize);
    let size = host.drive.zone(0).unwrap().size;
    // Each zone then has as many pages of each type.
    for index in 0..(zones * 384).max(1920) {
        host.send(
            Command::Write,
            index % zones * size + index / zones * len,
            len,
        );
    }
    host.iops()
}

#[test]
fn zones_that_are_written_in_step_share_the_planes() {
    let one = in_step("profile=zn540", 1, 32 * KIB);
    for zones in [2, 5, 14] {
        let ratio = in_step("profile=zn540", zones, 32 * KIB) / one;
        assert!((0.95..1.05).contains(&ratio), "{ratio} with {zones}");
    }
}

#[test]
fn a_narrow_zone_has_its_own_few_planes() {
    for blocks in ["", "pages_per_block=64"] {
        let pairs = format!("ftl=zoned capacity=1g zone_size=64 planes=8 zone_planes=2 {blocks}");
        let rates = [1, 2, 4, 8].map(|zones| in_step(&pairs, zones, 32 * KIB));
        assert_eq!(
            rates.map(|rate| (rate / rates[0]).round()),
            [1.0, 2.0, 4.0, 4.0]
        );
        assert!((1e6 / rates[0] - 4.0 * 213.0).abs() < 2.0);
    }
}

/// The microseconds of `action` on a zone of 1 MiB that has so many bytes, and its programs.
fn cost(pairs: &str, action: ZoneAction, bytes: u64) -> (u64, u64) {
    let mut host = Host::filled(&format!("ftl=zoned capacity=8m planes=4 {pairs}"), 1, bytes);
    (
        host.submit(Command::Zone(action, 0)) / US,
        host.stat(Stat::FlashPrograms),
    )
}

#[test]
fn a_finish_pads_what_is_left() {
    let finish = |bytes| {
        cost(
            "zone_finish_pads=1 zone_finish_us=100",
            ZoneAction::Finish,
            bytes,
        )
    };
    assert_eq!(finish(MIB / 4), (100 + 1 + 48 * 213, 192));
    assert_eq!(finish(MIB / 2), (100 + 1 + 32 * 213, 128));
    assert_eq!(finish(0), (214, 1));
    assert_eq!(cost("", ZoneAction::Finish, MIB / 2), (214, 1));
}

#[test]
fn a_reset_costs_by_the_fill() {
    let reset = |bytes| {
        cost(
            "zone_reset_us=100 zone_reset_full_us=8000",
            ZoneAction::Reset,
            bytes,
        )
        .0
    };
    assert_eq!(
        [0, MIB / 4, MIB].map(reset),
        [101, 100 + 2000 + 1502, 100 + 8000 + 1502]
    );
}
