// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The limits, the features and the faults of the request queue.

use crate::bench::{config, settings, Bench};
use flashbed_ftl::{
    drive::{Command, Control, Extent, NoData, QueueFault},
    error::{Error, Result},
    ftls,
    settings::Key,
    stats::Stat,
    types::Nanos,
};

fn submit(bench: &mut Bench, kind: fn(Extent) -> Command, offset: u64, len: u64) -> Result {
    let command = kind(Extent { offset, len });
    bench.drive.submit(command, &mut NoData, Nanos(0)).map(drop)
}

fn refusal(pairs: &str) -> String {
    settings(pairs).resolve(1 << 30).unwrap_err().to_string()
}

#[test]
fn parts_of_a_sector_are_refused() {
    for ftl in ftls::block_names().chain(["zoned zone_nr_conv=1"]) {
        let mut bench = Bench::new(&format!("capacity=16m blocksize=2048 ftl={ftl}"));
        for kind in [Command::Write, Command::Read, Command::Discard] {
            for (offset, len) in [(1024, 2048), (2048, 1024)] {
                let outcome = submit(&mut bench, kind, offset, len);
                assert_eq!(outcome, Err(Error::Unaligned), "{ftl}");
            }
        }
        assert_eq!(submit(&mut bench, Command::Write, 2048, 2048), Ok(()));
    }
}

#[test]
fn a_sector_is_512_bytes_or_a_zoned_unit_and_never_more_than_a_page() {
    let sectors = [
        "",
        "ftl=zoned",
        "ftl=zoned page_size=2k",
        "ftl=zoned blocksize=512",
    ];
    let sectors = sectors.map(|pairs| config(pairs).logical_block_size());
    assert_eq!(sectors, [512, 4096, 2048, 512]);
    assert!(refusal("page_size=2k logical_block_size=4096").contains("at most 2KiB"));
}

#[test]
fn a_drive_without_discards_refuses_them() {
    let mut bench = Bench::new("capacity=16m discard=0");
    assert_eq!(submit(&mut bench, Command::Write, 0, 4096), Ok(()));
    for kind in [Command::Discard, Command::WriteZeroes] {
        assert_eq!(submit(&mut bench, kind, 0, 4096), Err(Error::NoDiscards));
    }
}

#[test]
fn a_volatile_buffer_cannot_be_hidden() {
    assert!(refusal("write_cache=0 write_buffer=1m").contains("write_buffer=0 or capacitor=1"));
    config("write_cache=0 write_buffer=1m capacitor=1");
}

#[test]
fn an_atomic_write_fits_in_one_request() {
    assert!(refusal("atomic_write_bytes=64k max_sectors=127").contains("at most 32KiB"));
    config("atomic_write_bytes=64k max_sectors=128");
}

#[test]
fn queue_faults_follow_their_rates_and_their_seed() {
    let faults =
        |bench: &mut Bench| Vec::from_iter((0..4000).map(|_| bench.drive.pick_queue_fault()));
    let rates = "capacity=1m timeout_inject_ppm=100000 requeue_inject_ppm=500000";
    let mut bench = Bench::new(rates);
    let first = faults(&mut bench);
    for (fault, stat, expected) in [
        (QueueFault::Timeout, Stat::FaultsTimeouts, 340..460),
        (QueueFault::Requeue, Stat::FaultsRequeues, 1700..1900),
    ] {
        let count = first.iter().filter(|&&other| other == Some(fault)).count() as u64;
        assert!(expected.contains(&count), "{fault:?}: {count}");
        assert_eq!(bench.drive.stats().get(stat), count);
    }
    assert_eq!(faults(&mut Bench::new(rates)), first);
    assert_ne!(
        faults(&mut Bench::new(&format!("{rates} fault_seed=2"))),
        first
    );

    for key in [Key::TimeoutInjectPpm, Key::RequeueInjectPpm] {
        assert!(bench.drive.has_queue_faults());
        bench.drive.control(Control::Set(key, 0), Nanos(0)).unwrap();
    }
    assert!(!bench.drive.has_queue_faults());
    assert!(faults(&mut bench).iter().all(Option::is_none));
}
