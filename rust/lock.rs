// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mutex that requests wait for.

use super::{helpers, memory::NoIo};
use core::ops::{Deref, DerefMut};
use kernel::{
    prelude::*,
    sync::{Mutex, MutexGuard},
};

/// Whoever holds it allocates without starting I/O. Reclaim could otherwise write to a device that
/// needs this very lock, as it does to one that holds swap.
#[pin_data]
pub(crate) struct IoMutex<T> {
    #[pin]
    mutex: Mutex<T>,
}

pub(crate) struct IoGuard<'a, T> {
    guard: MutexGuard<'a, T>,
    /// Declared last, so that it ends after the lock has been released.
    _scope: NoIo,
}

impl<T> IoMutex<T> {
    pub(crate) fn new(mutex: impl PinInit<Mutex<T>>) -> impl PinInit<Self> {
        pin_init!(Self { mutex <- mutex })
    }

    /// Tells lockdep that reclaim may take it. A real request cannot: blk-mq's SRCU read lock then
    /// comes between the two, and lockdep finds no cycle through that.
    pub(crate) fn prime_for_reclaim(&self) {
        // SAFETY: It only tells lockdep of a lock, which this task releases below.
        unsafe { helpers::flashbed_fs_reclaim_acquire() };
        drop(self.mutex.lock());
        // SAFETY: It has just been acquired.
        unsafe { helpers::flashbed_fs_reclaim_release() };
    }

    #[inline]
    pub(crate) fn lock(&self) -> IoGuard<'_, T> {
        IoGuard {
            _scope: NoIo::enter(),
            guard: self.mutex.lock(),
        }
    }
}

impl<T> Deref for IoGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T: Unpin> DerefMut for IoGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}
