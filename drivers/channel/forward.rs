// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Commands that go to a handler, and the handler's side of them.

use super::{
    job::{Job, Route},
    marshal::read_data,
    Channel,
};
use crate::{
    device::Device,
    sys::{abi::*, caller::Array, errno::Errno},
};
use core::ops::RangeInclusive;
use kernel::{
    error::to_result,
    prelude::*,
    sync::{Arc, Mutex},
};

/// Names a handler among those of its device.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct HandlerId(u64);

/// A channel's place among the handlers. When it goes, its commands need not wait for their time-out.
pub(super) struct Registration {
    pub(super) id: HandlerId,
    pub(super) handlers: Arc<Mutex<Handlers>>,
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut handlers = self.handlers.lock();
        if let Some(handler) = handlers.get(self.id) {
            handler.fail_all(Errno::ConnectionReset.into());
        }
        handlers.handlers.retain(|handler| handler.id != self.id);
    }
}

struct Waiting {
    /// The `parent` of the commands that are sent for it.
    id: u64,
    job: Arc<Job>,
    is_delivered: bool,
    /// The power cuts before it.
    cuts: u64,
}

struct Handler {
    id: HandlerId,
    subtypes: RangeInclusive<u32>,
    waiting: KVec<Waiting>,
}

impl Handler {
    fn fail_all(&mut self, error: Error) {
        self.waiting
            .drain_all()
            .for_each(|waiting| waiting.job.fail(error));
    }
}

/// The handlers of one device.
#[derive(Default)]
pub(crate) struct Handlers {
    handlers: KVec<Handler>,
    last_handler: u64,
    last_command: u64,
}

impl Handlers {
    /// Gives `subtypes` to the handler `id`, or to a new one.
    pub(super) fn register(
        &mut self,
        id: Option<HandlerId>,
        subtypes: RangeInclusive<u32>,
    ) -> Result<HandlerId> {
        let overlaps = |other: &Handler| {
            other.subtypes.start() <= subtypes.end() && subtypes.start() <= other.subtypes.end()
        };
        if self
            .handlers
            .iter()
            .any(|other| Some(other.id) != id && overlaps(other))
        {
            return Err(Errno::AddressInUse.into());
        }
        if let Some(handler) = id.and_then(|id| self.get(id)) {
            handler.subtypes = subtypes;
            return Ok(handler.id);
        }
        self.last_handler += 1;
        let id = HandlerId(self.last_handler);
        self.handlers.push(
            Handler {
                id,
                subtypes,
                waiting: KVec::new(),
            },
            GFP_KERNEL,
        )?;
        Ok(id)
    }

    pub(crate) fn fail_all(&mut self, error: Error) {
        self.handlers
            .iter_mut()
            .for_each(|handler| handler.fail_all(error));
    }

    /// Fails the commands that were sent before the power cut numbered `cuts`.
    pub(crate) fn fail_before_cut(&mut self, cuts: u64) {
        let all = self.handlers.iter().flat_map(|handler| &handler.waiting);
        all.filter(|waiting| waiting.cuts < cuts)
            .for_each(|waiting| waiting.job.fail(EIO));
    }

    /// The sub-types that each handler has claimed.
    pub(crate) fn claims(&self) -> impl Iterator<Item = RangeInclusive<u32>> + '_ {
        self.handlers.iter().map(|handler| handler.subtypes.clone())
    }

    /// The handler `id`, without the commands that have ended or run out of time.
    fn get(&mut self, id: HandlerId) -> Option<&mut Handler> {
        let handler = self.handlers.iter_mut().find(|handler| handler.id == id)?;
        handler.waiting.retain(|waiting| !waiting.job.is_done());
        Some(handler)
    }

    fn push(&mut self, job: &Arc<Job>, device: &Device) -> Result {
        let taker = self
            .handlers
            .iter()
            .find(|handler| handler.subtypes.contains(&job.command.subtype));
        let (taker, id) = (taker.map(|handler| handler.id), self.last_command + 1);
        let handler = taker
            .and_then(|taker| self.get(taker))
            .ok_or(Errno::NotSupported)?;
        // Under this lock, so that a cut or a removal either is seen here or finds the command.
        if device.is_gone() {
            return Err(ENODEV);
        }
        let drive = device.inspect();
        let cuts = drive.flash().is_on().then(|| device.cuts()).ok_or(EIO)?;
        drop(drive);
        if handler.waiting.len() >= FLASHBED_MAX_COMMANDS as usize {
            return Err(EAGAIN);
        }
        handler.waiting.push(
            Waiting {
                id,
                job: job.clone(),
                is_delivered: false,
                cuts,
            },
            GFP_KERNEL,
        )?;
        self.last_command = id;
        Ok(())
    }

    /// The first command that the handler `id` has not been given. With `take`, it now has.
    pub(super) fn next(&mut self, id: HandlerId, take: bool) -> Option<flashbed_command> {
        let waiting = self
            .get(id)?
            .waiting
            .iter_mut()
            .find(|waiting| !waiting.is_delivered)?;
        waiting.is_delivered = take;
        // The sender's tag and pointers are its own business.
        let flashbed_command {
            subtype,
            address,
            argument,
            count,
            data_len,
            ..
        } = waiting.job.command;
        Some(flashbed_command {
            subtype,
            address,
            argument,
            count,
            data_len,
            parent: waiting.id,
            ..Default::default()
        })
    }
}

impl Channel {
    pub(super) fn forward(&self, job: &Arc<Job>) -> Result {
        self.device().handlers.lock().push(job, self.device())?;
        self.device().upcalls.wake();
        Ok(())
    }

    /// The forwarded command `id`, if this channel has been given it and it is still waiting.
    pub(super) fn forwarded(&self, id: u64) -> Result<Arc<Job>> {
        let own = self.subscription.lock().handler().ok_or(ESRCH)?;
        let mut handlers = self.device().handlers.lock();
        let mut waiting = handlers.get(own).ok_or(ESRCH)?.waiting.iter();
        // One from before a power cut is about to be failed.
        let cuts = self.device().cuts();
        let waiting = waiting
            .find(|waiting| waiting.id == id && waiting.is_delivered && waiting.cuts == cuts);
        waiting.map(|waiting| waiting.job.clone()).ok_or(ESRCH)
    }

    /// The forwarded command that a fetch or a reply is about.
    fn subject(&self, command: &flashbed_command) -> Result<Arc<Job>> {
        if command.reserved != [0; 2] || command.flags != 0 {
            return Err(EINVAL);
        }
        self.forwarded(command.parent)
    }

    pub(super) fn fetch(&self, command: &flashbed_command, data: &Array<'_, u8>) -> Result {
        match &self.subject(command)?.route {
            Route::Handler { input, .. } if input.len() <= data.len() => data.write_slice(0, input),
            _ => Err(EMSGSIZE),
        }
    }

    pub(super) fn reply(&self, reply: &flashbed_command, data: &Array<'_, u8>) -> Result {
        // The numbers from 512 up would make the kernel restart the sender's call.
        const FIRST_INTERNAL_ERRNO: i32 = 512;
        let job = self.subject(reply)?;
        if !(1 - FIRST_INTERNAL_ERRNO..=0).contains(&reply.status) {
            return Err(EINVAL);
        }
        if reply.data_len > job.command.data_len {
            return Err(EMSGSIZE);
        }
        let output = read_data(data)?;
        let is_in_time = job.conclude(to_result(reply.status), |cargo| {
            (cargo.output, cargo.done, cargo.result) = (output, reply.done, reply.result);
        });
        is_in_time.then_some(()).ok_or(ESRCH)
    }
}
