// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reading and checking settings.

use crate::bench::{config, settings, Bench, Faulty, MIB};
use flashbed_ftl::{
    drive::{commands::Call, Command, Control, Drive, Extent, NoData, ZoneAction},
    error::Error,
    ftls,
    heap::{Heap, Nothing},
    name::check_name,
    settings::{parse_size, Config, Key, Kind, Settings},
    stats::Stat,
    types::{Descriptor, Nanos},
};

fn refusal(pairs: &str) -> String {
    settings(pairs).resolve(1 << 30).unwrap_err().to_string()
}

#[test]
fn too_little_spare_is_refused_with_the_least_that_works() {
    assert_eq!(
        refusal("spare_percent=0"),
        "spare_percent=0 leaves no block to clean into; this geometry needs at least 1"
    );
    for ftl in ftls::block_names() {
        for shape in [
            "capacity=8m",
            "capacity=5m planes=1 page_size=16k",
            "capacity=9m planes=3 pages_per_block=7",
        ] {
            let with = |spare: u64| format!("ftl={ftl} {shape} spare_percent={spare}");
            let least: u64 = refusal(&with(0))
                .rsplit(' ')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            assert!(refusal(&with(least - 1)).ends_with(&format!("at least {least}")));
            let grown = config(&format!("ftl={ftl} {shape}"))
                .settings()
                .get(Key::SparePercent);
            assert_eq!(grown, least.max(7));

            let mut bench = Bench::new(&with(least));
            bench.sweep(Bench::write);
            bench.scatter(bench.config.capacity(), 2_000);
            bench.verify();
        }
    }
}

#[test]
fn the_log_grows_unless_it_is_given_and_the_spare_makes_room_for_it() {
    assert_eq!(
        config("ftl=hybrid capacity=2m")
            .settings()
            .get(Key::LogPercent),
        25
    );
    assert_eq!(
        config("ftl=hybrid log_percent=20")
            .settings()
            .get(Key::SparePercent),
        21
    );
    assert_eq!(
        refusal("ftl=hybrid capacity=2m log_percent=5"),
        "log_percent=5 leaves no room for a sequential and a random log block; this geometry needs at least 25"
    );
}

#[test]
fn settings_that_do_not_go_together_are_named() {
    for (pairs, start) in [
        ("planes_per_die=4", "planes=10 is not whole packages"),
        (
            "channels=11",
            "channels=11 leaves a channel without a package; this geometry allows at most 10",
        ),
        (
            "ftl=hybrid page_size=32k pages_per_block=513",
            "pages_per_block=513 makes",
        ),
        ("ftl=nameless gc=fifo", "gc has no say in cleaning=in-place"),
        (
            "ftl=nameless remap_entries=100",
            "remap_entries=100 is too few to swap two blocks; this geometry needs at least 128",
        ),
        (
            "capacity=1p spare_percent=400",
            "capacity=1PiB and its spare_percent",
        ),
        (
            "capacity=1m planes=1024 pages_per_block=4096",
            "capacity=1MiB is too small",
        ),
    ] {
        assert!(refusal(pairs).starts_with(start), "{}", refusal(pairs));
    }
}

#[test]
fn a_bad_value_is_refused_by_name_and_changes_nothing() {
    let mut settings = Settings::default();
    for key in Key::ALL {
        for text in [
            "",
            "-1",
            "1e3",
            "4O96",
            "0x10",
            "1,5",
            ".",
            "99999999999999999999",
            "é\n\x1b[2J",
        ] {
            let message = settings.set(*key, text).unwrap_err().to_string();
            assert!(
                message.starts_with(key.name()) && !message.contains(char::is_control),
                "{message}"
            );
        }
    }
    assert_eq!(settings, Settings::default());
    let mut message = |name, text| settings.set_by_name(name, text).unwrap_err().to_string();
    assert_eq!(
        message("gc", "lazy"),
        "gc=\"lazy\" is not valid; it takes greedy, cost-benefit or fifo"
    );
    assert_eq!(
        message("page_size", "6k"),
        "page_size=\"6k\" is not valid; it takes a power of two from 2KiB to 256KiB"
    );
    assert!(message("endurance", "100.000").contains("whole number"));
    assert!(message("plains", "4").starts_with("\"plains\" is not a setting"));
}

#[test]
fn spelling_and_order_do_not_matter() {
    let plain = settings("profile=ssd2 gc=cost-benefit read_us=56.5 capacity=1536m store_data=0");
    assert_eq!(
        settings("Read-US=56.500us GC=Cost_Benefit capacity=1.5GB store_data=off PROFILE=SSD2"),
        plain
    );
    assert_eq!(
        [plain.get(Key::ReadUs), plain.get(Key::ProgramUs)],
        [56_500, 85_000]
    );
    assert_eq!(settings("planes=3 planes=auto"), Settings::default());
    for text in ["4096", "4096b", "4k", "4KB", "4Ki", " 4 KiB\r\n"] {
        assert_eq!(parse_size(text), Some(4096));
    }
    for text in ["k", "4x", "0.1k", "4ib", "4kbb", "16384p"] {
        assert_eq!(parse_size(text), None, "{text}");
    }
}

/// The ends of the setting's range, and a value between.
pub(crate) fn extreme(key: Key, random: &mut fastrand::Rng) -> String {
    let mut among = |min: u64, max: u64| {
        [min, max, min.max(1 << random.u32(..=max.ilog2()))][random.usize(..3)]
    };
    match key.kind() {
        Kind::Choice(names) => names[among(0, names.len() as u64 - 1) as usize].into(),
        Kind::Count { min, max } => among(min, max).to_string(),
        Kind::Size { min: 0, max, .. } => among(0, max).next_multiple_of(4096).to_string(),
        Kind::Size { min, max, .. } => among(min, max).to_string(),
        Kind::Micros => format!("{:.3}", among(0, 1_000_000_000) as f64 / 1e3),
        _ => among(0, 1).to_string(),
    }
}

/// Writes an object or a key, and takes it through a cut.
fn use_store(config: &Config) -> Result<(), Error> {
    let (mut drive, mut unit) = (Drive::<Faulty>::new(config)?, Descriptor::default());
    let (write, read) = if config.interface().has_blocks() {
        (96, 97)
    } else {
        (84, 83)
    };
    (unit.name.stamp, unit.ticket) = (1, 100);
    for subtype in [write, read] {
        let mut call = Call {
            address: 0,
            argument: 0,
            count: 1,
            check_metadata: false,
            payloads: &mut [None],
            descriptors: &mut [unit],
            done: 0,
            result: 0,
        };
        drive.call(subtype, &mut call, Nanos(0))?;
        assert!(subtype == write || call.result == 100);
        drive.submit(Command::Flush, &mut NoData, Nanos(0))?;
        [Control::PowerCut(0), Control::PowerOn]
            .iter()
            .try_for_each(|&control| drive.control(control, Nanos(0)).map(drop))?;
    }
    drive.check()
}

#[test]
fn any_settings_of_a_store_give_a_refusal_or_a_working_drive() {
    let (mut random, mut worked) = (fastrand::Rng::with_seed(4), 0);
    for ftl in ["object", "muninn", "nvram"].repeat(200) {
        let mut given = Settings::default();
        for &key in Key::ALL
            .iter()
            .filter(|&&key| key != Key::RamLimit && !key.is_fault())
        {
            if random.u8(..if key.shapes_flash() { 3 } else { 12 }) == 0 {
                given.set(key, &extreme(key, &mut random)).unwrap();
            }
        }
        given.set(Key::Ftl, ftl).unwrap();
        let Ok(config) = given.resolve(32 * MIB) else {
            continue;
        };
        assert_eq!(
            config.settings().resolve(0).unwrap().geometry(),
            config.geometry(),
            "{given:?}"
        );
        let result = use_store(&config);
        assert!(
            matches!(result, Ok(()) | Err(Error::RamLimit)),
            "{given:?}: {result:?}"
        );
        worked += u32::from(result.is_ok());
    }
    assert!(worked > 100, "{worked}");
}

#[test]
fn only_a_store_needs_contents() {
    for ftl in ftls::ALL {
        let config = config(&format!("ftl={} capacity=64m", ftl.name));
        let refusal = ftl.interface.is_store().then_some(Error::Unsupported);
        assert_eq!(
            Drive::<Heap<Nothing>>::new(&config).err(),
            refusal,
            "{}",
            ftl.name
        );
    }
}

#[test]
fn any_settings_give_a_refusal_or_a_working_drive_and_read_back() {
    let (mut random, mut worked) = (fastrand::Rng::with_seed(3), 0);
    for _ in 0..1200 {
        let mut given = Settings::default();
        for &key in Key::ALL.iter().filter(|&&key| key != Key::RamLimit) {
            if random.u8(..3) == 0 {
                given.set(key, &extreme(key, &mut random)).unwrap();
            }
        }
        let Ok(config) = given.resolve(32 * MIB) else {
            continue;
        };

        let mut copy = Settings::default();
        for &key in Key::ALL {
            copy.set(key, &config.settings().value(key).to_string())
                .unwrap();
        }
        let copy = copy.resolve(0).unwrap();
        assert_eq!(copy.geometry(), config.geometry());
        assert!(Key::ALL
            .iter()
            .all(|&key| copy.settings().get(key) == config.settings().get(key)));

        let refusal = match config.interface() {
            ftls::Interface::Raw => Some(Error::Unsupported),
            ftls::Interface::Object => Some(Error::OutOfRange),
            _ if config.settings().get(Key::Discard) == 0 => Some(Error::NoDiscards),
            _ => None,
        };
        let result = Drive::<Faulty>::new(&config).and_then(|mut drive| {
            let extent = Extent {
                offset: config.capacity() - MIB,
                len: MIB,
            };
            if let Some(last) = config.zones().and_then(|zones| drive.zone(zones.count - 1)) {
                let extent = Extent {
                    offset: last.start,
                    len: last.capacity.min(MIB),
                };
                for command in [
                    Command::WriteThrough(extent),
                    Command::Read(extent),
                    Command::Zone(ZoneAction::Reset, last.start),
                ] {
                    drive.submit(command, &mut NoData, Nanos(0))?;
                }
                return drive.check();
            }
            for command in [
                Command::Write,
                Command::WriteThrough,
                Command::Read,
                Command::Discard,
            ] {
                drive.submit(command(extent), &mut NoData, Nanos(0))?;
            }
            drive.check()
        });
        assert!(
            matches!(result, Ok(()) | Err(Error::RamLimit))
                || Key::ALL
                    .iter()
                    .any(|&key| key.is_fault() && given.is_given(key))
                    && matches!(result, Err(Error::ReadOnly | Error::Unreadable))
                || result.err() == refusal,
            "{given:?}: {result:?}"
        );
        worked += u32::from(result.is_ok());
    }
    assert!(worked > 120, "{worked}");
}

#[test]
fn an_alias_is_the_same_setting_and_no_other() {
    assert_eq!(
        settings("OP-percent=28 wear_leveling=bet nvram_leveling=start-gap"),
        settings("spare_percent=28 wear_levelling=bet nvram_levelling=start-gap")
    );
    for &key in Key::ALL {
        for name in key.aliases().iter().chain([&key.name()]) {
            assert_eq!(Key::named(name), Ok(key));
        }
    }
}

#[test]
fn settings_and_counters_keep_their_released_order() {
    assert!((0..113).eq(Key::ALL.iter().take(113).map(|&key| key as u32)));
    assert!((0..97).eq(Stat::ALL.iter().take(97).map(|&stat| stat as u32)));
    assert_eq!(
        [0, 3, 112].map(|at| Key::ALL[at].name()),
        ["profile", "spare_percent", "host_busy_mw"]
    );
    assert_eq!(
        [0, 69, 70].map(|at| Stat::ALL[at].name()),
        ["host_reads", "nvram_lines_moved", "power_on"]
    );
}

#[test]
fn a_policy_brings_its_settings_only_while_it_is_chosen() {
    let takes = |pairs| config(pairs).takes(Key::BetThreshold.topic());
    assert_eq!(
        [
            "",
            "wear_levelling=bet",
            "wear_levelling=saw saw_transfers=bet"
        ]
        .map(takes),
        [false, true, true]
    );
}

#[test]
fn names_are_plain() {
    for name in ["a", "ssd-1_B", &"x".repeat(27)] {
        assert_eq!(check_name(name.as_bytes()), Ok(()));
    }
    for name in [
        "",
        "1a",
        "-a",
        "a/b",
        "..",
        "a b",
        "a%s",
        "a!b",
        "é",
        &"x".repeat(28),
    ] {
        assert!(check_name(name.as_bytes()).is_err(), "{name}");
    }
}
