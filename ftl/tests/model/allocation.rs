// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Static plane allocation.

use crate::bench::{choices, Bench, KIB, MIB, US};
use flashbed_ftl::{settings::Key, stats::Stat};

/// Only the cells take time.
const BARE: &str = "bus_control_us=0 bus_data_us=0 register_us=0 ram_us=0";

/// The microseconds until the last of these `pages` is written, if all arrive at once.
fn write_together(pairs: &str, pages: impl IntoIterator<Item = u64>) -> u64 {
    let mut bench = Bench::new(&format!("capacity=16m pages_per_block=8 {BARE} {pairs}"));
    bench.waits = false;
    let latencies = pages.into_iter().map(|page| bench.write(page * 4096, 4096));
    latencies.max().unwrap() / US
}

#[test]
fn pages_a_stripe_apart_wait_for_one_plane() {
    assert_eq!(write_together("planes=4", [0, 4, 8]), 200);
    let pairs = "planes=4 plane_allocation=cwdp";
    assert_eq!(write_together(pairs, [0, 4, 8]), 600);
    assert_eq!(write_together(pairs, [0, 5, 10]), 200);
}

#[test]
fn every_scheme_has_each_plane_once_in_a_stripe() {
    for scheme in choices(Key::PlaneAllocation) {
        // Five packages, so one channel has more than the other.
        let pairs = format!(
            "planes=30 channels=2 dies_per_package=3 planes_per_die=2 plane_allocation={scheme}"
        );
        assert_eq!(write_together(&pairs, 7..37), 200, "{scheme}");
    }
}

#[test]
fn the_first_letter_of_a_scheme_changes_fastest() {
    for scheme in &choices(Key::PlaneAllocation)[1..] {
        let drive = format!(
            "planes=16 channels=2 dies_per_package=2 planes_per_die=2 plane_allocation={scheme}"
        );
        // The level at which `page` parts from page 0 shows in what makes the two wait for each other.
        let level = |page| {
            let take = |pairs: &str| write_together(&format!("{drive} {pairs}"), [0, page]);
            if take("bus_data_us=100") == 300 {
                'c'
            } else if take("die_interleave=0") == 200 {
                'w'
            } else if take("die_interleave=0 multi_plane=1") == 200 {
                'p'
            } else {
                'd'
            }
        };
        assert_eq!(String::from_iter([1, 2, 4, 8].map(level)), *scheme);
    }
}

#[test]
fn a_page_holds_only_units_of_one_plane() {
    let programs = |allocation: &str| {
        let mut bench = Bench::new(&format!("page_size=8k plane_allocation={allocation}"));
        bench.write(4 * KIB, 16 * KIB);
        bench.flush().unwrap();
        bench.stat(Stat::FlashPrograms)
    };
    assert_eq!(["dynamic", "cwdp"].map(programs), [2, 3]);
}

#[test]
fn a_write_does_not_wait_for_the_pages_of_other_planes() {
    let mut bench = Bench::new(&format!(
        "{BARE} planes=4 page_size=8k plane_allocation=cwdp write_through=1"
    ));
    bench.write(0, 4 * KIB);
    bench.waits = false;
    // The first plane gets a queue, and behind it a write that must read its unit first.
    let queued = [(32 * KIB, 4 * KIB), (64 * KIB, 4 * KIB), (0, 512)];
    let queued = queued.map(|(offset, len)| bench.write(offset, len) / US);
    assert_eq!(queued, [200, 400, 400 + 25 + 200]);
    // The end of the second plane's page, and the start of the third's.
    assert_eq!(bench.write(12 * KIB, 8 * KIB) / US, 200);
}

#[test]
fn a_full_drive_with_the_least_spare_takes_any_writes() {
    // The last stripe is not whole, so some planes have more than their share.
    for pairs in [
        "planes=7",
        "planes=3 page_size=16k",
        "planes=5 page_size=2k",
    ] {
        let mut bench = Bench::new(&format!(
            "capacity={} pages_per_block=4 plane_allocation=cwdp {pairs}",
            MIB + 12 * KIB
        ));
        bench.sweep(Bench::write);
        bench.scatter(MIB, 2000);
        assert!(bench.stat(Stat::GcVictims) > 100, "{pairs}");
        bench.verify();
    }
}
