// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What goes into an image, and comes back from one. Until `check.rs` has passed that, it is only bounded.

use super::{
    heap::Block,
    medium::{Bytes, REGION},
    node::Node,
    tree::MAX_HEIGHT,
    NvramFtl,
};
use crate::model::{
    error::{ensure, Result},
    ftls::store::Clock,
    memory::{Memory, Platform},
    types::ObjectId,
};

impl<P: Platform> NvramFtl<P> {
    /// All but the lines and the free blocks.
    pub(crate) fn state(&self) -> [u64; 12] {
        let (tree, heap) = (&self.tree, &self.tree.heap);
        let [gap_start, gap_line, gap_writes] = heap.medium.gap();
        [
            heap.frontier,
            heap.lost,
            tree.root.0,
            tree.height as u64,
            self.is_worn_out.into(),
            self.clock.time,
            heap.draws,
            self.cursor.low,
            self.cursor.high,
            gap_start,
            gap_line,
            gap_writes,
        ]
    }

    /// On a new drive, before the next two.
    pub(crate) fn restore_state(&mut self, state: [u64; 12], memory: &mut Memory) -> Result {
        let [frontier, lost, root, height, is_worn_out, time, draws, low, high, gap @ ..] = state;
        let heap = &mut self.tree.heap;
        ensure(
            frontier <= heap.medium.lines && frontier % REGION == 0,
            "the lines in use are not whole regions of the medium",
        )?;
        ensure(height <= MAX_HEIGHT as u64, "the tree is too high")?;
        heap.medium.restore_gap(gap)?;
        if let Some(last) = (frontier / REGION).checked_sub(1) {
            // All at once, so that too many are refused at once.
            memory.for_flash(|memory| heap.medium.reserve(last, memory))?;
        }
        while heap.frontier < frontier {
            P::relax();
            heap.advance_frontier(memory)?;
        }
        (heap.free, heap.lost, heap.draws) =
            (heap.medium.lines - frontier, lost, draws.min(1 << 62));
        (self.tree.root, self.tree.height) = (Node(root), height as usize);
        (self.is_worn_out, self.clock, self.cursor) = (
            is_worn_out != 0,
            Clock::resume(time),
            ObjectId { high, low },
        );
        Ok(())
    }

    /// The first line from `from` on that has been written: its number and its writes, and its bytes.
    pub(crate) fn next_line(&self, from: u64) -> Option<([u64; 2], &Bytes)> {
        self.tree.heap.medium.next_written(from)
    }

    pub(crate) fn restore_line(&mut self, head: [u64; 2], bytes: &Bytes) -> Result {
        self.tree.heap.medium.restore_line(head, bytes)
    }

    /// The first free block from the line `from` on: its address, its class and its level.
    pub(crate) fn next_free(&self, from: u64) -> Option<[u64; 3]> {
        let (Block { address, level }, class) = self.tree.heap.next_free(from)?;
        Some([address, class.into(), level.into()])
    }

    pub(crate) fn restore_free(&mut self, [address, class, level]: [u64; 3]) -> Result {
        ensure(
            class.max(level) <= u8::MAX.into(),
            "a number of a free block is too high",
        )?;
        self.tree.heap.restore_free(
            Block {
                address,
                level: level as u8,
            },
            class as u8,
        )
    }
}
