// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Wait queues that an interrupt can wake, and that can be polled.
//!
//! `CondVar` needs the waker to share a lock with the waiter, and has no killable wait.

use super::{helpers, now};
use core::ptr::null_mut;
use kernel::{
    bindings, container_of,
    error::to_result,
    impl_has_hr_timer,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full},
        Arc, ArcBorrow,
    },
    time::{
        hrtimer::{
            ArcHrTimerHandle, HrTimer, HrTimerCallback, HrTimerCallbackContext, HrTimerPointer,
            HrTimerRestart, RelativeMode,
        },
        Delta, Monotonic,
    },
    types::Opaque,
};

/// A waiter takes a [`Mark`], checks its condition, and then waits for a wake after that mark.
/// So the condition may sleep, and no wake is lost.
#[pin_data]
pub(crate) struct WaitQueue {
    #[pin]
    head: Opaque<bindings::wait_queue_head>,
    wakes: Atomic<u32>,
}

// SAFETY: The head has its own lock.
unsafe impl Send for WaitQueue {}
// SAFETY: As above.
unsafe impl Sync for WaitQueue {}

#[derive(Clone, Copy)]
pub(crate) struct Mark(u32);

impl WaitQueue {
    pub(crate) fn new() -> Result<Arc<Self>> {
        // SAFETY: `head` is the place to initialise.
        let head = Opaque::ffi_init(|head| unsafe { helpers::flashbed_init_waitqueue_head(head) });
        Arc::pin_init(
            pin_init!(Self { head <- head, wakes: Atomic::new(0) }),
            GFP_KERNEL,
        )
    }

    /// It may be called in any context.
    pub(crate) fn wake(&self) {
        self.wakes.fetch_add(1, Full);
        // SAFETY: The head is initialised.
        unsafe { helpers::flashbed_wake_up_all(self.head.get()) };
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark(self.wakes.load(Acquire))
    }

    /// Fails on any signal.
    pub(crate) fn wait_interruptible(&self, mark: Mark) -> Result {
        // SAFETY: The head is initialised, and the count is only read, atomically.
        to_result(unsafe {
            helpers::flashbed_wait_interruptible(self.head.get(), self.wakes.as_ptr(), mark.0)
        })
    }

    /// Fails only on a fatal signal, and returns after `ms` milliseconds at the latest. The task can be
    /// frozen meanwhile, since what it waits for may be a process that has been.
    pub(crate) fn wait_killable(&self, mark: Mark, ms: u32) -> Result {
        // SAFETY: The head is initialised, and the count is only read, atomically.
        match unsafe {
            helpers::flashbed_wait_killable(self.head.get(), self.wakes.as_ptr(), mark.0, ms)
        } {
            0.. => Ok(()),
            _ => Err(EINTR),
        }
    }

    pub(super) fn head(&self) -> *mut bindings::wait_queue_head {
        self.head.get()
    }
}

#[pin_data]
struct Bell {
    #[pin]
    timer: HrTimer<Self>,
    queue: Arc<WaitQueue>,
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for Bell { mode: RelativeMode<Monotonic>, field: self.timer }
}

impl HrTimerCallback for Bell {
    type Pointer<'a> = Arc<Self>;

    fn run(bell: ArcBorrow<'_, Self>, _: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart {
        bell.queue.wake();
        HrTimerRestart::NoRestart
    }
}

/// Wakes a queue at a set time.
pub(crate) struct Alarm {
    bell: Arc<Bell>,
    /// Dropping it cancels the timer.
    started: Option<ArcHrTimerHandle<Bell>>,
}

impl Alarm {
    pub(crate) fn new(queue: Arc<WaitQueue>) -> Result<Self> {
        let bell = pin_init!(Bell { timer <- HrTimer::new(), queue });
        Ok(Self {
            bell: Arc::pin_init(bell, GFP_KERNEL)?,
            started: None,
        })
    }

    /// Replaces the time that was set before. `deadline` is on the clock of [`now`].
    pub(crate) fn set(&mut self, deadline: u64) {
        // First, or the old handle would cancel the new time.
        self.started = None;
        let left = deadline.saturating_sub(now()).try_into();
        let left = Delta::from_nanos(left.unwrap_or(i64::MAX));
        self.started = Some(self.bell.clone().start(left));
    }
}

/// A C function, and what to pass it.
#[derive(Clone, Copy)]
pub(super) struct Callback(
    pub(super) unsafe extern "C" fn(*mut c_void),
    pub(super) *mut c_void,
);

/// Calls a function whenever a queue is woken, until it is dropped.
///
/// # Invariants
///
/// `entry` is on `queue`.
#[pin_data(PinnedDrop)]
pub(super) struct Watcher {
    #[pin]
    entry: Opaque<bindings::wait_queue_entry>,
    callback: Callback,
    queue: Arc<WaitQueue>,
}

impl Watcher {
    /// # Safety
    ///
    /// `callback` may be called in any context until the watcher is dropped.
    pub(super) unsafe fn new(queue: Arc<WaitQueue>, callback: Callback) -> Result<Pin<KBox<Self>>> {
        let entry = bindings::wait_queue_entry {
            func: Some(Self::woken),
            private: null_mut(),
            ..Default::default()
        };
        let watcher = KBox::pin_init(
            pin_init!(Self {
                entry: Opaque::new(entry),
                callback,
                queue
            }),
            GFP_KERNEL,
        )?;
        // SAFETY: The entry is filled in and pinned, and `drop` takes it off again.
        unsafe { bindings::add_wait_queue(watcher.queue.head(), watcher.entry.get()) };
        Ok(watcher)
    }

    /// # Safety
    ///
    /// `entry` is that of a live `Watcher`.
    unsafe extern "C" fn woken(
        entry: *mut bindings::wait_queue_entry,
        _: c_uint,
        _: c_int,
        _: *mut c_void,
    ) -> c_int {
        // SAFETY: By this function's requirements, and those of `new`.
        unsafe {
            let entry = entry.cast::<Opaque<bindings::wait_queue_entry>>();
            let Callback(function, context) = (*container_of!(entry, Self, entry)).callback;
            function(context);
        }
        0
    }
}

#[pinned_drop]
impl PinnedDrop for Watcher {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariant. It takes the queue's lock, so no call is running after it.
        unsafe { bindings::remove_wait_queue(self.queue.head(), self.entry.get()) };
    }
}
