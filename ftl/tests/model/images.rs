// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Saving a drive, and loading what may or may not be one.

use crate::{
    bench::{ftls_under_test, UNTIL_FAILURE},
    crash::{load, variants, Rig, SMALL},
    forge::sealed,
};
use flashbed_ftl::{
    drive::{
        image::{ImageError, Saver, MAX_CHUNK},
        Command, Control, Extent, NoData,
    },
    error::Error,
    settings::Key,
    stats::Stat,
    types::Nanos,
};
use std::collections::BTreeSet;

#[test]
fn a_loaded_drive_has_the_same_data_wear_and_image() {
    for pairs in variants() {
        let aged = Rig::aged(&pairs, 1);
        let mut loaded = aged.fork();
        // A cache starts empty.
        let has_cache = aged.drive.config().settings().get(Key::Ram) > 0;
        for &stat in Stat::ALL
            .iter()
            .filter(|&&stat| ![Stat::RamBytes, Stat::NamelessRemapBytes].contains(&stat))
            .filter(|&&stat| stat != Stat::MapBytes || !has_cache)
        {
            assert_eq!(
                loaded.stat(stat),
                if stat.is_counter() {
                    0
                } else {
                    aged.stat(stat)
                },
                "{stat:?} of {pairs}"
            );
        }
        assert!(loaded.save().unwrap() == aged.image(), "{pairs}");
        loaded.verify_after_cut();
    }
}

#[test]
fn a_loaded_drive_has_the_same_map_blocks_and_live_units() {
    let seen = |rig: &mut Rig| {
        let map = Vec::from_iter(rig.drive.mapped_units());
        let mut live = BTreeSet::from_iter(map.iter().map(|(_, at)| at.0));
        let visited = rig.drive.visit_live(|at| _ = live.insert(at.0));
        visited.unwrap();
        (map, live, Vec::from_iter(rig.drive.used_blocks()))
    };
    for pairs in variants() {
        let mut aged = Rig::aged(&pairs, 2);
        let (saved, loaded) = (seen(&mut aged), seen(&mut aged.fork()));
        assert!(!saved.1.is_empty(), "{pairs}");
        assert_eq!(saved, loaded, "{pairs}");
    }
}

#[test]
fn an_image_is_as_small_as_what_was_written() {
    let mut rig = Rig::new("capacity=1g", 1);
    rig.drive
        .submit(
            Command::Write(Extent {
                offset: 1 << 29,
                len: 1 << 20,
            }),
            &mut NoData,
            Nanos(0),
        )
        .unwrap();
    assert!(rig.save().unwrap().len() < 10_000);
}

#[test]
fn a_change_ends_a_save() {
    let mut rig = Rig::new(SMALL, 1);
    let (mut saver, mut piece) = (
        Saver::new(&mut rig.drive, Nanos(0)).unwrap(),
        vec![0; MAX_CHUNK],
    );
    let extent = Extent {
        offset: 0,
        len: 512,
    };
    for (command, outcome) in [
        (Command::Read(extent), Ok(16)),
        (Command::Write(extent), Err(Error::Changed)),
    ] {
        rig.drive.submit(command, &mut NoData, Nanos(0)).unwrap();
        assert_eq!(saver.next(&rig.drive, &mut piece), outcome);
    }
}

#[test]
fn damage_is_refused_with_its_cause() {
    let aged = Rig::aged(SMALL, 1);
    let (image, mut random) = (aged.image(), fastrand::Rng::with_seed(1));
    let refusal = |image: &[u8]| load(image).err().unwrap();
    for len in (0..40)
        .chain([image.len() - 12, image.len() - 1])
        .chain((0..50).map(|_| random.usize(..image.len())))
    {
        assert_eq!(refusal(&image[..len]), ImageError::Truncated(len as u64));
    }
    for at in (16..300).chain((0..300).map(|_| random.usize(16..image.len()))) {
        let mut damaged = image.to_vec();
        damaged[at] ^= 1 << (at % 8);
        assert!(
            matches!(
                refusal(&damaged),
                ImageError::Corrupt(..) | ImageError::Truncated(_)
            ),
            "{at}"
        );
    }
    assert_eq!(refusal(b"#!/bin/sh\n"), ImageError::Foreign);
    assert_eq!(refusal(b"flashbed img\x03\0\0\0"), ImageError::Newer(3));
    assert_eq!(
        refusal(&[image, b"x"].concat()),
        ImageError::Corrupt(image.len() as u64, "it goes on after its end")
    );
}

#[test]
fn a_forged_image_is_refused_or_works() {
    let (mut random, mut loaded, mut refused) = (fastrand::Rng::with_seed(1), 0, 0);
    for ftl in ftls_under_test().filter(|&ftl| ftl != "fsdv") {
        let mut rig = Rig::new(&format!("{SMALL} ftl={ftl} store_data=0"), 1);
        rig.work(300).unwrap();
        // Loaded without its data, it saves as structure alone.
        rig.drive = load(&rig.save().unwrap()).unwrap();
        let image = rig.save().unwrap();
        let settings_end = 28 + u32::from_le_bytes(image[20..24].try_into().unwrap()) as usize;
        for _ in 0..400 {
            let mut forged = image.clone();
            for _ in 0..random.u8(1..4) {
                forged[random.usize(settings_end..image.len())] =
                    [0, 1, 2, 0xff, random.u8(..)][random.usize(..5)];
            }
            let Ok(mut drive) = load(&sealed(forged)).inspect_err(|_| refused += 1) else {
                continue;
            };
            for _ in 0..100 {
                let outcome = drive.submit(
                    Command::Write(Extent {
                        offset: random.u64(..128) * 4096,
                        len: 4096,
                    }),
                    &mut NoData,
                    Nanos(0),
                );
                assert!(
                    matches!(outcome, Ok(_) | Err(Error::Full | Error::ReadOnly)),
                    "{outcome:?}"
                );
            }
            drive.check().unwrap();
            loaded += 1;
        }
    }
    assert!(loaded > 100 && refused > 100, "{loaded}, {refused}");
}

#[test]
fn each_allocation_of_a_load_and_of_a_power_on_can_fail() {
    for ftl in ftls_under_test().filter(|&ftl| ftl != "fsdv") {
        let aged = Rig::aged(
            &format!("{SMALL} ftl={ftl} write_buffer=64k capacitor=1"),
            1,
        );
        let failures = (0..).map_while(|allocations| {
            UNTIL_FAILURE.set(Some(allocations));
            load(aged.image()).err()
        });
        assert!(
            failures
                .inspect(|&error| assert_eq!(error, ImageError::Model(Error::OutOfMemory)))
                .count()
                > 100
        );
        UNTIL_FAILURE.set(None);

        let mut rig = aged.fork();
        rig.control(Control::PowerCut(100)).unwrap();
        rig.work(u32::MAX).unwrap_err();
        let failures = (0..).map_while(|allocations| {
            UNTIL_FAILURE.set(Some(allocations));
            rig.control(Control::PowerOn).err()
        });
        assert!(
            failures
                .inspect(|&error| assert_eq!(error, Error::OutOfMemory))
                .count()
                > 10
        );
        UNTIL_FAILURE.set(None);
        rig.verify_after_cut();

        let held = rig.stat(Stat::RamBytes);
        (0..5).for_each(|_| rig.cycle_power());
        assert_eq!(rig.stat(Stat::RamBytes), held);
    }
}
