// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What every registered FTL must do.

use crate::bench::{
    added_policies, choices, ftl_settings, ftls_under_test, settings, Bench, Sectors, KIB, MIB,
};
use flashbed_ftl::{
    drive::{
        commands::{Call, Flow, Scope, Spec},
        Control,
    },
    error::Error,
    ftls,
    settings::Key,
    stats::Stat,
    types::Descriptor,
};

/// Runs `test` on each FTL with logical blocks that takes these settings, in each way that it cleans,
/// with pages of 2, 4 and 32 KiB.
pub(crate) fn for_every_ftl(pairs: &str, test: impl Fn(&mut Bench)) {
    for ftl in ftl_settings() {
        for page_size in ["2k", "4k", "32k"] {
            let pairs = format!("{ftl} page_size={page_size} {pairs}");
            if settings(&pairs)
                .resolve(1 << 30)
                .is_err_and(|error| error.to_string().starts_with("gc has no say"))
            {
                continue;
            }
            println!("{pairs}");
            test(&mut Bench::new(&pairs));
        }
    }
}

pub(crate) fn random_commands(bench: &mut Bench, count: u32) {
    for index in 0..count {
        bench.random_command().unwrap();
        if index % 16 == 0 {
            bench.drive.check().unwrap();
        }
    }
    bench.verify();
}

#[test]
fn random_commands_match_a_plain_map_under_every_policy() {
    let built_in = ["greedy", "cost-benefit", "fifo"].map(|gc| format!("gc={gc}"));
    for policy in built_in.into_iter().chain(added_policies()) {
        let pairs =
            format!("capacity=2m planes=3 pages_per_block=8 endurance=200 wear_out=0 log_percent=50 hole_wait_us=1500 {policy}");
        for_every_ftl(&pairs, |bench| {
            random_commands(bench, 3_000);
            assert!(bench.stat(Stat::GcVictims) > 0 && bench.stat(Stat::GcUnitsMoved) > 0);
            for &stat in Stat::ALL.iter().filter(|&&stat| bench.stat(stat) > 0) {
                assert!(
                    bench.config.takes(stat.topic()),
                    "the FTL counts {stat:?}, and does not take its topic"
                );
            }
        });
    }
}

#[test]
fn random_geometries_work_with_the_least_spare() {
    let mut random = fastrand::Rng::with_seed(2);
    for seed in 0..24 {
        let packages = random.u64(1..6);
        let dies = random.u64(1..3);
        let pairs = format!(
            "capacity={} planes={} dies_per_package={dies} channels={} pages_per_block={} wear_out=0 endurance={} gc={}",
            MIB + random.u64(..300) * 4 * KIB,
            packages * dies,
            random.u64(1..=packages),
            random.u64(2..40),
            random.u64(1..100),
            choices(Key::Gc)[random.usize(..choices(Key::Gc).len())],
        );
        for_every_ftl(&pairs, |bench| {
            bench.random.seed(seed);
            bench.sweep(Bench::write);
            random_commands(bench, 300);
        });
    }
}

#[test]
fn a_full_device_takes_overwrites_for_ever() {
    for gc in choices(Key::Gc) {
        for_every_ftl(
            &format!("capacity=4m planes=4 pages_per_block=8 gc={gc}"),
            |bench| {
                bench.sweep(Bench::write);
                bench.scatter(4 * MIB, 5_000);
                // A hot spot leaves nearly every block wholly live.
                bench.scatter(64 * KIB, 2_000);
                bench.verify();
            },
        );
    }
}

#[test]
fn unaligned_discard_keeps_neighbouring_sectors() {
    for_every_ftl("capacity=1m", |bench| {
        for start in 0..10 {
            for sectors in 1..20 {
                bench.write(0, 16 * KIB);
                bench.discard(start * 512, sectors * 512);
                bench.read(0, 16 * KIB);
            }
        }
    });
}

#[test]
fn discard_gives_back_the_ram_of_the_data() {
    for_every_ftl("capacity=4m", |bench| {
        bench.sweep(Bench::write);
        bench.drive.control(Control::Settle, bench.now).unwrap();
        let (full, units) = (
            bench.stat(Stat::RamBytes),
            4 * MIB / bench.config.geometry().unit_bytes,
        );
        assert!(bench.stat(Stat::MapBytes) > 0);
        let has_cache = bench.config.settings().get(Key::Ram) > 0;
        bench.sweep(Bench::discard);
        // Only this FTL's map shrinks too.
        let map = if bench.config.interface() == ftls::Interface::Fsdv {
            1..32 * units
        } else {
            0..1
        };
        assert!(map.contains(&(full - bench.stat(Stat::RamBytes) - units * 4096)));
        assert!(bench.stat(Stat::MapBytes) == 0 || has_cache);
        bench.verify();
    });
}

#[test]
fn huge_devices_work_at_their_last_sector_in_little_memory() {
    for (capacity, most) in [("1t", 4 * MIB), ("1p", 96 * MIB)] {
        for_every_ftl(&format!("capacity={capacity}"), |bench| {
            let end = bench.config.capacity();
            bench.write(end - 512, 512);
            bench.write(0, 512);
            bench.flush().unwrap();
            bench.read(end - 8 * KIB, 8 * KIB);
            bench.read(0, 8 * KIB);
            bench.drive.check().unwrap();
            // A cache has its index from the start.
            let index = bench.config.settings().get(Key::Ram) / 16;
            // Each further table by units costs as much again, and an extension may have some.
            let tables = if cfg!(flashbed_extension) { 4 } else { 1 };
            assert!(
                bench.stat(Stat::RamBytes) < tables * most + index,
                "{}",
                bench.stat(Stat::RamBytes)
            );
        });
    }
}

#[test]
fn timing_does_not_change_placement() {
    for ftl in ftls_under_test() {
        let takes_gc = settings(&format!("ftl={ftl} gc=fifo cleaning=migrate"))
            .resolve(1 << 30)
            .is_ok();
        let gc = if takes_gc { "cost-benefit" } else { "greedy" };
        let work = |pairs: &str, waits| {
            let mut bench = Bench::new(&format!(
                "ftl={ftl} capacity=4m gc={gc} cleaning=migrate {pairs}"
            ));
            bench.waits = waits;
            bench.scatter(4 * MIB, 5_000);
            [Stat::FlashReads, Stat::FlashPrograms, Stat::FlashErases].map(|stat| bench.stat(stat))
        };
        assert_eq!(work("", true), work("profile=ssd2 channels=1", false));
    }
}

#[test]
fn commands_on_logical_units_leave_the_drive_consistent() {
    for_every_ftl("capacity=1m planes=2 pages_per_block=8", |bench| {
        let (config, random) = (&bench.config, &mut bench.random);
        let has =
            |spec: &&Spec| spec.scope == Scope::Logical && Spec::of(spec.number, config).is_ok();
        let mut done = 0;
        for spec in Vec::from_iter(Spec::ALL.iter().filter(has)).repeat(100) {
            let count = random.u32(..6);
            let len = |flow| count as usize * usize::from(flow != Flow::Absent);
            let mut call = Call {
                address: random.u64(..config.units() + 8),
                argument: match spec.has_source() {
                    true => random.u64(..config.units() + 8),
                    false => [0, 0, random.u64(..)][random.usize(..3)],
                },
                count,
                check_metadata: false,
                payloads: &mut vec![Some(Sectors::of([1; 8])); len(spec.data)],
                descriptors: &mut vec![Descriptor::default(); len(spec.descriptors)],
                done: 0,
                result: 0,
            };
            let outcome = bench.drive.call(spec.number, &mut call, bench.now);
            assert!(
                !matches!(outcome, Err(Error::Corrupt(_) | Error::Nand(_))),
                "{}: {outcome:?}",
                spec.name
            );
            done += u32::from(outcome.is_ok());
        }
        bench.drive.check().unwrap();
        assert!(done > 200, "{done}");
    });
}

#[test]
fn settings_that_a_drive_does_not_take_change_nothing() {
    for ftl in ftls_under_test() {
        let pairs = format!("ftl={ftl} capacity=2m planes=2 pages_per_block=8 page_size=8k");
        let work = |pairs: &str| {
            let mut bench = Bench::new(pairs);
            random_commands(&mut bench, 400);
            (bench.config.clone(), bench.drive.stats())
        };
        let ((config, plain), mut random) = (work(&pairs), fastrand::Rng::with_seed(1));
        for _ in 0..4 {
            let mut all = pairs.clone();
            for &key in Key::ALL.iter().filter(|key| !config.takes(key.topic())) {
                let more = format!(
                    "{all} {}={}",
                    key.name(),
                    crate::settings::extreme(key, &mut random)
                );
                if settings(&more).resolve(1 << 30).is_ok() {
                    all = more;
                }
            }
            assert!(all.len() > 5 * pairs.len());
            assert_eq!(work(&all).1, plain, "{all}");
        }
    }
}
