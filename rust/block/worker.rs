// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The thread that does a disk's background work.
//!
//! `kernel::workqueue` can neither move nor cancel a delayed work item.

use super::Driver;
use crate::sys::{helpers, now};
use core::ptr::NonNull;
use kernel::{bindings, container_of, prelude::*, sync::Arc, time, types::Opaque};

/// The timer wheel rounds longer delays up, by as much as an eighth.
const MAX_EXACT_JIFFIES: time::Jiffies = 60;

/// Starts a [`Worker`].
#[derive(Clone, Copy)]
pub(super) struct Waker {
    queue: NonNull<bindings::workqueue_struct>,
    work: *mut bindings::delayed_work,
}

impl Waker {
    /// Replaces the time that was set before. The worker may run sooner, but not in this jiffy.
    ///
    /// # Safety
    ///
    /// The worker is alive.
    pub(super) unsafe fn wake_at(self, time: u64) {
        let ms = time.saturating_sub(now()).div_ceil(1_000_000);
        let delay = time::msecs_to_jiffies(ms.try_into().unwrap_or(time::Msecs::MAX));
        let delay = delay.clamp(1, MAX_EXACT_JIFFIES);
        // SAFETY: By this function's requirements.
        unsafe { helpers::flashbed_mod_delayed_work(self.queue.as_ptr(), self.work, delay) };
    }
}

/// Calls [`Driver::work_in_background`] when it is woken. Dropping it waits for that.
///
/// # Invariants
///
/// It owns `queue`, and `work` is initialised to call [`Worker::run`].
#[pin_data(PinnedDrop)]
pub(super) struct Worker<T: Driver> {
    #[pin]
    work: Opaque<bindings::delayed_work>,
    queue: NonNull<bindings::workqueue_struct>,
    driver: Arc<T>,
}

impl<T: Driver> Worker<T> {
    pub(super) fn new(name: &CStr, driver: Arc<T>) -> Result<Pin<KBox<Self>>> {
        // SAFETY: `work` is the place to initialise, and it is pinned inside a `Worker`.
        let work = Opaque::ffi_init(|work| unsafe {
            helpers::flashbed_init_delayed_work(work, Some(Self::run))
        });
        // SAFETY: `name` is a C string, and is copied.
        let queue = || unsafe { helpers::flashbed_alloc_workqueue(name.as_char_ptr()) };
        // INVARIANT: Nothing can fail once the queue has been allocated.
        let worker = try_pin_init!(Self {
            work <- work,
            driver,
            queue: NonNull::new(queue()).ok_or(ENOMEM)?,
        });
        KBox::pin_init(worker, GFP_KERNEL)
    }

    pub(super) fn waker(&self) -> Waker {
        Waker {
            queue: self.queue,
            work: self.work.get(),
        }
    }

    /// # Safety
    ///
    /// `work` is that of a live `Worker`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: By this function's requirements.
        let worker = unsafe {
            let work = container_of!(work, bindings::delayed_work, work);
            &*container_of!(work.cast::<Opaque<bindings::delayed_work>>(), Self, work)
        };
        worker.driver.work_in_background();
    }
}

#[pinned_drop]
impl<T: Driver> PinnedDrop for Worker<T> {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariants. No waker is used any more.
        unsafe {
            bindings::cancel_delayed_work_sync(self.work.get());
            bindings::destroy_workqueue(self.queue.as_ptr());
        }
    }
}
