// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A sparse array, so that memory follows the data written and not the capacity.

use super::storage::SharedArray;
use crate::model::{
    error::{At, Error, Result},
    memory::{Memory, Platform},
};
use core::mem::{size_of, take};

const LEAF_BYTES: usize = 4096;
const BRANCH_BITS: u32 = 9;

/// Both are empty until they have memory.
type Leaf<P, T> = SharedArray<P, T>;
type Branch<P, T> = SharedArray<P, Leaf<P, T>>;

/// A three-level radix tree. Entries start at their default. A clone shares the leaves and the branches.
///
/// Only [`Table::reserve`] can run out of memory. So a step of the model reserves what it will touch, and
/// after that cannot fail half way.
pub(crate) struct Table<P: Platform, T> {
    /// The first branch, which is all that most tables have, and saves them a level.
    first: Branch<P, T>,
    /// Its first entry is never used.
    root: SharedArray<P, Branch<P, T>>,
}

impl<P: Platform, T> Clone for Table<P, T> {
    fn clone(&self) -> Self {
        Self {
            first: self.first.clone(),
            root: self.root.clone(),
        }
    }
}

impl<P: Platform, T: Clone + Default> Table<P, T> {
    const LEAF_BITS: u32 = match size_of::<T>() {
        0 => LEAF_BYTES.ilog2(),
        bytes => (LEAF_BYTES / bytes).ilog2(),
    };
    /// The entries that get their memory together.
    pub(crate) const LEAF_LEN: u64 = 1 << Self::LEAF_BITS;

    pub(crate) fn new(len: u64, memory: &mut Memory) -> Result<Self> {
        let leaves = len.div_ceil(1 << Self::LEAF_BITS).max(1);
        Ok(Self {
            first: memory.shared(leaves.min(1 << BRANCH_BITS))?,
            root: memory.shared(leaves.div_ceil(1 << BRANCH_BITS))?,
        })
    }

    /// The number of the leaf of `index`, and its position there.
    #[inline(always)]
    fn path(index: u64) -> (usize, usize) {
        let leaf = index >> Self::LEAF_BITS;
        (leaf as usize, (index % Self::LEAF_LEN) as usize)
    }

    /// Where leaf `number` is or would be, if its branch has memory.
    #[inline(always)]
    fn leaf(&self, number: usize) -> Option<&Leaf<P, T>> {
        self.first.get(number).or_else(|| {
            let branch = self.root.get(number >> BRANCH_BITS)?;
            branch.get(number % (1 << BRANCH_BITS))
        })
    }

    #[inline(always)]
    fn leaf_mut(&mut self, number: usize) -> Option<&mut Leaf<P, T>> {
        if number < self.first.writable_len() {
            return self.first.item_mut(number);
        }
        let branch = match number >> BRANCH_BITS {
            0 => &mut self.first,
            branch => self.root.item_mut(branch)?,
        };
        branch.item_mut(number % (1 << BRANCH_BITS))
    }

    /// The entry at `index`, if it has memory.
    #[inline(always)]
    pub(crate) fn find(&self, index: u64) -> Option<&T> {
        let (leaf, entry) = Self::path(index);
        self.leaf(leaf)?.get(entry)
    }

    #[inline(always)]
    pub(crate) fn find_mut(&mut self, index: u64) -> Option<&mut T> {
        let (leaf, entry) = Self::path(index);
        self.leaf_mut(leaf)?.item_mut(entry)
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: u64) -> T
    where
        T: Copy,
    {
        self.find(index).copied().unwrap_or_default()
    }

    /// The entry at `index`, which has been reserved.
    #[inline(always)]
    pub(crate) fn entry(&mut self, index: u64) -> Result<&mut T> {
        self.find_mut(index)
            .ok_or(Error::Corrupt("a table entry was not reserved"))
    }

    /// Gives the entry at `index` memory. No entry changes its value.
    #[inline(always)]
    pub(crate) fn reserve(&mut self, index: u64, memory: &mut Memory) -> Result {
        match self.find(index) {
            Some(_) => Ok(()),
            None => self.grow(index, memory),
        }
    }

    #[cold]
    fn grow(&mut self, index: u64, memory: &mut Memory) -> Result {
        let (leaf, _) = Self::path(index);
        if leaf >> BRANCH_BITS > 0 && self.leaf(leaf).is_none() {
            *self.root.at_mut((leaf >> BRANCH_BITS) as u64)? = memory.shared(1 << BRANCH_BITS)?;
        }
        let slot = self
            .leaf_mut(leaf)
            .ok_or(Error::Corrupt("an index is past the end of its table"))?;
        *slot = memory.shared(1 << Self::LEAF_BITS)?;
        Ok(())
    }

    /// Gives back the last leaf that has memory, which starts at `index`.
    pub(crate) fn truncate(&mut self, index: u64, memory: &mut Memory) {
        let (leaf, _) = Self::path(index);
        if let Some(entries) = self.leaf_mut(leaf).map(take) {
            memory.give_back(&entries);
        }
        let starts_branch = leaf % (1 << BRANCH_BITS) == 0;
        let branch = self.root.item_mut(leaf >> BRANCH_BITS);
        if let Some(leaves) = branch.filter(|_| starts_branch).map(take) {
            memory.give_back(&leaves);
        }
    }

    /// The first index in `from..end` that has memory. Skips absent parts whole.
    pub(crate) fn next_reserved(&self, mut from: u64, end: u64) -> Option<u64> {
        while from < end {
            let (leaf, _) = Self::path(from);
            self.root.get(leaf >> BRANCH_BITS)?;
            let absent_bits = match self.leaf(leaf).map(|leaf| &**leaf) {
                None => Self::LEAF_BITS + BRANCH_BITS,
                Some([]) => Self::LEAF_BITS,
                Some(_) => return Some(from),
            };
            from = ((from >> absent_bits) + 1) << absent_bits;
        }
        None
    }

    /// Every entry that has memory, with its index.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, &T)> {
        let after = |index: &u64| self.next_reserved(index + 1, u64::MAX);
        core::iter::successors(self.next_reserved(0, u64::MAX), after)
            .filter_map(|index| Some((index, self.find(index)?)))
    }
}
