// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A directory in RAM: where each name is, and where there is room.

use crate::{
    home::{self, Vec},
    portable::{
        collections::{copy_of, insert_at, mix, remove_at, Map},
        format::directory::{self, ALIGNMENT},
        InodeNumber, Result, MAX_NAME,
    },
};
use core::ops::Range;

/// The sizes that a record can have.
const SIZES: usize = directory::size(MAX_NAME) / ALIGNMENT;

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) block: u64,
    pub(super) offset: usize,
    pub(super) inode: InodeNumber,
}

/// The widest gap of a block.
struct Gap {
    block: u64,
    bytes: Range<usize>,
}

pub(super) struct Index {
    /// By the hash of each.
    names: Map<(Vec<u8>, Place)>,
    seed: u64,
    /// In the order of their blocks.
    gaps: Vec<Gap>,
    /// For each size of record, how many of the first gaps are known to be too narrow.
    too_narrow: [u32; SIZES],
    /// The first block that it does not have yet, unless it is complete.
    pub(super) unread: Option<u64>,
}

impl Index {
    pub(super) fn new() -> Self {
        Self {
            names: Map::default(),
            seed: home::random(),
            gaps: Vec::new(),
            too_narrow: [0; SIZES],
            unread: Some(0),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    /// The hash of a name, and its position if it is there.
    fn search(&self, name: &[u8]) -> (u64, Option<usize>) {
        let hash = name.chunks(8).fold(self.seed, |hash, bytes| {
            let word = bytes
                .iter()
                .fold(0, |word, &byte| (word << 8) | u64::from(byte));
            mix(mix(hash ^ word).wrapping_add(self.seed))
        });
        (
            hash,
            self.names.position(hash, |(other, _)| other[..] == *name),
        )
    }

    pub(super) fn get(&self, name: &[u8]) -> Option<Place> {
        self.names.at(self.search(name).1?).map(|&(_, place)| place)
    }

    /// Returns whether the name is new.
    pub(super) fn insert(&mut self, name: &[u8], place: Place) -> Result<bool> {
        let (hash, position) = self.search(name);
        match position.and_then(|position| self.names.at_mut(position)) {
            Some((_, old)) => *old = place,
            None => _ = self.names.add(hash, (copy_of(name)?, place))?,
        }
        Ok(position.is_none())
    }

    pub(super) fn remove(&mut self, name: &[u8]) {
        if let (_, Some(position)) = self.search(name) {
            self.names.remove_at(position);
        }
    }

    fn position_of(&self, block: u64) -> Result<usize, usize> {
        self.gaps.binary_search_by_key(&block, |gap| gap.block)
    }

    pub(super) fn gap(&self, block: u64) -> Option<Range<usize>> {
        let position = self.position_of(block).ok()?;
        Some(self.gaps[position].bytes.clone())
    }

    /// A block that has been freed has none.
    pub(super) fn set_gap(&mut self, block: u64, gap: Option<Range<usize>>) -> Result {
        let found = self.position_of(block);
        match (found, gap) {
            (Ok(position), Some(bytes)) => {
                let has_shrunk = bytes.len() <= self.gaps[position].bytes.len();
                self.gaps[position].bytes = bytes;
                if has_shrunk {
                    return Ok(());
                }
            }
            (Ok(position), None) => remove_at(&mut self.gaps, position),
            (Err(position), Some(bytes)) => {
                insert_at(&mut self.gaps, position, Gap { block, bytes })?
            }
            (Err(_), None) => {}
        }
        let (Ok(position) | Err(position)) = found;
        for count in &mut self.too_narrow {
            *count = (position as u32).min(*count);
        }
        Ok(())
    }

    /// The first block with room for a record of `size`, and the offset there. It may be a new one.
    pub(super) fn room(&mut self, size: usize) -> (u64, usize) {
        let passed = &mut self.too_narrow[size / ALIGNMENT - 1];
        while let Some(gap) = self.gaps.get(*passed as usize) {
            if gap.bytes.len() >= size {
                return (gap.block, gap.bytes.start);
            }
            *passed += 1;
        }
        let unused = self
            .gaps
            .iter()
            .zip(0..)
            .take_while(|(gap, block)| gap.block == *block);
        (unused.count() as u64, 0)
    }
}
