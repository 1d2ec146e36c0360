// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Times and `delay` that change while the drive runs.

use crate::{
    bench::{config, ftl_settings, settings, Bench, Buffer, Faulty, KIB, MIB, UNTIL_FAILURE, US},
    faults::control,
};
use flashbed_ftl::{
    drive::{commands::Call, Command, Control, Drive, Extent, ZoneAction},
    error::Error,
    settings::Key,
    stats::Stat,
    types::{Descriptor, Nanos},
};

const SMALL: &str = "capacity=2m planes=4 pages_per_block=8";
/// Between them, every one of the flash's and the controller's times has an effect.
const DRIVES: [&str; 4] = [
    "",
    "cell=qlc channels=2 page_size=8k program_suspend=1 erase_suspend=1 write_buffer=64k",
    "cell=tlc slc_cache=4m planes_per_die=2 multi_plane=1",
    "ftl=zoned zone_size=128k",
];

/// Sends requests of all kinds, each up to `pause` after the last. Returns their latencies.
fn work(drive: &mut Drive<Faulty>, now: &mut Nanos, pause: u64) -> Vec<u64> {
    let (mut random, capacity) = (fastrand::Rng::with_seed(1), drive.config().capacity());
    let mut send = |_| {
        *now = *now + Nanos(random.u64(..=pause));
        let len = 4096 << random.u8(..3);
        let offset = random.u64(..capacity / len) * len;
        let at = |offset| Extent { offset, len };
        let command = match (random.u8(..20), drive.zone_with(offset)) {
            (0, _) => Command::Flush,
            (1..8, _) => Command::Read(at(offset)),
            (_, None) => Command::Write(at(offset)),
            (_, Some(zone)) if zone.write_pointer + len > zone.start + zone.size => {
                Command::Zone(ZoneAction::Reset, zone.start)
            }
            (8, Some(zone)) => Command::Zone(ZoneAction::Finish, zone.start),
            (9..14, Some(zone)) => Command::Append(at(zone.start)),
            (_, Some(zone)) => Command::Write(at(zone.write_pointer)),
        };
        let finish = drive.submit(command, &mut Buffer(vec![1; 32]), *now);
        (finish.unwrap() - *now).0
    };
    (0..600).map(&mut send).collect()
}

/// Ages a drive as a host without delay does, gives it the times in `changes`, and measures it.
fn latencies_after(pairs: &str, changes: &str) -> Vec<u64> {
    let mut drive = Drive::<Faulty>::new(&config(&format!("{SMALL} {pairs}"))).unwrap();
    work(&mut drive, &mut Nanos(0), 0);
    drive.control(Control::Settle, Nanos(0)).unwrap();
    let (changes, mut now) = (settings(changes), Nanos(1 << 50));
    for &key in Key::ALL.iter().filter(|&&key| changes.is_given(key)) {
        let change = Control::Set(key, changes.get(key));
        assert_eq!(drive.control(change, now), Ok(now));
    }
    work(&mut drive, &mut now, 400 * US)
}

#[test]
fn a_drive_with_a_changed_time_is_as_one_that_was_made_with_it() {
    let is_time = |key: &&Key| key.is_timing() && !key.name().starts_with("nvram");
    // What some of them need to have an effect, and so that every operation draws a random number.
    let base = "controller_read_us=2 controller_write_us=2 link_mb_per_s=900 \
        read_variation_percent=3 controller_variation_percent=3";
    let drives = DRIVES.map(|pairs| format!("{base} {pairs}"));
    let unchanged = drives.each_ref().map(|pairs| latencies_after(pairs, ""));
    for key in Key::ALL
        .iter()
        .filter(is_time)
        .filter(|&&key| key != Key::Delay)
    {
        let change = format!("{}=7", key.name());
        let has_effect = drives.iter().zip(&unchanged).any(|(pairs, unchanged)| {
            let made = latencies_after(&format!("{pairs} {change}"), "");
            assert!(latencies_after(pairs, &change) == made, "{pairs} {change}");
            made != *unchanged
        });
        assert!(has_effect, "{change}");
    }
}

#[test]
fn that_holds_for_all_times_at_once_in_either_direction() {
    let slow =
        "read_us=90 program_us=900 erase_us=4000 bus_control_us=5 bus_data_us=30 register_us=3 \
        partial_read_us=0 link_mb_per_s=0 firmware_read_us=0 controller_write_us=0 suspend_us=40";
    let quick =
        "read_us=3 program_us=20 erase_us=90 bus_control_us=0.1 bus_data_us=1 register_us=0 \
        partial_read_us=2 link_mb_per_s=500 firmware_read_us=4 controller_write_us=1 suspend_us=1";
    // Garbage collection in place weighs its victims by the times, so its history would differ.
    let ftls = ftl_settings().filter(|pairs| pairs != "ftl=nameless");
    for pairs in ftls.chain(DRIVES.map(String::from)) {
        for (old, new) in [(slow, quick), (quick, slow)] {
            let changed = latencies_after(&format!("{pairs} {old}"), new);
            let made = latencies_after(&format!("{pairs} {new}"), "");
            assert!(changed == made, "{pairs} {new}");
        }
    }
}

#[test]
fn garbage_collection_in_place_weighs_by_the_new_times() {
    let copied = |made: &str, line: &str| {
        let pairs = "ftl=nameless capacity=2m planes=2 pages_per_block=16 hole_wait_us=0";
        let mut bench = Bench::new(&format!("{pairs} {made}"));
        control(&mut bench, line).unwrap();
        for _ in 0..3000 {
            bench.now = bench.now + Nanos(1 << 32);
            bench.scatter(2 * MIB, 1);
        }
        bench.stat(Stat::FlashPrograms)
    };
    let line = "set erase_us 1000000";
    assert_eq!(copied("", line), copied("erase_us=1000000", "heal"));
    assert_ne!(copied("", line), copied("", "heal"));
}

#[test]
fn nvram_takes_its_new_times() {
    let latency = |made: &str, lines: &[&str]| {
        let mut bench = Bench::new(&format!("ftl=nvram capacity=4m {made}"));
        for line in lines {
            control(&mut bench, line).unwrap();
        }
        let mut unit = Descriptor::default();
        (unit.name.stamp, unit.ticket) = (1, 100);
        let mut write = Call {
            address: 0,
            argument: 0,
            count: 1,
            check_metadata: false,
            payloads: &mut [None],
            descriptors: &mut [unit],
            done: 0,
            result: 0,
        };
        bench.drive.call(84, &mut write, Nanos(0)).unwrap()
    };
    let changed = latency("", &["set nvram_read_us 7", "set nvram_write_us 90"]);
    assert_eq!(changed, latency("nvram_read_us=7 nvram_write_us=90", &[]));
    assert!(changed > latency("", &[]));
}

#[test]
fn when_delay_comes_on_the_drive_is_ready_as_an_idle_one() {
    // The backlog may be in the flash, in the controller, or in the firmware of zones.
    let others = [
        "controller_write_us=90000",
        "ftl=zoned zone_size=128k zone_reset_us=900000",
    ];
    for pairs in DRIVES.into_iter().chain(others) {
        let measure = |pause: u64| {
            // Idle work would make a drive better for the pause.
            let pairs = format!("{SMALL} {pairs} slc_cache=0 delay=0");
            let mut drive = Drive::<Faulty>::new(&config(&pairs)).unwrap();
            let backlog = work(&mut drive, &mut Nanos(0), 0).into_iter().max();
            drive.reset_stats();
            let on = Control::Set(Key::Delay, 1);
            let ready = drive.control(on, Nanos(0)).unwrap();
            let backlog = backlog.unwrap();
            assert!((backlog..2 * backlog).contains(&ready.0), "{pairs}");
            assert_eq!(drive.control(on, Nanos(0)), Ok(Nanos(0)));
            work(&mut drive, &mut (ready + Nanos(pause)), 400 * US)
        };
        assert!(measure(0) == measure(1 << 50), "{pairs}");
    }
}

#[test]
fn a_busy_drive_keeps_its_data_and_the_times_that_it_has_given() {
    let mut bench = Bench::new("planes=1");
    bench.waits = false;
    assert_eq!(bench.write(0, 4096), 214 * US);
    control(&mut bench, "set program_us 1000").unwrap();
    assert_eq!(bench.write(4096, 4096), (214 + 1013) * US);

    let times = Vec::from_iter(Key::ALL.iter().filter(|key| key.is_timing()));
    for pairs in &DRIVES[..3] {
        let mut bench = Bench::new(&format!("{SMALL} {pairs}"));
        for _ in 0..1000 {
            let key = *times[bench.random.usize(..times.len())];
            let values = [0, 1, 100, 30 * US, 1_000_000 * US];
            let value = values[bench.random.usize(..values.len())];
            let outcome = bench.drive.control(Control::Set(key, value), bench.now);
            assert_eq!(outcome.is_ok(), key.kind().allows(value));
            bench.random_command().unwrap();
        }
        bench.verify();
    }
}

#[test]
fn a_change_that_is_refused_changes_nothing() {
    for (made, line) in [
        ("", "set link_mb_per_s 10"),
        ("firmware_read_us=1", "set link_mb_per_s 10"),
        ("", "set partial_read_us 1"),
    ] {
        for allocations in 0.. {
            let mut bench = Bench::new(&format!("capacity=1m {made}"));
            bench.write(0, 4 * KIB);
            let before = bench.read(0, 4 * KIB);
            UNTIL_FAILURE.set(Some(allocations));
            let outcome = control(&mut bench, line);
            UNTIL_FAILURE.set(None);
            if outcome.is_ok() {
                assert!(allocations > 0 && bench.read(0, 4 * KIB) != before);
                break;
            }
            assert_eq!(outcome, Err(Error::OutOfMemory));
            assert_eq!(bench.read(0, 4 * KIB), before);
            let (now, then) = (bench.drive.config().settings(), bench.config.settings());
            assert!(Key::ALL.iter().all(|&key| now.get(key) == then.get(key)));
        }
    }
}

#[test]
fn auto_is_the_time_of_the_profile_or_the_cell() {
    let auto = |pairs| settings(pairs).parse(Key::ReadUs, "auto");
    assert_eq!(
        ["read_us=1", "profile=ssd2 read_us=1", "cell=mlc read_us=1"].map(auto),
        [Ok(25 * US), Ok(65 * US), Ok(48 * US)]
    );
}
