// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Carrying out the sub-typed commands that ride on bios. Nothing here knows of the page cache.

use super::Device;
use crate::{
    channel::{from_abi, to_abi},
    job::{errno, transaction_of},
    model::{
        drive::{
            commands::{Call, Flow, Spec, MAX_UNITS},
            Sender, MAX_TRANSFER,
        },
        error::Error::Blocked,
        types::{Descriptor, Nanos},
    },
    platform::patched,
    sys::{
        abi::*,
        block::{
            bio::{Cargo, Observer, Results},
            Outcome, Request, Segments,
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

fn sender_of(cargo: &Cargo<'_>) -> Sender {
    Sender {
        owner: cargo.admission.owner,
        transaction: transaction_of(&cargo.command),
    }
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
                true => from_abi(*unit),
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
        let sender = sender_of(cargo);
        let finish = self.work(|drive| drive.call_from(sender, spec.number, &mut call, now));
        let (done, result) = (call.done, call.result);

        if spec.descriptors.comes_out() {
            let units = cargo.units.iter_mut().zip(&*descriptors);
            for (unit, descriptor) in units.take(done as usize) {
                *unit = to_abi(descriptor);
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
        let Some(mut cargo) = request.cargo() else {
            return Outcome::Done(Err(EIO));
        };
        let answer = self.carry_out(&mut cargo, now);
        if answer.is_err() && transaction_of(&cargo.command) != 0 {
            self.inspect().abandon(sender_of(&cargo), now);
        }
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
