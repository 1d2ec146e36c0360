// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Checks a command and copies it in, and copies its results out.

use super::Channel;
use crate::{
    job::{Job, JobData, Route},
    model::{
        drive::commands::{Flow, Spec},
        types::{Descriptor, Metadata, Name},
    },
    platform::patched,
    sys::{
        abi::*,
        caller::{Array, Buffers},
        memory,
    },
    trace,
};
use kernel::prelude::*;

static ZEROS: [u8; 4096] = [0; 4096];

pub(crate) fn to_abi(unit: &Descriptor) -> flashbed_unit {
    flashbed_unit {
        address: unit.name.address,
        stamp: unit.name.stamp,
        ticket: unit.ticket,
        metadata: unit.metadata.0,
    }
}

fn from_abi(unit: flashbed_unit) -> Descriptor {
    Descriptor {
        name: Name {
            address: unit.address,
            stamp: unit.stamp,
        },
        ticket: unit.ticket,
        metadata: Metadata(unit.metadata),
    }
}

/// Copies the caller's `data`, if a forwarded command may carry so much.
pub(super) fn read_data(data: &Array<'_, u8>) -> Result<KVVec<u8>> {
    if data.len() > FLASHBED_MAX_DATA as usize {
        return Err(EMSGSIZE);
    }
    let mut copy = memory::array(data.len())?;
    data.read_slice(0, &mut copy)?;
    Ok(copy)
}

impl Channel {
    pub(super) fn load(
        &self,
        command: &flashbed_command,
        buffers: &Buffers<'_>,
    ) -> Result<(Route, JobData)> {
        self.check_flags_and_device(command)?;
        if (FLASHBED_FORWARDED_FIRST..=FLASHBED_FORWARDED_LAST).contains(&command.subtype) {
            return self.load_forwarded(command, buffers);
        }

        let (spec, address, argument) = self.check_built_in(command)?;
        let parent = (command.parent != 0)
            .then(|| self.forwarded(command.parent))
            .transpose()?;
        let data = self.load_data(spec, command, buffers)?;
        self.prepare_cache(spec, command, &data)?;
        Ok((
            Route::Drive {
                spec,
                address,
                argument,
                parent,
                owner: self.handle.owner.clone(),
            },
            data,
        ))
    }

    fn load_forwarded(
        &self,
        command: &flashbed_command,
        buffers: &Buffers<'_>,
    ) -> Result<(Route, JobData)> {
        // A handler has the whole device, and may write.
        self.require_whole_for_writing()?;
        self.require_writable()?;
        if command.flags != 0 || command.parent != 0 {
            return Err(EINVAL);
        }
        let input = read_data(&buffers.data)?;
        Ok((
            Route::Handler {
                input,
                deadline: self.device().forwarding_deadline(),
                parked_on: None,
            },
            JobData::default(),
        ))
    }

    fn load_data(
        &self,
        spec: &Spec,
        command: &flashbed_command,
        buffers: &Buffers<'_>,
    ) -> Result<JobData> {
        let units = command.count as usize * usize::from(spec.descriptors != Flow::Absent);
        let (unit_bytes, data_len) = (self.unit_bytes() as usize, command.data_len as usize);
        let mut data = JobData {
            payloads: memory::array(data_len.div_ceil(unit_bytes))?,
            descriptors: memory::array(units)?,
            ..JobData::default()
        };
        if spec.descriptors.goes_in() {
            for (index, descriptor) in data.descriptors.iter_mut().enumerate() {
                let unit = buffers.units.read(index)?;
                if spec.descriptors.comes_out() {
                    // Now, and not when the write has been done and its names would be lost.
                    buffers.units.write(index, &unit)?;
                }
                *descriptor = from_abi(unit);
                if spec.counts_bytes() {
                    descriptor.ticket = command.data_len.into();
                }
            }
        }
        if spec.data.goes_in() && self.device().store_data {
            for (index, payload) in data.payloads.iter_mut().enumerate() {
                *payload = Some(patched(None, 0..unit_bytes, |bytes| {
                    let (given, rest) =
                        bytes.split_at_mut(bytes.len().min(data_len - index * unit_bytes));
                    rest.fill(0);
                    buffers.data.read_slice(index * unit_bytes, given)
                })?);
            }
        }
        Ok(data)
    }

    /// Gives the caller the data and names of a job that has ended, and returns its command with
    /// the results filled in.
    pub(super) fn unload(&self, job: &Job, buffers: &Buffers<'_>) -> flashbed_command {
        let (command, data) = (job.command, job.unload());
        let lost = || Err(if self.device().is_gone() { ENODEV } else { EIO });
        let status = data.status.unwrap_or_else(lost);
        let copied = match &job.route {
            Route::Refused => Ok(()),
            Route::Drive { spec, .. } => self.unload_data(spec, &command, &data, buffers),
            Route::Handler { .. } if data.output.is_empty() => Ok(()),
            // A handler has the whole device, and may have read from it.
            Route::Handler { .. } => self
                .require_readable()
                .and_then(|()| buffers.data.write_slice(0, &data.output)),
        };
        let status = status.and(copied).map_or_else(Error::to_errno, |()| 0);
        let command = data.results_in(command, status);
        if !matches!(job.route, Route::Drive { .. }) {
            trace::command(self.device(), &command);
        }
        command
    }

    fn unload_data(
        &self,
        spec: &Spec,
        command: &flashbed_command,
        data: &JobData,
        buffers: &Buffers<'_>,
    ) -> Result {
        self.refresh_cache(spec, command, data);
        let done = |flow: Flow| {
            if flow.comes_out() {
                data.done as usize
            } else {
                0
            }
        };
        for (index, descriptor) in data
            .descriptors
            .iter()
            .take(done(spec.descriptors))
            .enumerate()
        {
            buffers.units.write(index, &to_abi(descriptor))?;
        }
        let unit_bytes = self.unit_bytes() as usize;
        let len = match done(spec.data) {
            1.. if spec.counts_bytes() => data.result.min(command.data_len.into()) as usize,
            units => units * unit_bytes,
        };
        for (index, payload) in data
            .payloads
            .iter()
            .take(len.div_ceil(unit_bytes))
            .enumerate()
        {
            let bytes = payload
                .as_deref()
                .unwrap_or(&ZEROS)
                .get(..unit_bytes.min(len - index * unit_bytes))
                .ok_or(EIO)?;
            buffers.data.write_slice(index * unit_bytes, bytes)?;
        }
        Ok(())
    }
}
