// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A typical tree of files, and the map that it takes.
//!
//! Its sizes are those of Agrawal, Arpaci-Dusseau and Arpaci-Dusseau, *Generating Realistic
//! Impressions for File-System Benchmarking*: log-normal, with a Pareto tail from 512 MiB.

use super::{make_directory, make_file, new_volume, write_zeros};
use crate::row::Job;
use anyhow::Result;
use flashbed_ftl::{
    settings::{Key, Settings},
    stats::Stat,
};
use nwfs::{indirect_blocks, Volume, BLOCK, INODES_PER_BLOCK, ROOT};
use rand_distr::{Distribution, LogNormal, Pareto};
use rand_xoshiro::{rand_core::SeedableRng, Xoshiro256PlusPlus};
use std::collections::BTreeSet;

const TAIL_SHARE: f64 = 0.000_06;
const FILES_PER_DIRECTORY: f64 = 10.2;
const MAP_ENTRY: u64 = 4;

pub(super) struct Tree {
    /// The parent of each directory but the root, which is number 0.
    parents: Vec<usize>,
    /// The directory and the size of each file.
    files: Vec<(usize, u64)>,
}

impl Tree {
    pub(super) fn generate(bytes: u64, seed: u64) -> Result<Self> {
        let body = LogNormal::new(9.48, 2.4566).map_err(anyhow::Error::msg)?;
        let tail = Pareto::new(f64::from(1 << 29), 0.91).map_err(anyhow::Error::msg)?;
        let mut source = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut choices = fastrand::Rng::with_seed(seed);
        let (mut sizes, mut left) = (Vec::new(), bytes);
        while left > 0 {
            let size: f64 = if choices.f64() < TAIL_SHARE {
                tail.sample(&mut source)
            } else {
                body.sample(&mut source)
            };
            let size = left.min(size as u64);
            sizes.push(size);
            left -= size;
        }
        let parents = Vec::from_iter(
            (0..(sizes.len() as f64 / FILES_PER_DIRECTORY) as usize)
                .map(|earlier| choices.usize(..=earlier)),
        );
        let files = sizes
            .into_iter()
            .map(|size| (choices.usize(..=parents.len()), size))
            .collect();
        Ok(Self { parents, files })
    }

    fn data_blocks(&self) -> impl Iterator<Item = u64> + '_ {
        self.files
            .iter()
            .map(|(_, size)| size.div_ceil(BLOCK as u64))
    }

    pub(super) fn write(&self, volume: &mut Volume) -> Result<()> {
        let mut directories = vec![ROOT];
        for (index, &parent) in self.parents.iter().enumerate() {
            let name = format!("directory{index}");
            directories.push(make_directory(volume, directories[parent], &name)?);
        }
        for (index, &(directory, size)) in self.files.iter().enumerate() {
            let file = make_file(volume, directories[directory], &format!("file{index}"))?;
            write_zeros(volume, file, 0..size)?;
        }
        Ok(())
    }

    /// Writes the tree to a drive of 4 GiB, unmounts, and asks the drive.
    fn built_map(&self, ftl: &str) -> Result<u64> {
        let (device, mut volume) = new_volume(ftl, 4 << 30)?;
        self.write(&mut volume)?;
        volume.unmount()?;
        Ok(device.counters().stats.get(Stat::MapBytes))
    }

    /// The inodes, directories and indirect blocks. A directory has too few entries for a second block.
    fn metadata_blocks(&self) -> u64 {
        let table = ((1 + self.parents.len() + self.files.len()) / INODES_PER_BLOCK + 1) as u64;
        let directories = BTreeSet::from_iter(
            self.parents
                .iter()
                .chain(self.files.iter().map(|(directory, _)| directory)),
        );
        table
            + indirect_blocks(table)
            + directories.len() as u64
            + self.data_blocks().map(indirect_blocks).sum::<u64>()
    }

    /// The map that the format calls for. That of a hybrid is for a drive just so large, with its log full.
    fn counted_map(&self, ftl: &str) -> u64 {
        let (metadata, drive) = (self.metadata_blocks(), Settings::default());
        let blocks = metadata + self.data_blocks().sum::<u64>();
        let entries = match ftl {
            "nameless" => metadata,
            "hybrid" => {
                blocks.div_ceil(drive.get(Key::PagesPerBlock))
                    + blocks * drive.get(Key::LogPercent) / 100
            }
            _ => blocks,
        };
        entries * MAP_ENTRY
    }
}

/// The map, in KiB, for a tree of so many `bytes`.
#[derive(Debug)]
pub(crate) struct MapSize {
    pub(crate) bytes: u64,
    pub(crate) ftl: &'static str,
}

impl MapSize {
    /// Larger trees are counted, and not written.
    pub(crate) fn is_built(&self) -> bool {
        self.bytes <= 2 << 30
    }
}

impl Job for MapSize {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let tree = Tree::generate(self.bytes, seed)?;
        let map = match self.is_built() {
            true => tree.built_map(self.ftl)?,
            false => tree.counted_map(self.ftl),
        };
        Ok(vec![map as f64 / 1024.0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counted_map_is_the_built_one_without_the_volumes_few_fixed_blocks() {
        let tree = Tree::generate(100 << 20, 2).unwrap();
        // Placing data itself, it writes the bitmaps of up to 33 groups.
        let [page, nameless] = [("page", 45), ("nameless", 10)].map(|(ftl, most)| {
            let built = tree.built_map(ftl).unwrap();
            let fixed = (built - tree.counted_map(ftl)) / MAP_ENTRY;
            assert!((5..=most).contains(&fixed), "{fixed}");
            built
        });
        assert!(nameless * 50 < page);
    }
}
