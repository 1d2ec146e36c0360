// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Laying out the data structures that go to the host.

use super::{Buffer, Status};
use crate::model::prelude::*;
use core::fmt::{self, Write};

/// The size of an Identify structure, and the most that a log page has.
pub(super) const PAGE_BYTES: usize = 4096;

/// A structure that starts as zeros. A field that would lie past its end is left out.
pub(super) struct Fields<'a>(pub(super) &'a mut [u8]);

impl Fields<'_> {
    #[inline(never)]
    pub(super) fn bytes(&mut self, at: usize, bytes: &[u8]) {
        if let Some(room) = self.0.get_mut(at..at + bytes.len()) {
            room.copy_from_slice(bytes);
        }
    }

    /// A little-endian number of `width` bytes. One that is too large for it saturates.
    #[inline(never)]
    pub(super) fn put(&mut self, at: usize, width: usize, value: u64) {
        let width = width.min(8);
        let bytes = value.min(u64::MAX >> (64 - 8 * width)).to_le_bytes();
        self.bytes(at, bytes.get(..width).unwrap_or_default());
    }

    /// ASCII, with spaces after it up to `width`.
    #[inline(never)]
    pub(super) fn text(&mut self, at: usize, width: usize, text: fmt::Arguments<'_>) {
        let room = self.0.get_mut(at..at + width).unwrap_or_default();
        room.fill(b' ');
        let _ = Text(room.iter_mut()).write_fmt(text);
    }
}

struct Text<'a>(core::slice::IterMut<'a, u8>);

impl Write for Text<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let pairs = text.bytes().zip(&mut self.0);
        pairs.for_each(|(byte, slot)| *slot = byte);
        Ok(())
    }
}

/// Fills `buffer` with as much of `bytes` as fits, and with zeros after them.
pub(super) fn deliver(buffer: &mut dyn Buffer, bytes: &[u8]) -> Result<(), Status> {
    let bytes = bytes.get(..buffer.size()).unwrap_or(bytes);
    if !bytes.is_empty() {
        buffer.write(0, bytes)?;
    }
    zero_from(buffer, bytes.len())
}

pub(super) fn zero_from(buffer: &mut dyn Buffer, position: usize) -> Result<(), Status> {
    match buffer.size().saturating_sub(position) {
        0 => Ok(()),
        len => buffer.zero(position, len),
    }
}
