// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The model's home in the kernel.

use crate::{
    model::{
        drive::image::Source,
        error::{Error, Result},
        memory::{Bytes, Payload, Platform},
    },
    sys::{file::Reader, memory, page::SharedPage},
};
use core::ops::Range;
use kernel::{
    alloc::{flags::GFP_KERNEL, KBox, KVVec},
    error::code::EIO,
    page::PAGE_SIZE, //
};

/// Takes tables from `kvmalloc`, and a page for each unit of data.
#[derive(Clone)]
pub(crate) struct Kernel;

impl Platform for Kernel {
    type Payload = SharedPage;
    type Array<T> = KVVec<T>;
    type Boxed<T> = KBox<T>;

    fn array<T: Default>(len: usize) -> Result<KVVec<T>> {
        memory::array(len).map_err(|_| Error::OutOfMemory)
    }

    fn boxed<T>(value: T) -> Result<KBox<T>> {
        KBox::new(value, GFP_KERNEL).map_err(|_| Error::OutOfMemory)
    }

    /// It copies an array that exists, so the length is not too great.
    fn array_or_wait<T: Default>(len: usize) -> KVVec<T> {
        memory::array_or_wait(len).unwrap_or_default()
    }

    fn check_headroom(bytes: u64) -> Result {
        memory::check_headroom(bytes as usize).map_err(|_| Error::OutOfMemory)
    }

    fn relax() {
        kernel::task::might_sleep();
    }
}

/// Makes a copy of `old`, or a page of zeros, in which `fill` has replaced `bytes`.
#[inline]
pub(crate) fn patched(
    old: Option<&SharedPage>,
    bytes: Range<usize>,
    fill: impl FnOnce(&mut [u8]) -> kernel::error::Result,
) -> kernel::error::Result<SharedPage> {
    SharedPage::new(|page| {
        for kept in [0..bytes.start, bytes.end..PAGE_SIZE]
            .into_iter()
            .filter(|kept| !kept.is_empty())
        {
            let target = page.get_mut(kept.clone()).ok_or(EIO)?;
            match old {
                Some(old) => target.copy_from_slice(old.get(kept).ok_or(EIO)?),
                None => target.fill(0),
            }
        }
        fill(page.get_mut(bytes).ok_or(EIO)?)
    })
}

/// The model's word for a failure of [`patched`] on a request's own memory.
pub(crate) fn to_model(error: kernel::error::Error) -> Error {
    match error {
        EIO => Error::Corrupt("a request's data is not as long as the request"),
        _ => Error::OutOfMemory,
    }
}

impl Payload for SharedPage {
    const FOOTPRINT: u64 = PAGE_SIZE as u64;
    const HAS_CONTENTS: bool = true;

    fn holding(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes(bytes)
    }

    fn contents(&self) -> &[u8] {
        self.bytes()
    }

    fn with_zeros(&self, bytes: Range<usize>) -> Result<Self> {
        patched(Some(self), bytes, |bytes| {
            bytes.fill(0);
            Ok(())
        })
        .map_err(to_model)
    }

    fn with_flip(old: Option<&Self>, _: usize, bit: usize) -> Result<Option<Self>> {
        let flipped = old.and_then(|old| old.get(bit / 8)).unwrap_or(&0) ^ (1 << (bit % 8));
        patched(old, bit / 8..bit / 8 + 1, |byte| {
            byte.fill(flipped);
            Ok(())
        })
        .map(Some)
        .map_err(to_model)
    }
}

impl Bytes for SharedPage {
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        patched(None, 0..bytes.len(), |page| {
            page.copy_from_slice(bytes);
            Ok(())
        })
        .map_err(to_model)
    }

    fn bytes(&self) -> &[u8] {
        self
    }
}

impl Source for Reader {
    fn read(&mut self, out: &mut [u8]) -> Result<usize, i32> {
        Reader::read(self, out).map_err(|error| -error.to_errno())
    }
}
