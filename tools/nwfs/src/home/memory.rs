// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Memory. It seldom runs out in a process, except where a test says so.

use crate::{portable::collections::Fallible, Error, Result};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) type Boxed<T> = Box<T>;

/// While one lives, no allocation of this thread fails.
pub(crate) struct NoFail(());

impl NoFail {
    pub(crate) fn enter() -> Self {
        #[cfg(test)]
        super::shortage::suspend();
        Self(())
    }
}

impl Drop for NoFail {
    fn drop(&mut self) {
        #[cfg(test)]
        super::shortage::resume();
    }
}

fn allocate() -> Result {
    #[cfg(test)]
    super::shortage::allocate()?;
    Ok(())
}

pub(crate) fn zeroed<T: FromBytes>() -> Result<Boxed<T>> {
    allocate()?;
    Ok(Box::new(T::new_zeroed()))
}

pub(crate) fn copied<T: FromBytes + IntoBytes + Immutable>(value: &T) -> Result<Boxed<T>> {
    let mut copy = zeroed::<T>()?;
    copy.as_mut_bytes().copy_from_slice(value.as_bytes());
    Ok(copy)
}

impl<T> Fallible<T> for Vec<T> {
    fn try_room(&mut self, additional: usize) -> Result {
        if self.capacity() - self.len() >= additional {
            return Ok(());
        }
        allocate()?;
        self.try_reserve(additional)
            .map_err(|_| Error::Refused(libc::ENOMEM))
    }

    fn try_push(&mut self, value: T) -> Result {
        self.try_room(1).map(|()| self.push(value))
    }

    fn try_append(&mut self, values: &[T]) -> Result
    where
        T: Copy,
    {
        self.try_room(values.len())
            .map(|()| self.extend_from_slice(values))
    }

    fn try_grow(&mut self, len: usize, value: T) -> Result
    where
        T: Copy,
    {
        let len = len.max(self.len());
        self.try_room(len - self.len())
            .map(|()| self.resize(len, value))
    }
}
