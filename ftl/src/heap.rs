// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The model's home in userspace.

use crate::model::{
    error::{Error, Result},
    memory::{Bytes, Payload, Platform},
};
use alloc::{boxed::Box, sync::Arc, vec, vec::Vec};
use core::{marker::PhantomData, ops::Range};

/// Takes memory from the global allocator, and stores a `T` for each unit written.
pub struct Heap<T>(PhantomData<T>);

impl<D: Payload> Platform for Heap<D> {
    type Payload = D;
    type Array<T> = Box<[T]>;
    type Boxed<T> = Box<T>;

    fn boxed<T>(value: T) -> Result<Box<T>> {
        Ok(Box::new(value))
    }

    fn array<T: Default>(len: usize) -> Result<Box<[T]>> {
        let mut array = Vec::new();
        array
            .try_reserve_exact(len)
            .map_err(|_| Error::OutOfMemory)?;
        array.resize_with(len, T::default);
        Ok(array.into())
    }

    fn array_or_wait<T: Default>(len: usize) -> Box<[T]> {
        core::iter::repeat_with(T::default).take(len).collect()
    }
}

/// So that a drive on it can be forked.
impl<T> Clone for Heap<T> {
    fn clone(&self) -> Self {
        Self(PhantomData)
    }
}

/// For a drive that keeps no data. It has no value, so it takes no room in a cell.
#[derive(Clone, Copy, Debug)]
pub enum Nothing {}

impl Payload for Nothing {
    const FOOTPRINT: u64 = 0;

    fn with_zeros(&self, _bytes: Range<usize>) -> Result<Self> {
        Ok(*self)
    }

    fn with_flip(_: Option<&Self>, _: usize, _: usize) -> Result<Option<Self>> {
        Ok(None)
    }
}

/// The bytes of a unit.
#[derive(Clone)]
pub struct Unit(pub Arc<[u8]>);

impl Payload for Unit {
    const FOOTPRINT: u64 = 4096;
    const HAS_CONTENTS: bool = true;

    fn holding(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes(bytes)
    }

    fn contents(&self) -> &[u8] {
        self.bytes()
    }

    fn with_zeros(&self, bytes: Range<usize>) -> Result<Self> {
        let mut copy = self.0.to_vec();
        copy.get_mut(bytes).ok_or(Error::OutOfRange)?.fill(0);
        Ok(Self(copy.into()))
    }

    fn with_flip(old: Option<&Self>, len: usize, bit: usize) -> Result<Option<Self>> {
        let mut copy = old.map_or_else(|| vec![0; len], |old| old.0.to_vec());
        *copy.get_mut(bit / 8).ok_or(Error::OutOfRange)? ^= 1 << (bit % 8);
        Ok(Some(Self(copy.into())))
    }
}

impl Bytes for Unit {
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(bytes.into()))
    }

    fn bytes(&self) -> &[u8] {
        &self.0
    }
}
