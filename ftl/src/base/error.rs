// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Why a command fails.

use crate::model::types::Nanos;
use core::fmt;

/// The result of a step of the model.
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

/// Why a command failed. The units that it had not reached keep their data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The request reaches past the end of the device.
    OutOfRange,
    /// The request is not whole sectors, or a raw address is not the start of a page or block.
    Unaligned,
    /// The request is longer than its command allows.
    TooLong,
    /// The device holds as much RAM as `ram_limit` allows.
    RamLimit,
    /// The machine has no more RAM.
    OutOfMemory,
    /// The device's FTL has no such command.
    Unsupported,
    /// The command's count, or the length of its data, is not what its sub-type takes.
    WrongSize,
    /// The command has a flag that its sub-type does not take.
    WrongFlag,
    /// The temperature is over 255.
    TooHot,
    /// The name is not that of live data.
    Stale,
    /// No such migration waits for an acknowledgement.
    NotPending,
    /// The live units, with logical addresses and without, fill the capacity.
    Full,
    /// Garbage collection must migrate data, and the remap table has no room.
    RemapFull,
    /// A de-virtualizer has the file or the block, until this time at the latest.
    Blocked(Nanos),
    /// Another de-virtualizer has its turn.
    Taken,
    /// The ticket is not that of the present turn.
    Expired,
    /// The list of changed inodes takes no more from the host.
    TooManyInodes,
    /// The drive has `discard=0`.
    NoDiscards,
    /// The drive has no such placement stream.
    NoStream,
    /// The command breaks this rule of zones.
    Zone(&'static str),
    /// As many zones as `zone_max_open` allows have been opened explicitly.
    TooManyOpen,
    /// As many zones as `zone_max_active` allows are open or closed.
    TooManyActive,
    /// There is no such object, key, or version of a key.
    Missing,
    /// The version is not that of a snapshot.
    NoSnapshot,
    /// The command goes past this limit of a store, a transaction, an atomic write or a delay.
    Limit(&'static str),
    /// The two ranges of a remap or a share overlap.
    Overlap,
    /// A unit of flash would have too many addresses.
    TooManySharers,
    /// As many transactions as can be are open.
    TooManyTransactions,
    /// The sender has no such transaction open.
    NoTransaction,
    /// The flash cannot hold a transaction's data beside that which it replaces.
    NoSpare,
    /// The power is off, or failed during the command.
    PowerOff,
    /// The data cannot be read.
    Unreadable,
    /// The request would change bytes that a test has made unwritable.
    Unwritable,
    /// A raw device's block is bad, or has just failed.
    BadBlock,
    /// The drive has no spare block left, and takes no more changes.
    ReadOnly,
    /// The drive has as many spots as it can.
    TooManySpots,
    /// The drive was changed while it was being saved.
    Changed,
    /// A recording was not read fast enough, and has broken off.
    Overflow,
    /// The drive has a crash log already.
    Logging,
    /// It has none.
    NoLog,
    /// What a crash state is to lose is not a part of its log that can be lost.
    WrongLoss,
    /// The drive could not have taken the later writes of a crash state without those that it has lost.
    NoSuchState,
    /// The raw device under a host's FTL failed, with this errno.
    Device(i32),
    /// The flash refused what would corrupt real NAND.
    Nand(&'static str),
    /// The model contradicts itself, which is a bug in it.
    Corrupt(&'static str),
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfRange => f.write_str("the request reaches past the end of the device"),
            Self::Unaligned => f.write_str("the request is not aligned to its sector (logical_block_size), page or block"),
            Self::TooLong => {
                f.write_str("the request is over the limit: 1 MiB of data, or a discard of 256 MiB")
            }
            Self::RamLimit => f.write_str(
                "the device has reached its ram_limit; discard data, raise the limit or set store_data=0",
            ),
            Self::OutOfMemory => f.write_str("the machine is out of memory"),
            Self::Unsupported => f.write_str("the device's FTL does not have this command"),
            Self::WrongSize => f.write_str("the count or the data's length does not suit the command"),
            Self::WrongFlag => f.write_str("the command does not take this flag"),
            Self::TooHot => f.write_str("a temperature is at most 255"),
            Self::Stale => f.write_str("the name is not that of live data"),
            Self::NotPending => f.write_str("no such migration waits for an acknowledgement"),
            Self::Full => f.write_str("the device is full; free or discard some data"),
            Self::RemapFull => f.write_str("the remap table is full; acknowledge the migrations"),
            Self::Blocked(_) => f.write_str("a de-virtualizer has kept the file or the block for too long"),
            Self::Taken => f.write_str("another de-virtualizer has its turn"),
            Self::Expired => f.write_str("the turn has ended, or has run out of time"),
            Self::TooManyInodes => f.write_str("the host can add inodes until the list has 65536"),
            Self::NoDiscards => f.write_str("a drive with discard=0 takes no discard and no write-zeroes"),
            Self::NoStream => f.write_str("the stream is above the device's write_streams"),
            Self::Zone(rule) | Self::Limit(rule) => f.write_str(rule),
            Self::Missing => f.write_str("there is no such object or key"),
            Self::NoSnapshot => f.write_str("the version is not that of a snapshot"),
            Self::TooManyOpen => f.write_str("zone_max_open zones are open; close, finish or reset one"),
            Self::TooManyActive => f.write_str("zone_max_active zones are open or closed; finish or reset one"),
            Self::Overlap => f.write_str("the source and the target overlap"),
            Self::TooManySharers => f.write_str("at most 255 addresses can share a unit; write a copy"),
            Self::TooManyTransactions => f.write_str("64 transactions are open; commit or abort one"),
            Self::NoTransaction => f.write_str("the transaction is not open on this channel: it has ended, a command in it has failed, or the power was cut"),
            Self::NoSpare => f.write_str("the flash cannot hold the transaction's data beside the old; commit less, discard data or raise spare_percent"),
            Self::PowerOff => f.write_str("the power is off"),
            Self::Unreadable => f.write_str("uncorrectable read error"),
            Self::Unwritable => f.write_str("write error in an unwritable or bad range; `flashbed fault` lists them"),
            Self::BadBlock => f.write_str("the block is bad"),
            Self::ReadOnly => f.write_str("the drive has worn out: it has no spare block left, and is read-only"),
            Self::TooManySpots => f.write_str("a drive has at most 64 faults by address"),
            Self::Changed => f.write_str("the drive was written to while it was being saved"),
            Self::Overflow => f.write_str("the recording was not read fast enough"),
            Self::Logging => f.write_str("another crash test is logging the device"),
            Self::NoLog => f.write_str("no crash test is logging the device"),
            Self::WrongLoss => f.write_str("a loss is out of order, or not whole sectors of a logged write before the crash"),
            Self::NoSuchState => f.write_str("the drive could not have taken the later writes without the lost ones"),
            Self::Device(errno) => write!(f, "the raw device failed with errno {errno}"),
            Self::Nand(rule) => write!(f, "the flash refused: {rule}"),
            Self::Corrupt(what) => write!(f, "bug in the model: {what}"),
        }
    }
}

impl core::error::Error for Error {}

impl Error {
    /// Whether it is for want of memory, and so has changed nothing.
    pub(crate) fn is_shortage(self) -> bool {
        matches!(self, Self::OutOfMemory | Self::RamLimit)
    }

    /// The errno of a sub-typed command that fails so, as Linux numbers it on x86 and Arm.
    pub fn errno(self) -> i32 {
        match self {
            Self::NotPending | Self::Missing | Self::NoLog => 2, // ENOENT
            Self::Corrupt(_)
            | Self::PowerOff
            | Self::Unreadable
            | Self::Unwritable
            | Self::BadBlock
            | Self::Zone(_) => 5, // EIO
            Self::TooManySpots | Self::TooManyInodes => 7,       // E2BIG
            Self::Changed => 11,                                 // EAGAIN
            Self::OutOfMemory => 12,                             // ENOMEM
            Self::Blocked(_) | Self::TooManyTransactions | Self::Logging => 16, // EBUSY
            Self::Unaligned
            | Self::WrongFlag
            | Self::TooHot
            | Self::NoStream
            | Self::Overlap
            | Self::WrongLoss => 22, // EINVAL
            Self::Limit(_) => 27,                                // EFBIG
            Self::Full | Self::RamLimit | Self::NoSpare => 28,   // ENOSPC
            Self::ReadOnly => 30,                                // EROFS
            Self::TooManySharers => 31,                          // EMLINK
            Self::NoSuchState => 33,                             // EDOM
            Self::OutOfRange => 34,                              // ERANGE
            Self::Overflow | Self::TooManyActive => 75,          // EOVERFLOW
            Self::Nand(_) => 84,                                 // EILSEQ
            Self::TooLong | Self::WrongSize => 90,               // EMSGSIZE
            Self::Unsupported | Self::NoDiscards => 95,          // EOPNOTSUPP
            Self::RemapFull => 105,                              // ENOBUFS
            Self::TooManyOpen => 109,                            // ETOOMANYREFS
            Self::Expired => 110,                                // ETIMEDOUT
            Self::Taken => 114,                                  // EALREADY
            Self::Stale | Self::NoSnapshot => 116,               // ESTALE
            Self::NoTransaction => 125,                          // ECANCELED
            Self::Device(errno) => errno,
        }
    }
}

/// Fails with `otherwise` unless a precondition `holds`.
#[inline]
pub(crate) fn require(holds: bool, otherwise: Error) -> Result {
    holds.then_some(()).ok_or(otherwise)
}

/// Checks an invariant; `otherwise` says what is wrong if it does not hold.
#[inline]
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result {
    require(holds, Error::Corrupt(otherwise))
}

/// For work that can be left undone: `None` if there was no memory for it.
pub(crate) fn optional<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_shortage() => Ok(None),
        _ => result.map(Some),
    }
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
