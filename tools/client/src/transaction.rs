// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commands that a power cut leaves all or none of.

use crate::{abi::*, Channel, Command, Completion};
use std::io;

/// An open transaction. Dropping it aborts it, and so does a command in it that fails.
///
/// ```
/// use flashbed_client::{Command, Emulator, Transaction};
///
/// let mut channel = Emulator::with_settings("capacity=64MiB")?.channel();
/// let mut transaction = Transaction::begin(&mut channel)?;
/// transaction.write(0, vec![7; 4096])?;
/// transaction.run(Command::share(100, 0, 1))?;
/// transaction.commit()?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Transaction<'a> {
    channel: &'a mut dyn Channel,
    /// 0 once it has ended.
    number: u32,
}

impl<'a> Transaction<'a> {
    /// Gives `EOPNOTSUPP` if the FTL has no transactions, and `EBUSY` if 64 are open.
    pub fn begin(channel: &'a mut dyn Channel) -> io::Result<Self> {
        let number = channel.run(Command::new(FLASHBED_BEGIN, 0, 0))?.result as u32;
        Ok(Self { channel, number })
    }

    /// Runs a logical read, write or free, a remap or a share as a part of it. A read sees its changes.
    pub fn run(&mut self, command: Command) -> io::Result<Completion> {
        self.channel.run(command.in_transaction(self.number))
    }

    /// Writes whole units from `address` on.
    pub fn write(&mut self, address: u64, data: Vec<u8>) -> io::Result<Completion> {
        self.run(Command::virtual_write(self.channel.info(), address, data))
    }

    /// Makes all its changes, durably. After `EIO` they may all have been made; after any other error none has.
    pub fn commit(mut self) -> io::Result<Completion> {
        let committed = self.run(Command::new(FLASHBED_COMMIT, 0, 0))?;
        self.number = 0;
        Ok(committed)
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.number != 0 {
            // If this fails, it has ended already.
            let _ = self.run(Command::new(FLASHBED_ABORT, 0, 0));
        }
    }
}
