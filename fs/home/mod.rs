// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the portable code needs of its home, here the kernel.

mod link;
mod memory;
mod page;
pub(crate) mod posix;
mod units;

pub(crate) use crate::flashbed::abi;
pub(crate) use crate::portable::collections::Fallible;
pub(crate) use crate::vfs::{
    crc32,
    memory::{wait_for_memory, NoFail},
    random, relax,
};
pub(crate) use link::{Description, Link};
pub(crate) use memory::{copied, text, zeroed, Boxed, Text, Vec};
pub(crate) use page::Page;
pub(crate) use posix::{io_error, IoError};
pub(crate) use units::{Descriptor, Metadata, Name};
pub(crate) use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};
pub(crate) use zerocopy_derive::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{
    portable::{Hooks, Time},
    vfs::{self, Timespec},
};

pub(crate) type Timestamp = Time;

pub(crate) fn time() -> Time {
    vfs::current_time().into()
}

impl From<Timespec> for Time {
    fn from(time: Timespec) -> Self {
        Self::new(time.tv_sec, time.tv_nsec as u32)
    }
}

impl From<Time> for Timespec {
    fn from(time: Time) -> Self {
        Self {
            tv_sec: time.seconds(),
            tv_nsec: time.nanos() as kernel::ffi::c_long,
        }
    }
}

/// The kernel adds nothing to a volume.
#[derive(Default)]
pub(crate) struct Extras {}

impl Hooks for Extras {}
