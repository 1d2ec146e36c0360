// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Block requests: cutting them into units.

use super::{
    controller::Direction, Command, Drive, Extent, HostData, Medium, Span, MAX_DISCARD,
    MAX_TRANSFER,
};
use crate::model::{flash::Priority, parts::ftl::Ftl, prelude::*};

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    #[inline]
    pub(super) fn execute(
        &mut self,
        command: Command,
        data: &mut impl HostData<P::Payload>,
    ) -> Result<Nanos> {
        self.check_power()?;
        self.queue.admit(command)?;
        self.ftl.admit_request(&self.flash, command, self.now)?;
        match command {
            Command::Read(extent) => self.read(extent, data),
            Command::Flush => self.flush(),
            _ if self.zones.is_some() => self.change_zones(command, data),
            Command::Write(extent) | Command::WriteThrough(extent) => {
                self.write(extent, data, matches!(command, Command::WriteThrough(_)))
            }
            Command::Discard(extent) | Command::WriteZeroes(extent) => {
                self.begin_change().and_then(|()| self.zero(extent))
            }
            Command::AtomicWrite(extent) => self.write_atomically(extent, data),
            Command::Append(_) | Command::Zone(..) => Err(Error::Unsupported),
        }
    }

    fn read(&mut self, extent: Extent, data: &mut impl HostData<P::Payload>) -> Result<Nanos> {
        self.ftl.begin_read(extent.len);
        let mut finish = self.now + self.ram;
        let extent = extent.validate(self.block_bytes, MAX_TRANSFER)?;
        self.admit_read(extent)?;
        let ahead = self
            .controller
            .as_deref_mut()
            .map(|own| &mut own.read_ahead);
        let stream = ahead.and_then(|ahead| ahead.follow(extent));
        for span in extent.spans(self.geometry.unit_bytes) {
            if let Some((stream, controller)) = stream.zip(self.controller.as_deref()) {
                let fetched = controller.read_ahead.find(stream, span.unit);
                self.flash.borrow_mut().set_fetched(fetched);
            }
            let (payload, done) = self.fetch(span.unit)?.unwrap_or_default();
            data.accept(&span, payload);
            let (bytes, ready) = (span.bytes.len() as u64, done.max(self.now));
            finish = finish.max(self.carry(Direction::ToHost, bytes, ready));
        }
        stream.map_or(Ok(()), |stream| self.read_ahead(stream, extent, finish))?;
        Ok(finish)
    }

    /// Reads the rest of a `unit` that a command changes in part.
    #[inline(never)]
    fn fetch_to_modify(&mut self, unit: Logical) -> Result<Option<(Option<P::Payload>, Nanos)>> {
        let priority = self.flash.borrow_mut().set_priority(Priority::HostRead);
        let fetched = self.fetch(unit);
        self.flash.borrow_mut().set_priority(priority);
        fetched
    }

    pub(super) fn write(
        &mut self,
        extent: Extent,
        data: &mut impl HostData<P::Payload>,
        is_forced: bool,
    ) -> Result<Nanos> {
        self.begin_change()?;
        self.begin_write(extent.len, self.temperature, self.stream);
        let mut finish = self.now + self.ram;
        let extent = extent.validate(self.block_bytes, MAX_TRANSFER)?;
        self.admit_write(extent)?;
        for span in extent.spans(self.geometry.unit_bytes) {
            let (payload, ready) = self.receive_merged(data, &span)?;
            finish = finish.max(self.store(span.unit, payload, ready, is_forced)?);
        }
        if is_forced {
            finish = finish.max(self.flush_pages()?);
        }
        Ok(finish)
    }

    /// Takes the host's part of a unit, and reads the rest. Returns it, and when it is whole.
    #[inline(always)]
    pub(super) fn receive_merged(
        &mut self,
        data: &mut impl HostData<P::Payload>,
        span: &Span,
    ) -> Result<(Option<P::Payload>, Nanos)> {
        let is_whole = span.bytes.len() as u64 == self.geometry.unit_bytes;
        let old = if is_whole {
            None
        } else {
            self.fetch_to_modify(span.unit)?
        };
        let (old, ready) = old.unwrap_or((None, self.now));
        self.receive(data, span, old.as_ref(), ready)
    }

    /// Takes the host's part of a unit, whose `old` data is `ready`. Returns it, and when it is whole.
    #[inline(always)]
    pub(super) fn receive(
        &mut self,
        data: &mut impl HostData<P::Payload>,
        span: &Span,
        old: Option<&P::Payload>,
        ready: Nanos,
    ) -> Result<(Option<P::Payload>, Nanos)> {
        let payload = data.supply(span, old)?;
        self.admit(&payload)?;
        let admitted = self.now.max(self.back_pressure.free_at);
        let arrived = self.carry(Direction::ToDrive, span.bytes.len() as u64, admitted);
        Ok((payload, ready.max(arrived)))
    }

    /// Forgets the whole units of `extent`, and rewrites those at its ends that it covers in part.
    pub(super) fn zero(&mut self, extent: Extent) -> Result<Nanos> {
        let Extent { offset, len } = extent.validate(self.block_bytes, MAX_DISCARD)?;
        self.admit_write(extent)?;
        let (end, unit_bytes) = (offset + len, self.geometry.unit_bytes);
        let head_end = offset.next_multiple_of(unit_bytes).min(end);
        let tail_start = (end - end % unit_bytes).max(head_end);

        // First, so that the rewrites have the memory that this frees.
        let whole = head_end / unit_bytes..tail_start / unit_bytes;
        let ready = self.pass_barrier()?;
        let recorded = self.ftl.discard(&mut self.flash, whole.clone(), ready)?;
        // Only now, or a cut could bring back a copy older than the one in a buffer.
        self.page_buffer
            .retain(|cell| !whole.contains(&cell.oob.logical.0));
        self.write_buffer.discard(&whole, self.flash.memory())?;

        let spans = |offset, len| Extent { offset, len }.spans(unit_bytes);
        self.hint = Hint::default();
        let mut finish = recorded.max(self.now + self.ram);
        for span in spans(offset, head_end - offset).chain(spans(tail_start, end - tail_start)) {
            if let Some((old, ready)) = self.fetch_to_modify(span.unit)? {
                let payload = old.map(|old| old.with_zeros(span.bytes)).transpose()?;
                finish = finish.max(self.store(span.unit, payload, ready, false)?);
            }
        }
        Ok(finish)
    }
}
