// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The way of an I/O command. Reads and writes join that of a request to our own disk.

use super::Namespace;
use crate::{
    device::{Device, Failure, Placement},
    model::{
        error::Error::{Blocked, Corrupt},
        nvme::{self, Buffer, Io, Reply, Status},
        types::Nanos,
    },
    sys::{
        abi::*,
        block::{nvme::Command, Operation, Outcome},
    },
    trace,
};

/// What becomes of a command, and what it completes with.
pub(super) struct Answer {
    pub(super) outcome: Outcome,
    pub(super) status: Status,
    pub(super) result: u64,
}

impl From<Outcome> for Answer {
    #[inline]
    fn from(outcome: Outcome) -> Self {
        Self {
            outcome,
            status: Status::SUCCESS,
            result: 0,
        }
    }
}

impl From<Status> for Answer {
    #[inline]
    fn from(status: Status) -> Self {
        Self {
            status,
            ..Outcome::Done(Ok(())).into()
        }
    }
}

fn trace_call(device: &Device, reply: &Reply) {
    let Some(call) = &reply.call else { return };
    let command = flashbed_command {
        subtype: call.subtype,
        flags: call.flags,
        address: call.address,
        argument: call.argument,
        count: call.count,
        data_len: call.data_len,
        status: reply.error.map_or(0, |error| -error.errno()),
        done: call.done,
        result: reply.result,
        latency_ns: call.latency.0,
        ..Default::default()
    };
    trace::command(device, &command);
}

impl Namespace {
    #[inline]
    pub(super) fn take(&self, command: &mut Command<'_, Device>) -> Answer {
        // First, so that the time spent here is a part of the modelled latency, not added to it.
        let (device, decoder) = (&*self.device, self.decoder());
        let arrival = device.now();
        let size = command.payload().size();
        match decoder.decode(&command.entry, size) {
            Ok(Io::Block {
                command: block,
                stream,
                flushes,
            }) => {
                let request = command.request();
                if let Some(outcome) = device.inject_fault(request) {
                    return outcome.into();
                }
                let mut placement = Placement {
                    stream,
                    flushes,
                    appended: None,
                };
                match device.transfer(request, block, &mut placement, arrival) {
                    Ok(finish) => Answer {
                        result: placement.appended.unwrap_or(0) >> decoder.block_shift,
                        ..device.finishing_at(finish).into()
                    },
                    Err(Failure::Drive(Blocked(_))) if device.may_park(request) => {
                        Outcome::Parked.into()
                    }
                    Err(Failure::Drive(error)) => {
                        device.log(error);
                        Status::of(error).into()
                    }
                    Err(Failure::Host(_)) => Status::INTERNAL.into(),
                }
            }
            Ok(Io::Forwarded(forwarded)) => self.forward(&forwarded, command),
            Ok(Io::Other) => self.execute(&decoder, command),
            Err(status) => status.into(),
        }
    }

    #[inline(never)]
    fn execute(&self, decoder: &nvme::Namespace, command: &mut Command<'_, Device>) -> Answer {
        let (device, entry) = (&*self.device, command.entry);
        let is_passthrough = command.request().operation() == Operation::Other;
        if let Some(outcome) = (!is_passthrough)
            .then(|| device.inject_fault(command.request()))
            .flatten()
        {
            return outcome.into();
        }
        let reply = decoder.execute(&entry, self, &mut command.payload());
        match reply.error {
            Some(Blocked(_)) if device.may_park(command.request()) => {
                return Outcome::Parked.into()
            }
            // The sender of a passthrough command gets the status, which says as much.
            Some(error) if !is_passthrough || matches!(error, Corrupt(_)) => device.log(error),
            _ => {}
        }
        trace_call(device, &reply);
        Answer {
            outcome: match reply.finish {
                Nanos(0) => Outcome::Done(Ok(())),
                finish => device.finishing_at(finish),
            },
            status: reply.status,
            result: reply.result,
        }
    }
}
