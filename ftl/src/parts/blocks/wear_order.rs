// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The free blocks of each plane in the order of their wear, for the levellers that choose by it.
//!
//! Equally worn blocks form a *step*, and a walk goes from step to step. So it is as long as there
//! are different erase counts, however many blocks there are.

use crate::model::prelude::*;

/// All but `equal` count only in the first block of a step.
#[derive(Clone, Copy, Default)]
struct Node {
    erases: u64,
    len: u64,
    /// The next block of its step.
    equal: Link,
    /// The first block of the next step.
    higher: Link,
}

#[derive(Clone)]
pub(super) struct WearOrder<P: Platform> {
    nodes: Table<P, Node>,
    /// For each plane, the first block of its lowest step.
    lowest: Array<P, Link>,
}

impl<P: Platform> WearOrder<P> {
    pub(super) fn new(geometry: &Geometry, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            nodes: Table::new(geometry.blocks(), memory)?,
            lowest: memory.array::<P, _>(geometry.planes)?,
        })
    }

    pub(super) fn reserve(&mut self, block: Block, memory: &mut Memory) -> Result {
        self.nodes.reserve(block.0, memory)
    }

    /// The step of `plane` below the first that `is_reached`, or else the last.
    fn walk(&self, plane: u64, mut is_reached: impl FnMut(&Node) -> bool) -> Result<Option<u64>> {
        let (mut below, mut step) = (None, self.lowest.at(plane)?.get());
        while let Some(node) = step.map(|block| self.nodes.get(block)) {
            if is_reached(&node) {
                break;
            }
            (below, step) = (step, node.higher.get());
        }
        Ok(below)
    }

    fn link_above(&mut self, plane: u64, below: Option<u64>) -> Result<&mut Link> {
        match below {
            Some(block) => self.nodes.entry(block).map(|node| &mut node.higher),
            None => self.lowest.at_mut(plane),
        }
    }

    pub(super) fn insert(&mut self, plane: u64, block: Block, erases: u64) -> Result {
        let link = self.link_above(plane, self.walk(plane, |node| node.erases >= erases)?)?;
        let first = core::mem::replace(link, Link::to(block.0));
        *self.nodes.entry(block.0)? = match first.get().map(|first| self.nodes.get(first)) {
            Some(step) if step.erases == erases => Node {
                len: step.len + 1,
                equal: first,
                ..step
            },
            _ => Node {
                erases,
                len: 1,
                equal: Link::NONE,
                higher: first,
            },
        };
        Ok(())
    }

    /// Takes out a block as worn as the one at `position`, which counts from the least worn.
    pub(super) fn remove(&mut self, plane: u64, position: u64) -> Result<Block> {
        let mut passed = 0;
        let below = self.walk(plane, |node| {
            passed += node.len;
            passed > position
        })?;
        let block = self.link_above(plane, below)?.block();
        let block = block.ok_or(Error::Corrupt("a free block is not in the order of wear"))?;
        let step = self.nodes.get(block.0);
        let mut successor = step.higher;
        if let Some(next) = step.equal.get() {
            let node = self.nodes.entry(next)?;
            (node.len, node.higher, successor) = (step.len - 1, step.higher, step.equal);
        }
        *self.link_above(plane, below)? = successor;
        Ok(block)
    }
}
