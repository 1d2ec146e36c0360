// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where the model's memory comes from, and how much of it a device may hold.

use crate::model::error::{Error, Result};
use core::{
    mem::size_of,
    ops::{DerefMut, Range},
};

/// What the model needs of its home: the kernel, or a process.
pub trait Platform {
    /// A handle to the data of one unit.
    type Payload: Payload;

    /// An owned slice.
    type Array<T>: DerefMut<Target = [T]>;

    /// Allocates `len` default values, or gives [`Error::OutOfMemory`].
    fn array<T: Default>(len: usize) -> Result<Self::Array<T>>;
}

/// A handle to the data of one unit. The data never changes, and a clone is cheap.
///
/// Wherever a payload is optional, `None` reads as zeros.
pub trait Payload: Clone {
    /// The RAM that the data takes, beside the handle.
    const FOOTPRINT: u64;

    /// Returns a copy in which `bytes`, a range of whole sectors, is zero.
    fn with_zeros(&self, bytes: Range<usize>) -> Result<Self>;
}

/// A device's account of its RAM: tables, which last as long as it does, and payloads.
pub struct Memory {
    used: u64,
    limit: u64,
}

impl Memory {
    /// Opens an account that refuses to go past `limit` bytes.
    pub fn new(limit: u64) -> Self {
        Self { used: 0, limit }
    }

    /// The bytes held now.
    pub fn used(&self) -> u64 {
        self.used
    }

    /// Fails unless `bytes` more would stay within the limit.
    #[inline]
    pub(crate) fn admit(&self, bytes: u64) -> Result {
        if self.used.saturating_add(bytes) > self.limit {
            return Err(Error::RamLimit);
        }
        Ok(())
    }

    pub(crate) fn array<P: Platform, T: Default>(&mut self, len: u64) -> Result<P::Array<T>> {
        let bytes = len.saturating_mul(size_of::<T>() as u64);
        self.admit(bytes)?;
        let array = P::array(len as usize)?;
        self.charge(bytes);
        Ok(array)
    }

    #[inline]
    pub(crate) fn charge(&mut self, bytes: u64) {
        self.used = self.used.saturating_add(bytes);
    }

    #[inline]
    pub(crate) fn refund(&mut self, bytes: u64) {
        self.used = self.used.saturating_sub(bytes);
    }
}
