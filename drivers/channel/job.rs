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
pub(super) enum Route {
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
pub(super) struct Cargo {
    pub(super) payloads: KVVec<Option<SharedPage>>,
    pub(super) descriptors: KVVec<Descriptor>,
    /// A handler's data.
    pub(super) output: KVVec<u8>,
    /// `None` if its request has failed, as when the power or the device goes first.
    pub(super) status: Option<Result>,
    pub(super) done: u32,
    pub(super) result: u64,
    pub(super) latency: Nanos,
    /// The end of the flash time that has been charged to a forwarded command.
    pub(super) charged_until: Nanos,
}

#[pin_data]
pub(crate) struct Job {
    pub(super) command: flashbed_command,
    pub(super) route: Route,
    #[pin]
    cargo: Mutex<Cargo>,
    is_done: Atomic<bool>,
    /// Whether its request failed, as when the power goes before its time.
    has_failed: Atomic<bool>,
    waiters: Arc<WaitQueue>,
}

pub(super) fn errno(error: model::error::Error) -> Error {
    Error::from_errno(-error.errno())
}

impl Job {
    pub(super) fn new(
        command: flashbed_command,
        route: Route,
        cargo: Cargo,
        waiters: Arc<WaitQueue>,
    ) -> Result<Arc<Self>> {
        let job = pin_init!(Self { command, route, cargo <- new_mutex!(cargo), is_done: Atomic::new(false), has_failed: Atomic::new(false), waiters });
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
        let mut guard = self.cargo.lock();
        let cargo = &mut *guard;
        let mut call = Call {
            address: *address,
            argument: self.command.argument,
            count: self.command.count,
            check_metadata: self.command.flags & FLASHBED_CHECK_METADATA != 0,
            payloads: &mut cargo.payloads,
            descriptors: &mut cargo.descriptors,
            done: 0,
            result: 0,
        };
        let finish = device.work(|drive| drive.call(spec.number, &mut call, now));
        (cargo.done, cargo.result) = (call.done, call.result);
        cargo.status = Some(finish.map(drop).map_err(errno));
        let finish = finish?;
        cargo.latency = finish - arrival;
        drop(guard);

        if let Some(parent) = parent {
            let mut cargo = parent.cargo.lock();
            // Time in which its commands overlap counts once.
            cargo.latency = cargo.latency + (finish - arrival.max(cargo.charged_until));
            cargo.charged_until = cargo.charged_until.max(finish);
        }
        Ok(finish)
    }

    /// Ends a job that is in no request, unless it has ended. Returns whether this ended it.
    pub(super) fn conclude(&self, status: Result, fill: impl FnOnce(&mut Cargo)) -> bool {
        let mut cargo = self.cargo.lock();
        let is_first = !self.is_done.load(Acquire);
        if is_first {
            cargo.status = Some(status);
            fill(&mut cargo);
            block::Job::finish(self, false);
        }
        is_first
    }

    pub(super) fn fail(&self, error: Error) {
        self.conclude(Err(error), |_| ());
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        match self.route {
            Route::Handler { deadline, .. } => Some(deadline),
            _ => None,
        }
    }

    /// Whether it has ended. A forwarded command past its deadline ends here.
    pub(super) fn is_done(&self) -> bool {
        if self
            .deadline()
            .is_some_and(|deadline| deadline.0 <= sys::now())
        {
            self.fail(ETIMEDOUT);
        }
        self.is_done.load(Acquire)
    }

    /// Waits for the end. Only a fatal signal cuts that short, since the result would be lost.
    pub(super) fn wait(&self) -> Result {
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
    pub(super) fn unload(&self) -> Cargo {
        let cargo = core::mem::take(&mut *self.cargo.lock());
        match self.has_failed.load(Acquire) {
            true => Cargo::default(),
            false => cargo,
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
