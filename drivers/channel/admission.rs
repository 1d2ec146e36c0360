// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether a channel may send a built-in command, be it in an ioctl or on a bio.

use super::Channel;
use crate::{
    job::{errno, transaction_of},
    model::drive::commands::{Effect, Flow, Scope, Spec},
    sys::{
        abi::*,
        block::{
            bio::{Admission, Sender, Submission},
            Counted, Driver,
        },
    },
};
use kernel::prelude::*;

/// The block layer keeps no order, so a command whose place matters must be alone there.
pub(super) fn is_ordered(command: &flashbed_command) -> bool {
    command.subtype == FLASHBED_BARRIER || transaction_of(command) != 0
}

impl Channel {
    pub(super) fn require_writable(&self) -> Result {
        match (
            self.handle.is_open_for_writing(),
            self.handle.is_read_only(),
        ) {
            (false, _) => Err(EBADF),
            (_, true) => Err(EROFS),
            _ => Ok(()),
        }
    }

    /// The checks that a forwarded command has too.
    #[inline]
    pub(super) fn check_flags_and_device(&self, command: &flashbed_command) -> Result {
        let flags = command.flags % (1 << FLASHBED_TRANSACTION_SHIFT);
        if command.reserved != [0; 2] || flags & !FLASHBED_CHECK_METADATA != 0 {
            return Err(EINVAL);
        }
        (!self.device().is_gone()).then_some(()).ok_or(ENODEV)
    }

    /// Gives the command's row of the table, and its address and argument on the whole disk.
    #[inline(always)]
    pub(super) fn check_built_in(
        &self,
        command: &flashbed_command,
    ) -> Result<(&'static Spec, u64, u64)> {
        let config = &self.device().config;
        let spec = Spec::of(command.subtype, config).map_err(errno)?;
        if spec.scope != Scope::Logical && self.handle.is_partition() {
            return Err(EPERM);
        }
        if spec.modifies() {
            self.require_writable()?;
        }
        if spec.discloses() {
            self.require_readable()?;
        }
        spec.check_sizes(config.geometry(), command.count, command.data_len.into())
            .map_err(errno)?;

        let (mut address, mut argument) = (command.address, command.argument);
        if spec.scope != Scope::Logical {
            return Ok((spec, address, argument));
        }
        let own = self.handle.bytes();
        for (bytes, first) in self
            .logical_bytes(spec, command)
            .iter()
            .zip([&mut address, &mut argument])
        {
            let Some(bytes) = bytes else { continue };
            if own.start % self.unit_bytes() != 0 {
                return Err(EINVAL);
            }
            if bytes.end > own.end - own.start {
                return Err(ERANGE);
            }
            *first += own.start / self.unit_bytes();
        }
        Ok((spec, address, argument))
    }

    /// For a command that has checked out: its column of `/proc/diskstats`.
    #[inline(always)]
    pub(super) fn counted(&self, spec: &Spec, command: &flashbed_command) -> Counted {
        match spec.effect {
            Effect::Reads => Counted::read(command.data_len),
            Effect::Asks => Counted::read(0),
            Effect::Frees => Counted::discard(command.count * self.unit_bytes() as u32),
            Effect::Flushes => Counted::flush(),
            _ => Counted::write(command.data_len),
        }
    }
}

impl Sender for Channel {
    #[inline(always)]
    fn admit(&self, submission: &Submission) -> Result<Admission> {
        let command = &submission.command;
        self.check_flags_and_device(command)?;
        let (spec, address, argument) = self.check_built_in(command)?;
        if spec.data != Flow::Absent && spec.data.comes_out() != submission.is_read {
            return Err(EINVAL);
        }
        if spec.descriptors != Flow::Absent && !submission.has_units {
            return Err(EFAULT);
        }
        Ok(Admission {
            address,
            argument,
            owner: self.handle.owner.number,
            counted: self.counted(spec, command),
            is_ordered: is_ordered(command),
            may_take_reserved: self.device().reserves_tag()
                && !spec.can_be_blocked(command.argument),
        })
    }

    fn note_refusal(&self, command: &flashbed_command) {
        if let transaction @ 1.. = transaction_of(command) {
            self.handle.owner.abandon(self.device(), transaction);
        }
    }
}
