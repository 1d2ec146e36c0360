// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A command in flight.

use crate::{
    channel::Owner,
    device::Device,
    model::{
        self,
        drive::{
            commands::{Call, Spec},
            Sender,
        },
        types::{Descriptor, Nanos},
    },
    sys::{
        self,
        abi::*,
        block::{self, Attachment},
        page::SharedPage,
        wait::WaitQueue,
    },
    trace,
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        Arc, Mutex,
    },
};

/// Where a command goes.
pub(crate) enum Route {
    /// Nowhere: it was refused.
    Refused,
    /// To the drive, with its addresses on the whole disk.
    Drive {
        spec: &'static Spec,
        address: u64,
        argument: u64,
        parent: Option<Arc<Job>>,
        owner: Arc<Owner>,
    },
    /// To a handler, which has until `deadline`.
    Handler {
        input: KVVec<u8>,
        deadline: Nanos,
        /// For an NVMe command: the disk on which its request waits.
        parked_on: Option<Attachment>,
    },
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

impl JobData {
    /// `command`, with the fields that the device fills in.
    pub(crate) fn results_in(&self, command: flashbed_command, status: i32) -> flashbed_command {
        flashbed_command {
            status,
            done: self.done,
            result: self.result,
            latency_ns: self.latency.0,
            ..command
        }
    }
}

#[pin_data]
pub(crate) struct Job {
    pub(crate) command: flashbed_command,
    pub(crate) route: Route,
    #[pin]
    data: Mutex<JobData>,
    /// Whether its owner counts it among those that the drive has yet to take.
    is_queued: Atomic<bool>,
    is_done: Atomic<bool>,
    /// Whether its request failed, as when the power goes before its time.
    has_failed: Atomic<bool>,
    waiters: Arc<WaitQueue>,
}

pub(crate) fn errno(error: model::error::Error) -> Error {
    Error::from_errno(-error.errno())
}

/// The transaction that `command` is a part of, or 0.
pub(crate) fn transaction_of(command: &flashbed_command) -> u32 {
    command.flags >> FLASHBED_TRANSACTION_SHIFT
}

impl Job {
    pub(crate) fn new(
        command: flashbed_command,
        route: Route,
        data: JobData,
        waiters: Arc<WaitQueue>,
    ) -> Result<Arc<Self>> {
        let job = pin_init!(Self { command, route, data <- new_mutex!(data), is_queued: Atomic::new(false), is_done: Atomic::new(false), has_failed: Atomic::new(false), waiters });
        Arc::pin_init(job, GFP_KERNEL)
    }

    /// Before it goes to the block layer, and once it has left that.
    pub(crate) fn set_queued(&self, is_queued: bool) {
        if let Route::Drive { owner, .. } = &self.route {
            if self.is_queued.xchg(is_queued, Relaxed) != is_queued {
                owner.count_queued(if is_queued { 1 } else { -1 });
            }
        }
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
            argument,
            parent,
            owner,
        } = &self.route
        else {
            return Err(model::error::Error::Unsupported);
        };
        let now = device.now();
        let arrival = parked_at.unwrap_or(now);
        let mut guard = self.data.lock();
        let data = &mut *guard;
        let mut call = Call {
            address: *address,
            argument: *argument,
            count: self.command.count,
            check_metadata: self.command.flags & FLASHBED_CHECK_METADATA != 0,
            payloads: &mut data.payloads,
            descriptors: &mut data.descriptors,
            done: 0,
            result: 0,
        };
        let sender = Sender {
            owner: owner.number,
            transaction: transaction_of(&self.command),
        };
        let finish = device.work(|drive| {
            let finish = drive.call_from(sender, spec.number, &mut call, now);
            if spec.number == FLASHBED_BEGIN && owner.is_closed() {
                drive.abort_transactions(owner.number, now);
            }
            finish
        });
        (data.done, data.result) = (call.done, call.result);
        data.status = Some(finish.map(drop).map_err(errno));
        data.latency = finish.map_or(Nanos(0), |finish| finish - arrival);
        if !matches!(finish, Err(model::error::Error::Blocked(_))) {
            self.set_queued(false);
            let status = finish.map_or_else(|error| -error.errno(), |_| 0);
            trace::command(device, &data.results_in(self.command, status));
        }
        drop(guard);
        let finish = finish?;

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
            if let Route::Handler {
                parked_on: Some(disk),
                ..
            } = &self.route
            {
                disk.retry_parked();
            }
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
        self.set_queued(false);
        self.has_failed.store(has_failed, Release);
        self.is_done.store(true, Release);
        self.waiters.wake();
    }
}
