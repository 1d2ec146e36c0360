// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The arrays and boxes that a drive is made of. They can be cloned, which is how it is forked.
//!
//! A clone cannot fail, and waits for memory. So what grows with the data must be in a [`SharedArray`], whose
//! clone costs nothing. It is copied when it is first written, even in the middle of a step.

use crate::{
    cow::CowSlice,
    model::{
        error::{Error, Result},
        memory::Platform,
    },
};
use core::ops::{Deref, DerefMut};

/// An owned slice.
pub(crate) struct Array<P: Platform, T>(P::Array<T>);

impl<P: Platform, T: Default> Array<P, T> {
    /// `len` default values, which no account is charged for.
    pub(crate) fn new(len: usize) -> Result<Self> {
        P::array(len).map(Self)
    }
}

fn copy_of<P: Platform, T: Clone + Default>(items: &[T]) -> P::Array<T> {
    let mut copy = P::array_or_wait::<T>(items.len());
    for (slot, item) in copy.iter_mut().zip(items) {
        slot.clone_from(item);
    }
    copy
}

impl<P: Platform, T: Clone + Default> Clone for Array<P, T> {
    #[inline(never)]
    fn clone(&self) -> Self {
        Self(copy_of::<P, T>(self))
    }
}

impl<P: Platform, T> Deref for Array<P, T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<P: Platform, T> DerefMut for Array<P, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

/// An owned value that is too large for the kernel's stack.
pub(crate) struct Boxed<P: Platform, T>(pub(crate) P::Boxed<T>);

impl<P: Platform, T> Boxed<P, T> {
    pub(crate) fn new(value: T) -> Result<Self> {
        P::boxed(value).map(Self)
    }
}

impl<P: Platform, T: Clone> Clone for Boxed<P, T> {
    #[inline(never)]
    fn clone(&self) -> Self {
        loop {
            match Self::new(T::clone(self)) {
                Ok(copy) => return copy,
                Err(_) => P::relax(),
            }
        }
    }
}

impl<P: Platform, T> Deref for Boxed<P, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<P: Platform, T> DerefMut for Boxed<P, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

/// A slice that is copied on write. The default is empty.
pub(crate) struct SharedArray<P: Platform, T>(CowSlice<P::Array<T>, T>);

impl<P: Platform, T> SharedArray<P, T> {
    pub(super) fn new(array: Array<P, T>) -> Result<Self> {
        let fits = u32::try_from(array.len()).is_ok();
        let slice = CowSlice::new(array.0).ok().filter(|_| fits);
        slice.map(Self).ok_or(Error::OutOfMemory)
    }
}

impl<P: Platform, T: Clone + Default> SharedArray<P, T> {
    /// Its length, or 0 while it is shared.
    #[inline(always)]
    pub(super) fn writable_len(&mut self) -> usize {
        self.0.writable().len()
    }

    /// A slice's `get_mut`. It costs no more than that while the array is not shared.
    #[inline(always)]
    pub(crate) fn item_mut(&mut self, index: usize) -> Option<&mut T> {
        if index < self.writable_len() {
            return self.0.writable().get_mut(index);
        }
        self.shared_item_mut(index)
    }

    #[cold]
    #[inline(never)]
    fn shared_item_mut(&mut self, index: usize) -> Option<&mut T> {
        self.get(index)?;
        self.unshare();
        self.0.writable().get_mut(index)
    }

    #[cold]
    #[inline(never)]
    fn unshare(&mut self) {
        let mut copy = copy_of::<P, T>(self);
        self.0 = loop {
            match CowSlice::new(copy) {
                Ok(own) => break own,
                Err(back) => copy = back,
            }
            P::relax();
        };
    }
}

impl<P: Platform, T> Default for SharedArray<P, T> {
    #[inline]
    fn default() -> Self {
        Self(CowSlice::default())
    }
}

impl<P: Platform, T> Clone for SharedArray<P, T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P: Platform, T> Deref for SharedArray<P, T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<P: Platform, T: Clone + Default> DerefMut for SharedArray<P, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        if self.writable_len() != self.len() {
            self.unshare();
        }
        self.0.writable()
    }
}
