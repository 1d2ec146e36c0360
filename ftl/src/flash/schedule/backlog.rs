// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The work on a plane that a host read may go ahead of.
//!
//! A timeline says when a plane is booked, and a finish time that has been given out cannot change. A
//! read that goes ahead therefore adds its time to the end of the timeline, which keeps the plane's
//! throughput exact. The backlog follows what the plane really does meanwhile, so that the next read
//! finds the right operation under way.

use crate::model::{
    base::prelude::*,
    flash::operation::{Kind, Operation},
};

/// A power of two. Past so many, operations are kept as one.
const ENTRIES: usize = 64;

/// When an operation lets a read in.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Yields {
    /// It keeps its time, since a host waits for it.
    #[default]
    Never,
    BeforeItBegins,
    WhenSuspended,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// It begins no earlier.
    start: Nanos,
    left: Nanos,
    /// It can stop after `first`, and from then on after each `step`.
    first: Nanos,
    step: Nanos,
    yields: Yields,
}

impl Entry {
    fn yields(&self) -> bool {
        self.yields != Yields::Never
    }

    fn take_in(&mut self, other: Self) {
        // The mean, so that one erase does not make all of it as slow to yield.
        self.step = Nanos((self.step + other.step).0 / 2);
        self.left = self.left + other.left;
    }
}

/// How programs and erases are suspended.
#[derive(Clone, Copy)]
pub(super) struct Suspension {
    programs: bool,
    erases: bool,
    suspend: Nanos,
    resume: Nanos,
    interval: Nanos,
    most_reads: u64,
}

impl Suspension {
    pub(super) fn of(settings: &Settings) -> Self {
        Self {
            programs: settings.get(Key::ProgramSuspend) != 0,
            erases: settings.get(Key::EraseSuspend) != 0,
            suspend: Nanos(settings.get(Key::SuspendUs)),
            resume: Nanos(settings.get(Key::ResumeUs)),
            interval: Nanos(settings.get(Key::SuspendIntervalUs)),
            most_reads: settings.get(Key::SuspendReads).wrapping_sub(1),
        }
    }

    #[inline]
    pub(super) fn applies_to(&self, kind: Kind) -> bool {
        kind == Kind::Program && self.programs || kind == Kind::Erase && self.erases
    }
}

/// Where a read goes.
pub(super) struct Turn {
    pub(super) start: Nanos,
    /// What suspending and resuming costs the plane, if the read begins a suspension.
    pub(super) overhead: Nanos,
    /// Whether an operation is suspended while it runs.
    pub(super) suspends: bool,
}

pub(super) struct Backlog<P: Platform> {
    /// A ring, in the order of booking.
    entries: P::Array<Entry>,
    head: usize,
    len: usize,
    /// How many of them never yield.
    fixed: usize,
    /// Until then the plane is busy with what has left the ring.
    busy_until: Nanos,
    /// All entries are over by then. It is `NEVER` once a read has come between them.
    over_by: Nanos,
    /// If the first entry has been interrupted: the reads that have joined the one that did so.
    joined: Option<u64>,
}

impl<P: Platform> Backlog<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            entries: memory.array::<P, _>(ENTRIES as u64)?,
            head: 0,
            len: 0,
            fixed: 0,
            busy_until: Nanos(0),
            over_by: Nanos(0),
            joined: None,
        })
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        (self.len, self.fixed, self.busy_until, self.joined) = (0, 0, Nanos(0), None);
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    fn entry(&mut self, index: usize) -> Option<&mut Entry> {
        let slot = self.entries.get_mut((self.head + index) % ENTRIES);
        slot.filter(|_| index < self.len)
    }

    /// The first entry, with the time at which it runs unless a read comes first.
    #[inline]
    fn first(&mut self) -> Option<(Entry, Nanos)> {
        let entry = *self.entry(0)?;
        Some(match entry.yields {
            Yields::Never => (entry, entry.start),
            _ => (entry, entry.start.max(self.busy_until)),
        })
    }

    #[inline]
    fn complete_first(&mut self, (entry, start): (Entry, Nanos)) {
        self.busy_until = self.busy_until.max(start + entry.left);
        self.fixed -= usize::from(entry.yields == Yields::Never);
        (self.head, self.len, self.joined) = ((self.head + 1) % ENTRIES, self.len - 1, None);
    }

    #[inline]
    fn push(&mut self, entry: Entry, now: Nanos) {
        if self.over_by <= now && !self.is_empty() {
            self.clear();
        }
        while let Some(first) = self.first().filter(|(first, at)| *at + first.left <= now) {
            self.complete_first(first);
        }
        if self.is_empty() {
            // A plane that keeps up then uses only the first few, which stay in the CPU's cache.
            (self.head, self.over_by) = (0, self.busy_until);
        }
        self.over_by = self.over_by.max(entry.start) + entry.left;
        if self.len == ENTRIES && self.make_room(entry, now) {
            return;
        }
        self.len += 1;
        self.fixed += usize::from(entry.yields == Yields::Never);
        if let Some(slot) = self.entry(self.len - 1) {
            *slot = entry;
        }
    }

    /// Returns whether the last entry has taken `entry` in. If it cannot, one goes that has ended behind
    /// a later one; or the last two that yield become one; or the first stops yielding.
    #[inline(never)]
    fn make_room(&mut self, entry: Entry, now: Nanos) -> bool {
        let can_grow = |last: &&mut Entry| last.yields() && entry.yields();
        if let Some(last) = self.entry(ENTRIES - 1).filter(can_grow) {
            last.take_in(entry);
            return true;
        }
        let has_ended = |entry: &Entry| !entry.yields() && entry.start + entry.left <= now;
        if let Some(index) = self.last_before(ENTRIES, has_ended) {
            self.remove(index);
            return false;
        }
        let later = self.last_before(ENTRIES, Entry::yields).unwrap_or(0);
        if let Some(earlier) = self.last_before(later, Entry::yields) {
            let later = self.remove(later);
            if let Some(earlier) = self.entry(earlier) {
                earlier.take_in(later);
            }
        } else if let Some(first) = self.first() {
            self.complete_first(first);
        }
        false
    }

    fn last_before(&mut self, end: usize, is_wanted: impl Fn(&Entry) -> bool) -> Option<usize> {
        (0..end).rfind(|&index| self.entry(index).is_some_and(|entry| is_wanted(entry)))
    }

    fn remove(&mut self, index: usize) -> Entry {
        let mut removed = Entry::default();
        for index in (index..self.len).rev() {
            if let Some(slot) = self.entry(index) {
                core::mem::swap(slot, &mut removed);
            }
        }
        self.len -= 1;
        self.fixed -= usize::from(!removed.yields());
        removed
    }

    /// Notes an operation that keeps its time.
    #[inline(always)]
    pub(super) fn add_fixed(&mut self, (start, end): (Nanos, Nanos), now: Nanos) {
        if self.is_empty() {
            self.busy_until = self.busy_until.max(end);
            return;
        }
        let entry = Entry {
            start,
            left: end - start,
            ..Entry::default()
        };
        self.push(entry, now);
    }

    /// Notes one that reads may go ahead of.
    #[inline]
    pub(super) fn add(
        &mut self,
        operation: &Operation,
        (start, end): (Nanos, Nanos),
        (suspension, now): (&Suspension, Nanos),
    ) {
        let (left, interval) = (end - start, suspension.interval);
        let (first, step, yields) = match suspension.applies_to(operation.kind) {
            true => (operation.bus + interval, interval, Yields::WhenSuspended),
            false => (left, left, Yields::BeforeItBegins),
        };
        let entry = Entry {
            start,
            left,
            first,
            step,
            yields,
        };
        self.push(entry, now);
    }

    /// The end of the first entry that never yields and is in the way of `start..end`.
    fn obstacle(&mut self, start: Nanos, end: Nanos) -> Option<Nanos> {
        if self.fixed == 0 {
            return None;
        }
        (0..self.len)
            .map_while(|index| self.entry(index).copied())
            .take_while(|entry| entry.start < end)
            .filter(|entry| entry.yields == Yields::Never)
            .map(|entry| entry.start + entry.left)
            .find(|&until| until > start)
    }

    /// Runs the plane until it can take `read`. If the read then goes there, [`Backlog::occupy`] follows.
    pub(super) fn turn_of(
        &mut self,
        read: &Operation,
        mut ready: Nanos,
        suspension: &Suspension,
    ) -> Turn {
        self.over_by = Nanos::NEVER;
        let mut overhead = Nanos(0);
        while let Some((entry, start)) = self.first() {
            // A transfer belongs to the read that sensed its page.
            let is_shut_out = read.kind == Kind::Read
                && entry.yields == Yields::WhenSuspended
                && self
                    .joined
                    .is_some_and(|joined| joined >= suspension.most_reads);
            if start >= ready && !is_shut_out {
                let at = ready.max(self.busy_until);
                let Some(until) = self.obstacle(at, at + read.length()) else {
                    self.joined = self.joined.map(|n| n + u64::from(read.kind == Kind::Read));
                    break;
                };
                ready = until;
                continue;
            }
            let late = (ready - start - entry.first).0;
            let run = entry.first + Nanos(late.div_ceil(entry.step.0.max(1)) * entry.step.0.max(1));
            let suspends = entry.yields == Yields::WhenSuspended;
            let cost = Nanos(suspension.suspend.0 * u64::from(suspends));
            let stop = start + run + cost;
            if entry.yields == Yields::Never || run + cost >= entry.left {
                self.complete_first((entry, start));
                continue;
            }
            if let Some(until) = self.obstacle(stop, stop + read.length()) {
                ready = until;
                continue;
            }
            let resume = Nanos(suspension.resume.0 * u64::from(suspends));
            if let Some(first) = self.entry(0) {
                (first.left, first.first) = (entry.left - run + resume, resume + entry.step);
            }
            (self.busy_until, self.joined, overhead) = (stop, Some(0), cost + resume);
            break;
        }
        let is_suspendable = |entry: &mut Entry| entry.yields == Yields::WhenSuspended;
        Turn {
            start: ready.max(self.busy_until),
            overhead,
            suspends: self.joined.is_some() && self.entry(0).is_some_and(is_suspendable),
        }
    }

    /// Notes that a read which has gone ahead has the plane until `end`.
    pub(super) fn occupy(&mut self, end: Nanos) {
        self.busy_until = end;
    }
}
