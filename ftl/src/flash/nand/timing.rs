// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What each operation costs, beside its contents: page registers, read-ahead, parity and padding.

use super::Nand;
use crate::model::{
    base::prelude::*,
    flash::{operation::Operation, page_types::PageTypes, Ending, Flash, Label, Priority, Timing},
};

/// The page in a plane's register.
#[derive(Clone, Copy)]
pub(super) struct Register {
    /// The unit that was read last.
    pub(super) unit: Physical,
    /// The number of the command that read it, and when that was ready.
    pub(super) reader: (u64, Nanos),
    pub(super) done: Nanos,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Plane {
    pub(super) register: Option<Register>,
    programs: u64,
}

/// The command that the present operations belong to.
#[derive(Clone, Default)]
pub(super) struct Caller {
    pub(super) number: u64,
    /// Whether it reads a unit at most, which `partial_read_us` is for.
    is_partial: bool,
    /// A unit that has been read ahead, and when it is in RAM.
    pub(super) fetched: Option<(Physical, Nanos)>,
}

impl<P: Platform> Nand<P> {
    /// Takes the times of the operations from here on. If it fails, they are as they were.
    pub(crate) fn set_times(&mut self, config: &Config) -> Result {
        match (&mut self.types, PageTypes::of(config)) {
            (Some(types), Some(new)) => types.change_to(new),
            (types, new) => *types = new.map(Boxed::new).transpose()?,
        }
        let (timing, types) = (Timing::of(&config.settings, &self.geometry), &self.types);
        let quickest = types.as_ref().map_or(timing, |all| all.quickest(timing));
        self.schedule.set_times(config, &quickest);
        self.timing = timing;
        self.partial_bytes = 4096 * config.settings.get(Key::PartialReadUs).min(1);
        Ok(())
    }

    /// Before the operations of a command. A read is of so many `bytes`.
    #[inline]
    pub(crate) fn begin_command(&mut self, read: Option<u64>) {
        (self.caller.number, self.caller.fetched) = (self.caller.number + 1, None);
        self.caller.is_partial =
            read.is_some_and(|bytes| (1..=self.partial_bytes).contains(&bytes));
        self.schedule.priority = read.map_or(Priority::Foreground, |_| Priority::HostRead);
    }

    /// Says whom the operations from here on are for, and returns whom they were for.
    #[inline]
    pub(crate) fn set_priority(&mut self, priority: Priority) -> Priority {
        core::mem::replace(&mut self.schedule.priority, priority)
    }

    /// When the operations since the last call end, but for those of paced garbage collection.
    #[inline]
    pub(crate) fn take_horizon(&mut self) -> Nanos {
        core::mem::take(&mut self.schedule.horizon)
    }

    pub(crate) fn measure_gc_waits(&mut self, config: &Config) -> Result {
        self.schedule.measure_gc_waits(config)
    }

    pub(crate) fn gc_wait(&self, finish: Nanos) -> Option<Nanos> {
        self.schedule.gc_wait(finish)
    }

    /// For those two: something outside the flash has an `ending` at `end`, because of what was `ready` then.
    #[inline(always)]
    pub(crate) fn follow(&mut self, ready: Nanos, ending: Ending, end: Nanos) {
        self.schedule.follow(ready, ending, end);
    }

    /// The latest arrival.
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.schedule.now()
    }

    /// When the background work that reads have gone ahead of is done.
    pub(crate) fn made_up_at(&self) -> Nanos {
        self.schedule.made_up
    }

    /// From when on [`Nand::catch_up`] has something to do.
    #[inline]
    pub(crate) fn next_due(&self) -> Nanos {
        self.schedule.next_due()
    }

    /// Books the paced garbage collection that idle planes have begun before `until`.
    pub(crate) fn catch_up(&mut self, until: Nanos) -> Result {
        self.schedule.pay_until(until)
    }

    /// Books all paced garbage collection, without waiting for the planes to be idle.
    pub(crate) fn finish_collections(&mut self) -> Result {
        self.schedule.pay_all()
    }

    /// Reads `unit` before any host has asked for it, and returns when it is in RAM.
    #[inline(never)]
    pub(crate) fn read_ahead(&mut self, unit: Physical, ready: Nanos) -> Result<Nanos> {
        let (priority, horizon) = (self.set_priority(Priority::Background), self.take_horizon());
        (self.caller.is_partial, self.caller.fetched) = (false, None);
        let outcome = self.read(unit, ready);
        (self.schedule.priority, self.schedule.horizon) = (priority, horizon);
        outcome.map(|(_, done)| done)
    }

    /// Until the next call, a read of this unit takes no operation, and ends no earlier than then.
    #[inline]
    pub(crate) fn set_fetched(&mut self, fetched: Option<(Physical, Nanos)>) {
        self.caller.fetched = fetched;
    }

    /// The operation that `make` makes of the times of `page`.
    #[inline(always)]
    fn operation_on(&mut self, page: Page, make: impl FnOnce(&Timing) -> Operation) -> Operation {
        let Some(types) = &mut self.types else {
            return make(&self.timing);
        };
        let state = self.blocks.find(page.block.0);
        let is_slc = state.is_some_and(|state| state.label == Label::Slc);
        Operation {
            row: page.index as u16,
            ..make(&types.timing(self.timing, page.index, (is_slc, self.caller.is_partial)))
        }
    }

    #[inline(always)]
    pub(super) fn program_of(&mut self, page: Page) -> Operation {
        let units = self.geometry.units_per_page;
        self.operation_on(page, |timing| timing.program(units))
    }

    /// The operation that reads `unit`, of `page` on `plane`, and when that is ready.
    #[inline(always)]
    pub(super) fn read_of(
        &mut self,
        (plane, page): (u64, Page),
        unit: Physical,
        ready: Nanos,
    ) -> Result<(Operation, Nanos)> {
        let geometry = &self.geometry;
        let has_page = |last: &Register| geometry.page_at(last.unit.0) == geometry.page_at(unit.0);
        if let Some(last) = self.planes.at(plane)?.register.filter(has_page) {
            // One command that walks through the units of a page senses it once.
            if last.reader == (self.caller.number, ready) && last.unit.0 < unit.0 {
                return Ok((self.timing.next_unit(), ready.max(last.done)));
            }
            if self.reuses_registers && self.schedule.end_of(plane) == last.done {
                return Ok((self.timing.transfer(), ready.max(last.done)));
            }
        }
        Ok((self.operation_on(page, Timing::read), ready))
    }

    /// Notes that `operation`, which was `ready` then, has read `unit` by `done`.
    #[inline(always)]
    pub(super) fn note_register(
        &mut self,
        (plane, unit): (u64, Physical),
        operation: &Operation,
        (ready, done): (Nanos, Nanos),
    ) -> Result {
        let has_whole_page = !(self.caller.is_partial && operation.senses());
        self.planes.at_mut(plane)?.register = has_whole_page.then_some(Register {
            unit,
            reader: (self.caller.number, ready),
            done,
        });
        Ok(())
    }

    /// After a program of `page`: pays for a page of parity, if that ends a stripe.
    #[inline(never)]
    pub(super) fn add_parity(&mut self, page: Page, ready: Nanos) -> Result {
        let plane = self.geometry.plane_of(page.block);
        let programs = &mut self.planes.at_mut(plane)?.programs;
        *programs += 1;
        // The planes take turns.
        if (*programs + plane).checked_rem(self.parity_stripe) == Some(0) {
            let operation = self.program_of(page);
            self.count_program(operation);
            self.stats.add(Stat::FlashParityPrograms, 1);
            self.schedule.book(plane, &operation, ready)?;
        }
        Ok(())
    }

    pub(super) fn program_padding(&mut self, plane: u64, row: u64, ready: Nanos) -> Result<Nanos> {
        let mut timing = self.timing;
        if let Some(types) = &mut self.types {
            timing = types.timing(timing, row, (false, false));
        }
        let operation = Operation {
            row: row as u16,
            ..timing.program(self.geometry.units_per_page)
        };
        self.count_program(operation);
        self.schedule.book(plane, &operation, ready)
    }
}
