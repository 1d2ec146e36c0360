// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What fs/portable needs of its surroundings, in a process. fs/home is the kernel's.

mod allocator_state;
mod extras;
mod link;
mod memory;
#[cfg(test)]
pub(crate) mod shortage;
mod temperature;
mod traits;

pub(crate) use crate::portable::collections::Fallible;
pub(crate) use allocator_state::{AllocatorState, Choice};
pub(crate) use extras::Extras;
pub(crate) use flashbed_client::{abi, Descriptor, Metadata, Name};
pub(crate) use libc as posix;
pub(crate) use link::{Link, Page};
pub(crate) use memory::{copied, zeroed, Boxed, NoFail};
pub(crate) use std::{
    io::Error as IoError, string::String as Text, time::SystemTime as Timestamp, vec::Vec,
};
pub use temperature::Saw;
pub(crate) use temperature::Use;
pub(crate) use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::format::Time;
use std::{fmt, hash::BuildHasher, thread, time::Duration};

pub(crate) fn text(arguments: fmt::Arguments<'_>) -> Text {
    fmt::format(arguments)
}

pub(crate) fn io_error(errno: i32) -> IoError {
    IoError::from_raw_os_error(errno)
}

pub(crate) fn time() -> Time {
    Timestamp::now().into()
}

/// Not from `fastrand`, whose sequence a caller may have seeded.
pub(crate) fn random() -> u64 {
    foldhash::fast::RandomState::default().hash_one(0)
}

/// A process is preempted anyway.
pub(crate) fn relax() {}

pub(crate) fn wait_for_memory() {
    thread::sleep(Duration::from_micros(100));
}

pub(crate) fn crc32(before: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(before);
    hasher.update(bytes);
    hasher.finalize()
}
