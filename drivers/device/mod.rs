// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One emulated SSD: its drive, the lock around that, and what the host is told of its changes.

mod background;
mod bios;
mod clock;
mod control;
mod fork;
mod forwarding;
mod injection;
mod requests;

pub(crate) use requests::{Failure, Placement};

use crate::{
    handlers::Handlers,
    model::{
        drive::Drive,
        settings::{Config, Key},
        types::Nanos,
    },
    platform::Kernel,
    sys::{
        block::{Attachment, Punctuality},
        lock::{IoGuard, IoMutex},
        wait::WaitQueue,
    },
    trace,
};
use bios::{new_scratch, Scratch};
use kernel::{
    new_mutex,
    prelude::*,
    str::CString,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        Arc, Mutex,
    },
};

#[pin_data]
pub(crate) struct Device {
    pub(crate) name: CString,
    /// As it was made. The drive has the live settings.
    pub(crate) config: Config,
    pub(crate) store_data: bool,
    delay: Atomic<bool>,
    /// How far the drive's clock is ahead of the host's.
    skipped: Atomic<u64>,
    /// Whether a write's temperature or stream matters.
    takes_hints: bool,
    #[pin]
    drive: IoMutex<KBox<Drive<Kernel>>>,
    /// For the payloads of commands on bios. It is locked before the drive, and only where no allocation starts I/O.
    #[pin]
    scratch: Mutex<Scratch>,
    pub(crate) handlers: Arc<IoMutex<Handlers>>,
    /// Woken for a new upcall, and when the device goes.
    pub(crate) upcalls: Arc<WaitQueue>,
    is_gone: Atomic<bool>,
    /// The power cuts whose requests in flight have been failed.
    cuts_handled: Atomic<u64>,
    attachment: Attachment,
    pub(crate) punctuality: Punctuality,

    // These change only under the drive's lock.
    /// Whether a channel reads the drive's recording.
    pub(crate) is_recorded: Atomic<bool>,
    /// Twice the drive's power cuts, and 1 if it has worn out.
    condition: Atomic<u64>,
    /// Whether a request may be waiting for the end of a de-virtualizer's turn.
    has_parked: Atomic<bool>,
    /// Whether an NVMe command may be waiting for a handler.
    awaits_handler: Atomic<bool>,
    /// Whether time-outs or requeues are injected.
    has_queue_faults: Atomic<bool>,
    /// The time for which the worker has been woken.
    worker_due: Atomic<u64>,
}

impl Device {
    #[inline(never)]
    pub(crate) fn new(name: &CStr, drive: KBox<Drive<Kernel>>) -> Result<Arc<Self>> {
        let config = drive.config().clone();
        let waits = config.settings().get(Key::Delay) != 0;
        let scratch = new_scratch(config.geometry().unit_bytes)?;
        let device = try_pin_init!(Self {
            name: name.try_into()?,
            store_data: config.settings().get(Key::StoreData) != 0,
            delay: Atomic::new(waits),
            skipped: Atomic::new(0),
            takes_hints: config.takes_temperature() || config.streams() > 0,
            config,
            attachment: Attachment::new()?,
            punctuality: Punctuality::new(if waits { Punctuality::measure_lead() } else { 0 }),
            drive <- IoMutex::new(new_mutex!(drive)),
            scratch <- new_mutex!(scratch),
            handlers: Arc::pin_init(IoMutex::new(new_mutex!(Handlers::default())), GFP_KERNEL)?,
            upcalls: WaitQueue::new()?,
            is_gone: Atomic::new(false),
            cuts_handled: Atomic::new(0),
            is_recorded: Atomic::new(false),
            condition: Atomic::new(0),
            has_parked: Atomic::new(false),
            awaits_handler: Atomic::new(false),
            has_queue_faults: Atomic::new(false),
            worker_due: Atomic::new(Nanos::NEVER.0),
        });
        let device: Arc<Self> = Arc::pin_init(device, GFP_KERNEL)?;
        device.drive.prime_for_reclaim();
        Ok(device)
    }

    /// Locks the drive to look at it, or to change what the host need not hear of. No time passes
    /// in the model, so the lock is held only as long as the looking takes.
    pub(crate) fn inspect(&self) -> IoGuard<'_, KBox<Drive<Kernel>>> {
        self.drive.lock()
    }

    /// Runs `work` on the drive, and tells all whom its outcome concerns.
    #[inline]
    pub(crate) fn work<R>(&self, work: impl FnOnce(&mut Drive<Kernel>) -> R) -> R {
        let mut drive = self.drive.lock();
        let (mark, last_event) = (drive.upcall_mark(), drive.last_event());
        let result = work(&mut drive);
        let condition = 2 * drive.flash().cuts() + u64::from(drive.flash().is_worn_out());
        if condition != self.condition.load(Relaxed) {
            self.publish_power_and_wear(condition);
        }
        self.wake_worker_by(drive.next_due());
        if drive.upcall_mark() != mark {
            trace::upcalls(&self.name, &drive, mark, last_event);
            self.retry_parked();
            drop(drive);
            self.announce_upcalls();
        }
        result
    }

    fn announce_upcalls(&self) {
        self.upcalls.wake();
        if self.config.is_nvme() {
            self.attachment.announce_upcalls();
        }
    }

    #[cold]
    fn publish_power_and_wear(&self, condition: u64) {
        let before = self.condition.xchg(condition, Relaxed);
        if condition % 2 != before % 2 {
            self.attachment.set_read_only(condition % 2 != 0);
        }
        if condition / 2 != before / 2 {
            self.wake_worker_by(Nanos(0));
        }
    }

    /// Tells the disk, which has just been added, what it has missed. Its drive may have come worn out.
    pub(crate) fn publish_to_new_disk(&self) {
        self.work(|drive| {
            self.attachment.set_read_only(drive.flash().is_worn_out());
            self.attachment.retry_parked();
            self.worker_due.store(Nanos::NEVER.0, Relaxed);
            self.wake_worker_by(Nanos(0));
        });
        self.follow_queue_faults();
        if self.inspect().next_migration(0).is_some() {
            self.attachment.announce_upcalls();
        }
    }

    /// Fails all requests from here on, and tells the open channels that the device is being removed.
    pub(crate) fn retire(&self) {
        self.is_gone.store(true, Release);
        self.handlers.lock().fail_all(ENODEV);
        self.upcalls.wake();
    }

    #[inline]
    pub(crate) fn is_gone(&self) -> bool {
        self.is_gone.load(Acquire)
    }

    /// Whether requests wait for the model's time.
    #[inline]
    fn delays(&self) -> bool {
        self.delay.load(Acquire)
    }

    /// How often the power has been cut.
    #[inline]
    pub(crate) fn cuts(&self) -> u64 {
        self.condition.load(Relaxed) / 2
    }
}
