// SPDX-License-Identifier: GPL-2.0 OR MIT

//! So many of a thing, such as processor cores or buffers, and when each is free again.

use super::storage::Array;
use crate::model::{
    error::Result,
    memory::{Memory, Platform},
    types::Nanos,
};

/// Those that have not been taken.
#[derive(Clone)]
pub(crate) struct ResourcePool<P: Platform> {
    /// A binary min-heap of the times of those that may still be in use.
    free_at: Array<P, Nanos>,
    len: usize,
    /// The number of the others.
    unused: usize,
}

impl<P: Platform> ResourcePool<P> {
    /// With a `size` of 0 there is no limit.
    pub(crate) fn new(size: u64, memory: &mut Memory) -> Result<Self> {
        Ok(Self {
            free_at: memory.array::<P, _>(size)?,
            len: 0,
            unused: size as usize,
        })
    }

    pub(crate) fn size(&self) -> u64 {
        self.free_at.len() as u64
    }

    /// Makes all that have not been taken free from the start of time.
    pub(crate) fn clear(&mut self) {
        self.unused += core::mem::take(&mut self.len);
    }

    /// Forgets the times up to `now`, before which none is wanted again. That keeps the heap small.
    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        while self.len > 0 && self.at(0) <= now {
            self.pop();
            self.unused += 1;
        }
    }

    #[inline]
    fn at(&self, index: usize) -> Nanos {
        let time = self.free_at.get(index).filter(|_| index < self.len);
        time.copied().unwrap_or(Nanos::NEVER)
    }

    /// Takes the one that is free first, and returns from when it is.
    #[inline]
    pub(crate) fn take(&mut self) -> Nanos {
        if self.unused == 0 {
            return self.pop();
        }
        self.unused -= 1;
        Nanos(0)
    }

    fn pop(&mut self) -> Nanos {
        let Some(last) = self.len.checked_sub(1) else {
            return Nanos(0);
        };
        let first = self.at(0);
        self.free_at.swap(0, last);
        self.len = last;
        let mut index = 0;
        loop {
            let left = 2 * index + 1;
            let child = left + usize::from(self.at(left + 1) < self.at(left));
            if self.at(child) >= self.at(index) {
                return first;
            }
            self.free_at.swap(index, child);
            index = child;
        }
    }

    /// Gives back one that was taken, and is in use `until` then.
    #[inline]
    pub(crate) fn give_back(&mut self, until: Nanos) {
        let mut index = self.len;
        let Some(slot) = self.free_at.get_mut(index) else {
            return;
        };
        (*slot, self.len) = (until, index + 1);
        while index > 0 && self.at((index - 1) / 2) > until {
            self.free_at.swap(index, (index - 1) / 2);
            index = (index - 1) / 2;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::{Heap, Nothing};
    use alloc::vec;

    #[test]
    fn the_one_that_is_free_first_is_taken() -> Result {
        let mut pool = ResourcePool::<Heap<Nothing>>::new(13, &mut Memory::new(u64::MAX))?;
        let (mut random, mut times) = (fastrand::Rng::with_seed(1), vec![0; 13]);
        for now in 0..1000 {
            times.sort_unstable();
            pool.advance(Nanos(now * 25));
            let taken = times.get_mut(..random.usize(1..=13)).unwrap_or_default();
            for &time in taken.iter() {
                assert_eq!(pool.take().0.max(now * 25), time.max(now * 25));
            }
            for time in taken {
                *time += random.u64(..100);
                pool.give_back(Nanos(*time));
            }
        }
        Ok(())
    }
}
