// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The work on a plane that a host read may go ahead of.
//!
//! A timeline says when a plane is booked, and a finish time that has been given out cannot change. A
//! read that goes ahead therefore adds its time to the end of the timeline, which keeps the plane's
//! throughput exact. The backlog follows what the plane really does meanwhile, so that the next read
//! finds the right operation under way.

use super::{
    spans::{share, Spans},
    Priority,
};
use crate::model::{
    base::prelude::*,
    flash::operation::{Kind, Operation},
};

/// One for each bit of a word. Past so many, operations are kept as one.
const ENTRIES: usize = u64::BITS as usize;

/// The bits of the first `count` entries.
#[inline]
fn below(count: usize) -> u64 {
    !u64::MAX.checked_shl(count as u32).unwrap_or(0)
}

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
    /// The nanoseconds of `left` that [`Backlog::mark`] has called garbage collection.
    collection: u32,
}

impl Entry {
    fn yields(&self) -> bool {
        self.yields != Yields::Never
    }

    fn take_in(&mut self, other: Self) {
        // The mean, so that one erase does not make all of it as slow to yield.
        self.step = Nanos((self.step + other.step).0 / 2);
        self.left = self.left + other.left;
        self.collection = self.collection.saturating_add(other.collection);
    }

    /// Its garbage collection in so much `time`.
    fn collection_in(&self, time: Nanos) -> Nanos {
        share(Nanos(self.collection.into()), time, self.left)
    }

    fn set_collection(&mut self, time: Nanos) {
        self.collection = time.0.try_into().unwrap_or(u32::MAX);
    }
}

/// How programs and erases are suspended.
#[derive(Clone, Copy, Default)]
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
    fn applies_to(&self, kind: Kind) -> bool {
        kind == Kind::Program && self.programs || kind == Kind::Erase && self.erases
    }

    /// Whether reads may go ahead of such an operation.
    #[inline]
    pub(super) fn yields(&self, priority: Priority, kind: Kind) -> bool {
        priority == Priority::Background || self.applies_to(kind)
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

#[derive(Clone)]
pub(super) struct Backlog<P: Platform> {
    /// A ring, in the order of booking.
    entries: Array<P, Entry>,
    head: usize,
    len: usize,
    /// A bit for each of them, from the first up, that is set if it yields.
    yielding: u64,
    /// Until then the plane is busy with what has left the ring.
    busy_until: Nanos,
    /// All entries are over by then. It is `NEVER` once a read has come between them.
    over_by: Nanos,
    /// The first entry ends no earlier.
    first_ends: Nanos,
    /// If the first entry has been interrupted: the reads that have joined the one that did so.
    joined: Option<u64>,
}

impl<P: Platform> Backlog<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            entries: memory.array::<P, _>(ENTRIES as u64)?,
            head: 0,
            len: 0,
            yielding: 0,
            busy_until: Nanos(0),
            over_by: Nanos(0),
            first_ends: Nanos(0),
            joined: None,
        })
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        (self.len, self.yielding, self.busy_until, self.joined) = (0, 0, Nanos(0), None);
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
        self.yielding >>= 1;
        (self.head, self.len, self.joined) = ((self.head + 1) % ENTRIES, self.len - 1, None);
    }

    /// A bit for each entry that never yields.
    #[inline]
    fn fixed(&self) -> u64 {
        !self.yielding & below(self.len)
    }

    /// Inlined, since an entry that goes through the stack waits for every store before it.
    #[inline(always)]
    fn push(&mut self, entry: Entry, now: Nanos) {
        if self.over_by <= now {
            if !self.is_empty() {
                self.clear();
            }
        } else if self.first_ends <= now {
            self.run_until(now);
        }
        if self.is_empty() {
            // A plane that keeps up then uses only the first few, which stay in the CPU's cache.
            (self.head, self.over_by) = (0, self.busy_until);
            self.first_ends = entry.start + entry.left;
        }
        self.over_by = self.over_by.max(entry.start) + entry.left;
        if self.len == ENTRIES {
            if let Some(last) = self.entry(ENTRIES - 1) {
                if last.yields() && entry.yields() {
                    return last.take_in(entry);
                }
            }
            self.make_room(now);
        }
        let index = self.len % ENTRIES;
        self.len = index + 1;
        self.yielding |= u64::from(entry.yields()) << index;
        if let Some(slot) = self.entry(index) {
            *slot = entry;
        }
    }

    #[inline(never)]
    fn run_until(&mut self, now: Nanos) {
        while let Some((first, start)) = self.first() {
            self.first_ends = start + first.left;
            if self.first_ends > now {
                return;
            }
            self.complete_first((first, start));
        }
    }

    /// The first that never yields goes, if it has ended behind a later one; or the last two that yield
    /// become one; or the first stops yielding. A plane that is behind does this for every operation.
    #[inline(never)]
    fn make_room(&mut self, now: Nanos) {
        let fixed = self.fixed().trailing_zeros() as usize;
        let has_ended = |entry: &mut Entry| entry.start + entry.left <= now;
        if self.entry(fixed).is_some_and(has_ended) {
            self.remove(fixed);
            return;
        }
        let last = |entries: u64| entries.checked_ilog2().map(|index| index as usize);
        let later = last(self.yielding).unwrap_or(0);
        if let Some(earlier) = last(self.yielding & below(later)) {
            let later = self.remove(later);
            if let Some(earlier) = self.entry(earlier) {
                earlier.take_in(later);
            }
        } else if let Some(first) = self.first() {
            self.complete_first(first);
            self.first_ends = Nanos(0);
        }
    }

    /// Closes the gap from the nearer end.
    fn remove(&mut self, index: usize) -> Entry {
        let removed = self.entry(index).copied().unwrap_or_default();
        let (head, len) = (self.head, self.len);
        let Some(ring) = self.entries.first_chunk_mut::<ENTRIES>() else {
            return removed;
        };
        let mut shift = |from: usize, to: usize| {
            let from = (head + from) % ENTRIES;
            ring.copy_within(from..from + 1, (head + to) % ENTRIES);
        };
        if index < len / 2 {
            (0..index).rev().for_each(|at| shift(at, at + 1));
            self.head = (head + 1) % ENTRIES;
        } else {
            (index + 1..len).for_each(|at| shift(at, at - 1));
        }
        self.len -= 1;
        self.yielding = (self.yielding & below(index)) | ((self.yielding >> 1) & !below(index));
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
    #[inline(always)]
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
            collection: 0,
        };
        self.push(entry, now);
    }

    /// Says that so much `time` of what has just been added is garbage collection.
    pub(super) fn mark(&mut self, time: Nanos) {
        if let Some(last) = self.entry(self.len.wrapping_sub(1)) {
            last.set_collection(last.left.min(Nanos(last.collection.into()) + time));
        }
    }

    /// The end of the first entry that never yields and is in the way of `start..end`.
    fn obstacle(&mut self, start: Nanos, end: Nanos) -> Option<Nanos> {
        if self.fixed() == 0 {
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
    /// The garbage collection that runs meanwhile is added to `collected`.
    pub(super) fn turn_of(
        &mut self,
        read: &Operation,
        (mut ready, now): (Nanos, Nanos),
        suspension: &Suspension,
        mut collected: Option<&mut Spans<P>>,
    ) -> Turn {
        (self.over_by, self.first_ends) = (Nanos::NEVER, Nanos(0));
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
                if let Some(collected) = &mut collected {
                    let busy = entry.collection_in(entry.left);
                    collected.add((start, start + entry.left), busy, now);
                }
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
                if let Some(collected) = collected {
                    collected.add((start, stop), entry.collection_in(stop - start), now);
                    first.set_collection(entry.collection_in(first.left));
                }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::{Heap, Nothing};
    use alloc::vec::Vec;

    #[test]
    fn a_full_ring_keeps_its_order_and_its_bits() -> Result {
        let mut removed = 0;
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut backlog = Backlog::<Heap<Nothing>>::new(&mut Memory::new(u64::MAX))?;
            let (share, pace) = (random.u8(1..8), random.u64(1..20));
            for step in 0..2000 {
                let entry = Entry {
                    start: Nanos(step * 10),
                    left: Nanos(10),
                    yields: match random.u8(..8) < share {
                        true => Yields::BeforeItBegins,
                        false => Yields::Never,
                    },
                    ..Entry::default()
                };
                backlog.push(entry, Nanos(step * pace / 2));
                let starts = |backlog: &mut Backlog<_>| {
                    Vec::from_iter((0..).map_while(|at| backlog.entry(at).map(|of| of.start)))
                };
                let mut expected = starts(&mut backlog);
                assert!(expected.is_sorted(), "seed {seed}");
                if backlog.len == ENTRIES && random.bool() {
                    let index = random.usize(..ENTRIES);
                    assert_eq!(backlog.remove(index).start, expected.remove(index));
                    assert_eq!(starts(&mut backlog), expected, "seed {seed}");
                    removed += 1;
                }
                for index in 0..ENTRIES {
                    let yields = backlog.entry(index).is_some_and(|entry| entry.yields());
                    assert_eq!((backlog.yielding >> index) & 1 == 1, yields, "seed {seed}");
                }
            }
        }
        assert!(removed > 1000);
        Ok(())
    }
}
