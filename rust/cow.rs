// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A slice that its clones share, and that can be written only until it has been cloned.
//!
//! The model's tables are made of these, so that a fork of a drive copies none of them. The library mounts this
//! file too, and each home supplies the pointer and the atomic. The right to write is a length, which makes
//! the test for it the bounds check that an access has anyway.

use super::counted::{counted, Arc, AtomicU32, Relaxed};
use core::{
    cell::UnsafeCell,
    ops::{Deref, DerefMut},
    ptr::NonNull,
    slice,
};

/// # Invariants
///
/// - `items` and `len` are a slice that was borrowed mutably from the array in `owner`, which is not touched
///   again until it is dropped. Without an owner, `len` is 0.
/// - `writable` is 0 or `len`. Unless it is 0, no other handle has the same owner.
pub(crate) struct CowSlice<A, T> {
    owner: Option<Arc<UnsafeCell<A>>>,
    items: NonNull<T>,
    len: u32,
    writable: AtomicU32,
}

// SAFETY: Handles share the items, and the last drops the array, in any thread.
unsafe impl<A: Send, T: Send + Sync> Send for CowSlice<A, T> {}
// SAFETY: As above, since a reference gives a handle.
unsafe impl<A: Send, T: Send + Sync> Sync for CowSlice<A, T> {}

impl<A: DerefMut<Target = [T]>, T> CowSlice<A, T> {
    /// Takes the first 2³² - 1 items of `array`. Gives it back if there is no memory.
    pub(crate) fn new(array: A) -> Result<Self, A> {
        let owner = counted(UnsafeCell::new(array)).map_err(UnsafeCell::into_inner)?;
        // SAFETY: Nothing else has the array yet.
        let items: &mut [T] = unsafe { &mut *owner.get() };
        let len = items.len().try_into().unwrap_or(u32::MAX);
        // INVARIANT: The array does not move in its `Arc`, and this is the only handle.
        Ok(Self {
            items: NonNull::from(items).cast(),
            len,
            writable: AtomicU32::new(len),
            owner: Some(owner),
        })
    }
}

impl<A, T> CowSlice<A, T> {
    /// All items, or none if they are shared.
    #[inline(always)]
    pub(crate) fn writable(&mut self) -> &mut [T] {
        let len = *self.writable.get_mut() as usize;
        // SAFETY: By the invariants, so many items are alive, and only this handle has them.
        unsafe { slice::from_raw_parts_mut(self.items.as_ptr(), len) }
    }
}

impl<A, T> Deref for CowSlice<A, T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: By the invariants they are alive, and no other handle can write them.
        unsafe { slice::from_raw_parts(self.items.as_ptr(), self.len as usize) }
    }
}

impl<A, T> Default for CowSlice<A, T> {
    #[inline]
    fn default() -> Self {
        Self {
            owner: None,
            items: NonNull::dangling(),
            len: 0,
            writable: AtomicU32::new(0),
        }
    }
}

impl<A, T> Clone for CowSlice<A, T> {
    #[inline]
    fn clone(&self) -> Self {
        // INVARIANT: Neither may write. A later `&mut self` sees this store, since this borrow has ended by then.
        self.writable.store(0, Relaxed);
        Self {
            owner: self.owner.clone(),
            items: self.items,
            len: self.len,
            writable: AtomicU32::new(0),
        }
    }
}
