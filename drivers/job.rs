// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A command in flight.

use crate::{
    device::Device,
    model::{
        self,
        drive::commands::{Call, Spec},
        types::{Descriptor, Nanos},
    },
    sys::{self, abi::*, block, page::SharedPage, wait::WaitQueue},
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Release},
        Arc, Mutex,
    },
};

/// Where a command goes.
pub(crate) enum Route {
    /// Nowhere: it was refused.
    Refused,
    /// To the drive, at an `address` on the whole disk.
    Drive {
        spec: &'static Spec,
        address: u64,
        parent: Option<Arc<Job>>,
    },
    /// To a handler, which has until `deadline`.
    Handler { input: KVVec<u8>, deadline: Nanos },
}

/// What a command takes along and brings back.
#[derive(Default)]
pub(crate) struct JobData {
    pub(crate) payloads: KVVec<Option<SharedPage>>,
    pub(crate) descriptors: KVVec<Descriptor>,
    /// A handler's data.
    pub(crate) output: KVVec<u8>,
    /// `None` if its request has failed, as when the power or the device goes first.
    pub(crate) status: Option<Result>,
    pub(crate) done: u32,
    pub(crate) result: u64,
    pub(crate) latency: Nanos,
    /// The end of the flash time that has been charged to a forwarded command.
    pub(crate) charged_until: Nanos,
}

#[pin_data]
pub(crate) struct Job {
    pub(crate) command: flashbed_command,
    pub(crate) route: Route,
    #[pin]
    data: Mutex<JobData>,
    is_done: Atomic<bool>,
    /// Whether its request failed, as when the power goes before its time.
    has_failed: Atomic<bool>,
    waiters: Arc<WaitQueue>,
}

pub(crate) fn errno(error: model::error::Error) -> Error {
    Error::from_errno(-error.errno())
}

impl Job {
    pub(crate) fn new(
        command: flashbed_command,
        route: Route,
        data: JobData,
        waiters: Arc<WaitQueue>,
    ) -> Result<Arc<Self>> {
        let job = pin_init!(Self { command, route, data <- new_mutex!(data), is_done: Atomic::new(false), has_failed: Atomic::new(false), waiters });
        Arc::pin_init(job, GFP_KERNEL)
    }

    /// Carries the command out on the drive, and returns when it finishes there. Its latency counts
    /// from when it was first parked, if it was.
    pub(crate) fn run(
        &self,
        device: &Device,
        parked_at: Option<Nanos>,
    ) -> model::error::Result<Nanos> {
        let Route::Drive {
            spec,
            address,
            parent,
        } = &self.route
        else {
            return Err(model::error::Error::Unsupported);
        };
        let now = Nanos(sys::now());
        let arrival = parked_at.unwrap_or(now);
        let mut guard = self.data.lock();
        let data = &mut *guard;
        let mut call = Call {
            address: *address,
            argument: self.command.argument,
            count: self.command.count,
            check_metadata: self.command.flags & FLASHBED_CHECK_METADATA != 0,
            payloads: &mut data.payloads,
            descriptors: &mut data.descriptors,
            done: 0,
            result: 0,
        };
        let finish = device.work(|drive| drive.call(spec.number, &mut call, now));
        (data.done, data.result) = (call.done, call.result);
        data.status = Some(finish.map(drop).map_err(errno));
        let finish = finish?;
        data.latency = finish - arrival;
        drop(guard);

        if let Some(parent) = parent {
            let mut data = parent.data.lock();
            // Time in which its commands overlap counts once.
            data.latency = data.latency + (finish - arrival.max(data.charged_until));
            data.charged_until = data.charged_until.max(finish);
        }
        Ok(finish)
    }

    /// Ends a job that is in no request, unless it has ended. Returns whether this ended it.
    pub(crate) fn conclude(&self, status: Result, fill: impl FnOnce(&mut JobData)) -> bool {
        let mut data = self.data.lock();
        let is_first = !self.is_done.load(Acquire);
        if is_first {
            data.status = Some(status);
            fill(&mut data);
            block::Job::finish(self, false);
        }
        is_first
    }

    pub(crate) fn fail(&self, error: Error) {
        self.conclude(Err(error), |_| ());
    }

    pub(crate) fn deadline(&self) -> Option<Nanos> {
        match self.route {
            Route::Handler { deadline, .. } => Some(deadline),
            _ => None,
        }
    }

    /// Whether it has ended. A forwarded command past its deadline ends here.
    pub(crate) fn is_done(&self) -> bool {
        if self
            .deadline()
            .is_some_and(|deadline| deadline.0 <= sys::now())
        {
            self.fail(ETIMEDOUT);
        }
        self.is_done.load(Acquire)
    }

    /// Waits for the end. Only a fatal signal cuts that short, since the result would be lost.
    pub(crate) fn wait(&self) -> Result {
        loop {
            let mark = self.waiters.mark();
            if self.is_done() {
                return Ok(());
            }
            let left = self
                .deadline()
                .map(|deadline| (deadline - Nanos(sys::now())).0);
            let ms = left.map_or(1000, |left| left.div_ceil(1_000_000).clamp(1, 1000));
            self.waiters.wait_killable(mark, ms as u32)?;
        }
    }

    /// Takes what a job that has ended brought back. That is nothing if its request has failed.
    pub(crate) fn unload(&self) -> JobData {
        let data = core::mem::take(&mut *self.data.lock());
        match self.has_failed.load(Acquire) {
            true => JobData::default(),
            false => data,
        }
    }
}

impl block::Job for Job {
    fn finish(&self, has_failed: bool) {
        self.has_failed.store(has_failed, Release);
        self.is_done.store(true, Release);
        self.waiters.wake();
    }
}
