// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The data of a unit in the host's RAM, which may still be on its way from the device.

use flashbed_ftl::{
    error::{Error, Result},
    heap::Unit,
    memory::Payload,
};
use std::{
    ops::Range,
    sync::{Arc, OnceLock},
};

/// The bytes, `None` for zeros, or the errno of the read.
pub(super) type Contents = Result<Option<Unit>, i32>;

/// The FTL only passes data on, so it need not wait for a read. A clone is the same buffer.
#[derive(Clone, Default)]
pub(super) struct Buffer {
    contents: Arc<OnceLock<Contents>>,
    /// The operation that fills it.
    pub(super) read: Option<u64>,
    /// Whether it comes from the flash, so that to program it makes a copy.
    pub(super) is_fetched: bool,
}

impl Buffer {
    pub(super) fn holding(contents: Contents) -> Self {
        let buffer = Self::default();
        buffer.fill(contents);
        buffer
    }

    pub(super) fn fill(&self, contents: Contents) {
        self.contents.get_or_init(|| contents);
    }

    /// A buffer that is still empty has lost its read.
    pub(super) fn contents(&self) -> Contents {
        self.contents.get().cloned().unwrap_or(Err(libc::EIO))
    }
}

impl From<Unit> for Buffer {
    fn from(unit: Unit) -> Self {
        Self::holding(Ok(Some(unit)))
    }
}

/// Commands are of whole units, and only the device flips bits, so the host changes no data.
impl Payload for Buffer {
    const FOOTPRINT: u64 = Unit::FOOTPRINT;

    fn with_zeros(&self, _: Range<usize>) -> Result<Self> {
        Err(Error::Unsupported)
    }

    fn with_flip(_: Option<&Self>, _: usize, _: usize) -> Result<Option<Self>> {
        Err(Error::Unsupported)
    }
}
