// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Delivers a channel's upcalls to a function of another module, in a thread that may sleep.

use super::{
    abi::{flashbed_batch, flashbed_upcall, FLASHBED_IOC_RECEIVE},
    bio_abi::{flashbed_listener_t, FLASHBED_LISTEN_BATCH},
    export::flashbed_call,
    helpers,
    wait::{Callback, WaitQueue, Watcher},
};
use core::{cell::UnsafeCell, ptr::NonNull};
use kernel::{
    bindings, container_of,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc,
    },
    types::Opaque,
};

/// Dropping it waits for the call under way, and no other follows.
pub(super) struct Listener {
    /// Dropped first, since it starts the delivery.
    _watcher: Pin<KBox<Watcher>>,
    _delivery: Pin<KBox<Delivery>>,
}

impl Listener {
    /// `wakes` is woken for each new upcall of `channel`.
    ///
    /// # Safety
    ///
    /// Until this is dropped, `channel` is open and `function` may be called with `context`.
    pub(super) unsafe fn new(
        channel: *mut c_void,
        wakes: Arc<WaitQueue>,
        function: flashbed_listener_t,
        context: *mut c_void,
    ) -> Result<Self> {
        let upcalls = KVec::from_elem(Default::default(), FLASHBED_LISTEN_BATCH, GFP_KERNEL)?;
        // SAFETY: `work` is the place to initialise, and it is pinned inside a `Delivery`.
        let work = Opaque::ffi_init(|work| unsafe {
            helpers::flashbed_init_work(work, Some(Delivery::run))
        });
        // SAFETY: The name is a C string.
        let queue = || unsafe { helpers::flashbed_alloc_workqueue(c"upcalls".as_char_ptr()) };
        // INVARIANT: By this function's requirements. Nothing can fail once there is a queue.
        let delivery = try_pin_init!(Delivery {
            work <- work,
            upcalls: UnsafeCell::new(upcalls),
            is_stopping: Atomic::new(false),
            channel,
            function,
            context,
            queue: NonNull::new(queue()).ok_or(ENOMEM)?,
        });
        let delivery: Pin<KBox<Delivery>> = KBox::pin_init(delivery, GFP_KERNEL)?;
        let address = core::ptr::from_ref(&*delivery).cast_mut().cast();
        // SAFETY: The delivery outlives the watcher.
        let watcher = unsafe { Watcher::new(wakes, Callback(Delivery::start, address)) }?;
        // SAFETY: It is alive. This is for the upcalls that wait already.
        unsafe { Delivery::start(address) };
        Ok(Self {
            _watcher: watcher,
            _delivery: delivery,
        })
    }
}

/// # Invariants
///
/// It owns `queue`, and `work` is initialised to call [`Delivery::run`], which alone uses `upcalls`.
/// `channel` is open, and `function` may be called with `context`.
#[pin_data(PinnedDrop)]
struct Delivery {
    #[pin]
    work: Opaque<bindings::work_struct>,
    /// It has a rescuer, since write-back may wait for migrations to be acknowledged.
    queue: NonNull<bindings::workqueue_struct>,
    upcalls: UnsafeCell<KVec<flashbed_upcall>>,
    is_stopping: Atomic<bool>,
    channel: *mut c_void,
    function: flashbed_listener_t,
    context: *mut c_void,
}

impl Delivery {
    /// # Safety
    ///
    /// `this` is a live `Delivery`.
    unsafe extern "C" fn start(this: *mut c_void) {
        const ANY_CPU: c_int = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: By this function's requirements and the invariants.
        unsafe {
            let this = &*this.cast::<Self>();
            bindings::queue_work_on(ANY_CPU, this.queue.as_ptr(), this.work.get());
        }
    }

    /// # Safety
    ///
    /// `work` is that of a live `Delivery`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: By this function's requirements and the invariants. A work item never runs beside
        // itself, and the batch has room for as many upcalls as it says.
        unsafe {
            let this = &*container_of!(work.cast::<Opaque<bindings::work_struct>>(), Self, work);
            let upcalls = (*this.upcalls.get()).as_mut_ptr();
            let mut batch = flashbed_batch {
                items: upcalls as u64,
                count: FLASHBED_LISTEN_BATCH as u32,
                flags: 0,
            };
            while !this.is_stopping.load(Relaxed) {
                match flashbed_call(this.channel, FLASHBED_IOC_RECEIVE, (&raw mut batch).cast()) {
                    count @ 1.. => (this.function)(this.context, upcalls, count as c_uint),
                    _ => break,
                }
                kernel::task::might_sleep();
            }
        }
    }
}

#[pinned_drop]
impl PinnedDrop for Delivery {
    fn drop(self: Pin<&mut Self>) {
        self.is_stopping.store(true, Relaxed);
        // SAFETY: By the invariants. It waits for the work, which nothing starts any more.
        unsafe { bindings::destroy_workqueue(self.queue.as_ptr()) };
    }
}
