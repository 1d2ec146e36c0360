// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a request asks of the device, and what comes of it.

use super::abi::*;
use kernel::prelude::*;

/// A sub-typed command, without its units and its data. Addresses and counts are in units.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Command {
    pub(super) subtype: u32,
    pub(super) flags: u32,
    pub(super) address: u64,
    pub(super) argument: u64,
    pub(super) count: u32,
    pub(super) is_read: bool,
    pub(super) is_nowait: bool,
}

impl Command {
    /// Any built-in command, for `count` units. One that brings data back must be [`Self::reading`].
    pub fn new(subtype: u32, count: u32) -> Self {
        Self {
            subtype,
            count,
            ..Self::default()
        }
    }

    /// Lets the device write into the request's data.
    pub fn reading(mut self) -> Self {
        self.is_read = true;
        self
    }

    /// Sets the address.
    pub fn at(mut self, address: u64) -> Self {
        self.address = address;
        self
    }

    /// Sets the argument.
    pub fn with_argument(mut self, argument: u64) -> Self {
        self.argument = argument;
        self
    }

    /// For a physical read or a free: it gives `ESTALE` unless the metadata matches too.
    pub fn checking_metadata(mut self) -> Self {
        self.flags |= FLASHBED_CHECK_METADATA;
        self
    }

    /// Makes it a part of `transaction`.
    pub fn within(mut self, transaction: Transaction) -> Self {
        self.flags &= (1 << FLASHBED_TRANSACTION_SHIFT) - 1;
        self.flags |= transaction.0 << FLASHBED_TRANSACTION_SHIFT;
        self
    }

    /// It ends with `EAGAIN` where it would wait for a tag.
    pub fn nowait(mut self) -> Self {
        self.is_nowait = true;
        self
    }

    /// Writes the data with the units' metadata, and fills in their names.
    pub fn nameless_write(count: u32) -> Self {
        Self::new(FLASHBED_NAMELESS_WRITE, count)
    }

    /// The same, and frees the names that the units had.
    pub fn nameless_overwrite(count: u32) -> Self {
        Self::new(FLASHBED_NAMELESS_OVERWRITE, count)
    }

    /// Reads the data and the metadata of the units' names.
    pub fn physical_read(count: u32) -> Self {
        Self::new(FLASHBED_PHYSICAL_READ, count).reading()
    }

    /// Frees the units' names.
    pub fn free(count: u32) -> Self {
        Self::new(FLASHBED_FREE, count)
    }

    /// Ends the migrations whose units these are.
    pub fn acknowledge(count: u32) -> Self {
        Self::new(FLASHBED_ACKNOWLEDGE, count)
    }

    /// Fills in up to `count` valid units. The result is the next `cursor`, or 0 after the last.
    pub fn list(cursor: u64, count: u32) -> Self {
        Self::new(FLASHBED_LIST, count).at(cursor)
    }

    /// Reads by logical address.
    pub fn virtual_read(address: u64, count: u32) -> Self {
        let command = Self::new(FLASHBED_VIRTUAL_READ, count);
        command.at(address).reading()
    }

    /// Writes by logical address.
    pub fn virtual_write(address: u64, count: u32) -> Self {
        Self::new(FLASHBED_VIRTUAL_WRITE, count).at(address)
    }

    /// Discards by logical address.
    pub fn virtual_free(address: u64, count: u32) -> Self {
        Self::new(FLASHBED_VIRTUAL_FREE, count).at(address)
    }

    /// Makes the writes that have completed durable.
    pub fn flush() -> Self {
        Self::new(FLASHBED_FLUSH, 0)
    }

    /// Moves a logical range without copying it.
    pub fn remap(to: u64, from: u64, count: u32) -> Self {
        Self::new(FLASHBED_REMAP, count).at(to).with_argument(from)
    }

    /// Clones a logical range without copying it.
    pub fn share(to: u64, from: u64, count: u32) -> Self {
        Self::new(FLASHBED_SHARE, count).at(to).with_argument(from)
    }

    /// Begins a transaction, which [`Outcome::transaction`] then gives.
    pub fn begin() -> Self {
        Self::new(FLASHBED_BEGIN, 0)
    }

    /// Commits `transaction`.
    pub fn commit(transaction: Transaction) -> Self {
        Self::new(FLASHBED_COMMIT, 0).within(transaction)
    }

    /// Aborts `transaction`.
    pub fn abort(transaction: Transaction) -> Self {
        Self::new(FLASHBED_ABORT, 0).within(transaction)
    }

    /// Orders the channel's earlier commands before its later ones.
    pub fn barrier() -> Self {
        Self::new(FLASHBED_BARRIER, 0)
    }
}

/// The number of a transaction on the channel that began it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transaction(u32);

/// How a command has ended.
#[derive(Clone, Copy, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Outcome {
    /// Its errno, if it failed.
    pub status: Result,
    /// The units dealt with. After a failure, those stand.
    pub done: u32,
    /// For the sub-type to define.
    pub result: u64,
    /// The modelled time.
    pub latency_ns: u64,
}

impl Outcome {
    /// For [`Command::begin`]: the new transaction.
    pub fn transaction(self) -> Result<Transaction> {
        self.status.map(|()| Transaction(self.result as u32))
    }
}
