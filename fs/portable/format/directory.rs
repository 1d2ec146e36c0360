// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block of a directory: records, each at a multiple of 8 bytes, with zeros between them.
//!
//! A record never moves, so its offset can serve `readdir` while the directory changes.

use super::{Block, InodeNumber, BODY};
use crate::portable::{error::damaged, Result};
use core::ops::Range;

/// The most bytes in a name.
pub const MAX_NAME: usize = 255;
const HEADER: usize = 6;
pub(crate) const ALIGNMENT: usize = 8;
const TYPE_SHIFT: u32 = 12;

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) offset: usize,
    pub(crate) inode: InodeNumber,
    /// One of the `S_IF` constants.
    pub(crate) file_type: u32,
    pub(crate) name: &'a [u8],
}

pub(crate) fn is_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && name.iter().all(|&byte| byte != b'/' && byte != 0)
}

/// The bytes that the record of a name of `len` bytes takes.
pub(crate) const fn size(len: usize) -> usize {
    (HEADER + len).next_multiple_of(ALIGNMENT)
}

impl Record<'_> {
    pub(crate) fn span(&self) -> Range<usize> {
        self.offset..self.offset + size(self.name.len())
    }

    pub(crate) fn write(&self, block: &mut Block) {
        let bytes = &mut block.body[self.span()];
        bytes[..4].copy_from_slice(&self.inode.to_le_bytes());
        bytes[4..HEADER]
            .copy_from_slice(&[(self.file_type >> TYPE_SHIFT) as u8, self.name.len() as u8]);
        bytes[HEADER..][..self.name.len()].copy_from_slice(self.name);
    }
}

/// The first record from `offset` on, and whether all of its name is in the block.
fn next_record(block: &Block, mut offset: usize) -> Option<(Record<'_>, bool)> {
    loop {
        let (&[a, b, c, d, file_type, len], rest) =
            block.body.get(offset..)?.split_first_chunk()?;
        let inode = u32::from_le_bytes([a, b, c, d]);
        if inode != 0 {
            let name = rest.get(..len.into());
            let record = Record {
                offset,
                inode,
                file_type: u32::from(file_type) << TYPE_SHIFT,
                name: name.unwrap_or(rest),
            };
            return Some((record, name.is_some()));
        }
        offset += ALIGNMENT;
    }
}

pub(crate) fn records(block: &Block) -> impl Iterator<Item = Result<Record<'_>>> {
    let mut offset = 0;
    core::iter::from_fn(move || {
        let (record, is_whole) = next_record(block, offset)?;
        offset = record.span().end;
        Some(if is_whole && is_name(record.name) {
            Ok(record)
        } else {
            Err(damaged!(
                "a directory has no valid name for inode {}",
                record.inode
            ))
        })
    })
}

/// The longest run of free bytes, and the last of several. It does not look at those in `free`.
pub(crate) fn widest_gap(block: &Block, free: Range<usize>) -> Range<usize> {
    let (mut widest, mut start, mut offset) = (0..0, 0, 0);
    loop {
        if free.contains(&offset) {
            offset = free.end;
        }
        let header = block
            .body
            .get(offset..)
            .and_then(<[u8]>::first_chunk::<HEADER>);
        if let Some([0, 0, 0, 0, ..]) = header {
            offset += ALIGNMENT;
            continue;
        }
        if offset - start >= widest.len() {
            widest = start..offset;
        }
        let Some(&[.., len]) = header else {
            return widest;
        };
        start = BODY.min(offset + size(len.into()));
        offset = start;
    }
}
