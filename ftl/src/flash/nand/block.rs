// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What one erase block holds.

use crate::model::{
    base::prelude::*,
    flash::{Label, Oob},
};
use core::ops::Range;

/// With a sequence of 0, the mark of a cell whose program or erase did not finish.
pub(super) const TORN: Logical = Logical(u64::MAX - 1);

/// A cell, with the part of the OOB that every FTL uses.
#[derive(Clone)]
pub(super) struct Stored<T> {
    pub(super) payload: Option<T>,
    pub(super) logical: Logical,
    pub(super) sequence: u64,
}

impl<T> Default for Stored<T> {
    fn default() -> Self {
        Self {
            payload: None,
            logical: Logical(0),
            sequence: 0,
        }
    }
}

impl<T> Stored<T> {
    #[inline]
    pub(super) fn is_torn(&self) -> bool {
        self.sequence == 0 && self.logical == TORN
    }
}

pub(super) struct BlockState<P: Platform> {
    pub(super) cells: Option<SharedArray<P, Stored<P::Payload>>>,
    /// The rest of each OOB. It is most of the bytes, so only FTLs that use it pay for it.
    pub(super) extras: Option<SharedArray<P, (u64, Metadata)>>,
    /// The lowest page that may be programmed.
    pub(super) next_page: u64,
    pub(super) erases: u64,
    /// Its place among the blocks in the order of their first programs since an erase, or 0.
    pub(super) birth: u64,
    pub(super) label: Label,
    /// Only on a raw device, which replaces no block.
    pub(super) is_bad: bool,
    /// The operations on one block run in the order of their issue, and the last ends here.
    pub(super) busy_until: Nanos,
    /// The end of the last program or erase that a host waits for.
    pub(super) written_until: Nanos,
    /// When the last of the data released from this block is durable elsewhere, or its last erase ends.
    pub(super) needed_until: Nanos,
}

impl<P: Platform> Default for BlockState<P> {
    fn default() -> Self {
        Self {
            cells: None,
            extras: None,
            next_page: 0,
            erases: 0,
            birth: 0,
            label: Label::Plain,
            is_bad: false,
            busy_until: Nanos(0),
            written_until: Nanos(0),
            needed_until: Nanos(0),
        }
    }
}

/// A derived one would need `P: Clone`.
impl<P: Platform> Clone for BlockState<P> {
    fn clone(&self) -> Self {
        Self {
            cells: self.cells.clone(),
            extras: self.extras.clone(),
            ..*self
        }
    }
}

impl<P: Platform> BlockState<P> {
    #[inline(always)]
    pub(super) fn oob(&self, offset: u64) -> Option<Oob> {
        let stored = self.cells.as_ref()?.get(offset as usize)?;
        let extras = self.extras.as_deref();
        let extra = extras.and_then(|extras| extras.get(offset as usize));
        let (moved_from, metadata) = extra.copied().unwrap_or_default();
        Some(Oob {
            logical: stored.logical,
            sequence: stored.sequence,
            moved_from,
            metadata,
        })
    }

    pub(super) fn wipe(&mut self, memory: &mut Memory) {
        for cell in self.cells.iter_mut().flat_map(|cells| cells.iter_mut()) {
            if core::mem::take(cell).payload.is_some() {
                memory.refund(P::Payload::FOOTPRINT);
            }
        }
        if let Some(extras) = &mut self.extras {
            extras.fill(Default::default());
        }
        (self.next_page, self.birth, self.label) = (0, 0, Label::Plain);
    }

    /// Makes `pages`, which hold nothing, unreadable and unusable until the next erase.
    pub(super) fn tear(&mut self, pages: Range<u64>, units_per_page: u64) {
        let units = (pages.start * units_per_page) as usize..(pages.end * units_per_page) as usize;
        let cells = self.cells.as_mut().and_then(|cells| cells.get_mut(units));
        for cell in cells.unwrap_or_default() {
            cell.logical = TORN;
        }
        self.next_page = pages.end;
    }
}
