// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Moves data between a request and the drive's pages, outside the drive's lock where it can.

use crate::{
    model::{
        drive::{Extent, HostData, Span},
        error::Result,
    },
    platform::{patched, to_model},
    sys::{block::Segments, memory, page::SharedPage},
};
use kernel::{alloc::KVVec, error::code::EIO};

/// The pages of one request, on their way to the drive or from it.
///
/// There is a slot for each unit. If memory for the slots is short, the units past the first are
/// copied under the lock instead, so that a read never fails for want of memory.
pub(crate) struct Transfer<'a> {
    segments: Segments<'a>,
    extent: Extent,
    unit_bytes: u64,
    first: Option<SharedPage>,
    rest: KVVec<Option<SharedPage>>,
    /// The first failure to fill a read.
    filled: kernel::error::Result,
}

impl<'a> Transfer<'a> {
    #[inline]
    pub(crate) fn new(segments: Segments<'a>, extent: Extent, unit_bytes: u64) -> Self {
        let units = (extent.offset % unit_bytes + extent.len).div_ceil(unit_bytes);
        let rest = memory::array(units.saturating_sub(1) as usize).unwrap_or_default();
        Self {
            segments,
            extent,
            unit_bytes,
            first: None,
            rest,
            filled: Ok(()),
        }
    }

    #[inline]
    fn slot(&mut self, span: &Span) -> Option<&mut Option<SharedPage>> {
        // Not by its unit, which for an append the drive has chosen.
        match (self.extent.offset % self.unit_bytes + span.position as u64) / self.unit_bytes {
            0 => Some(&mut self.first),
            index => self.rest.get_mut(index as usize - 1),
        }
    }

    #[inline]
    fn copy_from_host(&mut self, span: &Span, old: Option<&SharedPage>) -> Result<SharedPage> {
        patched(old, span.bytes.clone(), |bytes| {
            self.segments.copy_out(span.position, bytes)
        })
        .map_err(to_model)
    }

    #[inline]
    fn copy_to_host(&mut self, span: &Span, page: Option<SharedPage>) {
        let filled = match page.as_ref().map(|page| page.get(span.bytes.clone())) {
            None => self.segments.zero(span.position, span.bytes.len()),
            Some(Some(bytes)) => self.segments.copy_in(span.position, bytes),
            Some(None) => Err(EIO),
        };
        self.filled = self.filled.and(filled);
    }

    /// Before a write: copies its whole units. What this fails at, the drive will ask for again.
    #[inline]
    pub(crate) fn stage(&mut self) {
        for span in self.extent.spans(self.unit_bytes).take(1 + self.rest.len()) {
            if span.bytes.len() as u64 == self.unit_bytes {
                let page = self.copy_from_host(&span, None);
                match (self.slot(&span), page) {
                    (Some(slot), Ok(page)) => *slot = Some(page),
                    _ => break,
                }
            }
        }
    }

    /// After a read: copies the pages that the drive gave.
    #[inline]
    pub(crate) fn deliver(mut self) -> kernel::error::Result {
        for span in self.extent.spans(self.unit_bytes) {
            if let Some(page) = self.slot(&span).map(Option::take) {
                self.copy_to_host(&span, page);
            }
        }
        self.filled
    }
}

impl HostData<SharedPage> for Transfer<'_> {
    #[inline]
    fn supply(&mut self, span: &Span, old: Option<&SharedPage>) -> Result<Option<SharedPage>> {
        match self.slot(span).and_then(Option::take) {
            Some(page) => Ok(Some(page)),
            None => self.copy_from_host(span, old).map(Some),
        }
    }

    #[inline]
    fn accept(&mut self, span: &Span, page: Option<SharedPage>) {
        match self.slot(span) {
            Some(slot) => *slot = page,
            None => self.copy_to_host(span, page),
        }
    }
}

/// The data of a request that is one whole page, which most are. It needs none of the above.
pub(crate) struct Single(pub(crate) Option<SharedPage>);

impl HostData<SharedPage> for Single {
    #[inline]
    fn supply(&mut self, _: &Span, _: Option<&SharedPage>) -> Result<Option<SharedPage>> {
        Ok(self.0.take())
    }

    #[inline]
    fn accept(&mut self, _: &Span, page: Option<SharedPage>) {
        self.0 = page;
    }
}
