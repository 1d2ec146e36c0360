// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The way of a unit between the host and the FTL: through the write buffer and the page buffer.

use super::{read_faults::Place, Drive, Medium};
use crate::model::{parts::ftl::Ftl, prelude::*, types::SECTOR_BYTES};

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Returns the data of `unit`, and when it is in the controller's RAM.
    #[inline(always)]
    pub(crate) fn fetch(&mut self, unit: Logical) -> Result<Option<(Option<P::Payload>, Nanos)>> {
        let buffered = self.write_buffer.find(unit);
        let (payload, sequence, done) = match buffered.or_else(|| self.page_buffer.find(unit)) {
            Some(cell) => (cell.payload.clone(), cell.oob.sequence, self.now + self.ram),
            None => match self.ftl.read_data(&mut self.flash, unit, self.now)? {
                Some(data) => data,
                None => return Ok(None),
            },
        };
        let payload = self.with_read_faults(payload, Place::Logical(unit), sequence)?;
        Ok(Some((payload, done)))
    }

    /// Fails if there is data to keep, and the device is at its `ram_limit`. Without data, a fork still needs
    /// memory for its copies of the tables.
    #[inline]
    pub(crate) fn admit(&mut self, payload: &Option<P::Payload>) -> Result {
        match payload {
            Some(_) => self.flash.memory().admit(0),
            None if self.is_forked => P::check_headroom(0),
            None => Ok(()),
        }
    }

    /// The cell of the next write.
    #[inline]
    pub(crate) fn next_cell(
        &mut self,
        logical: Logical,
        payload: Option<P::Payload>,
    ) -> Cell<P::Payload> {
        self.sequence += 1;
        let mut cell = Cell::new(payload, Oob::new(logical, self.sequence));
        (cell.hint, self.hint.is_first) = (self.hint, false);
        cell
    }

    /// Before the first unit of a write of so many bytes.
    #[inline]
    pub(crate) fn begin_write(&mut self, bytes: u64, temperature: Temperature, stream: u8) {
        self.hint = Hint {
            sectors: (bytes / SECTOR_BYTES) as u16,
            is_first: true,
            temperature,
            stream,
        };
    }

    /// Makes `payload` the data of `unit`, and returns when that write is finished. With
    /// `is_forced` it passes a volatile write buffer by.
    #[inline(always)]
    pub(crate) fn store(
        &mut self,
        unit: Logical,
        payload: Option<P::Payload>,
        ready: Nanos,
        is_forced: bool,
    ) -> Result<Nanos> {
        let cell = self.next_cell(unit, payload);
        self.store_cell(cell, ready, is_forced)
    }

    #[inline(always)]
    pub(crate) fn store_cell(
        &mut self,
        cell: Cell<P::Payload>,
        ready: Nanos,
        is_forced: bool,
    ) -> Result<Nanos> {
        let waiting = || self.write_buffer.waiting() + self.page_buffer.len();
        if !self.ftl.is_sure_of_room(cell.oob.logical, waiting) {
            self.require_space(cell.oob.logical)?;
        }
        if self.write_buffer.exists() {
            return self.store_buffered(cell, ready, is_forced);
        }
        self.page_buffer
            .write(&mut self.ftl, &mut self.flash, cell, ready)
    }

    #[inline(never)]
    fn require_space(&mut self, address: Logical) -> Result {
        self.empty_buffers()?;
        require(self.ftl.has_room(&self.flash, address), Error::Full)
    }

    #[inline(never)]
    fn pass_on(&mut self, cell: Cell<P::Payload>, ready: Nanos) -> Result<Nanos> {
        self.page_buffer
            .write(&mut self.ftl, &mut self.flash, cell, ready)
    }

    #[inline(never)]
    fn store_buffered(
        &mut self,
        cell: Cell<P::Payload>,
        ready: Nanos,
        is_forced: bool,
    ) -> Result<Nanos> {
        let unit = cell.oob.logical;
        if !self.make_space(1)? || is_forced && self.is_volatile {
            let done = self.pass_barrier()?.max(self.pass_on(cell, ready)?);
            self.write_buffer.remove(unit, self.flash.memory())?;
            return Ok(done);
        }
        if self.barrier != 0 {
            self.keep_overwrite_in_order(unit)?;
        }
        while self.write_buffer.is_full_for(unit) && self.in_background(Self::send_oldest)? {}
        let arrived = ready.max(self.back_pressure.free_at);
        self.write_buffer.put(cell, arrived, self.flash.memory())?;
        Ok(arrived + self.ram)
    }

    /// Whether the FTL has space for `units` more, beside all that the write buffer has promised.
    /// If that is in doubt, the buffer is emptied to find out.
    #[inline]
    pub(crate) fn make_space(&mut self, units: u64) -> Result<bool> {
        let has_space =
            |drive: &Self| drive.ftl.free_units() >= drive.write_buffer.waiting() + units;
        while !has_space(self) {
            if !self.in_background(Self::send_oldest)? {
                return Ok(has_space(self));
            }
        }
        Ok(true)
    }

    /// Returns whether the write buffer had anything. A unit stays there until the FTL has it.
    pub(super) fn send_oldest(&mut self) -> Result<bool> {
        let Some((cell, arrived)) = self.write_buffer.oldest() else {
            return Ok(false);
        };
        if self.barrier != 0 {
            self.keep_streams_in_order(&cell)?;
        }
        let done = if cell.is_padding() {
            self.now
        } else {
            self.pass_on(cell, self.now.max(arrived))?
        };
        self.write_buffer.pass_oldest(done, self.flash.memory())?;
        Ok(true)
    }

    /// Gives the FTL what the buffers have of `unit`, and returns when that is on flash.
    pub(super) fn write_back(&mut self, unit: Logical) -> Result<Nanos> {
        while self.write_buffer.find(unit).is_some() && self.send_oldest()? {
            P::relax();
        }
        // It may also have left earlier, and still be on its way.
        let done = self.write_buffer.durable.max(self.page_buffer.durable());
        match self.page_buffer.find(unit) {
            Some(_) => Ok(done.max(self.program_pages()?)),
            None => Ok(done),
        }
    }

    /// Returns when the writes that have left the write buffer are durable.
    pub(super) fn flush_pages(&mut self) -> Result<Nanos> {
        if self.write_buffer.exists() && !self.is_volatile {
            return Ok(self.now + self.ram);
        }
        self.program_pages()
    }

    fn program_pages(&mut self) -> Result<Nanos> {
        let (ftl, flash) = (&mut self.ftl, &mut self.flash);
        let gathered = self.page_buffer.flush(ftl, flash, self.now)?;
        Ok(gathered.max(ftl.flush(flash, self.now)?))
    }

    /// Pads the pages that a write has left part-filled. It then ends with its own programs, and not
    /// at `finish`.
    pub(super) fn write_through(&mut self, finish: Nanos) -> Result<Nanos> {
        self.program_pages()?;
        Ok(finish.max(self.flash.borrow_mut().take_horizon()))
    }

    /// Whether a flush would change what outlasts a power cut.
    pub fn has_unflushed(&self) -> bool {
        self.is_volatile && self.write_buffer.waiting() + self.page_buffer.len() > 0
            || self.ftl.has_unflushed()
    }

    /// Returns when all writes are durable. Those that a capacitor backs are already.
    pub(crate) fn flush(&mut self) -> Result<Nanos> {
        if self.is_volatile {
            self.empty_buffers()
        } else {
            self.flush_pages()
        }
    }

    /// Returns when all writes are on flash.
    pub(crate) fn empty_buffers(&mut self) -> Result<Nanos> {
        while self.send_oldest()? {
            P::relax();
        }
        let done = self.program_pages()?.max(self.write_buffer.durable);
        // Reads may have gone ahead of what was on its way.
        Ok(match self.write_buffer.exists() {
            true => done.max(self.flash.borrow().made_up_at()),
            false => done,
        })
    }
}
