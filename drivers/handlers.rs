// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The handlers in userspace of one device, and the forwarded commands that wait for them.

use crate::{
    job::Job,
    sys::{abi::*, errno::Errno, lock::IoMutex},
};
use core::ops::RangeInclusive;
use kernel::{prelude::*, sync::Arc};

/// Names a handler among those of its device.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct HandlerId(u64);

/// A channel's place among the handlers. When it goes, its commands need not wait for their time-out.
pub(crate) struct Registration {
    pub(crate) id: HandlerId,
    pub(crate) handlers: Arc<IoMutex<Handlers>>,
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
    pub(crate) fn register(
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

    /// `admit` is told the command's number. It gives the power cuts so far, or fails if the device takes no command.
    pub(crate) fn push(
        &mut self,
        job: &Arc<Job>,
        admit: impl FnOnce(u64) -> Result<u64>,
    ) -> Result {
        let taker = self
            .handlers
            .iter()
            .find(|handler| handler.subtypes.contains(&job.command.subtype));
        let (taker, id) = (taker.map(|handler| handler.id), self.last_command + 1);
        let handler = taker
            .and_then(|taker| self.get(taker))
            .ok_or(Errno::NotSupported)?;
        if handler.waiting.len() >= FLASHBED_MAX_COMMANDS as usize {
            return Err(EAGAIN);
        }
        handler.waiting.reserve(1, GFP_KERNEL)?;
        // Under this lock, so that a cut or a removal either is seen here or finds the command.
        let cuts = admit(id)?;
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

    /// The command `id`, if the handler `own` has been given it and it is still waiting.
    pub(crate) fn delivered(&mut self, own: HandlerId, id: u64, cuts: u64) -> Option<Arc<Job>> {
        // One from before a power cut is about to be failed.
        let is_it =
            |waiting: &&Waiting| waiting.id == id && waiting.is_delivered && waiting.cuts == cuts;
        Some(self.get(own)?.waiting.iter().find(is_it)?.job.clone())
    }

    /// The first command that the handler `id` has not been given. With `take`, it now has.
    pub(crate) fn next(&mut self, id: HandlerId, take: bool) -> Option<flashbed_command> {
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
