// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When a plane or a bus is taken up by garbage collection, in a fixed amount of memory.

use crate::model::base::prelude::*;

/// Past so many that are not over, neighbours are kept as one, with their busy time spread evenly.
const SPANS: u64 = 256;

/// `time` × `part` / `whole`, without the 128-bit division that the kernel lacks.
pub(super) fn share(time: Nanos, part: Nanos, whole: Nanos) -> Nanos {
    if time == whole || part == whole {
        return Nanos(if time == whole { part.0 } else { time.0 });
    }
    let shift = time.0.leading_zeros() + part.0.leading_zeros();
    let shift = u64::BITS.saturating_sub(shift).min(u64::BITS - 1);
    Nanos(time.0.saturating_mul(part.0 >> shift) / (whole.0 >> shift).max(1))
}

#[derive(Clone, Copy, Default)]
struct Span {
    start: Nanos,
    end: Nanos,
    busy: Nanos,
}

impl Span {
    fn len(&self) -> Nanos {
        self.end - self.start
    }

    /// Whether the two overlap, or can be one without loss.
    fn joins(&self, other: &Self) -> bool {
        let are_solid = self.busy == self.len() && other.busy == other.len();
        let (start, end) = (self.start.max(other.start), self.end.min(other.end));
        start < end || start == end && are_solid
    }

    fn with(self, other: Self) -> Self {
        let (start, end) = (self.start.min(other.start), self.end.max(other.end));
        let busy = (self.busy + other.busy).min(end - start);
        Self { start, end, busy }
    }
}

#[derive(Clone)]
pub(super) struct Spans<P: Platform> {
    /// `spans[..len]` are in order of time, and do not overlap.
    spans: Array<P, Span>,
    len: usize,
}

impl<P: Platform> Spans<P> {
    pub(super) fn new(memory: &mut Memory) -> Result<Self> {
        let spans = memory.array::<P, _>(SPANS)?;
        Ok(Self { spans, len: 0 })
    }

    fn spans(&self) -> &[Span] {
        self.spans.get(..self.len).unwrap_or_default()
    }

    /// The busy time between `from` and `to`.
    pub(super) fn within(&self, from: Nanos, to: Nanos) -> Nanos {
        if from >= to {
            return Nanos(0);
        }
        let over = self.spans().partition_point(|span| span.end <= from);
        let spans = self.spans().iter().skip(over);
        let part = |span: &Span| span.end.min(to) - span.start.max(from);
        spans
            .take_while(|span| span.start < to)
            .map(|span| share(span.busy, part(span), span.len()))
            .fold(Nanos(0), |sum, busy| sum + busy)
    }

    /// Notes that it is `busy` for so long between `start` and `end`. Nothing before `now` is asked for again.
    pub(super) fn add(&mut self, (start, end): (Nanos, Nanos), busy: Nanos, now: Nanos) {
        let busy = busy.min(end - start);
        if busy == Nanos(0) || end <= now {
            return;
        }
        if self.len == self.spans.len() {
            self.make_room(now);
        }
        let mut new = Span { start, end, busy };
        let is_before = |span: &Span| span.end <= start && !span.joins(&new);
        let first = self.spans().partition_point(is_before);
        let mut next = first;
        while let Some(span) = self.spans().get(next).filter(|span| span.joins(&new)) {
            (new, next) = (new.with(*span), next + 1);
        }
        self.spans.copy_within(next..self.len, first + 1);
        self.len = self.len + first + 1 - next;
        if let Some(slot) = self.spans.get_mut(first) {
            *slot = new;
        }
    }

    /// Cuts the time from `start` to `end` out of the first span that has any of it.
    pub(super) fn take_out(&mut self, (start, end): (Nanos, Nanos), now: Nanos) {
        let index = self.spans().partition_point(|span| span.end <= start);
        let found = self.spans.get_mut(index).filter(|_| index < self.len);
        let Some(span) = found.filter(|span| span.start < end) else {
            return;
        };
        let old = *span;
        span.end = start.max(old.start);
        span.busy = share(old.busy, span.len(), old.len());
        let rest = share(old.busy, old.end - end, old.len());
        self.add((end, old.end), rest, now);
    }

    /// Drops those that are over. If there are none, it joins neighbours until about half are left.
    fn make_room(&mut self, now: Nanos) {
        let over = self.spans().partition_point(|span| span.end <= now);
        if over > 0 {
            self.spans.copy_within(over..self.len, 0);
            self.len -= over;
            return;
        }
        let ends = self.spans().first().zip(self.spans().last());
        let all = ends.map_or(Nanos(0), |(first, last)| last.end - first.start);
        let (longest, mut kept) = (Nanos(all.0 / (SPANS / 4)), 0);
        for index in 1..self.len {
            let span = self.spans.get(index).copied().unwrap_or_default();
            match self.spans.get_mut(kept..kept + 2) {
                Some([last, _]) if span.end - last.start <= longest => *last = last.with(span),
                Some([_, next]) => (*next, kept) = (span, kept + 1),
                _ => {}
            }
        }
        self.len = kept + 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::{Heap, Nothing};
    use alloc::vec;

    /// Adds `count` spans at random. Returns the largest error of a sum, in thousandths of all the time.
    fn worst_error(count: usize) -> Result<usize> {
        let mut spans = Spans::<Heap<Nothing>>::new(&mut Memory::new(u64::MAX))?;
        let (mut random, mut busy) = (fastrand::Rng::with_seed(1), vec![false; 20 * count]);
        let nanos = |time: usize| Nanos(time as u64);
        let mut slots = alloc::vec::Vec::from_iter(0..2 * count);
        random.shuffle(&mut slots);
        for slot in slots.into_iter().take(count) {
            let (start, len) = (10 * slot, random.usize(1..=10));
            spans.add((nanos(start), nanos(start + len)), nanos(len), Nanos(0));
            busy.iter_mut()
                .skip(start)
                .take(len)
                .for_each(|b| *b = true);
        }
        let errors = (0..200).map(|_| {
            let (from, len) = (random.usize(..busy.len()), random.usize(..busy.len()));
            let exact = busy.iter().skip(from).take(len).filter(|&&b| b).count();
            exact.abs_diff(spans.within(nanos(from), nanos(from + len)).0 as usize)
        });
        Ok((errors.max().unwrap_or(0) * 1000).div_ceil(busy.len()))
    }

    #[test]
    fn sums_are_exact_while_the_spans_fit_and_close_after_that() {
        assert_eq!(worst_error(250), Ok(0));
        assert!(worst_error(5000).is_ok_and(|error| (1..=3).contains(&error)));
    }

    #[test]
    fn a_share_of_hours_does_not_overflow() {
        let hours = |count: u64| Nanos(count * 3_600_000_000_000);
        assert!(share(hours(3), hours(2), hours(6)).0.abs_diff(hours(1).0) < hours(1).0 >> 18);
    }
}
