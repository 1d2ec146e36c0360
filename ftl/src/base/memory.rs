// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where the model's memory comes from, and how much of it a device may hold.

use super::storage::{Array, Boxed, SharedArray};
use crate::model::error::{require, Error, Result};
use core::{
    mem::{size_of, size_of_val},
    ops::{DerefMut, Range},
};

/// What the model needs of its home: the kernel, or a process.
pub trait Platform {
    /// A handle to the data of one unit.
    type Payload: Payload;

    /// An owned slice.
    type Array<T>: DerefMut<Target = [T]>;

    /// An owned value that is too large for the kernel's stack.
    type Boxed<T>: DerefMut<Target = T>;

    /// Allocates `len` default values, or gives [`Error::OutOfMemory`].
    fn array<T: Default>(len: usize) -> Result<Self::Array<T>>;

    /// Moves `value` off the stack, or gives [`Error::OutOfMemory`].
    fn boxed<T>(value: T) -> Result<Self::Boxed<T>>;

    /// [`Platform::array`] for a fork's copy of a table, which cannot fail.
    fn array_or_wait<T: Default>(len: usize) -> Self::Array<T> {
        loop {
            match Self::array(len) {
                Ok(array) => return array,
                Err(_) => Self::relax(),
            }
        }
    }

    /// Gives [`Error::OutOfMemory`] unless the machine can spare `bytes`, which it may then have to wait for.
    fn check_headroom(_bytes: u64) -> Result {
        Ok(())
    }

    /// Lets others run, in the middle of long work.
    fn relax() {}
}

/// Boxes what `make` returns. Not inlined, so that the value is on the stack only for this call.
#[inline(never)]
pub(crate) fn off_stack<P: Platform, T>(make: impl FnOnce() -> Result<T>) -> Result<Boxed<P, T>> {
    Boxed::new(make()?)
}

/// The same for a part that only some drives have.
pub(crate) fn off_stack_if<P: Platform, T>(
    is_needed: bool,
    make: impl FnOnce() -> Result<T>,
) -> Result<Option<Boxed<P, T>>> {
    is_needed.then(|| off_stack::<P, _>(make)).transpose()
}

/// A handle to the data of one unit. The data never changes, and a clone is cheap.
///
/// Wherever a payload is optional, `None` reads as zeros.
pub trait Payload: Clone {
    /// The RAM that the data takes, beside the handle.
    const FOOTPRINT: u64;

    /// Whether it implements `holding` and `contents`, which the object and key-value stores need.
    const HAS_CONTENTS: bool = false;

    /// Copies a unit.
    fn holding(_bytes: &[u8]) -> Result<Self> {
        Err(Error::Unsupported)
    }

    /// The unit, and perhaps more behind it.
    fn contents(&self) -> &[u8] {
        &[]
    }

    /// Returns a copy in which `bytes`, a range of whole sectors, is zero.
    fn with_zeros(&self, bytes: Range<usize>) -> Result<Self>;

    /// Returns a copy of a unit of `len` bytes with one `bit` flipped, if data is kept at all.
    fn with_flip(old: Option<&Self>, len: usize, bit: usize) -> Result<Option<Self>>;
}

/// A payload of real bytes, which can go into an image and come back.
pub trait Bytes: Payload {
    /// Copies a unit.
    fn from_bytes(bytes: &[u8]) -> Result<Self>;

    /// The unit, and perhaps more behind it.
    fn bytes(&self) -> &[u8];
}

/// A device's account of its RAM: tables and payloads.
#[derive(Clone)]
pub struct Memory {
    used: u64,
    /// The part that is the FTL's tables, which a power cut takes.
    tables: u64,
    limit: u64,
    /// The limit while it is not raised by [`Memory::overdraw`].
    usual_limit: u64,
}

impl Memory {
    /// Opens an account that refuses to go past `limit` bytes.
    pub fn new(limit: u64) -> Self {
        Self {
            used: 0,
            tables: 0,
            limit,
            usual_limit: limit,
        }
    }

    /// The bytes held now.
    pub fn used(&self) -> u64 {
        self.used
    }

    /// Fails unless `bytes` more would stay within the limit.
    #[inline]
    pub(crate) fn admit(&self, bytes: u64) -> Result {
        let total = self.used.saturating_add(bytes);
        require(total <= self.limit, Error::RamLimit)
    }

    /// The bytes that it would still admit.
    pub(crate) fn room(&self) -> u64 {
        self.limit.saturating_sub(self.used)
    }

    /// Whether it is time to clean for the sake of RAM.
    pub(crate) fn is_nearly_full(&self) -> bool {
        self.used > self.usual_limit / 8 * 7
    }

    pub(crate) fn array<P: Platform, T: Default>(&mut self, len: u64) -> Result<Array<P, T>> {
        let bytes = len.saturating_mul(size_of::<T>() as u64);
        self.admit(bytes)?;
        let array = Array::new(len as usize)?;
        self.charge(bytes);
        self.tables += bytes;
        Ok(array)
    }

    /// The same for one of many, which forks share. Each of them is charged for it, so its copy is paid for.
    pub(crate) fn shared<P: Platform, T: Default>(
        &mut self,
        len: u64,
    ) -> Result<SharedArray<P, T>> {
        let mut account = self.clone();
        let array = SharedArray::new(account.array(len)?)?;
        *self = account;
        Ok(array)
    }

    /// For an array that is about to be dropped.
    pub(crate) fn give_back<T>(&mut self, array: &[T]) {
        let bytes = size_of_val(array) as u64;
        self.refund(bytes);
        self.tables = self.tables.saturating_sub(bytes);
    }

    /// Lets `allocate` make arrays that outlast a power cut.
    pub(crate) fn for_flash<R>(&mut self, allocate: impl FnOnce(&mut Self) -> R) -> R {
        let (tables, result) = (self.tables, allocate(self));
        self.tables = tables;
        result
    }

    /// Says that all arrays so far outlast a power cut.
    pub(crate) fn keep_tables(&mut self) {
        self.tables = 0;
    }

    pub(crate) fn drop_tables(&mut self) {
        let tables = core::mem::take(&mut self.tables);
        self.refund(tables);
    }

    /// An account for what one step needs and drops again.
    pub(crate) fn scratch(&self) -> Self {
        Self::new(self.limit)
    }

    /// Takes over the tables of a scratch account, which are kept after all.
    pub(crate) fn adopt(&mut self, scratch: Self) {
        self.charge(scratch.tables);
        self.tables += scratch.tables;
    }

    /// Raises the limit a little, and returns what it was.
    pub(crate) fn overdraw(&mut self) -> u64 {
        let raised = self.limit.saturating_add(self.limit / 8 + (4 << 20));
        core::mem::replace(&mut self.limit, raised)
    }

    /// Refuses to go past `bytes` either. A store still cleans as it would under the limit alone.
    pub fn cap(&mut self, bytes: u64) {
        self.limit = self.limit.min(bytes);
    }

    pub(crate) fn set_limit(&mut self, limit: u64) {
        self.limit = limit;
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
