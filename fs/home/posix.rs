// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Errors and modes, by their numbers.

use core::fmt;
use kernel::{bindings, error::Error};

pub(crate) use bindings::{
    S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK, S_ISGID,
};

macro_rules! errnos {
    ($($name:ident)*) => { $(pub(crate) const $name: i32 = bindings::$name as i32;)* };
}

errnos! {
    EAGAIN EEXIST EFBIG EINVAL EIO EISDIR EMLINK ENAMETOOLONG ENOBUFS ENOENT ENOMEM ENOSPC ENOTDIR ENOTEMPTY ENXIO
    EPERM ERANGE EROFS ESTALE
}

/// A failure of the device.
#[derive(Debug)]
pub(crate) struct IoError(Error);

pub(crate) fn io_error(errno: i32) -> IoError {
    IoError(Error::from_errno(-errno))
}

impl fmt::Display for IoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the device has failed with {:?}", self.0)
    }
}
