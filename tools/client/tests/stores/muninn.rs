// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `ftl=muninn`.

use crate::*;
use flashbed_client::{abi::FLASHBED_VIRTUAL_FREE, Channel, Command, KeyValue, Version};
use std::{collections::BTreeMap, rc::Rc};

const KEYS: u64 = 100;
/// The numbers from [`KEYS`] on are the shim's units.
const ALL: u64 = KEYS + 40;

type Map = BTreeMap<u64, Rc<Vec<u8>>>;

#[derive(Clone, Default, PartialEq)]
struct Model {
    present: Map,
    snapshots: Vec<Map>,
}

fn key(number: u64) -> Vec<u8> {
    // Some are just like the shim's.
    number.to_le_bytes().repeat(1 + number as usize % 6)
}

fn read(channel: &mut impl Channel, snapshot: u64) -> Map {
    let value = |number| match number < KEYS {
        true => channel
            .get(&key(number), Version { snapshot, back: 0 })
            .inspect_err(|error| assert_eq!(error.raw_os_error(), Some(libc::ENOENT)))
            .ok()
            .map(|(value, _)| value),
        false => Some(
            channel
                .run(Command::virtual_read(channel.info(), number - KEYS, 1))
                .unwrap()
                .command
                .data,
        )
        .filter(|data| data.iter().any(|&byte| byte != 0)),
    };
    let numbers = 0..if snapshot == 0 { ALL } else { KEYS };
    numbers
        .clone()
        .zip(numbers.map(value))
        .filter_map(|(number, value)| Some((number, value?.into())))
        .collect()
}

impl Model {
    fn is_on(&self, channel: &mut impl Channel) -> bool {
        let versions = channel.snapshots().unwrap();
        read(channel, 0) == self.present
            && versions.len() == self.snapshots.len()
            && versions
                .iter()
                .zip(&self.snapshots)
                .all(|(&version, map)| read(channel, version).iter().eq(map.range(..KEYS)))
    }

    /// One random command, first on the model.
    fn step(&mut self, channel: &mut impl Channel, rng: &mut Rng) -> io::Result<()> {
        let (most, unit) = ([ALL, ALL, 4][rng.usize(..3)], channel.info().unit_bytes);
        let (number, position) = (rng.u64(..most), rng.usize(..self.snapshots.len().max(1)));
        match (rng.u16(..400), channel.snapshots()?.get(position)) {
            (0..=5, _) if self.snapshots.len() < 4 => {
                self.snapshots.push(self.present.clone());
                channel.snapshot().map(drop)
            }
            (6 | 7, Some(&version)) => {
                self.snapshots.truncate(position + 1);
                self.present = self.snapshots[position].clone();
                channel.roll_back(version)
            }
            (8..=10, Some(&version)) => {
                self.snapshots.remove(position);
                channel.drop_snapshot(version)
            }
            (11, _) => channel.merge(),
            (12..=80, _) if self.present.remove(&number).is_some() => {
                match number.checked_sub(KEYS) {
                    Some(address) => channel
                        .run(Command::new(FLASHBED_VIRTUAL_FREE, address, 1))
                        .map(drop),
                    None => channel.delete(&key(number)).map(drop),
                }
            }
            _ => {
                let len = if number < KEYS {
                    [rng.usize(..40), rng.usize(..=unit), unit - rng.usize(..80)][rng.usize(..3)]
                } else {
                    unit
                };
                let value = bytes(rng, len);
                self.present.insert(number, value.clone().into());
                match number.checked_sub(KEYS) {
                    Some(address) => channel
                        .run(Command::virtual_write(channel.info(), address, value))
                        .map(drop),
                    None => channel.put(&key(number), &value).map(drop),
                }
            }
        }
    }
}

#[test]
fn every_finished_command_outlasts_merges_and_cuts() {
    let variants = [
        "",
        "muninn_rows=3 muninn_false_ppm=30000",
        "page_size=2k muninn_overflow=0",
        "page_size=16k pages_per_block=4",
        "program_failures_ppm=300 spare_blocks=500",
    ];
    for (seed, variant) in (0..).zip(variants) {
        let (mut device, mut rng, mut model) = (
            small(&format!("ftl=muninn capacity=2m {variant}")),
            Rng::with_seed(seed),
            Model::default(),
        );
        let (mut merged, mut false_reads) = (0, 0);
        for round in 0..150 {
            let mut channel = device.channel();
            device
                .control(Control::PowerCut(rng.u64(1..[300, 6000][round % 2])))
                .unwrap();
            let before = loop {
                let before = model.clone();
                match errno(model.step(&mut channel, &mut rng)) {
                    0 => {}
                    libc::ENOSPC => model = before,
                    _ => break before,
                }
            };
            assert_eq!(stat(&device, Stat::PowerOn), 0, "{variant}");
            power_on(&device, &mut rng);
            if !model.is_on(&mut channel) {
                model = before;
                assert!(model.is_on(&mut channel), "{variant}, round {round}");
            }
            if round % 50 == 49 {
                (merged, false_reads) = (
                    merged + stat(&device, Stat::GcVictims),
                    false_reads + stat(&device, Stat::KvFalseReads),
                );
                device = through_an_image(&device);
                assert!(model.is_on(&mut device.channel()));
            }
        }
        assert!(
            merged > 20 && false_reads > 0,
            "{variant}: {merged}, {false_reads}"
        );
    }
}

#[test]
fn a_key_is_overwritten_thousands_of_times() {
    let device = small("ftl=muninn");
    let mut channel = device.channel();
    for len in [8, 4096] {
        let value = |round: u64| round.to_le_bytes().repeat(len / 8);
        (0..5000).for_each(|round| _ = channel.put(b"hot", &value(round)).unwrap());
        (0..50).for_each(|back| {
            assert!(
                channel
                    .get(
                        b"hot",
                        Version {
                            snapshot: 0,
                            back: back % 3
                        }
                    )
                    .unwrap()
                    .0
                    == value(4999 - back % 3)
            )
        });
    }
    assert!(stat(&device, Stat::GcVictims) > 100);
}

#[test]
fn a_full_store_stays_readable_and_can_be_emptied() {
    for (len, settings) in [
        (1000, ""),
        (4096, "muninn_rows=4"),
        (4096, "capacity=64m ram_limit=4m"),
    ] {
        let mut channel = small(&format!("ftl=muninn {settings}")).channel();
        let value = |number| bytes(&mut Rng::with_seed(number), len);
        for round in 0..3 {
            let key = |number: u64| [round, number].map(u64::to_le_bytes).concat();
            let (count, error) = (0..)
                .map(|number| (number, errno(channel.put(&key(number), &value(number)))))
                .find(|&(_, errno)| errno != 0)
                .unwrap();
            assert!(
                error == libc::ENOSPC && count as usize * len > 1 << 20,
                "{settings}: {error} after {count}"
            );
            (0..count).for_each(|number| {
                assert!(channel.get(&key(number), Version::default()).unwrap().0 == value(number))
            });
            (0..count).for_each(|number| {
                assert_eq!(errno(channel.delete(&key(number))), 0, "{settings}")
            });
        }
    }
}

#[test]
fn the_shim_takes_random_overwrites_when_it_is_full() {
    for settings in [
        "",
        "capacity=8m muninn_rows=5",
        "capacity=32m segment_size=1m",
    ] {
        let device = small(&format!("ftl=muninn store_data=0 {settings}"));
        let (mut channel, mut rng) = (device.channel(), Rng::with_seed(1));
        let units = channel.info().logical_units;
        let addresses = (0..units).chain(
            (0..2 * units).map(|index| rng.u64(..if index < units { units } else { units / 8 })),
        );
        addresses.for_each(|address| {
            drop(
                channel
                    .run(Command::virtual_write(
                        channel.info(),
                        address,
                        vec![0; 4096],
                    ))
                    .unwrap(),
            )
        });
        assert!(stat(&device, Stat::GcVictims) > 0);
    }
}

#[test]
fn more_rollbacks_than_the_table_has_room_for_stay_undone() {
    let device = small("ftl=muninn");
    let mut channel = device.channel();
    for round in 0..100 {
        channel.put(&key(round), b"kept").unwrap();
        let snapshot = channel.snapshot().unwrap();
        (0..=round)
            .rev()
            .take(1 + round as usize % 2 * 30)
            .for_each(|number| _ = channel.put(&key(number), &[1; 3000]).unwrap());
        channel.roll_back(snapshot).unwrap();
        channel.drop_snapshot(snapshot).unwrap();
    }
    assert!(
        read(&mut through_an_image(&device).channel(), 0)
            == Map::from_iter((0..100).map(|number| (number, b"kept".to_vec().into())))
    );
}
