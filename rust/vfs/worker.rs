// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mount's work in the background.
//!
//! `kernel::workqueue` can neither move nor disable a delayed work item.

use super::helpers;
use core::ptr::NonNull;
use kernel::{
    bindings, container_of,
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full},
        Arc,
    },
    time::msecs_to_jiffies,
    types::Opaque,
};

const ANY_CPU: c_int = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
const PERIOD_MS: u32 = 1000;

/// Dropping it waits for its work.
struct Queue(NonNull<bindings::workqueue_struct>);

impl Queue {
    fn new(queue: *mut bindings::workqueue_struct) -> Result<Self> {
        NonNull::new(queue).map(Self).ok_or(ENOMEM)
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: It owns the queue.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) };
    }
}

/// Calls [`FileSystem::work`](super::FileSystem::work) when it is woken, and once a second.
///
/// # Invariants
///
/// `work` is initialised to call [`Worker::run`], and is enabled only while `call` may be called with `sb`.
#[pin_data]
pub(crate) struct Worker {
    #[pin]
    work: Opaque<bindings::delayed_work>,
    /// It has a rescuer, since write-back waits for it.
    queue: Queue,
    /// For jobs that wait for the worker, and so must not share its queue.
    jobs: Queue,
    is_polled: Atomic<bool>,
    sb: *mut bindings::super_block,
    call: unsafe fn(*mut bindings::super_block),
}

// SAFETY: Work may be queued from any task, and only the work item uses `sb`.
unsafe impl Send for Worker {}
// SAFETY: As above.
unsafe impl Sync for Worker {}

#[repr(C)]
struct Job<F> {
    work: Opaque<bindings::work_struct>,
    function: F,
}

impl Worker {
    /// It ignores all wakes until it is started.
    pub(super) fn new(
        name: &CStr,
        sb: *mut bindings::super_block,
        call: unsafe fn(*mut bindings::super_block),
    ) -> Result<Arc<Self>> {
        // SAFETY: `work` is the place to initialise, and it is pinned inside a `Worker`.
        let work = Opaque::ffi_init(|work| unsafe {
            helpers::nwfs_init_delayed_work(work, Some(Self::run));
            bindings::disable_delayed_work(work);
        });
        // SAFETY: `name` is a C string, and is copied.
        let queue = unsafe { helpers::nwfs_alloc_rescued_workqueue(name.as_char_ptr()) };
        let queue = Queue::new(queue)?;
        // SAFETY: As above.
        let jobs = unsafe { helpers::nwfs_alloc_unbound_workqueue(name.as_char_ptr()) };
        let jobs = Queue::new(jobs)?;
        // INVARIANT: The work is disabled.
        let worker = pin_init!(Self {
            work <- work,
            queue,
            jobs,
            is_polled: Atomic::new(false),
            sb,
            call,
        });
        Arc::pin_init(worker, GFP_KERNEL)
    }

    /// # Safety
    ///
    /// `call` may be called with `sb` until [`Self::stop`], which comes before the worker is dropped.
    pub(super) unsafe fn start(&self) {
        // SAFETY: By this function's requirements.
        unsafe { bindings::enable_delayed_work(self.work.get()) };
        self.wake();
    }

    /// Waits for all jobs, and then for the call under way. No other follows.
    pub(super) fn stop(&self) {
        // SAFETY: By the invariants.
        unsafe {
            bindings::drain_workqueue(self.jobs.0.as_ptr());
            bindings::disable_delayed_work_sync(self.work.get());
        }
    }

    /// It works in any context.
    pub(crate) fn wake(&self) {
        // SAFETY: By the invariants.
        unsafe {
            bindings::mod_delayed_work_on(ANY_CPU, self.queue.0.as_ptr(), self.work.get(), 0)
        };
    }

    /// The same, unless a task is within [`Self::polling`].
    pub(crate) fn wake_unless_polled(&self) {
        if !self.is_polled.load(Acquire) {
            self.wake();
        }
    }

    /// Runs `f`, after which the caller looks for itself at all that has happened. One task at a time may.
    pub(crate) fn polling<R>(&self, f: impl FnOnce() -> R) -> R {
        self.is_polled.xchg(true, Full);
        let result = f();
        self.is_polled.xchg(false, Full);
        result
    }

    /// Runs `function` in a thread that may sleep for long; or at once, if there is no memory for that.
    pub(super) fn spawn<F: FnOnce() + Send + 'static>(&self, function: F) {
        /// # Safety
        ///
        /// `work` is that of a leaked `Job<F>`.
        unsafe extern "C" fn run_job<F: FnOnce()>(work: *mut bindings::work_struct) {
            // SAFETY: By this function's requirements. A work item may free itself.
            let job = unsafe { KBox::from_raw(work.cast::<Job<F>>()) };
            (KBox::into_inner(job).function)();
        }

        let Ok(room) = KBox::new_uninit(GFP_KERNEL) else {
            return function();
        };
        let work = Opaque::uninit();
        let work = KBox::into_raw(KBox::write(room, Job { work, function })).cast();
        // SAFETY: The work is the job's first field, and stays where it is until it has run.
        unsafe {
            helpers::nwfs_init_work(work, Some(run_job::<F>));
            bindings::queue_work_on(ANY_CPU, self.jobs.0.as_ptr(), work);
        }
    }

    /// # Safety
    ///
    /// `work` is that of a live `Worker`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: By this function's requirements and the invariants.
        unsafe {
            let work = container_of!(work, bindings::delayed_work, work);
            let this = &*container_of!(work.cast::<Opaque<bindings::delayed_work>>(), Self, work);
            (this.call)(this.sb);
            let period = msecs_to_jiffies(PERIOD_MS);
            bindings::queue_delayed_work_on(ANY_CPU, this.queue.0.as_ptr(), work, period);
        }
    }
}
