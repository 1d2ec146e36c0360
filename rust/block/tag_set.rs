// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The hardware queues of a disk, one for each CPU, and then those for polled requests.

use super::{handle::Sent, poll::PollQueue, request::Completion, Driver, Operation, Request};
use crate::sys::{helpers, memory::NoIo, now};
use core::marker::PhantomData;
use kernel::{bindings, cpu, error::to_result, prelude::*, time, types::Opaque};

/// The default of `io_timeout`. The block layer's 30 seconds would fail what a slow model with a deep
/// queue does in the ordinary way.
pub(super) const TIMEOUT_MS: time::Msecs = 600_000;

/// What hardware queues a disk has.
pub(crate) struct Queues {
    pub(crate) depth: u32,
    /// Whether the depth is for all of them together.
    pub(crate) share_tags: bool,
    /// How many are for polled requests. It gets at most one for each CPU.
    pub(crate) polled: u32,
}

impl Queues {
    /// How many there are in all.
    pub(crate) fn count(&self) -> u32 {
        cpu::nr_cpu_ids() + self.polled.min(cpu::nr_cpu_ids())
    }

    /// The `nr_maps` of their tag set.
    pub(super) fn maps(&self) -> u32 {
        match self.polled {
            0 => 1,
            _ => bindings::hctx_type_HCTX_MAX_TYPES,
        }
    }
}

/// Every queue made from the set must have a live `T` as its `queuedata`.
///
/// # Invariants
///
/// `set` has been through `blk_mq_alloc_tag_set`.
pub(super) struct TagSet<T> {
    set: Pin<KBox<Opaque<bindings::blk_mq_tag_set>>>,
    driver: PhantomData<fn(&T)>,
}

impl<T: Driver> TagSet<T> {
    pub(super) const OPERATIONS: bindings::blk_mq_ops = bindings::blk_mq_ops {
        queue_rq: Some(Self::queue_rq),
        queue_rqs: Some(Self::queue_rqs),
        timeout: Some(Self::timeout),
        poll: Some(PollQueue::<T>::poll),
        init_hctx: Some(PollQueue::<T>::init_hctx),
        exit_hctx: Some(PollQueue::<T>::exit_hctx),
        map_queues: Some(Self::map_queues),
        init_request: Some(Completion::init::<T>),
        exit_request: Some(Completion::exit),
        ..pin_init::zeroed()
    };

    /// The `reserved_tags` come on top of the depth.
    pub(super) fn new(queues: &Queues, reserved_tags: u32) -> Result<Self> {
        let mut flags = bindings::BLK_MQ_F_BLOCKING | bindings::BLK_MQ_F_NO_SCHED_BY_DEFAULT;
        if queues.share_tags {
            flags |= bindings::BLK_MQ_F_TAG_HCTX_SHARED;
        }
        let operations: &'static _ = &Self::OPERATIONS;
        let set = bindings::blk_mq_tag_set {
            ops: operations,
            nr_hw_queues: queues.count(),
            nr_maps: queues.maps(),
            queue_depth: queues.depth + reserved_tags,
            reserved_tags,
            timeout: time::msecs_to_jiffies(TIMEOUT_MS).try_into()?,
            cmd_size: Completion::REQUEST_BYTES,
            numa_node: bindings::NUMA_NO_NODE,
            flags,
            ..Default::default()
        };
        let set = KBox::pin(Opaque::new(set), GFP_KERNEL)?;
        // SAFETY: The set is filled in, and stays where it is.
        to_result(unsafe { bindings::blk_mq_alloc_tag_set(set.get()) })?;
        // INVARIANT: That succeeded.
        Ok(Self {
            set,
            driver: PhantomData,
        })
    }

    pub(super) fn as_ptr(&self) -> *mut bindings::blk_mq_tag_set {
        self.set.get()
    }

    /// # Safety
    ///
    /// The block layer calls it, for a set with [`Queues::count`] queues.
    unsafe extern "C" fn map_queues(set: *mut bindings::blk_mq_tag_set) {
        // SAFETY: By this function's requirements. Nothing else uses the maps during the call.
        let (maps, used, all) = unsafe { (&mut (*set).map, (*set).nr_maps, (*set).nr_hw_queues) };
        // By `hctx_type`: the default queues, none for reads alone, and the polled ones.
        let cpus = cpu::nr_cpu_ids();
        let ranges = [0..cpus, 0..0, cpus..all];
        for (map, range) in maps.iter_mut().zip(ranges).take(used as usize) {
            (map.queue_offset, map.nr_queues) = (range.start, range.len() as u32);
            if !range.is_empty() {
                // SAFETY: The block layer has allocated the table of each map that is used.
                unsafe { bindings::blk_mq_map_queues(map) };
            }
        }
    }

    /// # Safety
    ///
    /// The block layer is handing `request` over, for a queue of a `TagSet<T>`.
    unsafe fn take(request: *mut bindings::request) {
        // SAFETY: By this function's requirements. The queue's data is a `T`, and its removal waits for the request.
        let driver = unsafe { &*(*(*request).q).queuedata.cast::<T>() };
        let epoch = driver.epoch();
        // SAFETY: As above, and it has a `Completion` behind it.
        let mut request = unsafe { Request::start(request, driver, epoch, None) };
        if request.is_stale(epoch) {
            return request.complete(Err(EIO));
        }
        let _scope = NoIo::enter();
        let outcome = match request.job() {
            _ if request.carries_command() => driver.run_bio(&mut request),
            // SAFETY: Only `Handle::send` makes such requests, and each owns a job until it ends.
            Some(sent) => driver.run(unsafe { &(*sent.cast::<Sent<T::Job>>()).job }, &request),
            None => {
                request.flush_dcache();
                let outcome = driver.queue(&mut request);
                if request.operation() == Operation::Read {
                    request.flush_dcache();
                }
                outcome
            }
        };
        request.follow(driver, outcome);
    }

    /// Aborts a request that still waits for its time.
    ///
    /// # Safety
    ///
    /// The block layer calls it, for a request of a `TagSet<T>`.
    unsafe extern "C" fn timeout(request: *mut bindings::request) -> bindings::blk_eh_timer_return {
        // SAFETY: The block layer holds the request and its queue during the call.
        let waiting = unsafe { Request::intercept::<T>(request) };
        // The driver is still taking it, or it has just completed.
        let Some(request) = waiting else {
            return bindings::blk_eh_timer_return_BLK_EH_RESET_TIMER;
        };
        // SAFETY: It is of a `T`, which is not used after its end.
        let (driver, now) = (unsafe { request.driver::<T>() }, now());
        if request.deadline() <= now || request.is_dropped() {
            request.complete_due(driver, now);
        } else {
            driver.report_timeout();
            request.complete(Err(ETIMEDOUT));
        }
        bindings::blk_eh_timer_return_BLK_EH_DONE
    }

    /// Fails the requests of an earlier [`Driver::epoch`], whether they wait for their time or are parked.
    ///
    /// # Safety
    ///
    /// `queue` has the [`Self::OPERATIONS`] or those of a controller for a `T`, and is not being removed.
    pub(super) unsafe fn fail_stale(queue: *mut bindings::request_queue) {
        // SAFETY: By this function's requirements.
        unsafe {
            // A request that the driver is taking may be stale, and have no timer yet.
            bindings::blk_mq_wait_quiesce_done((*queue).tag_set);
            bindings::blk_mq_tagset_busy_iter((*queue).tag_set, Some(Self::review), queue.cast());
            bindings::blk_mq_kick_requeue_list(queue);
        }
    }

    /// # Safety
    ///
    /// It is called for [`Self::fail_stale`], with a reference to `request`.
    unsafe extern "C" fn review(request: *mut bindings::request, queue: *mut c_void) -> bool {
        // SAFETY: By this function's requirements. The namespaces of a controller share their tag set.
        let waiting =
            unsafe { ((*request).q == queue.cast()).then(|| Request::intercept::<T>(request)) };
        let Some(request) = waiting.flatten() else {
            return true;
        };
        // SAFETY: It is of a `T`, which outlasts its queue.
        let (driver, deadline) = (unsafe { request.driver::<T>() }, request.deadline());
        if request.is_stale(driver.epoch()) {
            request.complete(Err(EIO));
        } else if request.is_dropped() {
            request.leave_to_time_out();
        } else {
            request.complete_at(driver, deadline);
        }
        true
    }

    /// # Safety
    ///
    /// The block layer calls it, for a queue of a `TagSet<T>`.
    unsafe extern "C" fn queue_rq(
        _: *mut bindings::blk_mq_hw_ctx,
        data: *const bindings::blk_mq_queue_data,
    ) -> bindings::blk_status_t {
        // SAFETY: By this function's requirements.
        unsafe { Self::take((*data).rq) };
        0
    }

    /// Takes a plug's requests, which spares them the block layer's dispatch.
    ///
    /// # Safety
    ///
    /// As for [`Self::queue_rq`].
    unsafe extern "C" fn queue_rqs(list: *mut bindings::rq_list) {
        // SAFETY: The list is ours during the call, and a request that is taken off it has been handed over.
        unsafe {
            while !(*list).head.is_null() {
                Self::take(helpers::flashbed_rq_list_pop(list));
            }
        }
    }
}

impl<T> Drop for TagSet<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant, the set is allocated. Its owner has removed its queue.
        unsafe { bindings::blk_mq_free_tag_set(self.set.get()) };
    }
}
