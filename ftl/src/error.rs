// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why a command fails.

use core::fmt;

/// The result of a step of the model.
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

/// Why a command failed. The units that it had not reached keep their data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The request reaches past the end of the device.
    OutOfRange,
    /// The request is not whole sectors.
    Unaligned,
    /// The request is longer than its command allows.
    TooLong,
    /// The device holds as much RAM as `ram_limit` allows.
    RamLimit,
    /// The machine has no more RAM.
    OutOfMemory,
    /// The flash refused what would corrupt real NAND.
    Nand(&'static str),
    /// The model contradicts itself, which is a bug in it.
    Corrupt(&'static str),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange => f.write_str("the request reaches past the end of the device"),
            Self::Unaligned => f.write_str("the request is not whole 512-byte sectors"),
            Self::TooLong => {
                f.write_str("the request is over the limit: 1 MiB of data, or a discard of 256 MiB")
            }
            Self::RamLimit => f.write_str(
                "the device has reached its ram_limit; discard data, raise the limit or set store_data=0",
            ),
            Self::OutOfMemory => f.write_str("the machine is out of memory"),
            Self::Nand(rule) => write!(f, "the flash refused: {rule}"),
            Self::Corrupt(what) => write!(f, "bug in the model: {what}"),
        }
    }
}

impl core::error::Error for Error {}

/// Checks an invariant; `otherwise` says what is wrong if it does not hold.
#[inline]
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result {
    holds.then_some(()).ok_or(Error::Corrupt(otherwise))
}

/// Indexing that fails where `[]` would panic.
pub(crate) trait At<T> {
    fn at(&self, index: u64) -> Result<&T>;
    fn at_mut(&mut self, index: u64) -> Result<&mut T>;
}

const PAST_THE_END: Error = Error::Corrupt("an index is past the end of its array");

impl<T> At<T> for [T] {
    #[inline]
    fn at(&self, index: u64) -> Result<&T> {
        self.get(index as usize).ok_or(PAST_THE_END)
    }

    #[inline]
    fn at_mut(&mut self, index: u64) -> Result<&mut T> {
        self.get_mut(index as usize).ok_or(PAST_THE_END)
    }
}
