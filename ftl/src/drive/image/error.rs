// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why an image is refused.

use super::FORMAT;
use crate::model::error::Error;
use core::fmt;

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

pub(super) type Result<T = ()> = core::result::Result<T, ImageError>;
