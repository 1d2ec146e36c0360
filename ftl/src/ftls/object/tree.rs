// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The wandering B+ tree. A change makes its whole path dirty, and a commit writes the dirty nodes to
//! new places from the leaves up. After Bityutskiy, *JFFS3 Design Issues*.
//!
//! # Invariants
//!
//! - Above the leaves, an entry's key is the least of its child. Only the root can be empty.
//! - The parent of a dirty node is dirty.

use super::{
    format::{Entry, Key, Place},
    log::Log,
    nodes::{dirty_place, dirty_slot, Nodes, MAX_LEVEL},
};
use crate::model::{parts::store::Io, prelude::*};

/// For each level from the leaf up, a dirty node's slot and the position in it.
type Path = [(u64, usize); MAX_LEVEL as usize + 1];

#[derive(Clone)]
pub(super) struct Tree<P: Platform> {
    pub(super) log: Log<P>,
    pub(super) nodes: Nodes<P>,
    /// `None` until something is written.
    pub(super) root: Option<Place>,
}

impl<P: Platform> Tree<P> {
    /// Returns the last entry that is not above `key`, and the least key above it. `visit` gets the place
    /// and the least key of each node on the way.
    pub(super) fn search(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        mut visit: impl FnMut(&mut Log<P>, Place, Key) -> Result,
    ) -> Result<(Option<Entry>, Option<Key>)> {
        let Some(mut place) = self.root else {
            return Ok((None, None));
        };
        let (mut above, mut parent) = (None, None);
        loop {
            let slot = self.nodes.fetch(io, &self.log, place)?;
            let node = self.nodes.get(slot)?;
            let is_child =
                |(level, least)| node.level + 1 == level && node.len > 0 && node.least() == least;
            let is_in_place = parent.is_none_or(is_child);
            ensure(is_in_place, "a node of the tree is not its parent's")?;
            visit(&mut self.log, place, node.least())?;
            let rank = node.rank(key);
            above = node.entries().get(rank).map(|entry| entry.key).or(above);
            let last = rank.checked_sub(1);
            match last.and_then(|last| node.entries().get(last)) {
                Some(entry) if node.level > 0 => {
                    (place, parent) = (entry.place, Some((node.level, entry.key)))
                }
                found => return Ok((found.copied(), above)),
            }
        }
    }

    /// The last entry that is not above `key`.
    pub(super) fn floor(&mut self, io: &mut Io<'_, P::Payload>, key: Key) -> Result<Option<Entry>> {
        Ok(self.search(io, key, |_, _, _| Ok(()))?.0)
    }

    /// The first entry that is not below `key`.
    pub(super) fn ceiling(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
    ) -> Result<Option<Entry>> {
        match self.search(io, key, |_, _, _| Ok(()))? {
            (Some(entry), _) if entry.key == key => Ok(Some(entry)),
            (_, Some(above)) => self.floor(io, above),
            _ => Ok(None),
        }
    }

    /// Makes the way to `key` dirty down to `level`. Returns it, and the level of the root. In the last
    /// node the position is the rank of `key`.
    pub(super) fn fetch_dirty(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        level: u8,
    ) -> Result<(Path, u8)> {
        let mut slot = match self.root {
            Some(root) => self.nodes.fetch_dirty(io, &mut self.log, root)?,
            None => self.nodes.make(0, io.flash.memory())?,
        };
        self.root = Some(dirty_place(slot));
        let (mut path, top) = (Path::default(), self.nodes.get(slot)?.level);
        for upper in (level + 1..=top).rev() {
            let node = self.nodes.get(slot)?;
            let position = node.rank(key).saturating_sub(1);
            let place = node.entries().at(position as u64)?.place;
            let child = self.nodes.fetch_dirty(io, &mut self.log, place)?;
            self.nodes.get(slot)?.entry_mut(position)?.place = dirty_place(child);
            *path.at_mut(upper.into())? = (slot, position);
            slot = child;
        }
        *path.at_mut(level.into())? = (slot, self.nodes.get(slot)?.rank(key));
        Ok((path, top))
    }

    /// Gives `key` a place, or with `None` removes it. The caller keeps the count of live bytes.
    #[inline(never)]
    pub(super) fn set(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        key: Key,
        place: Option<Place>,
    ) -> Result {
        let (path, top) = self.fetch_dirty(io, key, 0)?;
        let [(mut slot, rank), ..] = path;
        let leaf = self.nodes.get(slot)?;
        let has_key =
            |&index: &usize| leaf.entries().get(index).map(|entry| entry.key) == Some(key);
        match (rank.checked_sub(1).filter(has_key), place) {
            (Some(index), Some(place)) => leaf.entry_mut(index)?.place = place,
            (Some(index), None) => leaf.remove(index)?,
            (None, Some(place)) => leaf.insert(rank, Entry { key, place })?,
            (None, None) => {}
        }
        for &(parent, position) in path.iter().take(usize::from(top) + 1).skip(1) {
            self.update_parent(io, slot, (parent, position))?;
            slot = parent;
        }
        self.reshape_root(io, slot)
    }

    /// Drops the node in `slot` if it is empty, and splits it if it is overfull.
    fn update_parent(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        slot: u64,
        (parent, position): (u64, usize),
    ) -> Result {
        let node = self.nodes.get(slot)?;
        let (least, level, len) = (node.least(), node.level, node.len);
        if len == 0 {
            self.nodes.remove(slot)?;
            return self.nodes.get(parent)?.remove(position);
        }
        if node.is_overfull() {
            let sibling = self.nodes.make(level, io.flash.memory())?;
            for (index, from) in (len / 2..len).enumerate() {
                let entry = *self.nodes.get(slot)?.entries().at(from as u64)?;
                self.nodes.get(sibling)?.insert(index, entry)?;
            }
            self.nodes.get(slot)?.len = len / 2;
            let entry = Entry {
                key: self.nodes.get(sibling)?.least(),
                place: dirty_place(sibling),
            };
            self.nodes.get(parent)?.insert(position + 1, entry)?;
        }
        self.nodes.get(parent)?.entry_mut(position)?.key = least;
        Ok(())
    }

    /// Adds a level above a root that is overfull, and takes away those with one child.
    fn reshape_root(&mut self, io: &mut Io<'_, P::Payload>, mut slot: u64) -> Result {
        let node = self.nodes.get(slot)?;
        if let (true, level) = (node.is_overfull(), node.level) {
            ensure(level < MAX_LEVEL, "the tree is too high")?;
            let root = self.nodes.make(level + 1, io.flash.memory())?;
            let (key, place) = (Key::default(), dirty_place(slot));
            self.nodes.get(root)?.insert(0, Entry { key, place })?;
            self.root = Some(dirty_place(root));
            return self.update_parent(io, slot, (root, 0));
        }
        loop {
            let node = self.nodes.get(slot)?;
            let (&[only], 1..) = (node.entries(), node.level) else {
                node.level *= u8::from(node.len > 0);
                return Ok(());
            };
            let child = self.nodes.fetch_dirty(io, &mut self.log, only.place)?;
            self.nodes.remove(slot)?;
            (slot, self.root) = (child, Some(dirty_place(child)));
        }
    }

    /// Writes the dirty nodes. If that fails, those that are left can be written later.
    pub(super) fn commit(&mut self, io: &mut Io<'_, P::Payload>, clock: u64) -> Result {
        if let Some(slot) = self.root.and_then(dirty_slot) {
            self.root = Some(self.write(io, slot, Some(clock))?);
            self.log.end_commit(io)?;
        }
        Ok(())
    }

    /// Whether it has changed since the last commit.
    pub(super) fn is_dirty(&self) -> bool {
        self.root.and_then(dirty_slot).is_some()
    }

    fn write(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        slot: u64,
        clock: Option<u64>,
    ) -> Result<Place> {
        let node = self.nodes.get(slot)?;
        for index in 0..if node.level > 0 { node.len as u64 } else { 0 } {
            if let Some(child) = dirty_slot(self.nodes.get(slot)?.entries().at(index)?.place) {
                let place = self.write(io, child, None)?;
                self.nodes.get(slot)?.entry_mut(index as usize)?.place = place;
            }
        }
        self.nodes.write(io, &mut self.log, slot, clock)
    }
}
