// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Access times. Under `split+atime` a read appends its time to a journal, and leaves the onode alone.
//!
//! Before the journal's segment is full, all its times are merged into their onodes. So a closed segment
//! of the journal has nothing live.

use super::{
    format::{Kind, Onode, Stream},
    parts::Buffer,
    ObjectFtl,
};
use crate::model::{parts::store::Io, prelude::*};

/// The most objects whose times are in the journal alone.
const MAX_PENDING: u64 = 4096;
/// An id and a time.
const ENTRY_BYTES: usize = 24;

/// The latest times in the journal, by the hashes of their objects.
#[derive(Clone)]
pub(super) struct Atimes<P: Platform>(HashTable<P, (ObjectId, u64)>);

fn hash(id: ObjectId) -> u64 {
    mix(id.high) ^ id.low
}

impl<P: Platform> Atimes<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        HashTable::new(MAX_PENDING, memory).map(Self)
    }

    /// 0 if it has none.
    pub(super) fn pending(&self, id: ObjectId) -> u64 {
        let entry = self.0.get(hash(id)).filter(|&(other, _)| other == id);
        entry.map_or(0, |(_, time)| time)
    }

    pub(super) fn forget(&mut self, id: ObjectId) -> Result {
        if self.0.get(hash(id)).is_some_and(|(other, _)| other == id) {
            self.0.remove(hash(id))?;
        }
        Ok(())
    }

    /// Returns whether there was room for it.
    fn note(&mut self, id: ObjectId, time: u64, memory: &mut Memory) -> Result<bool> {
        let is_full = self.0.len() >= MAX_PENDING;
        let entry = self.0.get(hash(id));
        let has_room = entry.map_or(!is_full, |(other, _)| other == id);
        if has_room {
            self.0.reserve(u64::from(!is_full), memory)?;
            self.0.insert(hash(id), (id, time))?;
        }
        Ok(has_room)
    }

    /// At power-on: takes a page of the journal.
    pub(super) fn replay(&mut self, entries: &[u8], memory: &mut Memory) -> Result {
        for [low, high, time] in entries.chunks_exact(ENTRY_BYTES).map(words) {
            self.note(ObjectId { high, low }, time, memory)?;
        }
        Ok(())
    }
}

impl<P: Platform> ObjectFtl<P> {
    fn journal(&mut self) -> Result<&mut Buffer<P>> {
        self.buffers.at_mut(Stream::Atime as u64)
    }

    fn rewrite_onode(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        onode: &Onode,
    ) -> Result {
        self.prepare(io, 1)?;
        self.make_room_for_piece(io, Stream::Meta, Onode::MAX_BYTES)?;
        self.change(|ftl| ftl.put_onode(io, id, onode))
    }

    pub(super) fn note_access(
        &mut self,
        io: &mut Io<'_, P::Payload>,
        id: ObjectId,
        onode: &mut Onode,
    ) -> Result {
        let time = self.clock.read(io.now);
        onode.info.accessed = time;
        if self.has_journal {
            if self.atimes.0.len() == MAX_PENDING {
                self.merge_atimes(io)?;
            } else if !self.journal()?.has_room(ENTRY_BYTES) {
                self.write_journal(io)?;
            }
            if self.atimes.note(id, time, io.flash.memory())? {
                let entry = self.journal()?.extend(ENTRY_BYTES)?;
                put_words(entry, &[id.low, id.high, time]);
                return Ok(());
            }
        }
        self.rewrite_onode(io, id, onode)
    }

    /// Appends the journal's buffer, or merges if that would end its segment.
    pub(super) fn write_journal(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        if self.journal()?.len == 0 {
            return Ok(());
        }
        let segments = &self.tree.log.segments;
        let units = segments.units;
        let last_page = segments.units - segments.geometry.units_per_page;
        let head = *self.tree.log.head(Stream::Atime)?;
        if head.is_some_and(|next| next % units >= last_page) {
            return self.merge_atimes(io);
        }
        self.prepare(io, 1)?;
        let buffer = self.buffers.at_mut(Stream::Atime as u64)?;
        let tag = buffer.tag(Kind::Atimes);
        self.tree.log.append(io, Stream::Atime, tag, &buffer.page)?;
        buffer.clear();
        Ok(())
    }

    /// In the order of the tree, so that each leaf is written once.
    #[inline(never)]
    fn merge_atimes(&mut self, io: &mut Io<'_, P::Payload>) -> Result {
        let mut ids = P::array::<ObjectId>(self.atimes.0.len() as usize)?;
        fill_from(&mut ids, self.atimes.0.entries().map(|(_, &(id, _))| id));
        ids.sort_unstable();
        for &id in ids.iter() {
            P::relax();
            match self.onode(io, id)? {
                Some(onode) => self.rewrite_onode(io, id, &onode)?,
                None => self.atimes.forget(id)?,
            }
        }
        self.commit(io)?;
        self.journal()?.clear();
        self.tree.log.pad(io, Stream::Atime)?;
        self.tree.log.head(Stream::Atime).map(|head| *head = None)
    }
}
