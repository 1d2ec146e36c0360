// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts at every flash operation, in every FTL.

mod rig;

use crate::{
    bench::{added_policies, ftl_settings, ftls_under_test, settings},
    levellers::EAGER,
};
use flashbed_ftl::{drive::Control, error::Error, settings::Key, stats::Stat};
pub(crate) use rig::{load, save, Rig};

/// It is soon cleaning and levelling wear.
pub(crate) const SMALL: &str = "capacity=1m planes=2 pages_per_block=4 log_percent=25 endurance=12 wear_out=0 hole_wait_us=900 \
    adapt_interval=10 adapt_history=30 adapt_sequential_blocks=4 aps_interval=10";

/// For the FTLs that take these parts. The rig rests long enough for idle work.
const MODERN: [&str; 7] = [
    "write_streams=3",
    "plane_allocation=cwdp page_size=8k idle_blocks=1",
    "write_streams=2 page_size=16k idle_blocks=1",
    "write_streams=2 page_size=8k write_buffer=64k",
    "cell=mlc slc_cache=64k",
    "cell=tlc slc_cache=128k page_size=16k idle_blocks=2 write_buffer=64k capacitor=1",
    "idle_blocks=2 planes_per_die=2 multi_plane=1 program_suspend=1 link_mb_per_s=100",
];

/// So that a cut finds buffers in use, and state that no power-on has made.
const LEAD_IN: u32 = 12;
const COMMANDS: u32 = 30;

/// Each FTL with logical blocks in each way that it cleans, with each page size and buffer.
pub(crate) fn variants() -> Vec<String> {
    let others = [
        "page_size=4k",
        "page_size=2k pages_per_block=8",
        "page_size=16k",
        "write_buffer=64k",
        "write_buffer=128k cut_keeps=sectors page_size=8k",
        "write_buffer=64k capacitor=1 page_size=8k",
        "program_failures_ppm=20000 erase_failures_ppm=20000 spare_blocks=9999",
    ];
    let levelled = ["page", "dftl", "bast", "adapt", "waftl"]
        .into_iter()
        .zip([4, 0, 1, 2, 6]);
    let levelled = levelled
        .filter(|(ftl, _)| ftls_under_test().any(|other| other == *ftl))
        .map(|(ftl, index)| format!("{SMALL} ftl={ftl} {}", EAGER[index]));
    let parts = MODERN.map(String::from).into_iter().chain(added_policies());
    let with_parts = parts
        .flat_map(|part| ftls_under_test().map(move |ftl| format!("{SMALL} ftl={ftl} {part}")));
    ftl_settings()
        .flat_map(|ftl| others.map(|other| format!("{SMALL} {ftl} {other}")))
        .chain(levelled)
        .chain(with_parts.filter(|pairs| settings(pairs).resolve(1 << 30).is_ok()))
        .collect()
}

/// A third of the variants: for each FTL two or three, and others with the next seed. With an extension, all.
fn in_turn(seed: u64) -> impl Iterator<Item = String> {
    let is_next = move |index: u64| cfg!(flashbed_extension) || (index + seed) % 3 == 0;
    (0..)
        .zip(variants())
        .filter_map(move |(index, pairs)| is_next(index).then_some(pairs))
}

/// Ages a drive until the workload that is then cut has both cleaning and wear levelling in it.
fn busy(pairs: &str, seed: u64) -> Rig {
    let mut rig = Rig::aged(pairs, seed);
    // An extension's FTL or leveller need not level wear in so short a life.
    let needs_swap = !cfg!(flashbed_extension)
        || rig.drive.config().takes(Key::WearLevelling.topic())
            && !added_policies().any(|policy| pairs.ends_with(&policy));
    for attempt in 1..1000 {
        // This one has worn so evenly that it needs no swap.
        if attempt % 200 == 0 {
            rig = Rig::aged(pairs, seed + (attempt << 32));
        }
        let mut probe = rig.fork();
        probe.work(LEAD_IN).unwrap();
        probe.drive.reset_stats();
        probe.work(COMMANDS).unwrap();
        if probe.stat(Stat::GcVictims) > 0 && (probe.stat(Stat::WearSwaps) > 0 || !needs_swap) {
            return rig;
        }
        rig.age(20);
    }
    panic!("it never levels wear");
}

/// Cuts in the `point`th operation of the workload, and in the recoveries that follow.
/// Returns `None` if the workload has fewer, and otherwise the number of cuts.
fn cut_at(aged: &Rig, point: u64) -> Option<u64> {
    let mut rig = aged.fork();
    rig.work(LEAD_IN).unwrap();
    rig.control(Control::PowerCut(point)).unwrap();
    assert_eq!(rig.work(COMMANDS).err()?, Error::PowerOff);

    let (mut cuts, mut fuse, longest_step) = (1, 0, if point % 64 == 0 { 1 } else { 60 });
    loop {
        fuse += rig.random.u64(1..=longest_step);
        rig.control(Control::PowerCut(fuse)).unwrap();
        match rig.control(Control::PowerOn) {
            Ok(_) => break,
            Err(error) => assert_eq!(error, Error::PowerOff),
        }
        cuts += 1;
    }
    rig.control(Control::PowerOn).unwrap();
    rig.verify_after_cut();

    // What it made of the flash must last, and must not let the dead rise at the next cut.
    rig.work(15).unwrap();
    rig.cycle_power();
    Some(cuts)
}

/// `FLASHBED_CUT_POINTS` asks for more of them.
#[test]
fn every_cut_point_keeps_what_was_promised() {
    let wanted = std::env::var("FLASHBED_CUT_POINTS").map_or(10_000, |text| text.parse().unwrap());
    let (mut points, mut cuts) = (0, 0);
    for seed in 1.. {
        let try_variant = |pairs: &String| {
            let aged = busy(pairs, seed);
            (1..)
                .map_while(|point| cut_at(&aged, point))
                .fold((0, 0), |(points, all), cuts| (points + 1, all + cuts))
        };
        std::thread::scope(|scope| {
            let spawn = |pairs: String| {
                std::thread::Builder::new()
                    .name(format!("{pairs}, seed {seed}"))
                    .spawn_scoped(scope, move || try_variant(&pairs))
            };
            for thread in Vec::from_iter(in_turn(seed).map(spawn)) {
                let found: (u64, u64) = thread.unwrap().join().unwrap();
                (points, cuts) = (points + found.0, cuts + found.1);
            }
        });
        if points >= wanted {
            break;
        }
    }
    println!(
        "{points} cut points in workloads, and {} more cuts in recoveries",
        cuts - points
    );
}

/// The flash has several segments, so that a record's update is written over while its dead remain.
#[test]
fn discards_and_frees_outlive_their_records() {
    for ftl in [
        "page",
        "hybrid",
        "treeftl",
        "nameless",
        "nameless cleaning=migrate",
    ] {
        let mut rig = Rig::new(&format!("ftl={ftl} capacity=1m spare_percent=6000 planes=2 pages_per_block=32 log_percent=200"), 1);
        for _ in 0..60 {
            rig.work(150).unwrap();
            rig.cycle_power();
        }
        assert!(rig.stat(Stat::FlashRecords) > 100 && rig.stat(Stat::FlashErases) > 50);
    }
}

/// The map is many times the cache, so that cuts hit the writing and cleaning of translation pages.
#[test]
fn a_map_on_flash_outlives_cuts() {
    for ftl in [
        "dftl ram=4k",
        "waftl ram=4k waftl_hot_writes=1 spare_percent=40 log_percent=2",
        "treeftl",
        "aps ram=16k",
        "jtl ram=16k",
    ] {
        let mut rig = Rig::aged(
            &format!("capacity=12m page_size=2k planes=2 pages_per_block=4 ftl={ftl}"),
            1,
        );
        let mut programs = 0;
        for _ in 0..40 {
            // Few of WAFTL's operations are for its page-mapped blocks.
            let fuse = rig.random.u64(
                1..if ftl.starts_with("waftl") {
                    60_000
                } else {
                    8_000
                },
            );
            rig.control(Control::PowerCut(fuse)).unwrap();
            rig.drive.reset_stats();
            assert_eq!(rig.work(u32::MAX), Err(Error::PowerOff), "{ftl}");
            programs += rig.stat(Stat::MapPrograms);
            rig.control(Control::PowerOn).unwrap();
            rig.verify_after_cut();
        }
        assert!(programs > 200, "{ftl}: {programs}");
    }
}

#[test]
fn a_long_life_of_cuts_wears_nothing_down() {
    for pairs in variants() {
        let mut rig = Rig::new(&pairs, 3);
        for _ in 0..100 {
            let fuse = rig.random.u64(1..400);
            rig.control(Control::PowerCut(fuse)).unwrap();
            assert_eq!(rig.work(u32::MAX), Err(Error::PowerOff), "{pairs}");
            rig.control(Control::PowerOn).unwrap();
            rig.verify_after_cut();
        }
    }
}
