// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The model's home in userspace.

use crate::model::{
    error::{Error, Result},
    memory::{Payload, Platform},
};
use alloc::{boxed::Box, vec::Vec};
use core::{marker::PhantomData, ops::Range};

/// Takes memory from the global allocator, and stores a `T` for each unit written.
pub struct Heap<T>(PhantomData<T>);

impl<D: Payload> Platform for Heap<D> {
    type Payload = D;
    type Array<T> = Box<[T]>;

    fn array<T: Default>(len: usize) -> Result<Box<[T]>> {
        let mut array = Vec::new();
        array
            .try_reserve_exact(len)
            .map_err(|_| Error::OutOfMemory)?;
        array.resize_with(len, T::default);
        Ok(array.into())
    }
}

/// For a drive that keeps no data.
impl Payload for () {
    const FOOTPRINT: u64 = 0;

    fn with_zeros(&self, _bytes: Range<usize>) -> Result<Self> {
        Ok(())
    }
}
