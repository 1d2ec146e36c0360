// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The nodes of the tree that are in RAM. A *dirty* one has no place on flash, and stays until a commit.

use super::{
    format::{Entry, Key, Kind, Place, Stream, Tag, PARTS},
    log::Log,
};
use crate::model::{
    lru::{Chain, Chains},
    parts::store::Io,
    prelude::*,
};

/// Marks the address of a dirty node, whose other bits are its slot.
const DIRTY: u64 = 1 << 63;
/// No tree is higher. A node that splits leaves over 20 entries in each half.
pub(super) const MAX_LEVEL: u8 = 11;
/// The slots beside the cache's that one command may need.
pub(super) const SLACK: u64 = 64;
const LOST: Error = Error::Corrupt("a node is not in its slot");

pub(super) struct Node<P: Platform> {
    pub(super) level: u8,
    pub(super) len: usize,
    /// With room for one more than a page holds.
    entries: SharedArray<P, Entry>,
    next_free: Link,
}

impl<P: Platform> Clone for Node<P> {
    fn clone(&self) -> Self {
        let entries = self.entries.clone();
        Self { entries, ..*self }
    }
}

impl<P: Platform> Node<P> {
    pub(super) fn entries(&self) -> &[Entry] {
        self.entries.get(..self.len).unwrap_or_default()
    }

    pub(super) fn entry_mut(&mut self, index: usize) -> Result<&mut Entry> {
        let entries = self.entries.get_mut(..self.len).unwrap_or_default();
        entries.at_mut(index as u64)
    }

    pub(super) fn least(&self) -> Key {
        let first = self.entries().first();
        first.map(|entry| entry.key).unwrap_or_default()
    }

    /// How many entries are not above `key`.
    pub(super) fn rank(&self, key: Key) -> usize {
        self.entries().partition_point(|entry| entry.key <= key)
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.len == self.entries.len()
    }

    pub(super) fn insert(&mut self, index: usize, entry: Entry) -> Result {
        let moved = self.entries.get_mut(index..=self.len).ok_or(LOST)?;
        moved.rotate_right(1);
        *moved.first_mut().ok_or(LOST)? = entry;
        self.len += 1;
        Ok(())
    }

    pub(super) fn remove(&mut self, index: usize) -> Result {
        require(index < self.len, LOST)?;
        let moved = self.entries.get_mut(index..self.len).ok_or(LOST)?;
        moved.rotate_left(1);
        self.len -= 1;
        Ok(())
    }
}

pub(super) fn dirty_slot(place: Place) -> Option<u64> {
    place.address.checked_sub(DIRTY)
}

pub(super) fn dirty_place(slot: u64) -> Place {
    Place {
        address: DIRTY + slot,
        ..Place::default()
    }
}

#[derive(Clone)]
pub(super) struct Nodes<P: Platform> {
    slots: Table<P, Option<Node<P>>>,
    made: u64,
    first_free: Link,
    /// The slots of the clean nodes, by their addresses.
    clean: Chains<P, u64>,
    order: Chain,
    pub(super) dirty: u64,
    /// The cache's size, which only dirty nodes go over.
    pub(super) most: u64,
    page: Array<P, u8>,
}

impl<P: Platform> Nodes<P> {
    pub(super) fn new(most: u64, page_bytes: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            slots: Table::new(2 * most + 16 * SLACK, memory)?,
            made: 0,
            first_free: Link::NONE,
            clean: Chains::new(2 * most + 16 * SLACK, memory)?,
            order: Chain::default(),
            dirty: 0,
            most,
            page: memory.array::<P, _>(page_bytes)?,
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.dirty + self.clean.len()
    }

    pub(super) fn get(&mut self, slot: u64) -> Result<&mut Node<P>> {
        let node = self.slots.find_mut(slot).and_then(Option::as_mut);
        node.ok_or(LOST)
    }

    /// Takes the memory for so many `more` nodes.
    pub(super) fn reserve(&mut self, more: u64, memory: &mut Memory) -> Result {
        while self.made < self.len() + more {
            self.clean
                .reserve(self.made + 1 - self.clean.len(), memory)?;
            self.slots.reserve(self.made, memory)?;
            let entries = memory.shared::<P, _>((self.page.len() / Entry::BYTES + 1) as u64)?;
            let next_free = core::mem::replace(&mut self.first_free, Link::to(self.made));
            *self.slots.entry(self.made)? = Some(Node {
                level: 0,
                len: 0,
                entries,
                next_free,
            });
            self.made += 1;
        }
        Ok(())
    }

    fn free(&mut self, slot: u64) -> Result {
        self.get(slot)?.next_free = core::mem::replace(&mut self.first_free, Link::to(slot));
        Ok(())
    }

    /// An empty node that is neither clean nor dirty yet. Any clean one may have gone for it.
    fn take(&mut self, level: u8, memory: &mut Memory) -> Result<u64> {
        while let Some(oldest) = self.order.oldest().filter(|_| self.len() >= self.most) {
            let slot = self.clean.remove(&mut self.order, oldest)?.ok_or(LOST)?;
            self.free(slot)?;
        }
        self.reserve(1, memory)?;
        let slot = self.first_free.get().ok_or(LOST)?;
        let node = self.get(slot)?;
        (node.level, node.len) = (level, 0);
        self.first_free = node.next_free;
        Ok(slot)
    }

    pub(super) fn make(&mut self, level: u8, memory: &mut Memory) -> Result<u64> {
        self.take(level, memory).inspect(|_| self.dirty += 1)
    }

    /// For a dirty node.
    pub(super) fn remove(&mut self, slot: u64) -> Result {
        self.dirty -= 1;
        self.free(slot)
    }

    /// The slot of the node at `place`. It is good until the next node is fetched or made.
    pub(super) fn fetch(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        log: &Log<P>,
        place: Place,
    ) -> Result<u64> {
        if let Some(slot) = dirty_slot(place) {
            return Ok(slot);
        }
        if self.clean.touch(&mut self.order, place.address)? {
            return self.clean.get(place.address).copied().ok_or(LOST);
        }
        io.count(Stat::ObjectsIndexReads, 1);
        let found = log.read(io, place.address, true, &mut self.page)?;
        let is_sound = |(tag, sequence): &(Tag, u64)| {
            matches!(tag.kind, Kind::Node | Kind::Root)
                && *sequence == place.sequence
                && tag.level <= MAX_LEVEL
                && tag.fits(&self.page)
        };
        let (tag, _) = found
            .filter(is_sound)
            .ok_or(Error::Corrupt("a node of the tree is damaged"))?;
        let mut entries = Entry::all_in(&self.page, tag);
        let is_sorted = entries.clone().is_sorted_by(|a, b| a.key < b.key);
        let are_valid =
            entries.all(|entry| entry.key.part < PARTS && entry.place.address < DIRTY / 2);
        ensure(is_sorted && are_valid, "a node of the tree is out of order")?;
        drop(entries);
        let slot = self.take(tag.level, io.flash.memory())?;
        let node = self.slots.find_mut(slot).and_then(Option::as_mut);
        let node = node.ok_or(LOST)?;
        node.len = fill_from(&mut node.entries, Entry::all_in(&self.page, tag));
        self.clean.push(&mut self.order, place.address, slot)?;
        Ok(slot)
    }

    /// Fetches the node at `place` as a dirty one. The caller points its parent at that.
    pub(super) fn fetch_dirty(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        log: &mut Log<P>,
        place: Place,
    ) -> Result<u64> {
        let slot = self.fetch(io, log, place)?;
        if dirty_slot(place).is_none() {
            log.forget(place)?;
            self.clean.remove(&mut self.order, place.address)?;
            self.dirty += 1;
        }
        Ok(slot)
    }

    /// Appends a dirty node whose children are clean. The root comes with the drive's `clock`.
    #[inline(never)]
    pub(super) fn write(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        log: &mut Log<P>,
        slot: u64,
        clock: Option<u64>,
    ) -> Result<Place> {
        let node = self.slots.find(slot).and_then(Option::as_ref).ok_or(LOST)?;
        self.page.fill(0);
        node.entries()
            .iter()
            .zip(self.page.chunks_exact_mut(Entry::BYTES))
            .for_each(|(entry, bytes)| entry.encode(bytes));
        let kind = clock.map_or(Kind::Node, |_| Kind::Root);
        let tag = Tag {
            level: node.level,
            len: node.len as u16,
            clock: clock.unwrap_or(0),
            ..Tag::new(kind, node.least(), &self.page)
        };
        if clock.is_some() {
            log.pad_before_root(io)?;
            io.barrier();
        }
        let place = log.append(io, Stream::Meta, tag, &self.page)?;
        io.count(Stat::ObjectsIndexWrites, 1);
        log.refer(place)?;
        self.dirty -= 1;
        self.clean.push(&mut self.order, place.address, slot)?;
        Ok(place)
    }
}
