// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why an operation fails.

use crate::home::{io_error, posix, IoError, Text};
use core::fmt;

/// The result of an operation.
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

/// Why an operation failed.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// It cannot be done, for the reason that this errno gives.
    Refused(i32),
    /// The device is not one to use: it is too small, say, or holds another file system.
    Unsuitable(Text),
    /// The volume contradicts itself.
    Damaged(Text),
    /// The device failed.
    Device(IoError),
    /// An earlier failure, which this describes, has ended all changes until the next mount.
    Aborted(Text),
}

impl Error {
    /// What a system call fails with.
    pub fn errno(&self) -> i32 {
        match self {
            Self::Refused(errno) => *errno,
            _ => posix::EIO,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(errno) => fmt::Display::fmt(&io_error(*errno), f),
            Self::Unsuitable(cause) => fmt::Display::fmt(cause, f),
            Self::Damaged(what) => write!(f, "the volume is damaged: {what}"),
            Self::Device(error) => fmt::Display::fmt(error, f),
            Self::Aborted(cause) => write!(f, "the volume takes no more changes: {cause}"),
        }
    }
}

/// Refuses with `errno` unless the request `is_allowed`.
pub(crate) fn require(is_allowed: bool, errno: i32) -> Result {
    if is_allowed {
        Ok(())
    } else {
        Err(Error::Refused(errno))
    }
}

/// An [`Error::Damaged`] from a format string.
macro_rules! damaged {
    ($($text:tt)*) => { $crate::portable::Error::Damaged($crate::home::text(format_args!($($text)*))) };
}
pub(crate) use damaged;

/// An [`Error::Unsuitable`] from a format string.
macro_rules! unsuitable {
    ($($text:tt)*) => { $crate::portable::Error::Unsuitable($crate::home::text(format_args!($($text)*))) };
}
pub(crate) use unsuitable;
