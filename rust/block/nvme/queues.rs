// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The admin queue and the I/O queues of a controller.

use super::{command::entry_of, controller::Data, shim, Command, Firmware, Payload};
use crate::{
    model::nvme::Status,
    sys::{
        block::{request::Completion, tag_set::TagSet, Driver, Operation, Outcome, Request},
        helpers,
        memory::NoIo,
    },
};
use core::{marker::PhantomData, ptr::NonNull};
use kernel::{bindings, prelude::*, sync::Arc};

/// They are for the tag sets of a `Controller<F>`.
pub(super) struct Operations<F>(PhantomData<F>);

impl<F: Firmware> Operations<F> {
    /// An admin command completes at once, so it cannot time out.
    pub(super) const ADMIN: bindings::blk_mq_ops = bindings::blk_mq_ops {
        queue_rq: Some(Self::queue_admin),
        init_request: Some(Self::init_admin),
        ..pin_init::zeroed()
    };

    pub(super) const IO: bindings::blk_mq_ops = bindings::blk_mq_ops {
        queue_rq: Some(Self::queue_rq),
        queue_rqs: Some(Self::queue_rqs),
        init_request: Some(Self::init_io),
        ..TagSet::<F::Driver>::OPERATIONS
    };

    /// # Safety
    ///
    /// The block layer calls it, for a new request of the controller.
    unsafe extern "C" fn init_admin(
        set: *mut bindings::blk_mq_tag_set,
        request: *mut bindings::request,
        _: c_uint,
        _: c_int,
    ) -> c_int {
        // SAFETY: By this function's requirements.
        unsafe { shim::flashbed_nvme_init_request(set, request) };
        0
    }

    /// # Safety
    ///
    /// The same, for one of its I/O queues.
    unsafe extern "C" fn init_io(
        set: *mut bindings::blk_mq_tag_set,
        request: *mut bindings::request,
        queue: c_uint,
        node: c_int,
    ) -> c_int {
        // SAFETY: By this function's requirements. Such a request has room for a `Completion`.
        unsafe {
            shim::flashbed_nvme_init_request(set, request);
            Completion::init::<F::Driver>(set, request, queue, node)
        }
    }

    /// The data of its controller, and the NSID of its queue.
    ///
    /// # Safety
    ///
    /// The block layer is handing `request` over, until the end of `'a`.
    #[inline]
    unsafe fn route<'a>(request: *mut bindings::request) -> (&'a Data<F>, u32) {
        let mut nsid = 0;
        // SAFETY: By this function's requirements. The controller's removal waits for its requests.
        let data = unsafe { &*shim::flashbed_nvme_route(request, &mut nsid).cast() };
        (data, nsid)
    }

    /// # Safety
    ///
    /// The block layer calls it, for the admin queue.
    unsafe extern "C" fn queue_admin(
        _: *mut bindings::blk_mq_hw_ctx,
        data: *const bindings::blk_mq_queue_data,
    ) -> bindings::blk_status_t {
        // SAFETY: By this function's requirements, the request is ours until it is completed here.
        unsafe {
            let request = (*data).rq;
            // The controller's removal may go on as soon as it has completed.
            let firmware = Self::route(request).0.firmware.clone();
            if let refusal @ 1.. = shim::flashbed_nvme_setup(request) {
                return refusal;
            }
            bindings::blk_mq_start_request(request);
            let _scope = NoIo::enter();
            let flush_dcache = || {
                if helpers::flashbed_has_dcache_aliases {
                    helpers::flashbed_rq_flush_dcache(request);
                }
            };
            flush_dcache();
            let (status, result) = firmware.admin(&entry_of(request), &mut Payload::of(request));
            flush_dcache();
            shim::flashbed_nvme_complete(request, status.field(), result);
        }
        0
    }

    /// Unless it returns 0, the request is still the block layer's.
    ///
    /// # Safety
    ///
    /// The block layer is handing `raw` over, for an I/O queue.
    unsafe fn take(raw: *mut bindings::request) -> bindings::blk_status_t {
        // SAFETY: By this function's requirements.
        let (data, nsid) = unsafe { Self::route(raw) };
        // SAFETY: It is used only in this call.
        let Some(namespace) = (unsafe { data.namespace(nsid) }) else {
            // SAFETY: It takes any number.
            return unsafe { bindings::errno_to_blk_status(EIO.to_errno()) };
        };
        let driver = &**F::driver(namespace);
        // SAFETY: By this function's requirements. The namespace's removal waits for the request.
        let (mut request, epoch, awaited) = unsafe {
            let epoch = driver.epoch();
            if Operation::of(raw) == Operation::Nothing {
                // Past the core, which would make a real reset of it.
                Request::start(raw, driver, epoch, None).complete(epoch.map(drop).ok_or(EIO));
                return 0;
            }
            if let refusal @ 1.. = shim::flashbed_nvme_setup(raw) {
                return refusal;
            }
            let mut request = Request::start(raw, driver, epoch, Some(Status::SUCCESS));
            // Only this function leaves anything there.
            let awaited = request
                .swap_awaited(None)
                .map(|job| Arc::from_raw(job.as_ptr().cast()));
            (request, epoch, awaited)
        };
        if request.is_stale(epoch) {
            request.complete(Err(EIO));
            return 0;
        }

        let _scope = NoIo::enter();
        request.flush_dcache();
        // INVARIANT: It has been set up above, and is cleaned up below.
        let mut command = Command {
            request: &mut request,
            // SAFETY: As above.
            entry: unsafe { entry_of(raw) },
            awaited,
        };
        let outcome = data.firmware.io(namespace, &mut command);
        let awaited = command.awaited;
        request.flush_dcache();
        if let Outcome::Parked | Outcome::Requeued = outcome {
            // SAFETY: The request is ours, and will be set up again.
            unsafe { shim::flashbed_nvme_cleanup(raw) };
        }
        match (outcome, awaited) {
            (Outcome::Parked, Some(job)) => {
                request.swap_awaited(NonNull::new(Arc::into_raw(job.clone()).cast_mut().cast()));
                request.requeue(false);
                F::arrange_retry(driver, &job);
            }
            (outcome, _) => request.follow(driver, outcome),
        }
        0
    }

    /// # Safety
    ///
    /// The block layer calls it, for an I/O queue.
    unsafe extern "C" fn queue_rq(
        _: *mut bindings::blk_mq_hw_ctx,
        data: *const bindings::blk_mq_queue_data,
    ) -> bindings::blk_status_t {
        // SAFETY: By this function's requirements.
        unsafe { Self::take((*data).rq) }
    }

    /// The block layer sends what is left on the list one by one.
    ///
    /// # Safety
    ///
    /// As for [`Self::queue_rq`].
    unsafe extern "C" fn queue_rqs(list: *mut bindings::rq_list) {
        // SAFETY: The list is ours during the call, and a request that is taken off it has been handed over.
        unsafe {
            while let Some(request) = NonNull::new(helpers::flashbed_rq_list_pop(list)) {
                if Self::take(request.as_ptr()) != 0 {
                    return shim::flashbed_nvme_rq_list_push(list, request.as_ptr());
                }
            }
        }
    }
}
