// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a driver does to its disk, which it may outlive.

use super::{
    nvme::{shim, Events},
    read_only::ReadOnlyFlag,
    worker::Waker,
    zones,
};
use crate::sys::{helpers, lock::IoMutex};
use core::ptr::NonNull;
use kernel::{bindings, new_mutex, prelude::*, sync::Arc};

/// What a disk of the NVMe core is to its controller.
#[derive(Clone, Copy)]
pub(super) struct Namespace {
    pub(super) transport: NonNull<shim::Transport>,
    pub(super) events: *const Events,
    pub(super) nsid: u32,
}

/// # Invariants
///
/// The disk has been added and not removed, its worker is alive, and `fail_stale` suits each of the
/// `queues` that is not null. Those are alive, as is all that `namespace` points to.
/// `read_only` is its flag, which is alive and will be flushed before the disk is removed.
#[derive(Clone, Copy)]
pub(super) struct Attached {
    pub(super) disk: *mut bindings::gendisk,
    /// All that bring the driver requests.
    pub(super) queues: [*mut bindings::request_queue; 3],
    pub(super) read_only: *const ReadOnlyFlag,
    pub(super) waker: Waker,
    pub(super) fail_stale: unsafe fn(*mut bindings::request_queue),
    pub(super) namespace: Option<Namespace>,
}

impl Attached {
    fn queues(&self) -> impl Iterator<Item = *mut bindings::request_queue> {
        self.queues.into_iter().filter(|queue| !queue.is_null())
    }
}

// SAFETY: Any task may do these things to a disk.
unsafe impl Send for Attached {}

type Slot = Arc<IoMutex<Option<Attached>>>;

/// It does nothing before the disk is added, or after it is removed. All of it may sleep.
///
/// Each slot is for calls that wait for more than those of the slot before, and must not hold them up.
#[derive(Clone)]
pub(crate) struct Attachment {
    /// Waits for nothing, so the driver may use it while it takes a request.
    quick: Slot,
    /// Waits until the driver has taken the requests that it is taking.
    dispatch: Slot,
    /// Waits for requests to complete.
    completion: Slot,
}

impl Attachment {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            quick: Arc::pin_init(IoMutex::new(new_mutex!(None)), GFP_KERNEL)?,
            dispatch: Arc::pin_init(IoMutex::new(new_mutex!(None)), GFP_KERNEL)?,
            completion: Arc::pin_init(IoMutex::new(new_mutex!(None)), GFP_KERNEL)?,
        })
    }

    /// # Safety
    ///
    /// The invariants of `attached` hold until this is called with `None`.
    pub(super) unsafe fn attach(&self, attached: Option<Attached>) {
        for slot in [&self.completion, &self.dispatch, &self.quick] {
            *slot.lock() = attached;
        }
    }

    pub(crate) fn set_read_only(&self, is_read_only: bool) {
        if let Some(Attached { read_only, .. }) = *self.quick.lock() {
            // SAFETY: By the invariants, and the lock keeps them so.
            unsafe { (*read_only).set(is_read_only) };
        }
    }

    /// Has [`super::Driver::work_in_background`] called at `time`, or now and then before it.
    /// That replaces the time that was set before.
    pub(crate) fn wake_worker_at(&self, time: u64) {
        if let Some(Attached { waker, .. }) = *self.quick.lock() {
            // SAFETY: By the invariants, and the lock keeps them so.
            unsafe { waker.wake_at(time) };
        }
    }

    /// Has the block layer dispatch the parked requests again.
    pub(crate) fn retry_parked(&self) {
        for queue in self.quick.lock().iter().flat_map(Attached::queues) {
            // SAFETY: By the invariants, and the lock keeps them so.
            unsafe { bindings::blk_mq_kick_requeue_list(queue) };
        }
    }

    /// Has the disk's NVMe controller, if it has one, announce that there are upcalls.
    pub(crate) fn announce_upcalls(&self) {
        let slot = self.quick.lock();
        if let Some(Namespace { events, nsid, .. }) = slot.and_then(|disk| disk.namespace) {
            // SAFETY: By the invariants, and the lock keeps them so.
            unsafe { (*events).raise(nsid) };
        }
    }

    /// Whether a `/dev/ngXnY` of the driver is open, which a disk does not count among its openers.
    pub(super) fn has_open_generic_node(&self) -> bool {
        let slot = self.quick.lock();
        let on_nvme = slot.iter().filter(|attached| attached.namespace.is_some());
        // SAFETY: By the invariants, and the lock keeps them so. Those queues that have a disk are of namespaces.
        on_nvme.flat_map(Attached::queues).any(|queue| unsafe {
            !(*queue).disk.is_null() && shim::flashbed_nvme_generic_is_open((*queue).disk)
        })
    }

    /// Fails the requests of an earlier [`super::Driver::epoch`]. It waits for a request that the
    /// driver is taking, so the caller must hold no lock which that needs.
    pub(crate) fn fail_stale(&self) {
        if let Some(attached) = *self.dispatch.lock() {
            for queue in attached.queues() {
                // SAFETY: By the invariants, and the lock keeps them so.
                unsafe { (attached.fail_stale)(queue) };
            }
        }
    }

    /// Keeps the failed write-backs of the disk and its partitions from files that are opened later.
    pub(crate) fn forget_write_errors(&self) {
        if let Some(Attached { disk, .. }) = *self.quick.lock() {
            // SAFETY: By the invariants, and the lock keeps them so.
            unsafe { helpers::flashbed_forget_write_errors(disk) };
        }
    }

    /// Tells the block layer the `BLK_ZONE_COND_*` of the zone that has the byte at `offset`.
    ///
    /// [`Attachment::reread_zones`] would freeze the queue, which reorders io_uring's writes to other zones.
    pub(crate) fn set_zone_condition(&self, offset: u64, condition: u8) {
        if let Some(Attached { disk, .. }) = *self.quick.lock() {
            let sector = offset >> bindings::SECTOR_SHIFT;
            // SAFETY: By the invariants, and the lock keeps them so. The helper checks the sector.
            unsafe { helpers::flashbed_set_zone_condition(disk, sector, condition) };
        }
    }

    /// Has the block layer forget the write pointers that it keeps.
    pub(crate) fn forget_zones(&self) -> Result {
        // SAFETY: `if_zoned` passes such a disk as it requires.
        self.if_zoned(|disk| unsafe { zones::forget(disk) })
    }

    /// The same for the zone that has the byte at `offset`.
    pub(crate) fn forget_zone(&self, offset: u64) -> Result {
        // SAFETY: `if_zoned` passes such a disk as it requires.
        self.if_zoned(|disk| unsafe { zones::forget_one(disk, offset) })
    }

    /// Has it read them again.
    pub(crate) fn reread_zones(&self) -> Result {
        // SAFETY: `if_zoned` passes such a disk as it requires.
        self.if_zoned(|disk| unsafe { zones::revalidate(disk) })
    }

    /// After [`Attachment::forget_zones`], does as well as reading them again, unless a zone has or had failed.
    /// It is quicker, since it neither freezes the queue nor goes through the zones.
    pub(crate) fn bypass_zone_cache(&self) -> Result {
        // SAFETY: `if_zoned` passes such a disk as they require.
        self.if_zoned(|disk| unsafe {
            match helpers::flashbed_bypass_zone_cache(disk) {
                true => Ok(()),
                false => zones::revalidate(disk),
            }
        })
    }

    /// Calls `act` with the disk, if that has been added and is zoned. It stays so meanwhile.
    fn if_zoned(&self, act: impl FnOnce(*mut bindings::gendisk) -> Result) -> Result {
        let slot = self.completion.lock();
        let Some(Attached {
            disk, namespace, ..
        }) = *slot
        else {
            return Ok(());
        };
        // SAFETY: By the invariants, and the lock keeps them so. This feature never changes.
        if unsafe { (*(*disk).queue).limits.features } & helpers::flashbed_zoned_feature == 0 {
            return Ok(());
        }
        let Some(Namespace { transport, .. }) = namespace else {
            return act(disk);
        };
        // SAFETY: As above. A scan of the namespaces reads the zones too, and two must not do that at once.
        unsafe { shim::flashbed_nvme_lock_scans(transport.as_ptr()) };
        let result = act(disk);
        // SAFETY: It has just been locked.
        unsafe { shim::flashbed_nvme_unlock_scans(transport.as_ptr()) };
        result
    }
}
