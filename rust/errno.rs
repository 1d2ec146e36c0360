// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The errnos that the `kernel` crate of Linux 7.2 has no constants for.

use kernel::{bindings, error::Error};

#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Errno {
    AddressInUse = bindings::EADDRINUSE,
    ConnectionReset = bindings::ECONNRESET,
    Deadlock = bindings::EDEADLK,
    NameTooLong = bindings::ENAMETOOLONG,
    NotSupported = bindings::EOPNOTSUPP,
}

impl From<Errno> for Error {
    fn from(errno: Errno) -> Self {
        Self::from_errno(-(errno as i32))
    }
}
