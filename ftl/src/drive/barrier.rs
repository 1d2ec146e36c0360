// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Barriers: no write becomes durable before all those that came before its barrier.
//!
//! After Won et al., *Barrier-Enabled IO Stack for Flash Storage*. The write buffer sends its units on in
//! their order anyway, so a barrier is only a mark, and leaves them as volatile as they were. They go early only
//! when something would overtake them: an overwrite in the buffer, or a change that passes the buffer by.

use super::{Drive, Medium};
use crate::model::prelude::*;

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Orders the writes so far before all later changes.
    pub(crate) fn set_barrier(&mut self) -> Result {
        // Pages that fill side by side cannot keep more than two sets of writes apart.
        if self.page_buffer.has_streams() {
            self.pass_barrier()?;
        }
        self.barrier = if self.is_volatile { self.sequence } else { 0 };
        Ok(())
    }

    /// Whether `cell` came before the latest barrier.
    fn precedes_barrier(&self, cell: &Cell<P::Payload>) -> bool {
        cell.oob.sequence <= self.barrier
    }

    /// Before a change that passes the buffers by. Returns when all from before the latest barrier is on flash.
    #[inline]
    pub(super) fn pass_barrier(&mut self) -> Result<Nanos> {
        match self.barrier {
            0 => Ok(self.now),
            _ => self.drain_to_barrier(),
        }
    }

    #[inline(never)]
    fn drain_to_barrier(&mut self) -> Result<Nanos> {
        while self
            .write_buffer
            .oldest()
            .is_some_and(|(cell, _)| self.precedes_barrier(&cell))
        {
            self.in_background(Self::send_oldest)?;
            P::relax();
        }
        let done = self.in_background(Self::pad_to_barrier)?;
        Ok(done.max(self.write_buffer.durable))
    }

    /// Once the write buffer has nothing from before the barrier.
    fn pad_to_barrier(&mut self) -> Result<Nanos> {
        let done = self
            .page_buffer
            .flush(&mut self.ftl, &mut self.flash, self.now)?;
        self.barrier = 0;
        Ok(done)
    }

    /// Before `cell` leaves the write buffer for a page, which may be full before those of other streams.
    #[inline(never)]
    pub(super) fn keep_streams_in_order(&mut self, cell: &Cell<P::Payload>) -> Result {
        if self.page_buffer.has_streams() && !self.precedes_barrier(cell) {
            self.pad_to_barrier()?;
        }
        Ok(())
    }

    /// Before `unit` is overwritten in the write buffer, where the new data would take the place of the old.
    #[inline(never)]
    pub(super) fn keep_overwrite_in_order(&mut self, unit: Logical) -> Result {
        while self
            .write_buffer
            .find(unit)
            .is_some_and(|cell| self.precedes_barrier(cell))
        {
            self.in_background(Self::send_oldest)?;
            P::relax();
        }
        Ok(())
    }
}
