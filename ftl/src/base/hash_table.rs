// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A hash table whose memory follows its entries, down as well as up.
//!
//! It has one bucket for each entry, and splits or joins one at a time, so no step rehashes it all.
//! After Litwin, *Linear Hashing: A New Tool for File and Table Addressing*.

use crate::model::{
    error::{ensure, Error, Result},
    hash,
    memory::{Memory, Platform},
    table::Table,
    types::Link,
};

#[derive(Clone, Default)]
struct Slot<V> {
    key: u64,
    value: V,
    /// The next entry in its bucket.
    next: Link,
    /// The first entry in the bucket with this slot's number.
    head: Link,
}

#[derive(Clone)]
pub(crate) struct HashTable<P: Platform, V> {
    /// The first `len` are the entries, and the first `reserved` have memory.
    slots: Table<P, Slot<V>>,
    len: u64,
    reserved: u64,
}

impl<P: Platform, V: Clone + Default> HashTable<P, V> {
    const CHUNK: u64 = Table::<P, Slot<V>>::LEAF_LEN;

    pub(crate) fn new(most: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            slots: Table::new(most, memory)?,
            len: 0,
            reserved: 0,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Takes the memory for `more` entries.
    pub(crate) fn reserve(&mut self, more: u64, memory: &mut Memory) -> Result {
        while self.reserved < self.len + more {
            self.slots.reserve(self.reserved, memory)?;
            self.reserved += Self::CHUNK;
        }
        Ok(())
    }

    /// Gives back the memory that it would not need for `more` entries.
    pub(crate) fn shrink(&mut self, more: u64, memory: &mut Memory) {
        while self.reserved >= self.len + more + 2 * Self::CHUNK {
            self.reserved -= Self::CHUNK;
            self.slots.truncate(self.reserved, memory);
        }
    }

    fn bucket(&self, key: u64) -> u64 {
        let mask = self.len.next_power_of_two() - 1;
        let bucket = hash::mix(key) & mask;
        if bucket < self.len {
            bucket
        } else {
            bucket & (mask >> 1)
        }
    }

    /// The slot of `key`, after the one before it in its bucket.
    fn search(&self, key: u64) -> Option<(Option<u64>, u64)> {
        let (mut previous, mut index) = (None, self.slots.find(self.bucket(key))?.head.get()?);
        loop {
            match self.slots.find(index)? {
                slot if slot.key == key => return Some((previous, index)),
                slot => (previous, index) = (Some(index), slot.next.get()?),
            }
        }
    }

    pub(crate) fn find(&self, key: u64) -> Option<&V> {
        Some(&self.slots.find(self.search(key)?.1)?.value)
    }

    pub(crate) fn find_mut(&mut self, key: u64) -> Option<&mut V> {
        Some(&mut self.slots.find_mut(self.search(key)?.1)?.value)
    }

    pub(crate) fn get(&self, key: u64) -> Option<V>
    where
        V: Copy,
    {
        self.find(key).copied()
    }

    /// The entry numbered `index`. Removing one gives its number to the last.
    pub(crate) fn at(&self, index: u64) -> Option<(u64, &V)> {
        let slot = self.slots.find(index).filter(|_| index < self.len)?;
        Some((slot.key, &slot.value))
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (u64, &V)> {
        (0..).map_while(|index| self.at(index))
    }

    fn link(&mut self, index: u64) -> Result {
        let key = self.slots.entry(index)?.key;
        let bucket = self.bucket(key);
        let next = core::mem::replace(&mut self.slots.entry(bucket)?.head, Link::to(index));
        self.slots.entry(index).map(|slot| slot.next = next)
    }

    /// Takes `key` out of its bucket, and returns its slot.
    fn unlink(&mut self, key: u64) -> Result<u64> {
        let (previous, index) = self
            .search(key)
            .ok_or(Error::Corrupt("a key is not in its bucket"))?;
        let next = self.slots.entry(index)?.next;
        match previous {
            Some(previous) => self.slots.entry(previous)?.next = next,
            None => self.slots.entry(self.bucket(key))?.head = next,
        }
        Ok(index)
    }

    /// Puts the entries of `bucket` where they belong now that the length has changed.
    fn scatter(&mut self, bucket: u64) -> Result {
        let mut next = core::mem::take(&mut self.slots.entry(bucket)?.head);
        while let Some(index) = next.get() {
            next = self.slots.entry(index)?.next;
            self.link(index)?;
        }
        Ok(())
    }

    /// Returns the value that `key` had. A new entry must have been reserved.
    pub(crate) fn insert(&mut self, key: u64, value: V) -> Result<Option<V>> {
        if let Some((_, index)) = self.search(key) {
            let old = &mut self.slots.entry(index)?.value;
            return Ok(Some(core::mem::replace(old, value)));
        }
        let index = self.len;
        *self.slots.entry(index)? = Slot {
            key,
            value,
            ..Slot::default()
        };
        self.len += 1;
        if let Some(top) = index.checked_ilog2() {
            self.scatter(index - (1 << top))?;
        }
        self.link(index).map(|()| None)
    }

    pub(crate) fn remove(&mut self, key: u64) -> Result<Option<V>> {
        let Some(removed) = self.find_mut(key).map(core::mem::take) else {
            return Ok(None);
        };
        let (index, last) = (self.unlink(key)?, self.len - 1);
        if index != last {
            let slot = self.slots.entry(last)?;
            let (key, value) = (slot.key, core::mem::take(&mut slot.value));
            self.unlink(key)?;
            let slot = self.slots.entry(index)?;
            (slot.key, slot.value) = (key, value);
            self.link(index)?;
        }
        self.len = last;
        self.scatter(last).map(|()| Some(removed))
    }

    pub(crate) fn check(&self) -> Result {
        let is_found =
            |(index, (key, _))| self.search(key).is_some_and(|(_, found)| found == index);
        let are_found = (0..).zip(self.entries()).all(is_found);
        ensure(are_found, "a hash table has lost an entry")
    }
}
