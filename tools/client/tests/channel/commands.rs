// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Nameless and logical commands, without migration.

use crate::rig::{metadata, Rig, Shorthand, SMALL};
use flashbed_client::{abi::*, Command, Descriptor, EventKind, Name, Upcall};
use flashbed_ftl::{
    drive::commands::{Spec, MAX_UNITS},
    stats::Stat,
};
use libc::{EAGAIN, EINVAL, EMSGSIZE, ENOENT, ENOSPC, EOPNOTSUPP, ERANGE, ESTALE};
use std::iter::from_fn;

#[test]
fn the_header_and_the_model_agree() {
    let header = include_str!("../../../../rust/flashbed.h")
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    for spec in Spec::ALL {
        assert!(
            header.contains(&format!(
                "#define FLASHBED_{} {} ",
                spec.name.to_uppercase(),
                spec.number
            )),
            "{spec:?}"
        );
    }
    assert_eq!(MAX_UNITS, FLASHBED_MAX_UNITS);
    assert_eq!(
        [EventKind::Cleaning, EventKind::Wear, EventKind::SpaceLow].map(|kind| kind as u32),
        [
            FLASHBED_EVENT_CLEANING,
            FLASHBED_EVENT_WEAR,
            FLASHBED_EVENT_SPACE_LOW
        ]
    );
}

#[test]
fn each_ftl_has_its_own_commands() {
    for (ftl, expected) in [
        ("hybrid", [true, false, false]),
        ("nameless", [true, true, false]),
        ("raw", [false, false, true]),
    ] {
        let rig = Rig::new(&format!("ftl={ftl} profile=openssd"));
        let mut channel = rig.channel();
        let info = channel.info().clone();
        assert_eq!(
            (info.ftl.as_str(), info.abi_version, info.unit_bytes),
            (ftl, 6, 4096)
        );
        assert_eq!(
            [
                info.channels,
                info.planes,
                info.pages_per_block,
                info.units_per_page
            ],
            [4, 8, 128, 8]
        );
        for (subtype, has) in [FLASHBED_VIRTUAL_FREE, FLASHBED_FREE, FLASHBED_RAW_ERASE]
            .into_iter()
            .zip(expected)
        {
            assert_eq!(info.supports(subtype), has);
            assert_eq!(
                channel.errno(Command::on_units(subtype, vec![Descriptor::default()]))
                    != EOPNOTSUPP,
                has
            );
        }
    }
}

#[test]
fn a_run_of_writes_gets_consecutive_names_and_no_map() {
    for page_size in ["2k", "4k", "32k"] {
        let rig = Rig::new(&format!(
            "ftl=nameless page_size={page_size} pages_per_block=2"
        ));
        let mut channel = rig.channel();
        let data = (0..200).flat_map(|value| channel.data(value)).collect();
        let written = channel
            .run(Command::nameless_write(
                data,
                &Vec::from_iter((0..200).map(metadata)),
            ))
            .unwrap();
        assert_eq!(written.result, channel.info().logical_units - 200);
        let names = [written.names(), vec![channel.write(200)]].concat();
        for (value, name) in (0..).zip(names) {
            assert_eq!((name.address, channel.read(name)), (value, Ok(value)));
        }
        assert_eq!(
            [rig.stat(Stat::MapBytes), rig.stat(Stat::NamelessWrites)],
            [0, 2]
        );
    }
}

#[test]
fn commands_take_the_models_time() {
    let rig = Rig::new("ftl=nameless program_us=30000");
    let mut channel = rig.channel();
    let start = channel.now();
    let written = channel.run(channel.write_command(1)).unwrap();
    assert_eq!(written.latency.as_micros(), 30_014);
    assert!(channel.now() - start >= written.latency);
    let read = channel
        .run(Command::physical_read(channel.info(), &written.names()))
        .unwrap();
    assert_eq!(read.latency.as_micros(), 39);
}

#[test]
fn one_thread_keeps_many_in_flight_and_none_is_merged() {
    let rig = Rig::new("ftl=nameless");
    let mut channel = rig.channel();
    for tag in 0..256 {
        let write = Command::virtual_write(channel.info(), tag, channel.data(tag));
        channel.submit(write.with_tag(tag)).unwrap();
    }
    assert_eq!(
        channel
            .submit(channel.write_command(0))
            .unwrap_err()
            .raw_os_error(),
        Some(EAGAIN)
    );
    let mut tags = Vec::from_iter(
        from_fn(|| channel.reap(true).unwrap()).map(|done| (done.command.tag, done.errno)),
    );
    tags.sort();
    assert_eq!(tags, Vec::from_iter((0..256).map(|tag| (tag, 0))));
    assert_eq!(
        [rig.stat(Stat::HostWrites), rig.stat(Stat::HostCommands)],
        [256, 256]
    );
}

#[test]
fn logical_commands_read_write_free_and_count() {
    for ftl in ["page", "hybrid", "nameless"] {
        let rig = Rig::new(&format!("ftl={ftl} page_size=16k"));
        let mut channel = rig.channel();
        let data = Vec::from_iter((1..=6).flat_map(|value| channel.data(value)));
        channel
            .run(Command::virtual_write(channel.info(), 10, data.clone()))
            .unwrap();
        channel
            .run(Command::new(FLASHBED_VIRTUAL_FREE, 10, 1))
            .unwrap();
        assert_eq!(
            channel
                .run(Command::new(FLASHBED_COUNT_MAPPED, 0, 100))
                .unwrap()
                .result,
            5
        );
        channel.run(Command::new(FLASHBED_FLUSH, 0, 0)).unwrap();
        // Two pages, and the record of the free.
        assert_eq!(rig.stat(Stat::FlashPrograms), 3);
        let read = channel
            .run(Command::virtual_read(channel.info(), 10, 6))
            .unwrap()
            .command
            .data;
        assert_eq!(read, [&channel.data(0), &data[4096..]].concat());
    }
}

#[test]
fn bad_commands_get_their_own_errno_and_change_nothing() {
    let rig = Rig::new(SMALL);
    let mut channel = rig.channel();
    let (kept, freed, replaced) = (channel.write(1), channel.write(2), channel.write(3));
    channel.run(Command::free(&[freed])).unwrap();
    channel.overwrite(replaced, 4);
    channel
        .run(Command::virtual_write(channel.info(), 0, channel.data(5)))
        .unwrap();
    let info = channel.info().clone();
    let of_virtual = Name {
        address: kept.address + 4,
        stamp: kept.stamp + 4,
    };
    let checked = |mut command: Command, value| {
        (command.check_metadata, command.units[0].metadata) = (true, metadata(value));
        command
    };
    let two = |names: [Name; 2]| {
        names
            .map(|name| Descriptor {
                name,
                ..Descriptor::default()
            })
            .to_vec()
    };

    let before = [Stat::FlashPrograms, Stat::NamelessFreeBytes].map(|stat| rig.stat(stat));
    for (command, errno) in [
        (Command::new(0x7fff, 0, 1), EOPNOTSUPP),
        (Command::new(FLASHBED_USER_FIRST, 0, 1), EOPNOTSUPP),
        (Command::nameless_write(vec![], &[]), EMSGSIZE),
        (
            Command::nameless_write(vec![0; 4095], &[metadata(0)]),
            EMSGSIZE,
        ),
        (Command::new(FLASHBED_FREE, 0, 1), EMSGSIZE),
        (Command::free(&[kept; 257]), EMSGSIZE),
        (Command::new(FLASHBED_FLUSH, 0, 1), EMSGSIZE),
        (checked(channel.write_command(0), 0), EINVAL),
        (Command::virtual_read(&info, 255, 2), ERANGE),
        (Command::virtual_read(&info, u64::MAX, 2), ERANGE),
        (
            Command::free(&[
                kept,
                Name {
                    address: info.physical_units,
                    ..kept
                },
            ]),
            ERANGE,
        ),
        (Command::free(&[kept, freed]), ESTALE),
        (Command::free(&[kept, kept]), ESTALE),
        (
            Command::free(&[Name {
                stamp: kept.stamp + 1,
                ..kept
            }]),
            ESTALE,
        ),
        (
            Command::free(&[Name {
                stamp: 0,
                address: 100,
            }]),
            ESTALE,
        ),
        (Command::physical_read(&info, &[replaced]), ESTALE),
        (Command::physical_read(&info, &[of_virtual]), ESTALE),
        (checked(Command::physical_read(&info, &[kept]), 2), ESTALE),
        (checked(Command::free(&[kept]), 2), ESTALE),
        (
            Command::nameless_overwrite(vec![0; 8192], two([kept, freed])),
            ESTALE,
        ),
        (
            Command::nameless_overwrite(vec![0; 8192], two([kept, kept])),
            ESTALE,
        ),
        (
            Command::on_units(FLASHBED_ACKNOWLEDGE, two([kept, freed])),
            ENOENT,
        ),
    ] {
        let completion = channel.execute(command).unwrap();
        assert_eq!(
            (completion.errno, completion.done),
            (errno, 0),
            "{:?}",
            completion.command.units.first()
        );
    }
    assert_eq!(
        [Stat::FlashPrograms, Stat::NamelessFreeBytes].map(|stat| rig.stat(stat)),
        before
    );
    assert_eq!(
        channel.errno(checked(Command::physical_read(&info, &[kept]), 1)),
        0
    );
    rig.check();
}

#[test]
fn the_segments_share_the_space_and_frees_make_room() {
    let rig = Rig::new(SMALL);
    let mut channel = rig.channel();
    channel.want(false, true);
    let virtual_write = |channel: &mut Box<dyn flashbed_client::Channel>, address| {
        channel.errno(Command::virtual_write(
            channel.info(),
            address,
            channel.data(0),
        ))
    };
    assert_eq!(virtual_write(&mut channel, 0), 0);
    let names = Vec::from_iter((0..254).map(|value| channel.write(value)));
    assert_eq!(
        channel.errno(Command::nameless_write(vec![0; 8192], &[metadata(0); 2])),
        ENOSPC
    );
    let last = channel.write(254);
    assert_eq!(
        [
            channel.errno(channel.write_command(0)),
            virtual_write(&mut channel, 1)
        ],
        [ENOSPC; 2]
    );

    let Some(Upcall::Event { event, dropped: 0 }) = channel.receive().unwrap() else {
        panic!()
    };
    assert_eq!(
        (event.kind, event.value, channel.receive().unwrap()),
        (EventKind::SpaceLow, 15, None)
    );

    // A full device still takes overwrites.
    assert_eq!(virtual_write(&mut channel, 0), 0);
    channel.overwrite(last, 0);
    assert_eq!(channel.run(Command::free(&names[..2])).unwrap().result, 2);
    assert_eq!(
        [
            channel.errno(channel.write_command(0)),
            virtual_write(&mut channel, 1)
        ],
        [0; 2]
    );
    rig.check();
}

#[test]
fn cleaning_in_place_keeps_every_name() {
    let rig = Rig::new(&format!("{SMALL} wear_levelling=none"));
    let mut channel = rig.channel();
    let mut names = Vec::from_iter((0..240).map(|value| channel.write(value)));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..600 {
        let index = random.usize(..120) * 2;
        names[index] = channel.overwrite(names[index], index as u64);
    }
    assert!(rig.stat(Stat::GcUnitsMoved) > 200 && rig.stat(Stat::NamelessMigrations) == 0);
    assert!((0..)
        .zip(names)
        .all(|(value, name)| channel.read(name) == Ok(value)));
}

#[test]
fn a_slow_reader_is_told_how_many_events_it_missed() {
    let rig = Rig::new(&format!("{SMALL} wear_levelling=none"));
    let mut channel = rig.channel();
    channel.want(false, true);
    for _ in 0..8 {
        channel
            .run(Command::virtual_write(
                channel.info(),
                0,
                vec![0; 200 << 12],
            ))
            .unwrap();
    }
    let cleanings = rig.stat(Stat::GcVictims);
    let events = Vec::from_iter(from_fn(|| channel.receive().unwrap()).map(
        |upcall| match upcall {
            Upcall::Event { event, dropped } if event.kind == EventKind::Cleaning => {
                (event.sequence, dropped)
            }
            other => panic!("{other:?}"),
        },
    ));
    let missed = cleanings - 256;
    assert!(missed > 0);
    assert_eq!(
        events,
        Vec::from_iter(
            (missed + 1..=cleanings)
                .map(|sequence| (sequence, if sequence == missed + 1 { missed } else { 0 }))
        )
    );
}
