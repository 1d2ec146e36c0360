// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The chunks of an image, as the drive and its FTL write and read them, and why one is refused.

use crate::model::{error::Error, words::words};
use core::fmt::{self, Write};

/// The latest version of the format. An image's own follows the magic, and is 1 unless it has a map journal or failed zones.
pub const FORMAT: u32 = 2;
/// The most bytes in a chunk, with its kind, its length and its checksum.
pub const MAX_CHUNK: usize = 64 << 10;

/// Why an image was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageError {
    /// It does not begin as one does.
    Foreign,
    /// It has a format that this version cannot read.
    Newer(u32),
    /// It ends at this byte, before its last chunk.
    Truncated(u64),
    /// The chunk at this byte is wrong, in this way.
    Corrupt(u64, &'static str),
    /// Reading it failed, with this errno.
    Io(i32),
    /// The drive could not hold it, or not power on with it.
    Model(Error),
}

impl fmt::Display for ImageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Foreign => f.write_str("it is not a flashbed image"),
            Self::Newer(format) => write!(
                f,
                "the image has format {format}, and this flashbed reads up to {FORMAT}"
            ),
            Self::Truncated(at) => write!(f, "the image is truncated: it ends at byte {at}"),
            Self::Corrupt(at, why) => write!(f, "the image is corrupt at byte {at}: {why}"),
            Self::Io(errno) => write!(f, "reading the image failed with errno {errno}"),
            Self::Model(Error::Corrupt(why) | Error::Nand(why)) => {
                write!(f, "the image is corrupt: {why}")
            }
            Self::Model(Error::RamLimit) => f.write_str(
                "the image needs more RAM than ram_limit allows; raise that, or set store_data=0",
            ),
            Self::Model(error) => write!(f, "the image cannot be loaded: {error}"),
        }
    }
}

impl core::error::Error for ImageError {}

impl From<Error> for ImageError {
    fn from(error: Error) -> Self {
        Self::Model(error)
    }
}

pub(crate) type Result<T = ()> = core::result::Result<T, ImageError>;

/// A chunk in the making. What does not fit is dropped, and then it is full.
pub(crate) struct Chunk<'a> {
    pub(crate) bytes: &'a mut [u8],
    pub(crate) len: usize,
}

impl Chunk<'_> {
    pub(crate) fn put(&mut self, bytes: &[u8]) {
        if let Some(room) = self.bytes.get_mut(self.len..self.len + bytes.len()) {
            room.copy_from_slice(bytes);
        }
        self.len += bytes.len();
    }

    pub(crate) fn words(&mut self, words: &[u64]) {
        words.iter().for_each(|word| self.put(&word.to_le_bytes()));
    }

    /// Fills it with rows of so many `bytes`. `put` adds the first from a number on, and returns its number.
    /// Returns where to go on, unless there are no more.
    pub(crate) fn rows(
        &mut self,
        mut from: u64,
        bytes: usize,
        put: impl Fn(&mut Self, u64) -> Option<u64>,
    ) -> Option<u64> {
        while self.len + bytes + 4 <= MAX_CHUNK {
            from = put(self, from)? + 1;
        }
        Some(from)
    }
}

impl Write for Chunk<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.put(text.as_bytes());
        Ok(())
    }
}

/// What is left of a chunk whose checksum is right.
pub(crate) struct Body<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) at: u64,
}

impl<'a> Body<'a> {
    /// The error for this chunk being wrong in the way `why`.
    pub(crate) fn corrupt(&self, why: &'static str) -> ImageError {
        ImageError::Corrupt(self.at, why)
    }

    pub(crate) fn ensure(&self, holds: bool, otherwise: &'static str) -> Result {
        holds.then_some(()).ok_or(self.corrupt(otherwise))
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let parts = self.bytes.split_at_checked(len);
        let (taken, rest) = parts.ok_or(self.corrupt("the chunk is too short"))?;
        self.bytes = rest;
        Ok(taken)
    }

    pub(crate) fn words<const N: usize>(&mut self) -> Result<[u64; N]> {
        self.take(8 * N).map(words)
    }
}
