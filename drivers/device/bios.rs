// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Carrying out the sub-typed commands that ride on bios. Nothing here knows of the page cache.

use super::Device;
use crate::{
    job::{errno, transaction_of},
    model::{
        self,
        drive::{
            commands::{Call, Flow, Spec},
            Sender, MAX_TRANSFER,
        },
        error::Error::Blocked,
        types::{Descriptor, Nanos},
    },
    platform::patched,
    sys::{
        abi::*,
        block::{
            bio::{self, Observer, Results},
            Outcome, Request, Segments,
        },
        memory,
        page::SharedPage,
        tracepoints,
    },
    trace,
};
use kernel::{page::PAGE_SIZE, prelude::*};

type Cargo<'a> = bio::Cargo<'a, Descriptor>;

/// Room for the payloads of a command. Between commands it holds none.
pub(super) type Scratch = KVVec<Option<SharedPage>>;

/// Makes one that suits any command.
pub(super) fn new_scratch(unit_bytes: u64) -> Result<Scratch> {
    memory::array((MAX_TRANSFER / unit_bytes) as usize)
}

#[inline]
fn sender_of(cargo: &Cargo<'_>) -> Sender {
    Sender {
        owner: cargo.admission.owner,
        transaction: transaction_of(&cargo.command),
    }
}

/// Fills `payloads` with the `len` bytes of `data`, and with zeros after them.
#[inline(always)]
fn load_data(
    payloads: &mut [Option<SharedPage>],
    data: &mut Segments<'_>,
    len: usize,
    unit_bytes: usize,
) -> Result {
    for (index, payload) in payloads.iter_mut().enumerate() {
        let position = index * unit_bytes;
        let given = 0..unit_bytes.min(len - position);
        *payload = Some(match given.end {
            PAGE_SIZE => SharedPage::new(|page| data.copy_out(position, page)),
            _ => patched(None, given, |bytes| data.copy_out(position, bytes)),
        }?);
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
    finish: model::error::Result<Nanos>,
    done: u32,
    result: u64,
}

impl Device {
    #[inline(always)]
    fn exchange(
        &self,
        cargo: &mut Cargo<'_>,
        payloads: &mut [Option<SharedPage>],
        now: Nanos,
    ) -> Result<Answer> {
        let (command, sender) = (cargo.command, sender_of(cargo));
        let spec = Spec::numbered(command.subtype).ok_or(EIO)?;
        let (data_len, unit_bytes) = (command.data_len as usize, self.unit_bytes());
        if spec.data.goes_in() && self.store_data {
            load_data(payloads, &mut cargo.data(), data_len, unit_bytes)?;
        }
        if spec.descriptors == Flow::Out {
            // The caller need not have initialised them, and a recording would show them.
            cargo.units.fill(Descriptor::default());
        }
        if let Some(unit) = cargo.units.first_mut().filter(|_| spec.counts_bytes()) {
            unit.ticket = data_len as u64;
        }

        let mut call = Call {
            address: cargo.admission.address,
            argument: cargo.admission.argument,
            count: command.count,
            check_metadata: command.flags & FLASHBED_CHECK_METADATA != 0,
            payloads,
            descriptors: match spec.descriptors {
                Flow::Absent => &mut [],
                _ => cargo.units,
            },
            done: 0,
            result: 0,
        };
        let finish = self.work(|drive| drive.call_from(sender, spec.number, &mut call, now));
        let (done, result) = (call.done, call.result);

        if spec.data.comes_out() && done > 0 {
            let len = match spec.counts_bytes() {
                true => data_len.min(result as usize),
                false => done as usize * unit_bytes,
            };
            unload_data(payloads, &mut cargo.data(), len, unit_bytes)?;
        }
        Ok(Answer {
            finish,
            done,
            result,
        })
    }

    /// Finds room for the payloads, which cannot fail. One has it on the stack, and more take the
    /// device's scratch. If that is in use they get their own, and wait only if memory is short.
    #[inline(always)]
    fn carry_out(&self, cargo: &mut Cargo<'_>, now: Nanos) -> Result<Answer> {
        let data_len = cargo.command.data_len as usize;
        if data_len <= self.unit_bytes() {
            return self.exchange(cargo, &mut [None][..data_len.min(1)], now);
        }

        let count = data_len.div_ceil(self.unit_bytes());
        let (mut shared, mut own) = (self.scratch.try_lock(), None);
        if shared.is_none() {
            own = memory::array(count).ok();
        }
        let scratch = match &mut own {
            Some(own) => own,
            None => &mut **shared.get_or_insert_with(|| self.scratch.lock()),
        };
        let payloads = scratch.get_mut(..count).ok_or(EIO)?;
        let answer = self.exchange(cargo, payloads, now);
        payloads.fill_with(|| None);
        answer
    }

    #[inline]
    fn unit_bytes(&self) -> usize {
        self.config.geometry().unit_bytes as usize
    }

    #[inline]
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
