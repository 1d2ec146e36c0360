// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Katcher's *PostMark* with the FSL parameters, on a volume that has been filled and thinned out.

use super::{make_directory, make_file, new_volume, volume_on, write_zeros};
use crate::row::Job;
use anyhow::Result;
use fastrand::Rng;
use flashbed_ftl::stats::Stat;
use flashbed_harness::report::wear_of;
use nwfs::{Allocator, Files, InodeNumber, BLOCK, ROOT};
use std::ops::RangeInclusive;

const CAPACITY: u64 = 1 << 30;
const OLD_SIZES: RangeInclusive<u64> = 1 << 10..=16 << 20;
const FILES: usize = 20_000;
const DIRECTORIES: usize = 200;
const SIZES: RangeInclusive<u64> = 512..=10 << 10;
const TRANSACTIONS: usize = 200_000;

pub(crate) struct Postmark<V> {
    pub(crate) volume: V,
    /// Of ten transactions, how many read. `None` tosses a coin.
    pub(crate) reads: Option<u8>,
    pub(crate) sizes: RangeInclusive<u64>,
    directories: Vec<InodeNumber>,
    /// Each with its directory and its name.
    present: Vec<(InodeNumber, String)>,
    made: u64,
    /// If there are any, a name ends with a dot and one of these.
    types: &'static [u8],
    rng: Rng,
}

impl<V: Files> Postmark<V> {
    pub(crate) fn new(volume: V, types: &'static [u8], seed: u64) -> Self {
        Self {
            volume,
            reads: None,
            sizes: SIZES,
            directories: vec![ROOT],
            present: Vec::new(),
            made: 0,
            types,
            rng: Rng::with_seed(seed),
        }
    }

    fn make_directories(&mut self) -> Result<()> {
        let mkdir = |index| make_directory(&mut self.volume, ROOT, &format!("s{index}"));
        self.directories = (0..DIRECTORIES).map(mkdir).collect::<Result<_>>()?;
        Ok(())
    }

    fn create(&mut self, size: u64) -> Result<()> {
        let directory = self.directories[self.rng.usize(..self.directories.len())];
        self.made += 1;
        let name = match self.rng.choice(self.types) {
            Some(&letter) => format!("{}.{}", self.made, char::from(letter)),
            None => self.made.to_string(),
        };
        let file = make_file(&mut self.volume, directory, &name)?;
        self.present.push((directory, name));
        write_zeros(&mut self.volume, file, 0..size)
    }

    pub(crate) fn create_small(&mut self) -> Result<()> {
        let size = self.rng.u64(self.sizes.clone());
        self.create(size)
    }

    fn delete(&mut self) -> Result<()> {
        let (directory, name) = self
            .present
            .swap_remove(self.rng.usize(..self.present.len()));
        Ok(self.volume.unlink(directory, name.as_bytes())?)
    }

    pub(crate) fn delete_all(&mut self) -> Result<()> {
        (0..self.present.len()).try_for_each(|_| self.delete())
    }

    /// Fills the volume, and deletes at random until `percent` of it is in use.
    fn age(&mut self, percent: u64) -> Result<()> {
        // That leaves room for the last file's indirect blocks.
        while let room @ 1.. = self.volume.statistics()?.free_blocks.saturating_sub(32) {
            let size = self.rng.u64(OLD_SIZES);
            self.create(size.min(room * BLOCK as u64))?;
        }
        while self.volume.statistics()?.free_blocks * 100
            < self.volume.statistics()?.blocks * (100 - percent)
        {
            self.delete()?;
        }
        self.present.clear();
        Ok(self.volume.sync()?)
    }

    pub(crate) fn transact(&mut self) -> Result<()> {
        let (directory, name) = &self.present[self.rng.usize(..self.present.len())];
        let file = self.volume.lookup(*directory, name.as_bytes())?;
        self.volume.note_open(file.inode);
        if match self.reads {
            Some(reads) => self.rng.u8(..10) < reads,
            None => self.rng.bool(),
        } {
            self.volume.read(file.inode, 0, usize::MAX)?;
        } else if file.size < *self.sizes.end() {
            let end = self.rng.u64(file.size + 1..=*self.sizes.end());
            write_zeros(&mut self.volume, file.inode, file.size..end)?;
        }
        if self.rng.bool() || self.present.len() == 1 {
            self.create_small()?;
        } else {
            self.delete()?;
        }
        Ok(self.volume.tick()?)
    }
}

/// The modelled seconds of the whole run on a hybrid drive, and its full and partial merges.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aged {
    pub(crate) allocator: Allocator,
    /// How full the volume is at the start.
    pub(crate) percent: u64,
}

impl Job for Aged {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let (device, volume) = new_volume("hybrid", CAPACITY)?;
        let mut files = Postmark::new(volume, b"", seed);
        files.age(self.percent)?;
        files.volume.set_allocator(self.allocator, None)?;

        let (start, before) = (files.volume.now(), device.counters().stats);
        files.make_directories()?;
        (0..FILES).try_for_each(|_| files.create_small())?;
        (0..TRANSACTIONS).try_for_each(|_| files.transact())?;
        files.delete_all()?;
        files.volume.sync()?;
        let counted = device.counters().stats.since(&before);
        let [full, partial] = [Stat::MergesFull, Stat::MergesPartial].map(|stat| counted.get(stat));
        let seconds = (files.volume.now() - start).as_secs_f64();
        Ok(vec![seconds, full as f64, partial as f64])
    }
}

/// Wang's shortest run at a 16th of its size, with transactions on the first `active` of 26 types of
/// file. Its figures are the mean and the deviation of the blocks' erases.
#[derive(Debug)]
pub(crate) struct Wear {
    pub(crate) drive: String,
    pub(crate) active: usize,
}

impl Job for Wear {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let (device, volume) = volume_on(&format!("{} capacity=64m store_data=0", self.drive))?;
        let mut files = Postmark::new(volume, b"abcdefghijklmnopqrstuvwxyz", seed);
        files.make_directories()?;
        (0..50_000 / 16).try_for_each(|_| files.create_small())?;
        files.types = &files.types[..self.active];
        let is_active = |name: &str| {
            name.bytes()
                .last()
                .is_some_and(|letter| files.types.contains(&letter))
        };
        files.present.retain(|(_, name)| is_active(name));
        (0..2_000_000 / 16).try_for_each(|_| files.transact())?;
        files.volume.sync()?;
        let (mean, deviation) = wear_of(&device.counters().stats);
        Ok(vec![mean, deviation])
    }
}
