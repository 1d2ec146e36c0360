// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Values in the order of their coming, of which the oldest are the cheapest to take.

use crate::{
    home::{Fallible, Vec},
    portable::Result,
};

#[derive(Default)]
pub(crate) struct Queue<T> {
    values: Vec<T>,
    /// How many at the start have been taken.
    taken: usize,
}

impl<T: Default> Queue<T> {
    /// The oldest comes first.
    pub(crate) fn waiting(&self) -> &[T] {
        &self.values[self.taken..]
    }

    pub(crate) fn push(&mut self, value: T) -> Result {
        self.values.try_push(value)
    }

    /// Takes the one at `position` among those that wait.
    pub(crate) fn remove(&mut self, position: usize) -> Option<T> {
        let position = self.taken + position;
        let value = core::mem::take(self.values.get_mut(position)?);
        for place in (self.taken..position).rev() {
            self.values.swap(place, place + 1);
        }
        self.taken += 1;
        let left = self.values.len() - self.taken;
        if self.taken >= left {
            let (front, back) = self.values.split_at_mut(self.taken);
            front[..left].swap_with_slice(back);
            self.values.truncate(left);
            self.taken = 0;
        }
        Some(value)
    }
}
