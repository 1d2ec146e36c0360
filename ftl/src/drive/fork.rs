// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Forks: a second drive in the same state, which shares the data and the tables of the first.

use super::{Control, Drive};
use crate::model::prelude::*;

impl<P: Platform + Clone> Drive<P> {
    /// A drive that answers every command as this one would. It has no recording and no crash log.
    ///
    /// It costs what an empty drive does, whatever this one holds. Each of the two then copies a piece of a
    /// table when it first changes that. Each counts all that it holds against its own `ram_limit`.
    pub fn fork(&mut self) -> Result<P::Boxed<Self>> {
        P::check_headroom(self.empty_bytes)?;
        self.is_forked = true;
        let mut fork = off_stack::<P, _>(|| Ok(self.duplicate()))?;
        fork.update_is_watched();
        Ok(fork.0)
    }

    fn duplicate(&self) -> Self {
        Self {
            config: self.config.clone(),
            queue: self.queue.clone(),
            flash: self.flash.clone(),
            ftl: self.ftl.clone(),
            controller: self.controller.clone(),
            zones: self.zones.clone(),
            write_buffer: self.write_buffer.clone(),
            page_buffer: self.page_buffer.clone(),
            transactions: self.transactions.clone(),
            back_pressure: self.back_pressure.clone(),
            read_faults: self.read_faults.clone(),
            bad_ranges: self.bad_ranges.clone(),
            meter: self.meter.clone(),
            recorder: None,
            log: None,
            is_new: false,
            ..*self
        }
    }
}

impl<P: Platform> Drive<P> {
    /// Readies a fork for the host of the `old` drive. What its parent's host had open or armed ends, and its
    /// counters are cleared. The numbers by which the new host notices cuts and changes go on from the old ones.
    pub fn take_over_from(&mut self, old: &Self) {
        self.abort_all(|_| true);
        self.call_off_cut();
        self.flash.set_cuts(old.flash.cuts());
        self.changes = old.changes + 1;
        self.transactions.continue_owners(&old.transactions);
        self.reset_stats();
    }

    /// Makes all that it has taken durable, and leaves it as a power cut and the recovery then would.
    /// That needs no scan of the flash, since the map is already what the scan would make.
    pub(super) fn restart(&mut self) -> Result {
        self.forget_transactions_and_barrier();
        self.control(Control::Quiesce, self.now)?;
        self.close_zones()
    }
}
