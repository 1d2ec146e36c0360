// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A hash table with linear probing. Its seed is secret, since a volume can choose the keys.

use super::{collect, sort_by_key};
use crate::{
    home::{self, Vec},
    portable::Result,
};

const FEWEST_SLOTS: usize = 16;

/// Spreads every bit of `word` over the high bits, and those over the low.
pub(crate) fn mix(word: u64) -> u64 {
    let product = (word ^ (word >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}

pub(crate) struct Map<V> {
    /// None, or a power of two of which at most half are in use.
    slots: Vec<Option<(u64, V)>>,
    len: usize,
    seed: u64,
}

pub(crate) type Set = Map<()>;

impl<V> Default for Map<V> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            len: 0,
            seed: 0,
        }
    }
}

impl<V> Map<V> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Gives its memory back too.
    pub(crate) fn clear(&mut self) {
        (self.slots, self.len) = (Vec::new(), 0);
    }

    fn wrap(&self, position: usize) -> usize {
        position & self.slots.len().wrapping_sub(1)
    }

    fn first_choice(&self, key: u64) -> usize {
        self.wrap(mix(mix(key ^ self.seed)) as usize)
    }

    /// Where the value of `key` is that `is_it`. That holds until the next addition or removal.
    pub(crate) fn position(&self, key: u64, is_it: impl Fn(&V) -> bool) -> Option<usize> {
        let mut position = self.first_choice(key);
        loop {
            let (found, value) = self.slots.get(position)?.as_ref()?;
            if *found == key && is_it(value) {
                return Some(position);
            }
            position = self.wrap(position + 1);
        }
    }

    pub(crate) fn find(&self, key: u64) -> Option<usize> {
        self.position(key, |_| true)
    }

    pub(crate) fn at(&self, position: usize) -> Option<&V> {
        self.slots.get(position)?.as_ref().map(|(_, value)| value)
    }

    pub(crate) fn at_mut(&mut self, position: usize) -> Option<&mut V> {
        let slot = self.slots.get_mut(position)?;
        slot.as_mut().map(|(_, value)| value)
    }

    pub(crate) fn contains(&self, key: u64) -> bool {
        self.find(key).is_some()
    }

    pub(crate) fn get(&self, key: u64) -> Option<&V> {
        self.at(self.find(key)?)
    }

    pub(crate) fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        self.at_mut(self.find(key)?)
    }

    /// After this, one addition cannot fail.
    pub(crate) fn make_room(&mut self) -> Result {
        if 2 * self.len < self.slots.len() {
            return Ok(());
        }
        self.grow()
    }

    #[cold]
    fn grow(&mut self) -> Result {
        let slots = collect((0..FEWEST_SLOTS.max(2 * self.slots.len())).map(|_| None))?;
        if self.seed == 0 {
            self.seed = home::random();
        }
        let old = core::mem::replace(&mut self.slots, slots);
        for (key, value) in old.into_iter().flatten() {
            self.place(key, value);
        }
        Ok(())
    }

    fn place(&mut self, key: u64, value: V) -> &mut V {
        let mut position = self.first_choice(key);
        while self.slots[position].is_some() {
            position = self.wrap(position + 1);
        }
        &mut self.slots[position].insert((key, value)).1
    }

    /// Adds a value, beside any others that `key` has.
    pub(crate) fn add(&mut self, key: u64, value: V) -> Result<&mut V> {
        self.make_room()?;
        self.len += 1;
        Ok(self.place(key, value))
    }

    /// Returns the value that `key` had.
    pub(crate) fn insert(&mut self, key: u64, value: V) -> Result<Option<V>> {
        match self.get_mut(key) {
            Some(old) => Ok(Some(core::mem::replace(old, value))),
            None => self.add(key, value).map(|_| None),
        }
    }

    pub(crate) fn remove_at(&mut self, mut gap: usize) -> Option<V> {
        let (_, value) = self.slots.get_mut(gap)?.take()?;
        self.len -= 1;
        // A search ends at a gap, so those that had to pass this slot move up.
        let mut position = self.wrap(gap + 1);
        while let Some((key, _)) = &self.slots[position] {
            let passed = self.wrap(position.wrapping_sub(self.first_choice(*key)));
            if passed >= self.wrap(position.wrapping_sub(gap)) {
                self.slots.swap(gap, position);
                gap = position;
            }
            position = self.wrap(position + 1);
        }
        Some(value)
    }

    pub(crate) fn remove(&mut self, key: u64) -> Option<V> {
        self.remove_at(self.find(key)?)
    }

    /// Allocates nothing. It may ask about a value twice.
    pub(crate) fn retain(&mut self, keeps: impl Fn(u64, &V) -> bool) {
        let mut position = 0;
        while let Some(slot) = self.slots.get(position) {
            match slot {
                Some((key, value)) if !keeps(*key, value) => drop(self.remove_at(position)),
                _ => position += 1,
            }
        }
        if self.is_empty() {
            self.clear();
        }
    }

    /// In no order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, &V)> {
        let entries = self.slots.iter().flatten();
        entries.map(|(key, value)| (*key, value))
    }

    /// The keys of the values that are `wanted`, from the lowest.
    pub(crate) fn keys_of(&self, wanted: impl Fn(&V) -> bool) -> Result<Vec<u64>> {
        let entries = self.iter().filter(|(_, value)| wanted(value));
        let mut keys = collect(entries.map(|(key, _)| key))?;
        sort_by_key(&mut keys, |&key| key);
        Ok(keys)
    }

    /// From the lowest.
    pub(crate) fn keys(&self) -> Result<Vec<u64>> {
        self.keys_of(|_| true)
    }
}
