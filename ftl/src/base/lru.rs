// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Entries by key, in the order of their use. Every cache and history in the model is one of these.

use crate::model::{
    error::{Error, Result},
    hash_table::HashTable,
    memory::{Memory, Platform},
    types::Link,
};

#[derive(Clone, Copy, Default)]
struct Links {
    older: Link,
    newer: Link,
}

/// One order among some of the entries of a [`Chains`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Chain {
    oldest: Link,
    newest: Link,
}

impl Chain {
    pub(crate) fn oldest(&self) -> Option<u64> {
        self.oldest.get()
    }
}

/// Entries that are each on one [`Chain`], which their user keeps.
#[derive(Clone)]
pub(crate) struct Chains<P: Platform, V> {
    nodes: HashTable<P, (Links, V)>,
}

impl<P: Platform, V: Clone + Default> Chains<P, V> {
    pub(crate) fn new(most: u64, memory: &mut Memory) -> Result<Self> {
        HashTable::new(most, memory).map(|nodes| Self { nodes })
    }

    pub(crate) fn len(&self) -> u64 {
        self.nodes.len()
    }

    pub(crate) fn reserve(&mut self, more: u64, memory: &mut Memory) -> Result {
        self.nodes.reserve(more, memory)
    }

    pub(crate) fn get(&self, key: u64) -> Option<&V> {
        self.nodes.find(key).map(|(_, value)| value)
    }

    pub(crate) fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        self.nodes.find_mut(key).map(|(_, value)| value)
    }

    /// In no order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, &V)> {
        self.nodes.entries().map(|(key, (_, value))| (key, value))
    }

    /// The links of the entry at `link`, or else `ends`.
    fn links<'a>(&'a mut self, link: Link, ends: &'a mut Links) -> Result<&'a mut Links> {
        let Some(key) = link.get() else {
            return Ok(ends);
        };
        let node = self.nodes.find_mut(key);
        node.map(|(links, _)| links)
            .ok_or(Error::Corrupt("a chain has lost an entry"))
    }

    /// Makes `older` and `newer` neighbours. Where there is none, the other is an end of `chain`.
    fn join(&mut self, chain: &mut Chain, older: Link, newer: Link) -> Result {
        let mut ends = Links {
            older: chain.newest,
            newer: chain.oldest,
        };
        self.links(older, &mut ends)?.newer = newer;
        self.links(newer, &mut ends)?.older = older;
        (chain.newest, chain.oldest) = (ends.older, ends.newer);
        Ok(())
    }

    fn append(&mut self, chain: &mut Chain, key: u64) -> Result {
        self.join(chain, chain.newest, Link::to(key))?;
        self.join(chain, Link::to(key), Link::NONE)
    }

    /// Makes `key` the newest of its `chain`, if it is there. Returns whether it is.
    pub(crate) fn touch(&mut self, chain: &mut Chain, key: u64) -> Result<bool> {
        let Some(&(Links { older, newer }, _)) = self.nodes.find(key) else {
            return Ok(false);
        };
        if newer != Link::NONE {
            self.join(chain, older, newer)?;
            self.append(chain, key)?;
        }
        Ok(true)
    }

    /// Adds a `key` that is not there, and has been reserved, as the newest of `chain`.
    pub(crate) fn push(&mut self, chain: &mut Chain, key: u64, value: V) -> Result {
        self.nodes.insert(key, (Links::default(), value))?;
        self.append(chain, key)
    }

    pub(crate) fn remove(&mut self, chain: &mut Chain, key: u64) -> Result<Option<V>> {
        let Some((Links { older, newer }, value)) = self.nodes.remove(key)? else {
            return Ok(None);
        };
        self.join(chain, older, newer).map(|()| Some(value))
    }
}

/// Entries on a single chain. Its user decides when there are too many.
#[derive(Clone)]
pub(crate) struct Lru<P: Platform, V = ()> {
    pub(crate) entries: Chains<P, V>,
    chain: Chain,
}

impl<P: Platform, V: Clone + Default> Lru<P, V> {
    pub(crate) fn new(most: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            entries: Chains::new(most, memory)?,
            chain: Chain::default(),
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.entries.len()
    }

    pub(crate) fn contains(&self, key: u64) -> bool {
        self.entries.get(key).is_some()
    }

    pub(crate) fn oldest(&self) -> Option<u64> {
        self.chain.oldest()
    }

    /// Makes `key` the newest, and returns whether it was there. A new one must have been reserved.
    pub(crate) fn touch(&mut self, key: u64) -> Result<bool> {
        let was_there = self.entries.touch(&mut self.chain, key)?;
        if !was_there {
            self.entries.push(&mut self.chain, key, V::default())?;
        }
        Ok(was_there)
    }

    /// Returns whether it was there.
    pub(crate) fn remove(&mut self, key: u64) -> Result<bool> {
        let removed = self.entries.remove(&mut self.chain, key);
        removed.map(|value| value.is_some())
    }

    /// Removes and returns the oldest, if there are more than `most`.
    pub(crate) fn pop_over(&mut self, most: u64) -> Result<Option<u64>> {
        match self.oldest().filter(|_| self.len() > most) {
            Some(key) => self.remove(key).map(|_| Some(key)),
            None => Ok(None),
        }
    }

    /// Touches `key` in a history of `most` entries, whose oldest may have to go.
    pub(crate) fn remember(&mut self, key: u64, most: u64, memory: &mut Memory) -> Result {
        self.entries.reserve(1, memory)?;
        self.touch(key)?;
        self.pop_over(most).map(drop)
    }
}
