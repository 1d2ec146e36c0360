// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Carrying out the sub-typed commands that ride on bios. Nothing here knows of the page cache.

use super::Device;
use crate::{
    job::errno,
    model::{
        drive::{
            commands::{Call, Effect, Flow, Scope, Spec, MAX_UNITS},
            MAX_TRANSFER,
        },
        error::Error::Blocked,
        types::{Descriptor, Metadata, Name, Nanos},
    },
    platform::patched,
    sys::{
        abi::*,
        block::{
            bio::{Admission, Cargo, Counted, Observer, Results, Submission},
            Handle, Outcome, Request, Segments,
        },
        memory,
        page::SharedPage,
        tracepoints,
    },
    trace,
};
use kernel::prelude::*;

/// Room for a command in the drive's own types. Between commands it holds no payload.
pub(super) struct Scratch {
    payloads: KVVec<Option<SharedPage>>,
    descriptors: KVVec<Descriptor>,
}

impl Scratch {
    fn new(payloads: usize, descriptors: usize) -> Result<Self> {
        Ok(Self {
            payloads: memory::array(payloads)?,
            descriptors: memory::array(descriptors)?,
        })
    }

    pub(super) fn for_any_command(unit_bytes: u64) -> Result<Self> {
        Self::new((MAX_TRANSFER / unit_bytes) as usize, MAX_UNITS as usize)
    }
}

fn counted(spec: &Spec, command: &flashbed_command, unit_bytes: u64) -> Counted {
    match spec.effect {
        Effect::Reads => Counted::Read(command.data_len),
        Effect::Asks => Counted::Read(0),
        Effect::Frees => Counted::Discard(command.count * unit_bytes as u32),
        _ => Counted::Write(command.data_len),
    }
}

/// Checks a command that comes through `handle`.
#[inline]
pub(crate) fn admit_bio(handle: &Handle<Device>, submission: &Submission) -> Result<Admission> {
    let (device, command) = (handle.driver(), &submission.command);
    let geometry = device.config.geometry();
    if command.flags & !FLASHBED_CHECK_METADATA != 0 {
        return Err(EINVAL);
    }
    if device.is_gone() {
        return Err(ENODEV);
    }
    let spec = Spec::of(command.subtype, &device.config).map_err(errno)?;
    if spec.scope != Scope::Logical && handle.is_partition() {
        return Err(EPERM);
    }
    if spec.modifies() && !handle.is_open_for_writing()
        || spec.discloses() && !handle.is_open_for_reading()
    {
        return Err(EBADF);
    }
    if spec.modifies() && handle.is_read_only() {
        return Err(EROFS);
    }
    spec.check_sizes(geometry, command.count, command.data_len.into())
        .map_err(errno)?;
    let mut address = command.address;
    if spec.scope == Scope::Logical && command.count > 0 {
        let own = handle.bytes();
        if own.start % geometry.unit_bytes != 0 {
            return Err(EINVAL);
        }
        let units = (own.end - own.start) / geometry.unit_bytes;
        if address.saturating_add(command.count.into()) > units {
            return Err(ERANGE);
        }
        address += own.start / geometry.unit_bytes;
    }

    if spec.data != Flow::Absent && spec.data.comes_out() != submission.is_read {
        return Err(EINVAL);
    }
    if spec.descriptors != Flow::Absent && !submission.has_units {
        return Err(EFAULT);
    }
    Ok(Admission {
        address,
        argument: command.argument,
        owner: 0,
        counted: counted(spec, command, geometry.unit_bytes),
        is_ordered: matches!(
            spec.number,
            FLASHBED_BARRIER | FLASHBED_COMMIT | FLASHBED_ABORT
        ),
        is_never_parked: !spec.can_be_blocked(command.argument),
    })
}

/// Fills `payloads` with the `len` bytes of `data`, and with zeros after them.
#[inline]
fn load_data(
    payloads: &mut [Option<SharedPage>],
    data: &mut Segments<'_>,
    len: usize,
    unit_bytes: usize,
) -> Result {
    for (index, payload) in payloads.iter_mut().enumerate() {
        let position = index * unit_bytes;
        let given = 0..unit_bytes.min(len - position);
        *payload = Some(patched(None, given, |bytes| {
            data.copy_out(position, bytes)
        })?);
    }
    Ok(())
}

/// Copies the first `len` bytes of `payloads` to `data`.
fn unload_data(
    payloads: &[Option<SharedPage>],
    data: &mut Segments<'_>,
    len: usize,
    unit_bytes: usize,
) -> Result {
    for (payload, position) in payloads.iter().zip((0..len).step_by(unit_bytes)) {
        let len = unit_bytes.min(len - position);
        match payload {
            Some(page) => data.copy_in(position, page.get(..len).ok_or(EIO)?)?,
            None => data.zero(position, len)?,
        }
    }
    Ok(())
}

/// The drive's answer to a command.
struct Answer {
    finish: crate::model::error::Result<Nanos>,
    done: u32,
    result: u64,
}

impl Device {
    #[inline]
    fn exchange(
        &self,
        spec: &Spec,
        cargo: &mut Cargo<'_>,
        payloads: &mut [Option<SharedPage>],
        descriptors: &mut [Descriptor],
        now: Nanos,
    ) -> Result<Answer> {
        let (command, unit_bytes) = (&cargo.command, self.config.geometry().unit_bytes as usize);
        let data_len = command.data_len as usize;
        for (descriptor, unit) in descriptors.iter_mut().zip(&*cargo.units) {
            *descriptor = match spec.descriptors.goes_in() {
                true => Descriptor {
                    name: Name {
                        address: unit.address,
                        stamp: unit.stamp,
                    },
                    ticket: unit.ticket,
                    metadata: Metadata(unit.metadata),
                },
                false => Descriptor::default(),
            };
            if spec.counts_bytes() {
                descriptor.ticket = data_len as u64;
            }
        }
        if spec.data.goes_in() && self.store_data {
            load_data(payloads, &mut cargo.data, data_len, unit_bytes)?;
        }

        let mut call = Call {
            address: cargo.admission.address,
            argument: cargo.admission.argument,
            count: command.count,
            check_metadata: command.flags & FLASHBED_CHECK_METADATA != 0,
            payloads,
            descriptors,
            done: 0,
            result: 0,
        };
        let _ = cargo.admission.owner;
        let finish = self.work(|drive| drive.call(spec.number, &mut call, now));
        let (done, result) = (call.done, call.result);

        if spec.descriptors.comes_out() {
            let units = cargo.units.iter_mut().zip(&*descriptors);
            for (unit, descriptor) in units.take(done as usize) {
                *unit = flashbed_unit {
                    address: descriptor.name.address,
                    stamp: descriptor.name.stamp,
                    ticket: descriptor.ticket,
                    metadata: descriptor.metadata.0,
                };
            }
        }
        if spec.data.comes_out() && done > 0 {
            let len = match spec.counts_bytes() {
                true => data_len.min(result as usize),
                false => done as usize * unit_bytes,
            };
            unload_data(payloads, &mut cargo.data, len, unit_bytes)?;
        }
        Ok(Answer {
            finish,
            done,
            result,
        })
    }

    /// Takes the device's scratch. If another command has that, this one gets its own, and waits for
    /// the device's only if memory is short. So no command fails for want of it.
    #[inline]
    fn carry_out(&self, cargo: &mut Cargo<'_>, now: Nanos) -> Result<Answer> {
        let spec = Spec::of(cargo.command.subtype, &self.config).map_err(errno)?;
        let unit_bytes = self.config.geometry().unit_bytes as usize;
        let payloads = (cargo.command.data_len as usize).div_ceil(unit_bytes);
        let descriptors = cargo.units.len() * usize::from(spec.descriptors != Flow::Absent);

        let (mut shared, mut own) = (self.scratch.try_lock(), None);
        if shared.is_none() {
            own = Scratch::new(payloads, descriptors).ok();
        }
        let scratch = match &mut own {
            Some(own) => own,
            None => &mut **shared.get_or_insert_with(|| self.scratch.lock()),
        };
        let payloads = scratch.payloads.get_mut(..payloads).ok_or(EIO)?;
        let descriptors = scratch.descriptors.get_mut(..descriptors).ok_or(EIO)?;
        let answer = self.exchange(spec, cargo, payloads, descriptors, now);
        payloads.fill_with(|| None);
        answer
    }

    pub(super) fn run_bio(&self, request: &mut Request) -> Outcome {
        // First, so that the time spent here is a part of the modelled latency, not added to it.
        let now = self.now();
        let answer = match request.cargo() {
            Some(mut cargo) => self.carry_out(&mut cargo, now),
            None => return Outcome::Done(Err(EIO)),
        };
        // The results keep the errno, which a request's status could not.
        let mut outcome = Outcome::Done(Ok(()));
        let results = match answer {
            Ok(Answer {
                finish: Err(Blocked(_)),
                ..
            }) if self.may_park(request) => return Outcome::Parked,
            Ok(answer) => {
                let parked_at = request.parked_at();
                let arrival = parked_at.map_or(now, |time| self.drive_time(time));
                if let Ok(finish) = answer.finish {
                    outcome = self.finishing_at(finish);
                }
                Results {
                    error: answer.finish.err().map(errno),
                    done: answer.done,
                    result: answer.result,
                    latency_ns: answer.finish.map_or(0, |finish| (finish - arrival).0),
                }
            }
            Err(error) => Results::failure(error),
        };
        request.settle(&results);
        outcome
    }
}

impl Observer for Device {
    #[inline]
    fn observe(&self, command: impl FnOnce() -> flashbed_command) {
        if tracepoints::traces_commands() {
            trace::command(self, &command());
        }
    }
}
