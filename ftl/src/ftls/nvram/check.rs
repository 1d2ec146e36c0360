// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The invariants of the tree and the allocator. An image is held to them before any command trusts it.

use super::{
    heap::{lines, Heap, GRAIN},
    node::{Node, CLASS},
    onode::Onode,
    tree::{id_of, Tree, ENTRIES},
    MAX_SIZE,
};
use crate::model::{
    error::{ensure, At, Result},
    ftls::store::{words, MAX_ATTRIBUTES},
    memory::Platform,
    types::ObjectId,
};

/// The least id that a node may have, and the first that it may not.
type Bounds = (ObjectId, Option<ObjectId>);

struct Census<'a, P: Platform> {
    heap: &'a Heap<P>,
    /// A bit for each grain that has a user or is free.
    claimed: P::Array<u64>,
    lines: u64,
}

impl<P: Platform> Census<'_, P> {
    fn claim(&mut self, address: u64, class: u8) -> Result {
        ensure(
            address < self.heap.frontier && address % lines(class) == 0,
            "a block is out of its place",
        )?;
        for grain in address / GRAIN..(address + lines(class)) / GRAIN {
            let (word, bit) = (self.claimed.at_mut(grain / 64)?, 1 << (grain % 64));
            ensure(*word & bit == 0, "two blocks overlap")?;
            *word |= bit;
        }
        self.lines += lines(class);
        Ok(())
    }

    #[inline(never)]
    fn claim_object(&mut self, node: Node, slot: u64) -> Result {
        let Onode {
            data, attributes, ..
        } = Onode::decode(node.peek(self.heap, slot)?);
        ensure(
            data.len <= MAX_SIZE && attributes.len <= MAX_ATTRIBUTES as u64,
            "an object is too long",
        )?;
        [data, attributes].iter().try_for_each(|part| {
            part.blocks()
                .try_for_each(|block| self.claim(block.address, part.shape().0))
        })
    }

    /// No node is claimed twice, so this ends.
    fn claim_node(&mut self, node: Node, level: usize, (mut least, end): Bounds) -> Result {
        P::relax();
        self.claim(node.0, CLASS)?;
        ensure(
            node.is_sound(self.heap)?,
            "two slots of a node share a line",
        )?;
        let [len] = words(node.peek(self.heap, ENTRIES)?);
        ensure((1..=ENTRIES).contains(&len), "a node miscounts its entries")?;
        for slot in 0..len {
            let entry = node.peek(self.heap, slot)?;
            let next = (slot + 1 < len)
                .then(|| node.peek(self.heap, slot + 1).map(id_of))
                .transpose()?
                .or(end);
            // The first child takes all that is below the second, whatever its entry says.
            let id = if level > 0 && slot == 0 {
                least
            } else {
                id_of(entry)
            };
            ensure(
                least <= id && next.is_none_or(|next| id < next),
                "the tree is out of order",
            )?;
            least = id;
            match (level.checked_sub(1), words(entry)) {
                (Some(below), [_, _, child]) => self.claim_node(Node(child), below, (id, next))?,
                (None, _) => self.claim_object(node, slot)?,
            }
        }
        Ok(())
    }
}

/// Each line that has been given out is in one node, object or free block, or is lost.
pub(super) fn check<P: Platform>(tree: &Tree<P>) -> Result {
    let heap = &tree.heap;
    let mut census = Census {
        heap,
        claimed: P::array((heap.frontier / GRAIN / 64) as usize)?,
        lines: 0,
    };
    let mut from = 0;
    while let Some((block, class)) = heap.next_free(from) {
        census.claim(block.address, class)?;
        from = block.address + 1;
    }
    ensure(
        census.lines + heap.medium.lines - heap.frontier == heap.free,
        "the allocator miscounts its free lines",
    )?;
    if let Some(top) = tree.height.checked_sub(1) {
        census.claim_node(tree.root, top, (ObjectId::default(), None))?;
    }
    ensure(
        heap.frontier - census.lines == heap.lost,
        "the allocator miscounts its lost lines",
    )
}
