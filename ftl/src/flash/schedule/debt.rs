// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The garbage collection of a plane whose time has not been booked yet.
//!
//! An FTL empties a victim in one step, as far as the contents go. Its operations come here, and are
//! booked one by one: a share after each page that the plane programs for the host, and the rest
//! once the plane has been idle for a while. Only sums are kept, so operations of one kind all take their mean time.

use crate::model::{
    base::prelude::*,
    flash::operation::{Kind, Operation},
};

/// The operations of one kind.
#[derive(Clone, Copy, Default)]
struct Account {
    count: u64,
    sum: Operation,
    /// The count and the mean when the pace was set.
    planned: u64,
    mean: Operation,
}

impl Account {
    fn plan(&mut self, kind: Kind) {
        let mean = |sum: Nanos| Nanos(sum.0 / self.count.max(1));
        self.mean = Operation {
            before: mean(self.sum.before),
            bus: mean(self.sum.bus),
            after: mean(self.sum.after),
            kind,
            ..Operation::default()
        };
        (self.planned, self.sum.kind) = (self.count, kind);
    }

    /// The last one takes what the divisions have left.
    #[inline(always)]
    fn take(&mut self) -> Operation {
        self.count = self.count.saturating_sub(1);
        let taken = if self.count == 0 { self.sum } else { self.mean };
        self.sum.before = self.sum.before - taken.before;
        self.sum.bus = self.sum.bus - taken.bus;
        self.sum.after = self.sum.after - taken.after;
        let row = self.count as u16;
        Operation { row, ..taken }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Debt {
    reads: Account,
    programs: Account,
    erases: Account,
    /// The length of all of them.
    pub(super) time: Nanos,
    /// The most `time` that the pace allows, which falls by `step` with each of the host's pages.
    limit: Nanos,
    step: Nanos,
    /// The next one begins no earlier.
    pub(super) ready: Nanos,
    /// The end of the last one that was booked because the plane was idle.
    pub(super) idle_until: Option<Nanos>,
    /// When the data that supersedes the victims' is on flash.
    superseded: Nanos,
    /// When the block that the host's pages go to has been erased.
    pub(super) erased: Nanos,
}

impl Debt {
    #[inline]
    pub(super) fn is_paid(&self) -> bool {
        self.reads.count | self.programs.count | self.erases.count == 0
    }

    /// When the next one begins without a host's page, on a plane that is booked until `end`.
    #[inline]
    pub(super) fn idle_start(&self, end: Nanos, idle_after: Nanos) -> Nanos {
        match end.max(self.ready) {
            free if self.idle_until == Some(free) => free,
            free => free + idle_after,
        }
    }

    /// The victims that have not been erased.
    pub(super) fn victims(&self) -> u64 {
        self.erases.count
    }

    #[inline(always)]
    pub(super) fn add(&mut self, operation: &Operation, ready: Nanos) {
        let (account, earliest) = match operation.kind {
            Kind::Read | Kind::Transfer => (&mut self.reads, &mut self.ready),
            Kind::Program => (&mut self.programs, &mut self.ready),
            Kind::Erase => (&mut self.erases, &mut self.superseded),
        };
        *earliest = ready.max(*earliest);
        account.count += u64::from(operation.kind != Kind::Transfer || account.count == 0);
        account.sum.before = account.sum.before + operation.before;
        account.sum.bus = account.sum.bus + operation.bus;
        account.sum.after = account.sum.after + operation.after;
        self.time = self.time + operation.length();
    }

    /// Spreads all of it, from `now` on, over the host's next `pages`.
    pub(super) fn set_pace(&mut self, pages: u64, now: Nanos) {
        self.reads.plan(Kind::Read);
        self.programs.plan(Kind::Program);
        self.erases.plan(Kind::Erase);
        self.ready = self.ready.max(now);
        (self.limit, self.step) = (self.time, Nanos(self.time.0.div_ceil(pages.max(1))));
    }

    #[inline]
    pub(super) fn note_host_page(&mut self) {
        self.limit = self.limit - self.step;
    }

    #[inline]
    pub(super) fn is_behind(&self) -> bool {
        self.time > self.limit || self.limit == Nanos(0) && !self.is_paid()
    }

    /// Takes operations one after the other from `start` on, as long as any would end by `until`.
    /// Returns the end of the last, if there was one.
    pub(super) fn pay_between(&mut self, start: Nanos, until: Nanos) -> Option<Nanos> {
        if self.superseded > start {
            return None;
        }
        let owed = self.time;
        if start + owed <= until {
            (self.reads, self.programs, self.erases) = Default::default();
            self.time = Nanos(0);
        } else {
            // The last of a kind is longer than the mean, by under a nanosecond for each part of each.
            let longest = [self.reads, self.programs, self.erases]
                .map(|of| of.mean.length() + Nanos(3 * of.planned));
            let latest = until - longest.into_iter().max().unwrap_or_default();
            while start + (owed - self.time) < latest && !self.is_paid() {
                self.take();
            }
        }
        (self.time < owed || self.is_paid()).then(|| {
            self.ready = start + (owed - self.time);
            self.ready
        })
    }

    /// The next operation, and when it is ready: a page's reads, its program, and after each
    /// victim's share of the pages an erase.
    #[inline(always)]
    pub(super) fn take(&mut self) -> (Operation, Nanos) {
        let (reads, programs, erases) = (&mut self.reads, &mut self.programs, &mut self.erases);
        let is_emptied = erases.count > 0
            && (programs.count > 0 || reads.count == 0)
            && programs.count * erases.planned <= (erases.count - 1) * programs.planned;
        let is_read = reads.count > 0
            && (programs.count == 0
                || reads.count * programs.planned > (programs.count - 1) * reads.planned);
        let (operation, ready) = if is_emptied {
            (erases.take(), self.ready.max(self.superseded))
        } else if is_read {
            (reads.take(), self.ready)
        } else {
            (programs.take(), self.ready)
        };
        self.time = self.time - operation.length();
        (operation, ready)
    }
}
