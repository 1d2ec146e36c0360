// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When a plane, a bus or the host link is busy.

use crate::model::base::prelude::*;

#[derive(Clone, Copy, Default)]
struct Gap {
    start: Nanos,
    end: Nanos,
}

impl Gap {
    fn len(&self) -> Nanos {
        self.end - self.start
    }
}

/// A resource that is free from `end` on, and in the gaps between the bookings before that.
///
/// The gaps are what keeps a booking for later from blocking an earlier free slot. When they
/// outgrow their array, the shortest is given up.
#[derive(Clone)]
pub(crate) struct Timeline<P: Platform> {
    /// `gaps[first..last]` are in use, in order of time.
    gaps: Array<P, Gap>,
    first: usize,
    last: usize,
    end: Nanos,
    /// No booking is shorter, so shorter gaps are not kept.
    shortest: Nanos,
    /// No gap is longer, and none is shorter.
    longest: Nanos,
    floor: Nanos,
}

impl<P: Platform> Timeline<P> {
    pub(crate) fn new(gaps: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            gaps: memory.array::<P, _>(gaps)?,
            first: 0,
            last: 0,
            end: Nanos(0),
            shortest: Nanos(1),
            longest: Nanos(0),
            floor: Nanos(0),
        })
    }

    /// Promises that no later booking is shorter than `length`.
    pub(crate) fn set_shortest(&mut self, length: Nanos) {
        self.shortest = length.max(Nanos(1));
    }

    /// Gives one that was made without any room for `gaps`.
    pub(crate) fn reserve(&mut self, gaps: u64, memory: &mut Memory) -> Result {
        if self.gaps.is_empty() {
            self.gaps = memory.array::<P, _>(gaps)?;
        }
        Ok(())
    }

    pub(crate) fn end(&self) -> Nanos {
        self.end
    }

    pub(crate) fn clear(&mut self) {
        (self.first, self.last, self.end) = (0, 0, Nanos(0));
    }

    fn gaps(&self) -> &[Gap] {
        self.gaps.get(self.first..self.last).unwrap_or_default()
    }

    /// The first time, from `ready` on, at which the resource is free for `length`.
    #[inline]
    pub(crate) fn earliest(&mut self, ready: Nanos, length: Nanos) -> Nanos {
        if ready >= self.end || length == Nanos(0) {
            ready
        } else if length > self.longest {
            self.end
        } else {
            self.search(ready, length).unwrap_or(self.end)
        }
    }

    #[inline(never)]
    fn search(&mut self, ready: Nanos, length: Nanos) -> Option<Nanos> {
        let gaps = self.gaps();
        let is_early = |gap: &Gap| gap.end < ready + length;
        // Mostly all are or none is, and a binary search is slow to find that out.
        let skipped = match (is_early(gaps.first()?), is_early(gaps.last()?)) {
            (false, _) => 0,
            (true, false) => gaps.partition_point(is_early),
            (true, true) => return None,
        };
        let mut longest = Nanos(0);
        for gap in gaps.iter().skip(skipped) {
            if gap.len() >= length {
                return Some(gap.start.max(ready));
            }
            longest = longest.max(gap.len());
        }
        if skipped == 0 {
            self.longest = longest;
        }
        None
    }

    /// Takes a slot that [`Timeline::earliest`] found. Nothing will be booked before `now` again.
    #[inline(always)]
    pub(crate) fn book(&mut self, start: Nanos, length: Nanos, now: Nanos) {
        if self.end <= now {
            self.book_idle(start, length, now);
        } else if start == self.end && self.gaps().first().is_none_or(|gap| gap.end > now) {
            self.end = start + length;
        } else if length > Nanos(0) {
            self.book_while_busy(start, length, now);
        }
    }

    /// The same where no booking ends after `now`.
    #[inline(always)]
    pub(crate) fn book_idle(&mut self, start: Nanos, length: Nanos, now: Nanos) {
        if length == Nanos(0) {
            return;
        }
        // All the gaps have passed, and there may be one before this.
        let gap = Gap {
            start: now,
            end: start,
        };
        (self.first, self.last) = (0, 0);
        if let (true, Some(first)) = (gap.len() >= self.shortest, self.gaps.first_mut()) {
            (*first, self.last) = (gap, 1);
        }
        (self.longest, self.floor, self.end) = (gap.len(), Nanos(0), start + length);
    }

    /// Takes the first slot from `ready` on, and returns its end.
    pub(crate) fn take(&mut self, ready: Nanos, length: Nanos, now: Nanos) -> Nanos {
        let start = self.earliest(ready, length);
        self.book(start, length, now);
        start + length
    }

    fn book_while_busy(&mut self, start: Nanos, length: Nanos, now: Nanos) {
        while self.first < self.last && self.gaps.get(self.first).is_some_and(|gap| gap.end <= now)
        {
            self.first += 1;
        }
        if start >= self.end {
            let gap = Gap {
                start: self.end,
                end: start,
            };
            match self.gaps.get_mut(self.last) {
                Some(slot) if gap.len() >= self.shortest => {
                    (*slot, self.last) = (gap, self.last + 1);
                    self.note_length(gap);
                }
                _ => self.keep(gap),
            }
            self.end = start + length;
        } else {
            self.fill(start, start + length);
        }
    }

    /// Cuts `start..end` out of the gap that holds it.
    fn fill(&mut self, start: Nanos, end: Nanos) {
        let index = self.first + self.gaps().partition_point(|gap| gap.end < end);
        let shortest = self.shortest;
        let Some(gap) = self.gaps.get_mut(index) else {
            return;
        };
        let before = Gap {
            start: gap.start,
            end: start,
        };
        gap.start = end;
        if gap.len() >= shortest {
            self.floor = self.floor.min(gap.len());
            self.keep(before);
        } else if before.len() >= shortest {
            (*gap, self.floor) = (before, self.floor.min(before.len()));
        } else {
            self.remove(index);
        }
    }

    #[inline]
    fn keep(&mut self, gap: Gap) {
        if gap.len() >= self.shortest {
            self.insert(gap);
        }
    }

    fn insert(&mut self, gap: Gap) {
        if self.last - self.first == self.gaps.len() {
            match self.shortest_under(gap.len()) {
                Some(index) => self.remove(index),
                None => return,
            }
        }
        if self.last == self.gaps.len() {
            self.gaps.copy_within(self.first..self.last, 0);
            self.last -= self.first;
            self.first = 0;
        }
        let index = self.first + self.gaps().partition_point(|other| other.end <= gap.start);
        self.gaps.copy_within(index..self.last, index + 1);
        self.last += 1;
        if let Some(slot) = self.gaps.get_mut(index) {
            *slot = gap;
        }
        self.note_length(gap);
    }

    #[inline]
    fn note_length(&mut self, gap: Gap) {
        (self.longest, self.floor) = (self.longest.max(gap.len()), self.floor.min(gap.len()));
    }

    /// The first of the shortest gaps in a full array, if that is shorter than `length`.
    fn shortest_under(&mut self, length: Nanos) -> Option<usize> {
        if length <= self.floor {
            return None;
        }
        let mut least = (Nanos::NEVER, 0);
        for (index, gap) in self.gaps.iter().enumerate() {
            if gap.len() < least.0 {
                least = (gap.len(), index);
                if least.0 == self.floor {
                    break;
                }
            }
        }
        self.floor = least.0;
        (least.0 < length).then_some(least.1)
    }

    fn remove(&mut self, index: usize) {
        if index == self.first {
            self.first += 1;
        } else {
            self.gaps.copy_within(index + 1..self.last, index);
            self.last -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::{Heap, Nothing};
    use alloc::vec;

    fn timeline(gaps: u64) -> Result<Timeline<Heap<Nothing>>> {
        let mut timeline = Timeline::new(gaps, &mut Memory::new(u64::MAX))?;
        timeline.set_shortest(Nanos(2));
        Ok(timeline)
    }

    /// Books at random. Returns how often the slot given was later than the first free one.
    fn late_bookings(gaps: u64) -> Result<u32> {
        let mut timeline = timeline(gaps)?;
        let mut random = fastrand::Rng::with_seed(1);
        let mut busy = vec![false; 100_000];
        let (mut now, mut late) = (0, 0);
        for _ in 0..5_000 {
            now += random.usize(..16);
            let (ready, length) = (now + random.usize(..600), random.usize(2..12));
            let is_free = |start: &usize| !busy.iter().skip(*start).take(length).any(|&b| b);
            let start = timeline.earliest(Nanos(ready as u64), Nanos(length as u64));
            let slot = start.0 as usize;
            assert!(slot >= ready && is_free(&slot));
            late += u32::from((ready..).find(is_free) != Some(slot));
            timeline.book(start, Nanos(length as u64), Nanos(now as u64));
            busy.iter_mut()
                .skip(slot)
                .take(length)
                .for_each(|b| *b = true);
        }
        Ok(late)
    }

    #[test]
    fn a_booking_gets_the_first_free_slot() {
        assert_eq!(late_bookings(128), Ok(0));
    }

    #[test]
    fn the_gap_that_is_given_up_is_the_first_of_the_shortest() -> Result {
        let mut timeline = timeline(8)?;
        let (mut random, mut full) = (fastrand::Rng::with_seed(1), 0);
        for now in 0..5_000 {
            let ready = timeline.end.0.saturating_sub(40) + random.u64(..60);
            timeline.take(Nanos(ready.max(now)), Nanos(random.u64(2..6)), Nanos(now));
            if timeline.gaps().len() == 8 {
                let (lengths, under) = (
                    timeline.gaps().iter().map(Gap::len),
                    Nanos(random.u64(..20)),
                );
                let first = lengths.enumerate().min_by_key(|&(_, len)| len);
                let expected = first
                    .filter(|&(_, len)| len < under)
                    .map(|(index, _)| index);
                assert_eq!(timeline.shortest_under(under), expected);
                full += 1;
            }
        }
        assert!(full > 1000);
        Ok(())
    }

    #[test]
    fn too_many_gaps_cost_time_but_never_overlap() {
        assert!(late_bookings(3).is_ok_and(|late| late > 0));
    }
}
