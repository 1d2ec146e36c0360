// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Paced garbage collection: when each plane's [`Debt`] is booked.

use super::{
    booking::{place, NO_LANE},
    debt::Debt,
    Schedule,
};
use crate::model::{
    base::prelude::*,
    flash::operation::{Kind, Operation},
};

#[derive(Clone)]
pub(super) struct Pacing<P: Platform> {
    is_on: bool,
    /// The victims that a plane may still owe when it chooses another.
    lag: u64,
    /// How long a plane is idle before it goes ahead of the pace.
    idle_after: Nanos,
    packages: usize,
    /// For each plane.
    debts: Array<P, Debt>,
    /// For each channel: until then none of its planes is idle and in debt.
    busy_until: Array<P, Nanos>,
    /// The plane whose garbage is being collected, and whether that has added to its debt.
    collecting: Option<(u64, bool)>,
    /// About when idle planes will have paid all, if any may be in debt.
    paid_at: Nanos,
}

impl<P: Platform> Pacing<P> {
    pub(super) fn new(config: &Config, memory: &mut Memory) -> Result<Self> {
        let get = |key| config.settings.get(key);
        Ok(Self {
            is_on: get(Key::GcMode) == 0,
            lag: get(Key::GcStartBlocks).saturating_sub(get(Key::GcHardBlocks) + 1),
            idle_after: Nanos(get(Key::IdleAfterUs)),
            packages: config.geometry.packages as usize,
            debts: memory.array::<P, _>(config.geometry.planes)?,
            busy_until: memory.array::<P, _>(config.geometry.channels)?,
            collecting: None,
            paid_at: Nanos::NEVER,
        })
    }

    pub(super) fn clear(&mut self) {
        self.debts.fill(Debt::default());
        self.busy_until.fill(Nanos(0));
        self.paid_at = Nanos::NEVER;
    }

    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.paid_at == Nanos::NEVER && !(self.is_on && self.is_collecting())
    }

    #[inline]
    pub(super) fn is_collecting(&self) -> bool {
        self.collecting.is_some()
    }
}

impl<P: Platform> Schedule<P> {
    /// The operations on `plane` are garbage collection, until [`Schedule::end_collection`].
    pub(in crate::model::flash) fn begin_collection(&mut self, plane: u64) {
        self.pacing.collecting = Some((plane, false));
    }

    /// They have made `room` for so many of the host's pages.
    pub(in crate::model::flash) fn end_collection(&mut self, room: u64) {
        let Some((plane, true)) = self.pacing.collecting.take() else {
            return;
        };
        let (end, pacing) = (self.end_of(plane), &mut self.pacing);
        let channel = self.seats.at(plane).map_or(0, |seat| seat.channel.into());
        let (Ok(debt), Ok(busy_until)) = (
            pacing.debts.at_mut(plane),
            pacing.busy_until.at_mut(channel),
        ) else {
            return;
        };
        debt.set_pace(room * (1 + pacing.lag), self.now);
        let start = debt.idle_start(end, pacing.idle_after);
        *busy_until = start.min(*busy_until);
        pacing.paid_at = match pacing.paid_at {
            Nanos::NEVER => start + debt.time,
            other => other.max(start + debt.time),
        };
    }

    fn idle_start(&self, plane: u64, debt: &Debt) -> Nanos {
        debt.idle_start(self.end_of(plane), self.pacing.idle_after)
    }

    /// Books the next operation that `plane` owes. No gap before `now` is needed again.
    #[inline]
    fn pay(&mut self, plane: u64, now: Nanos) -> Result {
        let (operation, ready) = self.pacing.debts.at_mut(plane)?.take();
        let times = (ready.max(now), now);
        let done = self.book_owed(plane, &operation, times)?;
        self.pacing.debts.at_mut(plane)?.ready = done;
        Ok(())
    }

    /// The same for as long as `is_due` says. Returns whether it has booked any.
    #[inline(always)]
    fn pay_while(&mut self, plane: u64, is_due: impl Fn(&Debt) -> bool) -> Result<bool> {
        let has_any = is_due(self.pacing.debts.at(plane)?);
        if has_any && self.buses.is_empty() && self.groups.is_empty() && self.waits.is_none() {
            return self.pay_alone(plane, is_due).map(|()| true);
        }
        while is_due(self.pacing.debts.at(plane)?) {
            self.pay(plane, self.now)?;
        }
        Ok(has_any)
    }

    /// That, more quickly, for a plane that shares nothing and is not watched.
    #[inline(never)]
    fn pay_alone(&mut self, plane: u64, is_due: impl Fn(&Debt) -> bool) -> Result {
        let (debt, now) = (self.pacing.debts.at_mut(plane)?, self.now);
        let lane = self.lanes.at_mut(plane)?.as_mut().ok_or(NO_LANE)?;
        while is_due(debt) {
            let (operation, ready) = debt.take();
            let busy = place(&mut lane.timeline, None, &operation, (ready.max(now), now));
            lane.backlog.add(&operation, busy, (&self.suspension, now));
            debt.ready = busy.1;
        }
        Ok(())
    }

    /// For an idle plane that shares nothing: books as one all that it does from `start` and ends by `until`.
    fn pay_past(&mut self, plane: u64, start: Nanos, until: Nanos) -> Result<bool> {
        let Some(end) = self.pacing.debts.at_mut(plane)?.pay_between(start, until) else {
            return Ok(false);
        };
        let operation = Operation {
            after: end - start,
            ..Operation::default()
        };
        self.book_owed(plane, &operation, (start, start))?;
        Ok(true)
    }

    /// Books what the idle planes of `channel` have begun before `until`, in the order of time.
    ///
    /// That comes before any other booking on the channel, whose past is forgotten only then.
    #[inline(never)]
    fn catch_up(&mut self, channel: usize, until: Nanos) -> Result {
        let is_simple = self.buses.is_empty() && self.groups.is_empty() && until != Nanos::NEVER;
        let (packages, planes) = (self.pacing.packages.max(1), self.seats.len());
        let channels = self.pacing.busy_until.len().max(1);
        loop {
            P::relax();
            let mut first = (Nanos::NEVER, 0);
            for package in (channel..packages).step_by(channels) {
                for plane in (package as u64..planes as u64).step_by(packages) {
                    let debt = self.pacing.debts.at(plane)?;
                    if !debt.is_paid() {
                        first = first.min((self.idle_start(plane, debt), plane));
                    }
                }
            }
            let (start, plane) = first;
            if start >= until {
                *self.pacing.busy_until.at_mut(channel as u64)? = start;
                return Ok(());
            }
            if !(is_simple && self.pay_past(plane, start, until)?) {
                self.pay(plane, start)?;
            }
            let debt = self.pacing.debts.at_mut(plane)?;
            debt.idle_until = Some(debt.ready);
        }
    }

    /// [`Schedule::book`] where a plane may be in debt.
    #[inline(always)]
    pub(super) fn book_paced(
        &mut self,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
    ) -> Result<Nanos> {
        if self.pacing.collecting == Some((plane, true)) && !operation.has_spike {
            self.pacing.debts.at_mut(plane)?.add(operation, ready);
            return Ok(ready);
        }
        self.book_beside_debt(plane, operation, ready)
    }

    fn book_beside_debt(
        &mut self,
        plane: u64,
        operation: &Operation,
        ready: Nanos,
    ) -> Result<Nanos> {
        let (channel, now) = (self.seats.at(plane)?.channel, self.now);
        let is_collecting = self.pacing.is_collecting();
        // A debt that is growing has no pace yet.
        let is_growing = matches!(self.pacing.collecting, Some((_, true)));
        if *self.pacing.busy_until.at(channel.into())? < now && !is_growing {
            self.catch_up(channel.into(), now)?;
        }
        // A spike is not to be lost in a mean.
        if self.pacing.collecting == Some((plane, false)) && !operation.has_spike {
            return self.begin_debt(plane, operation, ready);
        }
        if operation.kind != Kind::Program || is_collecting {
            return self.book_now(plane, operation, ready);
        }
        let erased = self.pacing.debts.at(plane)?.erased;
        let done = self.book_now(plane, operation, ready.max(erased))?;
        self.pacing.debts.at_mut(plane)?.note_host_page();
        self.pay_while(plane, Debt::is_behind)?;
        Ok(done)
    }

    /// The plane takes an erased block for the new victim, and must not fall below the hard level.
    #[inline(never)]
    fn begin_debt(&mut self, plane: u64, operation: &Operation, ready: Nanos) -> Result<Nanos> {
        let lag = self.pacing.lag;
        let is_too_deep = |debt: &Debt| debt.victims() > lag || lag == 0 && !debt.is_paid();
        let is_at_hard_level = self.pay_while(plane, is_too_deep)? || lag == 0;
        let debt = self.pacing.debts.at_mut(plane)?;
        if is_at_hard_level {
            debt.erased = debt.ready;
        }
        debt.add(operation, ready);
        self.pacing.collecting = Some((plane, true));
        Ok(ready)
    }

    /// When the last plane in debt will have paid, if nothing else comes and no bus holds it up.
    pub(super) fn paid_at(&self) -> Option<Nanos> {
        let debts = (0..).zip(self.pacing.debts.iter());
        debts
            .filter(|(_, debt)| !debt.is_paid())
            .map(|(plane, debt)| self.idle_start(plane, debt) + debt.time)
            .max()
    }

    /// From when on [`Schedule::pay_until`] is worth a call, unless an operation comes first.
    #[inline]
    pub(in crate::model::flash) fn next_due(&self) -> Nanos {
        self.pacing.paid_at + Nanos(1)
    }

    /// Books all that idle planes have begun before `until`.
    pub(in crate::model::flash) fn pay_until(&mut self, until: Nanos) -> Result {
        for channel in 0..self.pacing.busy_until.len() {
            P::relax();
            self.catch_up(channel, until)?;
        }
        self.pacing.paid_at = self.paid_at().unwrap_or(Nanos::NEVER);
        Ok(())
    }

    /// Books all debts, as if every plane had long been idle.
    pub(in crate::model::flash) fn pay_all(&mut self) -> Result {
        self.pay_until(self.now)?;
        for plane in 0..self.pacing.debts.len() as u64 {
            let end = self.end_of(plane).max(self.now);
            let debt = self.pacing.debts.at_mut(plane)?;
            if !debt.is_paid() {
                debt.ready = debt.ready.max(end);
                debt.idle_until = Some(debt.ready);
            }
        }
        self.pay_until(Nanos::NEVER)
    }

    /// The victims whose erase has not been booked.
    pub(in crate::model::flash) fn owed_erases(&self) -> u64 {
        self.pacing.debts.iter().map(Debt::victims).sum()
    }
}
