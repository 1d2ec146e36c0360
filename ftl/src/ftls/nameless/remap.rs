// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The units that have moved and whose client has not yet said that it knows.

use crate::model::{hash, prelude::*};

/// A stamp, a ticket and three addresses, as firmware would pack them.
const ENTRY_BYTES: u64 = 24;

/// One unit's pending migration. Its addresses are those of names.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// 0 once the entry has ended.
    pub(super) stamp: u64,
    pub(super) ticket: u64,
    /// The last address that the client is known to have stored.
    pub(super) old: u64,
    /// The address that the migration tells it.
    pub(super) announced: u64,
    /// Where the unit is. It differs from `announced` if the unit has moved again.
    pub(super) current: u64,
    /// Whether power-on made it. The client may then know any address that the unit has had since `old`.
    is_recovered: bool,
    /// The next entry with the same hash.
    next: Link,
}

/// The entries lie in the order of their tickets, so that a reader finds its place by bisection.
/// The array has room for twice the limit, and the ended ones are squeezed out when it is full.
#[derive(Clone)]
pub(super) struct Remap<P: Platform> {
    entries: Array<P, Entry>,
    len: u64,
    /// The entries by the hash of their stamps.
    chains: Array<P, Link>,
    pending: u64,
    peak: u64,
    last_ticket: u64,
}

impl<P: Platform> Remap<P> {
    pub(super) fn new(limit: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            entries: memory.array::<P, _>(2 * limit)?,
            len: 0,
            chains: memory.array::<P, _>(limit)?,
            pending: 0,
            peak: 0,
            last_ticket: 0,
        })
    }

    pub(super) fn pending(&self) -> u64 {
        self.pending
    }

    pub(super) fn room(&self) -> u64 {
        self.chains.len() as u64 - self.pending
    }

    pub(super) fn peak_bytes(&self) -> u64 {
        self.peak * ENTRY_BYTES
    }

    pub(super) fn last_ticket(&self) -> u64 {
        self.last_ticket
    }

    fn chain(&self, stamp: u64) -> u64 {
        hash::bucket(stamp, self.chains.len())
    }

    #[inline]
    fn index(&self, stamp: u64) -> Option<u64> {
        if self.pending == 0 || stamp == 0 {
            return None;
        }
        let mut index = self.chains.at(self.chain(stamp)).ok()?.get()?;
        loop {
            match self.entries.at(index).ok()? {
                entry if entry.stamp == stamp => return Some(index),
                entry => index = entry.next.get()?,
            }
        }
    }

    #[inline]
    pub(super) fn find(&self, stamp: u64) -> Option<&Entry> {
        self.entries.at(self.index(stamp)?).ok()
    }

    /// The address that `name` leads to: its own, unless its unit has left that.
    #[inline]
    pub(super) fn follow(&self, name: Name) -> u64 {
        let knows = |entry: &&Entry| {
            entry.old == name.address || entry.announced == name.address || entry.is_recovered
        };
        self.find(name.stamp)
            .filter(knows)
            .map_or(name.address, |entry| entry.current)
    }

    /// Appends `entry`, without counting it.
    fn append(&mut self, entry: Entry) -> Result {
        let chain = self.chain(entry.stamp);
        let next = core::mem::replace(self.chains.at_mut(chain)?, Link::to(self.len));
        *self.entries.at_mut(self.len)? = Entry { next, ..entry };
        self.len += 1;
        Ok(())
    }

    fn announce(&mut self, stamp: u64, old: u64, new: u64) -> Result {
        let why = "a unit migrated without room in the remap table";
        ensure(self.room() > 0, why)?;
        if self.len == self.entries.len() as u64 {
            self.chains.fill(Link::NONE);
            for index in 0..core::mem::take(&mut self.len) {
                let entry = *self.entries.at(index)?;
                if entry.stamp != 0 {
                    self.append(entry)?;
                }
            }
        }
        self.last_ticket += 1;
        self.pending += 1;
        self.peak = self.peak.max(self.pending);
        self.append(Entry {
            stamp,
            ticket: self.last_ticket,
            old,
            announced: new,
            current: new,
            is_recovered: false,
            next: Link::NONE,
        })
    }

    pub(super) fn continue_after(&mut self, ticket: u64) {
        self.last_ticket = ticket;
    }

    /// Announces a migration that power-on found pending.
    pub(super) fn recover(&mut self, stamp: u64, old: u64, new: u64) -> Result {
        self.announce(stamp, old, new)?;
        self.entries.at_mut(self.len - 1)?.is_recovered = true;
        Ok(())
    }

    /// Notes that the unit `from` is now at `to`. Returns the address that its client knows.
    pub(super) fn moved(&mut self, from: Name, to: u64) -> Result<u64> {
        let Some(index) = self.index(from.stamp) else {
            self.announce(from.stamp, from.address, to)?;
            return Ok(from.address);
        };
        let entry = self.entries.at_mut(index)?;
        entry.current = to;
        Ok(entry.old)
    }

    /// Ends the entry of `stamp`, if it has one.
    #[inline]
    pub(super) fn forget(&mut self, stamp: u64) -> Result {
        if let Some(index) = self.index(stamp) {
            // It stays in its chain, matching nothing, until it is squeezed out.
            self.entries.at_mut(index)?.stamp = 0;
            self.pending -= 1;
        }
        Ok(())
    }

    /// The entry that announced `name` under `ticket`, if that is still pending.
    pub(super) fn announced(&self, name: Name, ticket: u64) -> Result<Entry> {
        let is_it = |entry: &&Entry| entry.ticket == ticket && entry.announced == name.address;
        let entry = self.find(name.stamp).filter(is_it);
        entry.copied().ok_or(Error::NotPending)
    }

    /// Ends a pending migration, and announces the next if the unit has moved on.
    pub(super) fn acknowledge(&mut self, entry: Entry) -> Result {
        self.forget(entry.stamp)?;
        if entry.current != entry.announced {
            self.announce(entry.stamp, entry.announced, entry.current)?;
        }
        Ok(())
    }

    /// The pending entries with tickets above `after`, in their order.
    pub(super) fn after(&self, after: u64) -> impl Iterator<Item = &Entry> {
        let len = if self.pending == 0 { 0 } else { self.len };
        let entries = self.entries.get(..len as usize).unwrap_or_default();
        let start = entries.partition_point(|entry| entry.ticket <= after);
        entries.iter().skip(start).filter(|entry| entry.stamp != 0)
    }
}
