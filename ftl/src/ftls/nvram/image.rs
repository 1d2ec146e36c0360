// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What goes into an image, and comes back from one. Until `check.rs` has passed that, it is only bounded.

use super::{
    heap::Block,
    medium::{LINE, REGION},
    node::Node,
    tree::MAX_HEIGHT,
    NvramFtl,
};
use crate::model::{
    parts::{
        chunk::{self, Body, Chunk},
        store::Clock,
    },
    prelude::*,
};

/// Its kinds of chunk: the state, the lines that have been written, and the free blocks.
pub(super) const KINDS: u32 = 3;
const STATE: u32 = 0;
const LINES: u32 = 1;

impl<P: Platform> NvramFtl<P> {
    pub(super) fn save(&self, kind: u32, from: u64, chunk: &mut Chunk<'_>) -> Option<u64> {
        let heap = &self.tree.heap;
        match kind {
            STATE => {
                chunk.words(&self.state());
                None
            }
            LINES => chunk.rows(from, 16 + LINE, |chunk, from| {
                let (head @ [number, _], bytes) = heap.medium.next_written(from)?;
                chunk.words(&head);
                chunk.put(bytes);
                Some(number)
            }),
            _ => chunk.rows(from, 24, |chunk, from| {
                let (Block { address, level }, class) = heap.next_free(from)?;
                chunk.words(&[address, class.into(), level.into()]);
                Some(address)
            }),
        }
    }

    pub(super) fn restore(
        &mut self,
        kind: u32,
        is_first: bool,
        body: &mut Body<'_>,
        memory: &mut Memory,
    ) -> chunk::Result {
        if kind == STATE {
            body.ensure(is_first, "the chunk is out of its place")?;
            return Ok(self.restore_state(body.words()?, memory)?);
        }
        while !body.bytes.is_empty() {
            if kind == LINES {
                let (head, bytes) = (body.words()?, body.take(LINE)?.first_chunk());
                let medium = &mut self.tree.heap.medium;
                medium.restore_line(head, bytes.unwrap_or(&[0; LINE]))?;
            } else {
                self.restore_free(body.words()?)?;
            }
        }
        Ok(())
    }

    /// All but the lines and the free blocks.
    fn state(&self) -> [u64; 12] {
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

    /// On a new drive, before the lines and the free blocks.
    fn restore_state(&mut self, state: [u64; 12], memory: &mut Memory) -> Result {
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
        self.is_worn_out = is_worn_out != 0;
        self.clock = Clock::resume(time);
        self.cursor = ObjectId { high, low };
        Ok(())
    }

    fn restore_free(&mut self, [address, class, level]: [u64; 3]) -> Result {
        let are_bytes = class.max(level) <= u8::MAX.into();
        ensure(are_bytes, "a number of a free block is too high")?;
        let (class, level) = (class as u8, level as u8);
        self.tree.heap.restore_free(Block { address, level }, class)
    }
}
