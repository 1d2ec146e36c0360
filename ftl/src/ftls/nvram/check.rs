// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The invariants of the tree and the allocator. An image is held to them before any command trusts it.

use super::{
    heap::{lines, Heap, GRAIN},
    node::{Node, CLASS},
    onode::Onode,
    tree::{id_of, Tree, ENTRIES},
    MAX_SIZE,
};
use crate::model::{parts::store::MAX_ATTRIBUTES, prelude::*};

/// The least id that a node may have, and the first that it may not.
type Bounds = (ObjectId, Option<ObjectId>);

/// The lines whose user the check has found so far.
struct Claims<'a, P: Platform> {
    heap: &'a Heap<P>,
    /// A bit for each grain that has a user or is free.
    claimed: P::Array<u64>,
    lines: u64,
}

impl<P: Platform> Claims<'_, P> {
    fn claim(&mut self, address: u64, class: u8) -> Result {
        let is_in_place = address < self.heap.frontier && address % lines(class) == 0;
        ensure(is_in_place, "a block is out of its place")?;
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
        let onode = Onode::decode(node.peek(self.heap, slot)?);
        let fits = onode.data.len <= MAX_SIZE && onode.attributes.len <= MAX_ATTRIBUTES as u64;
        ensure(fits, "an object is too long")?;
        [onode.data, onode.attributes].iter().try_for_each(|part| {
            part.blocks()
                .try_for_each(|block| self.claim(block.address, part.shape().0))
        })
    }

    /// No node is claimed twice, so this ends.
    fn claim_node(&mut self, node: Node, level: usize, (mut least, end): Bounds) -> Result {
        P::relax();
        self.claim(node.0, CLASS)?;
        let is_sound = node.is_sound(self.heap)?;
        ensure(is_sound, "two slots of a node share a line")?;
        let [len] = words(node.peek(self.heap, ENTRIES)?);
        ensure((1..=ENTRIES).contains(&len), "a node miscounts its entries")?;
        for slot in 0..len {
            let entry = node.peek(self.heap, slot)?;
            let next = match slot + 1 < len {
                true => Some(id_of(node.peek(self.heap, slot + 1)?)),
                false => end,
            };
            // The first child takes all that is below the second, whatever its entry says.
            let is_first_child = level > 0 && slot == 0;
            let id = if is_first_child { least } else { id_of(entry) };
            let is_in_order = least <= id && next.is_none_or(|next| id < next);
            ensure(is_in_order, "the tree is out of order")?;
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
    let mut claims = Claims {
        heap,
        claimed: P::array((heap.frontier / GRAIN / 64) as usize)?,
        lines: 0,
    };
    let mut from = 0;
    while let Some((block, class)) = heap.next_free(from) {
        claims.claim(block.address, class)?;
        from = block.address + 1;
    }
    let free = claims.lines + heap.medium.lines - heap.frontier;
    ensure(free == heap.free, "the allocator miscounts its free lines")?;
    if let Some(top) = tree.height.checked_sub(1) {
        claims.claim_node(tree.root, top, (ObjectId::default(), None))?;
    }
    let lost = heap.frontier - claims.lines;
    ensure(lost == heap.lost, "the allocator miscounts its lost lines")
}
