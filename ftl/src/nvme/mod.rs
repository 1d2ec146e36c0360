// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An NVMe 2.0 controller in front of drives, without a transport.
//!
//! A [`Controller`] has the registers and answers admin commands. A [`Namespace`] decodes and carries out
//! I/O commands. Both reach a drive only as any host does, so recordings and crash logs see all that they do.
//! A command that is refused changes nothing.

mod controller;
mod entry;
mod fdp;
mod features;
mod fields;
mod format;
mod identify;
mod kv;
mod logs;
mod namespace;
mod nvm;
pub(crate) mod settings;
mod smart;
mod status;
mod vendor;
mod zns;

pub use controller::{Admin, Controller, Member, Members};
pub use entry::Entry;
pub use namespace::{CommandSet, Io, Namespace, Reply};
pub use status::Status;
pub use vendor::{Called, Forwarded};

use crate::model::{drive::Drive, prelude::*};

/// The most namespaces of a controller.
pub const MAX_NAMESPACES: u32 = 64;
/// The vendor's log page with a device's upcalls.
pub const UPCALL_LOG: u8 = 0xd0;

/// The host's memory of one command.
pub trait Buffer {
    /// Its length in bytes.
    fn size(&self) -> usize;

    /// False if it is for data from the drive, and does not hold what the sender put there.
    fn has_input(&self) -> bool;

    /// Copies from `position` on into `out`.
    fn read(&mut self, position: usize, out: &mut [u8]) -> Result<(), Status>;

    /// Copies `bytes` to `position`. It fails unless the opcode's bit 0 is clear.
    fn write(&mut self, position: usize, bytes: &[u8]) -> Result<(), Status>;

    /// The same for `len` zeros.
    fn zero(&mut self, position: usize, len: usize) -> Result<(), Status>;
}

/// A device behind a namespace.
pub trait Backend<P: Platform> {
    /// Runs `work` under the device's lock, with the present time. A long command calls it several times.
    fn with_drive<R>(&self, work: impl FnOnce(&mut Drive<P>, Nanos) -> R) -> R;

    /// The [`Sender::owner`](crate::model::drive::Sender::owner) of vendor commands.
    fn owner(&self) -> u64;
}
