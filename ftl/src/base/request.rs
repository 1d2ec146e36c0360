// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the host asks of a drive, and how its data gets there and back.

use crate::model::{
    error::{require, Error, Result},
    types::{Logical, SECTOR_BYTES},
};
use core::ops::Range;

/// The most bytes in a read or a write.
pub const MAX_TRANSFER: u64 = 1 << 20;
/// The most bytes in a discard or a write-zeroes.
pub const MAX_DISCARD: u64 = 256 << 20;

/// A range of the host's address space, in bytes. It must be whole sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// The first byte.
    pub offset: u64,
    /// How many.
    pub len: u64,
}

/// A request of the block interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// Reads. What was never written is zero.
    Read(Extent),
    /// Writes.
    Write(Extent),
    /// Writes, and finishes only when the data is on flash.
    WriteThrough(Extent),
    /// Forgets data, which then reads as zeros.
    Discard(Extent),
    /// The same as a discard, but counted apart.
    WriteZeroes(Extent),
    /// Finishes when all writes that had finished are on flash.
    Flush,
    /// Writes at the write pointer of the zone that starts at the offset.
    Append(Extent),
    /// Manages the zone that starts at this byte.
    Zone(ZoneAction, u64),
    /// Writes, so that a power cut leaves all of it or none. It finishes when the data is on flash.
    AtomicWrite(Extent),
}

impl Command {
    /// The bytes that it is about. A flush has none, nor has the managing of a zone.
    #[inline]
    pub fn extent(self) -> Option<Extent> {
        match self {
            Self::Read(extent)
            | Self::Write(extent)
            | Self::WriteThrough(extent)
            | Self::Discard(extent)
            | Self::WriteZeroes(extent)
            | Self::AtomicWrite(extent)
            | Self::Append(extent) => Some(extent),
            Self::Flush | Self::Zone(..) => None,
        }
    }

    /// The same command for other bytes.
    #[inline]
    pub fn over(self, extent: Extent) -> Self {
        match self {
            Self::Read(_) => Self::Read(extent),
            Self::Write(_) => Self::Write(extent),
            Self::WriteThrough(_) => Self::WriteThrough(extent),
            Self::Discard(_) => Self::Discard(extent),
            Self::WriteZeroes(_) => Self::WriteZeroes(extent),
            Self::Append(_) => Self::Append(extent),
            Self::AtomicWrite(_) => Self::AtomicWrite(extent),
            Self::Flush | Self::Zone(..) => self,
        }
    }

    /// The most bytes that a drive takes in such a command.
    #[inline]
    pub fn max_len(self) -> u64 {
        match self {
            Self::Discard(_) | Self::WriteZeroes(_) => MAX_DISCARD,
            _ => MAX_TRANSFER,
        }
    }
}

/// What a zone management command does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ZoneAction {
    /// Opens it explicitly, so that the drive does not close it.
    Open,
    /// Closes it.
    Close,
    /// Makes it full.
    Finish,
    /// Makes it empty.
    Reset,
    /// Makes every sequential zone empty.
    ResetAll,
}

impl ZoneAction {
    /// Each, with its word in a recording.
    pub const ALL: [(Self, &str); 5] = [
        (Self::Open, "zone-open"),
        (Self::Close, "zone-close"),
        (Self::Finish, "zone-finish"),
        (Self::Reset, "zone-reset"),
        (Self::ResetAll, "zone-reset-all"),
    ];
}

/// The part of a request that falls into one unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// The unit.
    pub unit: Logical,
    /// The bytes of the unit that the request covers.
    pub bytes: Range<usize>,
    /// Where they start in the request's data.
    pub position: usize,
}

impl Extent {
    pub(crate) fn validate(self, capacity: u64, max_len: u64) -> Result<Self> {
        let is_aligned = (self.offset | self.len) % SECTOR_BYTES == 0;
        require(is_aligned, Error::Unaligned)?;
        let end = self.offset.checked_add(self.len);
        require(end.is_some_and(|end| end <= capacity), Error::OutOfRange)?;
        require(self.len <= max_len, Error::TooLong).map(|()| self)
    }

    /// Cuts the extent at the borders between units of `unit_bytes`, a power of two.
    #[inline]
    pub fn spans(self, unit_bytes: u64) -> impl Iterator<Item = Span> {
        let mut position = 0;
        core::iter::from_fn(move || {
            if position == self.len {
                return None;
            }
            let offset = self.offset.checked_add(position)?;
            let start = offset & unit_bytes.checked_sub(1)?;
            let len = (unit_bytes - start).min(self.len - position);
            let span = Span {
                unit: Logical(offset >> unit_bytes.trailing_zeros()),
                bytes: start as usize..(start + len) as usize,
                position: position as usize,
            };
            position += len;
            Some(span)
        })
    }
}

/// The host's memory for one request. The drive goes through its spans once, in order.
pub trait HostData<T> {
    /// For a write: the unit as it is with `span` replaced. `old` matters only beside the span.
    fn supply(&mut self, span: &Span, old: Option<&T>) -> Result<Option<T>>;

    /// For a read: the unit that `span` is a part of.
    fn accept(&mut self, span: &Span, payload: Option<T>);
}

/// For commands without data, and for drives that keep none.
pub struct NoData;

impl<T> HostData<T> for NoData {
    fn supply(&mut self, _span: &Span, _old: Option<&T>) -> Result<Option<T>> {
        Ok(None)
    }

    fn accept(&mut self, _span: &Span, _payload: Option<T>) {}
}
