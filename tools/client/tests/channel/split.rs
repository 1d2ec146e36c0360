// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The split FTL on flash that fails, and in time. These run on an emulator, for its clock.

use crate::rig::{metadata, settings, Shorthand};
use flashbed_client::{Channel, Command, Control, EmulatedChannel, Emulator, Name, Split};
use flashbed_ftl::{settings::Key, stats::Stat};
use std::time::Duration;

fn open(pairs: &str) -> (Emulator, Split<EmulatedChannel>) {
    let pairs = format!("ftl=raw capacity=1m planes=4 pages_per_block=4 {pairs}");
    let device = Emulator::with_settings(&pairs).unwrap();
    let mut split = Split::new(device.channel(), &settings(&pairs)).unwrap();
    split.want(true, false);
    (device, split)
}

/// A client with a unit for each of the first numbers, which it overwrites with the same.
struct Units(Vec<Name>);

impl Units {
    fn fill(split: &mut impl Channel) -> Self {
        Self((0..240).map(|value| split.write(value)).collect())
    }

    /// Returns the errno of the first write that fails.
    fn overwrite(&mut self, split: &mut impl Channel, count: u32) -> Result<(), i32> {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..count {
            let index = random.usize(..self.0.len());
            let command = split.overwrite_command(self.0[index], index as u64);
            let written = split.execute(command).unwrap();
            if written.done > 0 {
                self.0[index] = written.names()[0];
            }
            if written.errno != 0 {
                return Err(written.errno);
            }
            for migration in split.migrations() {
                let moved = migration.unit.name;
                let name = self.0.iter_mut().find(|name| name.stamp == moved.stamp);
                *name.unwrap() = moved;
                assert_eq!(split.errno(Command::acknowledge(&[migration])), 0);
            }
        }
        Ok(())
    }

    fn verify(&self, split: &mut impl Channel) {
        for (value, &name) in (0..).zip(&self.0) {
            assert_eq!(split.read(name), Ok(value));
        }
    }
}

#[test]
fn the_spares_leave_the_ftl_the_flash_that_it_has_in_a_drive() {
    for geometry in [
        "capacity=16m",
        "capacity=32m planes=16",
        "capacity=100m planes=3 bad_blocks=20",
        "capacity=4g",
        "capacity=128m profile=openssd",
        "profile=openssd",
    ] {
        let raw = Emulator::with_settings(&format!("ftl=raw {geometry}")).unwrap();
        let split = Split::new(raw.channel(), &raw.settings()).unwrap();
        let inside = Emulator::with_settings(&format!("ftl=nameless {geometry}")).unwrap();
        let units = inside.channel().info().physical_units;
        // Over-provisioning comes in whole percents.
        let rounded = units..=units + split.info().logical_units / 100;
        assert!(rounded.contains(&split.info().physical_units), "{geometry}");
        let spares = split.counters().stats.get(Stat::HealthSpareBlocks);
        assert!(spares >= inside.settings().get(Key::SpareBlocks));
    }
}

#[test]
fn bad_blocks_are_listed_and_replaced_without_loss() {
    for faults in [
        "bad_blocks=9",
        "program_failures_ppm=2000 spare_blocks=60",
        "erase_failures_ppm=10000 spare_blocks=60",
        "program_failures_ppm=4000 spare_blocks=60 page_size=16k",
    ] {
        let (device, mut split) = open(faults);
        let mut units = Units::fill(&mut split);
        assert_eq!(units.overwrite(&mut split, 2000), Ok(()), "{faults}");
        split.settle().unwrap();
        units.verify(&mut split);
        split.check().unwrap();
        let listed = split.bad_blocks().len() as u64;
        let bad = device.counters().stats.get(Stat::HealthBadBlocks);
        // One from the factory may be among the spares that were never tried.
        let is_complete = listed == bad || faults.starts_with("bad_blocks");
        assert!((1..=bad).contains(&listed) && is_complete, "{faults}");
    }
}

#[test]
fn without_a_spare_it_turns_read_only_and_keeps_its_data() {
    for faults in ["endurance=10", "program_failures_ppm=10000"] {
        let (_, mut split) = open(faults);
        let mut units = Units::fill(&mut split);
        assert_eq!(units.overwrite(&mut split, 100_000), Err(libc::EROFS));
        split.settle().unwrap();
        units.verify(&mut split);
        assert_eq!(split.counters().stats.get(Stat::HealthReadOnly), 1);
    }
}

#[test]
fn garbage_collection_reads_again_after_a_failure() {
    let (device, mut split) = open("read_failures_ppm=100000");
    let mut units = Units::fill(&mut split);
    assert_eq!(units.overwrite(&mut split, 1000), Ok(()));
    split.settle().unwrap();
    assert!(device.counters().stats.get(Stat::FaultsReads) > 0);
    let heal = Control::Set(Key::ReadFailuresPpm, 0);
    device.control(heal).unwrap();
    units.verify(&mut split);
}

#[test]
fn a_device_without_power_has_no_bad_block_for_that() {
    let (device, mut split) = open("");
    let name = split.write(1);
    device.control(Control::PowerCut(0)).unwrap();
    assert_eq!(split.errno(split.write_command(2)), libc::EIO);
    assert_eq!(split.read(name), Err(libc::EIO));
    assert!(split.bad_blocks().is_empty());
}

#[test]
fn reads_of_different_planes_overlap() {
    let (_, mut split) = open("");
    let Units(names) = Units::fill(&mut split);
    let mut time_of = |count: usize| {
        let start = split.now();
        for &name in &names[..count] {
            let read = Command::physical_read(split.info(), &[name]);
            split.submit(read).unwrap();
        }
        (0..count).for_each(|_| assert_eq!(split.reap(true).unwrap().unwrap().errno, 0));
        split.now() - start
    };
    assert_eq!(time_of(4), time_of(1));
}

#[test]
fn a_page_is_padded_once_the_host_has_paused() {
    let (device, mut split) = open("page_size=16k pad_after_us=100");
    let programs = || device.counters().stats.get(Stat::FlashPrograms);
    // Each waits for the flash for longer than the time-out, and leaves half a page or none.
    for _ in 0..5 {
        let write = Command::nameless_write(split.data(1).repeat(6), &[metadata(1); 6]);
        assert_eq!(split.errno(write), 0);
    }
    assert_eq!(programs(), 7);
    device.sleep(Duration::from_micros(100));
    split.poll();
    split.settle().unwrap();
    assert_eq!(programs(), 8);
}
