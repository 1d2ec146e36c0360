// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The wear-aware B+ tree, in the medium. An entry is a line that starts with an id: in a leaf an onode,
//! and above that the least id that a child may have, with its address.

use super::{
    heap::{lines, Block, Heap},
    medium::{Bytes, LINE},
    node::{Node, CLASS, SLOTS},
};
use crate::model::prelude::*;

/// The most entries in a node. The slot after them holds their count.
pub(super) const ENTRIES: u64 = SLOTS - 1;
pub(super) const MAX_HEIGHT: usize = 8;

/// From the leaf up: a node, and the position in it. In the leaf that is how many entries are not above the id.
type Path = [(Node, u64); MAX_HEIGHT];

pub(super) fn id_of(entry: &Bytes) -> ObjectId {
    let [low, high] = words(entry);
    ObjectId { high, low }
}

pub(super) fn line_of(words: &[u64]) -> Bytes {
    let mut line = [0; LINE];
    put_words(&mut line, words);
    line
}

#[derive(Clone)]
pub(super) struct Tree<P: Platform> {
    pub(super) heap: Heap<P>,
    pub(super) root: Node,
    /// 0 while it is empty.
    pub(super) height: usize,
    /// Whether the present change has raised the level of a line.
    has_aged: bool,
}

impl<P: Platform> Tree<P> {
    pub(super) fn new(heap: Heap<P>) -> Self {
        Self {
            heap,
            root: Node::default(),
            height: 0,
            has_aged: false,
        }
    }

    fn len(&mut self, node: Node) -> Result<u64> {
        let [len] = words(&node.read(&mut self.heap, ENTRIES)?);
        Ok(len)
    }

    fn write(&mut self, node: Node, slot: u64, line: &Bytes) -> Result {
        node.write(&mut self.heap, slot, line)
            .map(|has_aged| self.has_aged |= has_aged)
    }

    fn point(&mut self, (parent, position): (Node, u64), child: Node) -> Result {
        let id = id_of(&parent.read(&mut self.heap, position)?);
        self.write(parent, position, &line_of(&[id.low, id.high, child.0]))
    }

    /// Returns the way to `id`, and an id at which the next leaf starts.
    fn search(&mut self, id: ObjectId) -> Result<(Path, Option<ObjectId>)> {
        let (mut path, mut node, mut bound) = (Path::default(), self.root, None);
        for level in (0..self.height as u64).rev() {
            // The first child takes all that is below the second.
            let (mut low, mut high) = (u64::from(level > 0), self.len(node)?);
            while low < high {
                let middle = (low + high) / 2;
                match id_of(&node.read(&mut self.heap, middle)?) {
                    other if other <= id => low = middle + 1,
                    other => (high, bound) = (middle, if level > 0 { Some(other) } else { bound }),
                }
            }
            *path.at_mut(level)? = (node, low - u64::from(level > 0));
            if level > 0 {
                let [_, _, child] = words(&node.read(&mut self.heap, low - 1)?);
                node = Node(child);
            }
        }
        Ok((path, bound))
    }

    /// The entry that `path` leads to, if it is that of `id`.
    fn entry_at(&mut self, [(leaf, rank), ..]: &Path, id: ObjectId) -> Result<Option<Bytes>> {
        let last = rank
            .checked_sub(1)
            .map(|last| leaf.read(&mut self.heap, last))
            .transpose()?;
        Ok(last.filter(|entry| id_of(entry) == id))
    }

    pub(super) fn get(&mut self, id: ObjectId) -> Result<Option<Bytes>> {
        let (path, _) = self.search(id)?;
        self.entry_at(&path, id)
    }

    /// The first entry from `from` on.
    pub(super) fn ceiling(&mut self, from: ObjectId) -> Result<Option<Bytes>> {
        let mut next = Some(from).filter(|_| self.height > 0);
        while let Some(from) = next {
            let (path @ [(leaf, rank), ..], bound) = self.search(from)?;
            match self.entry_at(&path, from)? {
                None if rank < self.len(leaf)? => return leaf.read(&mut self.heap, rank).map(Some),
                None => next = bound,
                found => return Ok(found),
            }
        }
        Ok(None)
    }

    /// Adds or replaces an entry. If there is no room for a node, nothing has changed.
    #[inline(never)]
    pub(super) fn set(&mut self, entry: &Bytes, memory: &mut Memory) -> Result {
        let (path @ [(leaf, rank), ..], _) = self.search(id_of(entry))?;
        if self.entry_at(&path, id_of(entry))?.is_some() {
            self.write(leaf, rank - 1, entry)?;
        } else {
            let mut full = 0;
            while full < self.height && self.len(path.at(full as u64)?.0)? == ENTRIES {
                full += 1;
            }
            ensure(full < MAX_HEIGHT, "the tree is too high")?;
            let mut blocks = [Block::default(); MAX_HEIGHT];
            let blocks = blocks
                .get_mut(..full + usize::from(full == self.height))
                .unwrap_or_default();
            self.heap.allocate_all(blocks, CLASS, memory)?;
            self.insert(&path, *entry, blocks)?;
        }
        self.level_wear(id_of(entry), memory)
    }

    /// `blocks` has one for each node that splits, and for a new root.
    fn insert(&mut self, path: &Path, mut entry: Bytes, blocks: &[Block]) -> Result {
        for (level, &(node, position)) in (0..).zip(path.iter().take(self.height)) {
            let (position, len) = (position + u64::from(level > 0), self.len(node)?);
            if len < ENTRIES {
                return self.insert_at(node, (position, len), &entry);
            }
            let sibling = Node::format(&mut self.heap, *blocks.at(level)?)?;
            let half = ENTRIES / 2;
            for slot in half..ENTRIES {
                let moved = node.read(&mut self.heap, slot)?;
                self.write(sibling, slot - half, &moved)?;
            }
            if position <= half {
                self.write(sibling, ENTRIES, &line_of(&[ENTRIES - half]))?;
                self.insert_at(node, (position, half), &entry)?;
            } else {
                self.write(node, ENTRIES, &line_of(&[half]))?;
                self.insert_at(sibling, (position - half, ENTRIES - half), &entry)?;
            }
            let least = id_of(&sibling.read(&mut self.heap, 0)?);
            entry = line_of(&[least.low, least.high, sibling.0]);
        }
        let root = Node::format(&mut self.heap, *blocks.at(self.height as u64)?)?;
        let len = u64::from(self.height > 0);
        self.write(root, 0, &line_of(&[0, 0, self.root.0]))?;
        (self.root, self.height) = (root, self.height + 1);
        self.insert_at(root, (len, len), &entry)
    }

    fn insert_at(&mut self, node: Node, (position, len): (u64, u64), entry: &Bytes) -> Result {
        for slot in (position..len).rev() {
            let moved = node.read(&mut self.heap, slot)?;
            self.write(node, slot + 1, &moved)?;
        }
        self.write(node, position, entry)?;
        self.write(node, ENTRIES, &line_of(&[len + 1]))
    }

    /// For an entry that it has. A node goes once it is empty.
    #[inline(never)]
    pub(super) fn remove(&mut self, id: ObjectId, memory: &mut Memory) -> Result {
        let (path, _) = self.search(id)?;
        for (level, &(node, position)) in path.iter().take(self.height).enumerate() {
            let len = self.len(node)? - 1;
            if len > 0 {
                for slot in position - u64::from(level == 0)..len {
                    let moved = node.read(&mut self.heap, slot + 1)?;
                    self.write(node, slot, &moved)?;
                }
                self.write(node, ENTRIES, &line_of(&[len]))?;
                return self.level_wear(id, memory);
            }
            let (block, _) = node.block(&mut self.heap)?;
            self.heap.free(block, CLASS)?;
        }
        self.height = 0;
        Ok(())
    }

    /// Moves the nodes on the way to `id` that are worn, or that have reached a zone while younger blocks are free.
    /// Fails with [`Error::ReadOnly`], after the change, if a worn one has nowhere to go.
    fn level_wear(&mut self, id: ObjectId, memory: &mut Memory) -> Result {
        if !self.heap.counts_wear()
            || !(core::mem::take(&mut self.has_aged) || self.heap.medium.has_worn)
        {
            return Ok(());
        }
        let (path, _) = self.search(id)?;
        for (level, &(node, _)) in path.iter().take(self.height).enumerate() {
            let (block, has_crossed) = node.block(&mut self.heap)?;
            let is_worn = self.heap.is_worn(node.0, CLASS)?;
            if !(is_worn || has_crossed && self.heap.has_younger(CLASS, block.level)) {
                continue;
            }
            let new = match self.heap.allocate(CLASS, memory) {
                Ok(new) => Node::format(&mut self.heap, new)?,
                Err(Error::Full) if is_worn => return Err(Error::ReadOnly),
                Err(_) => continue,
            };
            for slot in (0..self.len(node)?).chain([ENTRIES]) {
                let moved = node.read(&mut self.heap, slot)?;
                self.write(new, slot, &moved)?;
            }
            self.heap.medium.tally.moves += lines(CLASS);
            match path.get(level + 1).filter(|_| level + 1 < self.height) {
                Some(&parent) => self.point(parent, new)?,
                None => self.root = new,
            }
            self.heap.free(block, CLASS)?;
        }
        Ok(())
    }
}
