// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A drive's traffic over time, in constant memory.

use crate::model::types::Nanos;
use core::ops::DerefMut;

/// So many that a whole history is one read of sysfs.
const INTERVALS: usize = 160;
const FIELDS: usize = 3;
/// The first intervals are 2^14 ns long.
const FIRST_WIDTH: u64 = 1 << 14;

/// The length of the array that holds a history.
pub const WORDS: usize = 1 + INTERVALS * FIELDS;

/// The bytes of the requests that finished in one interval.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// What the host read.
    pub read: u64,
    /// What the host wrote.
    pub written: u64,
    /// What those requests made the flash program.
    pub programmed: u64,
}

/// Intervals of equal length. When time outgrows them, neighbours are joined.
///
/// Its words are that length in nanoseconds, then the fields of each [`Traffic`].
#[derive(Clone, Debug, Default)]
pub struct History<A>(pub A);

impl<A: DerefMut<Target = [u64]>> History<A> {
    /// The length of an interval.
    #[inline]
    pub fn width(&self) -> Nanos {
        Nanos(self.0.first().copied().unwrap_or(0).max(FIRST_WIDTH))
    }

    /// Adds `traffic` to the interval that holds `time`.
    #[inline]
    pub fn add(&mut self, time: Nanos, traffic: Traffic) {
        while time.0 >> self.width().0.ilog2() >= INTERVALS as u64 {
            if self.widen().is_none() {
                return;
            }
        }
        let first = 1 + (time.0 >> self.width().0.ilog2()) as usize * FIELDS;
        if let Some([read, written, programmed]) = self.0.get_mut(first..first + FIELDS) {
            *read += traffic.read;
            *written += traffic.written;
            *programmed += traffic.programmed;
        }
    }

    #[cold]
    fn widen(&mut self) -> Option<()> {
        let doubled = self.width().0 * 2;
        let (width, words) = self.0.split_first_mut()?;
        *width = doubled;
        for from in 0..words.len() {
            let bytes = core::mem::take(words.get_mut(from)?);
            *words.get_mut(from / FIELDS / 2 * FIELDS + from % FIELDS)? += bytes;
        }
        Some(())
    }

    /// Every interval, from the first.
    pub fn intervals(&self) -> impl Iterator<Item = Traffic> + '_ {
        let words = self.0.get(1..).unwrap_or_default();
        words.chunks(FIELDS).filter_map(|fields| {
            let &[read, written, programmed] = fields.first_chunk()?;
            Some(Traffic {
                read,
                written,
                programmed,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::{vec, vec::Vec};

    #[test]
    fn joined_intervals_keep_their_bytes_and_their_place() {
        let mut history = History(vec![0; WORDS]);
        let traffic = |n| Traffic {
            read: n,
            written: 2 * n,
            programmed: 3 * n,
        };
        for (time, bytes) in [
            (0, 1),
            (FIRST_WIDTH * 3, 10),
            (FIRST_WIDTH * 4, 100),
            (FIRST_WIDTH * 639, 1000),
        ] {
            history.add(Nanos(time), traffic(bytes));
        }
        assert_eq!(history.width(), Nanos(FIRST_WIDTH * 4));
        let used = Vec::from_iter(
            history
                .intervals()
                .enumerate()
                .filter(|(_, bytes)| bytes.read > 0),
        );
        assert_eq!(
            used,
            [(0, traffic(11)), (1, traffic(100)), (159, traffic(1000))]
        );

        history.add(Nanos(u64::MAX), traffic(1));
        assert_eq!(
            history.intervals().map(|bytes| bytes.read).sum::<u64>(),
            1112
        );
    }
}
