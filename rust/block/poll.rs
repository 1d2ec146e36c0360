// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Poll queues, whose requests are completed by the task that polls, and not by a timer.

use super::{Driver, Request};
use crate::sys::{helpers, now};
use core::marker::PhantomData;
use kernel::{
    bindings, container_of, cpu, error::from_result, new_spinlock, prelude::*, sync::SpinLock,
    time, types::Opaque,
};

/// A request that has been due for so long is completed unpolled, within as long again. Whoever
/// freezes the queue waits for it, and its sender may have been stopped.
const GRACE_MS: time::Msecs = 100;

/// The `driver_data` of a hardware queue for polled requests.
///
/// # Invariants
///
/// `sweep` is initialised to call [`PollQueue::sweep`]. The requests are of a `TagSet<T>`.
#[pin_data]
pub(super) struct PollQueue<T> {
    /// With room for one of each tag. The next that is due comes last. No interrupt takes the lock.
    #[pin]
    waiting: SpinLock<KVec<Request>>,
    /// It is pending or running while a request waits.
    #[pin]
    sweep: Opaque<bindings::delayed_work>,
    driver: PhantomData<fn(&T)>,
}

impl<T: Driver> PollQueue<T> {
    /// The one that `request` is for, if it is polled.
    ///
    /// # Safety
    ///
    /// `request` is of a `TagSet<T>`, and the caller owns it or has a reference to it. The removal of
    /// its queue waits for the end of `'a`.
    #[inline]
    pub(super) unsafe fn of<'a>(request: *mut bindings::request) -> Option<&'a Self> {
        // SAFETY: By this function's requirements. `driver_data` is null, or is from `init_hctx`.
        unsafe {
            // A flush that follows a polled write borrows its hardware queue, and is not polled.
            if (*request).cmd_flags & (1 << bindings::req_flag_bits___REQ_POLLED) == 0 {
                return None;
            }
            (*(*request).mq_hctx).driver_data.cast::<Self>().as_ref()
        }
    }

    /// Keeps `request`, which is of this queue, until a poll at or after its deadline.
    pub(super) fn push(&self, request: Request) {
        let (deadline, mut waiting) = (request.deadline(), self.waiting.lock());
        let index = waiting.partition_point(|other| other.deadline() > deadline);
        // If there were no room, dropping the request would fail it.
        let _refused = waiting.insert_within_capacity(index, request);
        self.schedule_sweep();
        drop(waiting);
    }

    /// Takes `request` back, if it waits here.
    pub(super) fn remove(&self, request: *mut bindings::request) -> Option<Request> {
        let mut waiting = self.waiting.lock();
        let index = waiting.iter().position(|own| own.as_ptr() == request)?;
        waiting.remove(index).ok()
    }

    /// Completes the requests that were due `age` nanoseconds ago, and shows `each` their driver.
    fn complete_due(&self, age: u64, mut each: impl FnMut(&T)) {
        let now = now();
        let next = || {
            let mut waiting = self.waiting.lock();
            let is_due = waiting.last()?.deadline().saturating_add(age) <= now;
            is_due.then(|| waiting.pop())?
        };
        while let Some(request) = next() {
            // SAFETY: By the invariants. Removal waits for the request, and this is not used after it.
            let driver = unsafe { request.driver::<T>() };
            each(driver);
            request.complete_due(driver, now);
        }
    }

    fn schedule_sweep(&self) {
        let delay = time::msecs_to_jiffies(GRACE_MS);
        // SAFETY: By the invariants. `exit_hctx` cancels it.
        unsafe { helpers::flashbed_schedule_delayed_work(self.sweep.get(), delay) };
    }

    /// # Safety
    ///
    /// `work` is the `sweep` of a live `PollQueue<T>`.
    unsafe extern "C" fn sweep(work: *mut bindings::work_struct) {
        // SAFETY: By this function's requirements.
        let this = unsafe {
            let work = container_of!(work, bindings::delayed_work, work);
            &*container_of!(work.cast::<Opaque<bindings::delayed_work>>(), Self, sweep)
        };
        this.complete_due(u64::from(GRACE_MS) * 1_000_000, |_| ());
        if !this.waiting.lock().is_empty() {
            this.schedule_sweep();
        }
    }

    /// # Safety
    ///
    /// The block layer calls it, for a hardware queue of a `TagSet<T>`.
    pub(super) unsafe extern "C" fn poll(
        hctx: *mut bindings::blk_mq_hw_ctx,
        _: *mut bindings::io_comp_batch,
    ) -> c_int {
        let mut count = 0;
        // SAFETY: The block layer holds the queue during the call. `driver_data` is as in `of`.
        if let Some(this) = unsafe { (*hctx).driver_data.cast::<Self>().as_ref() } {
            this.complete_due(0, |driver| {
                driver.punctuality().count_polled();
                count += 1;
            });
        }
        count
    }

    /// Gives one to each hardware queue after those of the CPUs.
    ///
    /// # Safety
    ///
    /// The block layer calls it, for a new hardware queue of a `TagSet<T>`.
    pub(super) unsafe extern "C" fn init_hctx(
        hctx: *mut bindings::blk_mq_hw_ctx,
        _: *mut c_void,
        index: c_uint,
    ) -> c_int {
        if index < cpu::nr_cpu_ids() {
            return 0;
        }
        // SAFETY: By this function's requirements. It has its tags by now.
        let tags = unsafe { (*(*hctx).tags).nr_tags } as usize;
        // SAFETY: `work` is the place to initialise, and it is pinned inside a `PollQueue`.
        let sweep = Opaque::ffi_init(|work| unsafe {
            helpers::flashbed_init_delayed_work(work, Some(Self::sweep))
        });
        from_result(|| {
            let waiting = KVec::with_capacity(tags, GFP_KERNEL)?;
            // INVARIANT: `sweep` is initialised above, and no request waits.
            let this = pin_init!(Self {
                waiting <- new_spinlock!(waiting),
                sweep <- sweep,
                driver: PhantomData,
            });
            let this = KBox::pin_init(this, GFP_KERNEL)?;
            // SAFETY: The field is the driver's. The box is not moved out of, only dropped by `exit_hctx`.
            unsafe { (*hctx).driver_data = KBox::into_raw(Pin::into_inner_unchecked(this)).cast() };
            Ok(0)
        })
    }

    /// # Safety
    ///
    /// The block layer calls it, for a hardware queue that has been through [`Self::init_hctx`] and has
    /// no request left.
    pub(super) unsafe extern "C" fn exit_hctx(hctx: *mut bindings::blk_mq_hw_ctx, _: c_uint) {
        // SAFETY: By this function's requirements, only the sweep may still use the box.
        unsafe {
            let this = (*hctx).driver_data.cast::<Self>();
            if !this.is_null() {
                bindings::cancel_delayed_work_sync((*this).sweep.get());
                drop(KBox::from_raw(this));
            }
        }
    }
}
