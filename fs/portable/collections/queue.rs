// SPDX-License-Identifier: GPL-2.0 OR MIT

//! First in, first out.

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

    pub(crate) fn pop(&mut self) -> Option<T> {
        let value = core::mem::take(self.values.get_mut(self.taken)?);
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
