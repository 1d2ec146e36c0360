// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `ftl=object`, and what `ftl=nvram` shares with it.

use crate::*;
use flashbed_client::{Channel, Objects, Pattern, Spot};
use flashbed_ftl::settings::Key;
use std::{collections::BTreeMap, rc::Rc};

/// Data and attributes.
pub(crate) type Map = BTreeMap<u128, Rc<(Vec<u8>, Vec<u8>)>>;

pub(crate) fn contents(channel: &mut impl Channel) -> Map {
    let listed = channel.list_objects(Pattern::default()).unwrap();
    let read = |object: flashbed_client::Object| {
        let data = channel
            .read_object(object.id, 0, object.size as usize + 1)
            .unwrap();
        (
            object.id,
            Rc::new((data, channel.object_attributes(object.id).unwrap().1)),
        )
    };
    listed.into_iter().map(read).collect()
}

/// One random command, first on `map`.
pub(crate) fn step(
    channel: &mut impl Channel,
    map: &mut Map,
    rng: &mut Rng,
    objects: u64,
) -> io::Result<()> {
    let id = u128::from(rng.u64(..objects)).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
    let (choice, most) = (
        rng.u8(..16),
        if id % 16 == 0 {
            60_000
        } else {
            [300, 3000][id as usize % 2]
        },
    );
    let (offset, len) = (rng.usize(..most) * rng.usize(..2), rng.usize(..most));
    match choice {
        0 | 1 if map.remove(&id).is_some() => channel.delete_object(id),
        2..=4 if map.contains_key(&id) => {
            let data = &map[&id].0;
            channel.read_object(id, offset as u64, len).map(|found| {
                assert!(found == data[offset.min(data.len())..(offset + len).min(data.len())])
            })
        }
        5 | 6 => {
            let attributes = bytes(rng, len % 257);
            Rc::make_mut(map.entry(id).or_default())
                .1
                .clone_from(&attributes);
            channel.set_object_attributes(id, &attributes)
        }
        _ => {
            let (new, data, truncates) = (
                bytes(rng, len * usize::from(choice != 7)),
                &mut Rc::make_mut(map.entry(id).or_default()).0,
                choice < 11,
            );
            if truncates || !new.is_empty() {
                data.resize(
                    if truncates {
                        offset + new.len()
                    } else {
                        data.len().max(offset + new.len())
                    },
                    0,
                );
                data[offset..][..new.len()].copy_from_slice(&new);
            }
            channel
                .write_object(id, offset as u64, &new, truncates)
                .map(drop)
        }
    }
}

const VARIANTS: [&str; 6] = [
    "",
    "object_placement=combined object_parity=0 page_size=2k",
    "object_placement=split object_parity=3 object_extents=0",
    "embed_inodes=0 page_size=16k pages_per_block=4",
    "embed_inodes=0 small_object_buffer=0 object_parity=0 capacity=2m",
    "page_size=2k program_failures_ppm=300 spare_blocks=500",
];

#[test]
fn a_cut_takes_the_store_back_to_the_end_of_a_command_since_the_last_flush() {
    for (seed, variant) in (0..).zip(VARIANTS) {
        let (mut device, mut rng, mut map) = (
            small(&format!(
                "ftl=object capacity=2m segment_size=32k ram=32k {variant}"
            )),
            Rng::with_seed(seed),
            Map::new(),
        );
        let mut cleaned = 0;
        for round in 0..120 {
            let (mut channel, mut possible) = (device.channel(), vec![map.clone()]);
            device
                .control(Control::PowerCut(rng.u64(1..[300, 4000][round % 2])))
                .unwrap();
            loop {
                let before = map.clone();
                let outcome = match rng.u8(..20) {
                    0 => channel.flush().map(|()| possible.clear()),
                    _ => step(&mut channel, &mut map, &mut rng, 120),
                };
                match errno(outcome) {
                    libc::ENOSPC => map = before,
                    0 => possible.push(map.clone()),
                    _ => break,
                }
            }
            assert_eq!(stat(&device, Stat::PowerOn), 0, "{variant}");
            possible.push(map);
            power_on(&device, &mut rng);
            map = contents(&mut channel);
            assert!(possible.contains(&map), "{variant}, round {round}");
            if round % 40 == 39 {
                cleaned += stat(&device, Stat::GcVictims);
                device = through_an_image(&device);
                assert!(contents(&mut device.channel()) == map);
            }
        }
        assert!(cleaned > 100, "{variant}: {cleaned}");
    }
}

#[test]
fn a_full_store_stays_readable_and_can_be_emptied() {
    let stores = VARIANTS
        .map(|variant| format!("ftl=object {variant}"))
        .into_iter()
        .chain([
            "ftl=nvram".into(),
            "ftl=object capacity=64m ram_limit=3m".into(),
        ]);
    for (store, len) in stores.flat_map(|store| [100, 1400, 9000].map(|len| (store.clone(), len))) {
        if store.contains("ram_limit") && len < 9000 {
            continue;
        }
        let device = small(&store);
        let mut channel = device.channel();
        let mut counts = Vec::new();
        for _ in 0..2 {
            let data = |id: u128| bytes(&mut Rng::with_seed(id as u64), len);
            let (count, error) = (0..)
                .map(|id| (id, errno(channel.write_object(id, 0, &data(id), false))))
                .find(|&(_, errno)| errno != 0)
                .unwrap();
            assert_eq!(error, libc::ENOSPC, "{store}");
            assert_eq!(
                errno(channel.write_object(0, 0, &data(0), false)) == 0,
                !store.contains("ram_limit"),
                "{store}"
            );
            channel.flush().unwrap();
            assert_eq!(
                channel.list_objects(Pattern::default()).unwrap().len() as u128,
                count
            );
            (0..count).for_each(|id| {
                assert!(
                    channel.read_object(id, 0, len).unwrap() == data(id),
                    "{store}"
                )
            });
            (0..count).for_each(|id| {
                assert_eq!(
                    errno(channel.delete_object(id * 7919 % count)),
                    0,
                    "{store}"
                )
            });
            channel.flush().unwrap();
            counts.push(count);
        }
        device.check().unwrap();
        assert!(
            counts[0] > 30 && counts[1] >= counts[0] * 3 / 4,
            "{store}, {len}: {counts:?}"
        );
    }
}

#[test]
fn a_nearly_full_store_takes_random_overwrites() {
    for (settings, len) in [
        ("", 200),
        ("", 3000),
        ("", 20_000),
        (
            "page_size=2k pages_per_block=64 segment_size=256k ram=48k",
            9000,
        ),
    ] {
        let device = small(&format!("ftl=object capacity=8m store_data=0 {settings}"));
        let (mut channel, mut rng, data) = (device.channel(), Rng::with_seed(1), vec![0; len]);
        // Moving a segment of tiny objects rewrites many nodes.
        let (mut count, left) = (0, (8 << 20) / if len < 1000 { 4 } else { 10 });
        while channel.properties().unwrap().free_bytes > left {
            channel.write_object(count, 0, &data, false).unwrap();
            count += 1;
        }
        (0..count + 4000).for_each(|index| {
            assert_eq!(
                errno(channel.write_object(rng.u128(..count), 0, &data, false)),
                0,
                "{settings} {len} {index}"
            )
        });
        assert!(stat(&device, Stat::SegmentsBytesCopied) > 4 << 20);
    }
}

#[test]
fn parity_repairs_flips_and_misdirected_writes_and_never_gives_wrong_bytes() {
    for (key, counter) in [
        (Key::BitFlipsPpm, Stat::FaultsBitFlips),
        (Key::ReadFailuresPpm, Stat::FaultsReads),
        (Key::MisdirectedWritesPpm, Stat::FaultsMisdirected),
    ] {
        for (parity, ppm, is_all_repaired) in
            [(4, 5000, true), (1, 200_000, false), (0, 50_000, false)]
        {
            let device = small(&format!(
                "ftl=object capacity=8m segment_size=64k ram=32k object_parity={parity}"
            ));
            let (mut channel, mut rng) = (device.channel(), Rng::with_seed(1));
            let all = Vec::from_iter((0..40).map(|_| bytes(&mut rng, 100_000)));
            device.control(Control::Set(key, ppm)).unwrap();
            // Three times, so that cleaning meets the damage too.
            for (id, data) in (0..3).flat_map(|_| (0..).zip(&all)) {
                channel.write_object(id, 0, data, true).unwrap();
            }
            let is_lost = |(id, data): (u128, &Vec<u8>)| match channel.read_object(id, 0, 100_000) {
                Ok(found) => {
                    assert!(found == *data);
                    false
                }
                lost => errno(lost) == libc::EIO || panic!("another error"),
            };
            let lost = (0..)
                .zip(&all)
                .map(is_lost)
                .filter(|&is_lost| is_lost)
                .count();
            assert!(stat(&device, counter) > 0);
            assert_eq!(
                (lost == 0, stat(&device, Stat::ObjectsLosses) == 0),
                (is_all_repaired, is_all_repaired),
                "{key:?}, {parity}"
            );
            assert!(!is_all_repaired || stat(&device, Stat::ObjectsRepairs) > 0);
            device.check().unwrap();
        }
    }
}

#[test]
fn a_scrub_rewrites_what_has_gone_bad() {
    let device = small("ftl=object segment_size=32k");
    let (mut channel, data) = (device.channel(), bytes(&mut Rng::with_seed(1), 20_000));
    channel.write_object(1, 0, &data, true).unwrap();
    channel.flush().unwrap();
    let spoil = |start| {
        device
            .control(Control::Spoil(Spot {
                flips: true,
                is_physical: true,
                start,
                len: 1,
            }))
            .unwrap()
    };
    for (unit, repairs) in [(0, 1), (1, 2)] {
        spoil(unit);
        channel.scrub(1).unwrap();
        assert!(channel.read_object(1, 0, 20_000).unwrap() == data);
        assert_eq!(stat(&device, Stat::ObjectsRepairs), repairs);
    }
}

#[test]
fn access_times_outlast_a_flush_under_every_placement() {
    let mut programs = Vec::new();
    for placement in ["split", "split+atime"] {
        let device = small(&format!("ftl=object ram=32k object_placement={placement}"));
        let mut channel = device.channel();
        (0..200).for_each(|id| _ = channel.write_object(id, 0, b"x", true).unwrap());
        (0..5000).for_each(|id| drop(channel.read_object(id % 200, 0, 1).unwrap()));
        channel.flush().unwrap();
        let before = channel.list_objects(Pattern::default()).unwrap();
        assert!(before
            .iter()
            .all(|object| object.accessed > object.modified));
        programs.push(stat(&device, Stat::FlashPrograms));
        assert_eq!(
            through_an_image(&device)
                .channel()
                .list_objects(Pattern::default())
                .unwrap(),
            before
        );
    }
    assert!(2 * programs[1] < programs[0], "{programs:?}");
}
