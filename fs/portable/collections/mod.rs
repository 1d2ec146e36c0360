// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `alloc` would give, for a kernel that has none of it: here all growth can fail.

mod map;
mod queue;
mod sort;

pub(crate) use map::{mix, Map, Set};
pub(crate) use queue::Queue;
pub(crate) use sort::sort_by_key;

use super::Result;
use crate::home::Vec;

/// The ways in which a vector grows. Each home implements it for its own.
pub(crate) trait Fallible<T> {
    fn try_room(&mut self, additional: usize) -> Result;
    fn try_push(&mut self, value: T) -> Result;
    fn try_append(&mut self, values: &[T]) -> Result
    where
        T: Copy;
    fn try_grow(&mut self, len: usize, value: T) -> Result
    where
        T: Copy;
}

pub(crate) fn collect<T>(values: impl IntoIterator<Item = T>) -> Result<Vec<T>> {
    let (values, mut all) = (values.into_iter(), Vec::new());
    all.try_room(values.size_hint().0)?;
    for value in values {
        all.try_push(value)?;
    }
    Ok(all)
}

pub(crate) fn copy_of<T: Copy>(values: &[T]) -> Result<Vec<T>> {
    let mut copy = Vec::new();
    copy.try_append(values).map(|()| copy)
}

pub(crate) fn insert_at<T>(values: &mut Vec<T>, position: usize, value: T) -> Result {
    values.try_push(value)?;
    values[position..].rotate_right(1);
    Ok(())
}

pub(crate) fn remove_at<T>(values: &mut Vec<T>, position: usize) {
    values[position..].rotate_left(1);
    values.pop();
}
