// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Keeping the block device's page cache coherent with a channel's commands, as direct I/O does.

use super::Channel;
use crate::{
    job::{transaction_of, JobData},
    model::drive::commands::{Scope, Spec},
    sys::abi::*,
};
use core::ops::Range;
use kernel::prelude::*;

impl Channel {
    /// The bytes of the channel's block device in a command's range, and in its source.
    #[inline(always)]
    pub(super) fn logical_bytes(
        &self,
        spec: &Spec,
        command: &flashbed_command,
    ) -> [Option<Range<u64>>; 2] {
        let bytes = |unit: u64| unit.saturating_mul(self.unit_bytes());
        let from = |first: u64| bytes(first)..bytes(first.saturating_add(command.count.into()));
        [
            (spec.scope == Scope::Logical && command.count > 0).then(|| from(command.address)),
            spec.has_source().then(|| from(command.argument)),
        ]
    }

    /// The same for a command with addresses in its descriptors: from its first logical one to its last.
    fn scattered_bytes(&self, data: &JobData) -> Option<Range<u64>> {
        let addresses = data.descriptors.iter().map(|unit| unit.name.address);
        let logical = addresses.filter(|&address| address < self.device().config.units());
        Some(logical.clone().min()? * self.unit_bytes()..(logical.max()? + 1) * self.unit_bytes())
    }

    /// The bytes that a command may read or change.
    fn touched(
        &self,
        spec: &Spec,
        command: &flashbed_command,
        data: &JobData,
    ) -> impl Iterator<Item = Range<u64>> {
        let ranges = match spec.scope {
            _ if spec.covers_all_blocks() => [Some(0..self.device().config.capacity()), None],
            _ if spec.number == FLASHBED_COMMIT => [self.transaction_span.lock().clone(), None],
            Scope::Fsdv if spec.descriptors.goes_in() => [self.scattered_bytes(data), None],
            _ => self.logical_bytes(spec, command),
        };
        ranges.into_iter().flatten()
    }

    /// Before a command is sent.
    pub(super) fn prepare_cache(
        &self,
        spec: &Spec,
        command: &flashbed_command,
        data: &JobData,
    ) -> Result {
        for bytes in self.touched(spec, command, data) {
            self.handle.write_back(&bytes)?;
            if spec.modifies() {
                self.handle.invalidate(&bytes);
            }
            if spec.modifies() && transaction_of(command) != 0 {
                let mut span = self.transaction_span.lock();
                let before = span.take().unwrap_or(bytes.clone());
                *span = Some(before.start.min(bytes.start)..before.end.max(bytes.end));
            }
        }
        Ok(())
    }

    /// When it has ended, for what was read in while it was on its way.
    pub(super) fn refresh_cache(&self, spec: &Spec, command: &flashbed_command, data: &JobData) {
        if spec.modifies() {
            self.touched(spec, command, data)
                .for_each(|bytes| self.handle.invalidate(&bytes));
        }
    }
}
