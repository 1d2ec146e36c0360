// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Frees and acknowledgements on their way into a record.
//!
//! They wait in the capacitor-backed buffer until they fill a record, so a flush need not wait for
//! one. An overwrite is atomic: its new unit and the note of its old one enter that buffer together.

use super::{clean::Segments, NamelessFtl};
use crate::model::{
    flash::{Note, RecordUpdate, UnitStates, MAX_NOTES},
    parts::blocks::Blocks,
    prelude::*,
};
use core::ops::Range;

#[derive(Clone)]
pub(super) struct Notes<P: Platform> {
    notes: Array<P, Note>,
    len: usize,
}

impl<P: Platform> Notes<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            notes: memory.array::<P, _>(MAX_NOTES as u64)?,
            len: 0,
        })
    }

    pub(super) fn waiting(&self) -> &[Note] {
        self.notes.get(..self.len).unwrap_or_default()
    }
}

struct Units<'a, P: Platform>(&'a Blocks<P>, &'a Segments<P>);

impl<P: Platform> UnitStates for Units<'_, P> {
    fn live(&self, word: u64) -> u64 {
        self.0.live(word)
    }

    fn for_each_pending(&self, mut visit: impl FnMut(Physical)) {
        for entry in self.1.remap.after(0) {
            visit(self.1.geometry.at_address(entry.current));
        }
    }
}

impl<P: Platform> NamelessFtl<P> {
    /// Writes a record of the notes and of `discarded`, and returns when it is on flash.
    pub(super) fn write_record(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        discarded: Range<u64>,
        now: Nanos,
    ) -> Result<Nanos> {
        let notes = self.notes.waiting();
        let update = RecordUpdate { discarded, notes };
        let done = flash.record(update, &Units(&self.stripes.blocks, &self.segments), now)?;
        self.notes.len = 0;
        (self.programmed, self.recorded) = (self.programmed.max(done), self.recorded.max(done));
        Ok(done)
    }

    /// Runs `work`, which makes notes. If they fill their buffer, it ends when that is on flash.
    pub(super) fn wait_for_notes(
        &mut self,
        now: Nanos,
        work: impl FnOnce(&mut Self) -> Result,
    ) -> Result<Nanos> {
        self.recorded = now;
        work(self).map(|()| self.recorded)
    }

    /// The caller does what the note says next, before any flash operation that could be cut.
    #[inline]
    pub(super) fn note(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        note: Note,
        now: Nanos,
    ) -> Result {
        if self.notes.len == MAX_NOTES {
            self.write_record(flash, 0..0, now)?;
        }
        *self.notes.notes.at_mut(self.notes.len as u64)? = note;
        self.notes.len += 1;
        Ok(())
    }
}
