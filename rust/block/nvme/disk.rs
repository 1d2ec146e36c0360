// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A driver's namespaces, with all that makes the last of them stand in for a disk of our own.

use super::{controller::Active, link::Link, overlay::Overlay, shim, Controller, Firmware};
use crate::sys::{
    block::{
        attachment::{Attached, Namespace},
        read_only::ReadOnlyFlag,
        tag_set::TagSet,
        worker::Worker,
        Driver, Queues,
    },
    helpers,
    sysfs::{File, Folder},
};
use core::ptr::null_mut;
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::{atomic::Relaxed, Arc},
};

/// Why there is no disk.
pub(crate) enum AddError {
    /// `/dev/NAME` cannot be made.
    Link(Error),
    Other(Error),
}

impl<E: Into<Error>> From<E> for AddError {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

/// A request queue without a disk, for a driver's jobs. They so take no tag of the controller, and its
/// resets and freezes do not hold up the handlers that its commands wait for.
///
/// # Invariants
///
/// It owns a reference to `queue`, which is of `tag_set` and has `driver` as its data.
struct JobQueue<T: Driver> {
    queue: *mut bindings::request_queue,
    _tag_set: TagSet<T>,
    driver: Arc<T>,
}

impl<T: Driver> JobQueue<T> {
    fn new(driver: Arc<T>, depth: u32) -> Result<Self> {
        let queues = Queues {
            depth,
            share_tags: false,
            polled: 0,
        };
        let tag_set = TagSet::<T>::new(&queues, driver.reserves_tag().into())?;
        let data = Arc::as_ptr(&driver).cast_mut().cast();
        // SAFETY: The tag set and the driver outlive the use of the queue.
        let queue = unsafe { bindings::blk_mq_alloc_queue(tag_set.as_ptr(), null_mut(), data) };
        // INVARIANT: It has just been allocated so.
        Ok(Self {
            queue: from_err_ptr(queue)?,
            _tag_set: tag_set,
            driver,
        })
    }
}

impl<T: Driver> Drop for JobQueue<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariants. It waits for the requests, and refuses all later ones.
        unsafe {
            bindings::blk_mq_destroy_queue(self.queue);
            bindings::blk_put_queue(self.queue);
        }
    }
}

/// The same as a [`crate::sys::block::Disk`], on a controller.
///
/// # Invariants
///
/// The disk of `blocks` has an overlay and `folder`, and the driver is attached to it.
pub(crate) struct Disk<F: Firmware, S: File> {
    _link: Link,
    read_only: Pin<KBox<ReadOnlyFlag>>,
    /// Dropped before the disk, in whose statistics the jobs count.
    jobs: JobQueue<F::Driver>,
    blocks: Active<F>,
    _other: Option<Active<F>>,
    _worker: Pin<KBox<Worker<F::Driver>>>,
    folder: Folder<S>,
}

// SAFETY: Any task may remove a disk, and the firmware, the driver and the files are `Send` and `Sync`.
unsafe impl<F: Firmware, S: File> Send for Disk<F, S> {}

impl<F: Firmware, S: File> Disk<F, S> {
    /// Adds the `other` namespace of a driver if it has one, and then that of its `blocks`, which `/dev/name`
    /// leads to. Each comes with its NSID. The driver's jobs have a queue of this `depth`.
    pub(crate) fn add(
        name: &CStr,
        controller: &Arc<Controller<F>>,
        other: Option<(u32, &Arc<F::Namespace>)>,
        blocks: (u32, &Arc<F::Namespace>),
        depth: u32,
        mut folder: Folder<S>,
    ) -> Result<Self, AddError> {
        let driver = F::driver(blocks.1);
        let jobs = JobQueue::new(driver.clone(), depth)?;
        let worker = Worker::new(name, driver.clone())?;
        let room = KBox::new_uninit(GFP_KERNEL)?;
        // One scan each, since the core numbers the nodes in the order in which it gets to them.
        let activate = |(nsid, namespace)| Active::new(controller, nsid, namespace);
        let (other, blocks) = (other.map(activate).transpose()?, activate(blocks)?);
        let disk = blocks.disk;
        // SAFETY: `blocks` keeps the disk.
        if unsafe { (*disk).flags } & bindings::GENHD_FL_HIDDEN as c_int != 0 {
            return Err(ENODEV.into());
        }
        let read_only = ReadOnlyFlag::new(disk)?;
        // SAFETY: As above.
        let link = unsafe { Link::new(name, disk) }.map_err(AddError::Link)?;

        // SAFETY: The disks have been added, and nothing can fail after the folder. `drop` removes that, and detaches
        // the driver, before any of the rest goes.
        unsafe {
            let kobject = shim::flashbed_nvme_disk_kobject(disk);
            to_result(bindings::sysfs_create_groups(kobject, folder.groups()))?;
            Overlay::install(room, disk, jobs.queue, driver.clone());
            let other_queue = other
                .as_ref()
                .map_or(null_mut(), |other| (*other.disk).queue);
            driver.attachment().attach(Some(Attached {
                disk,
                queues: [(*disk).queue, jobs.queue, other_queue],
                read_only: &*read_only,
                waker: worker.waker(),
                fail_stale: TagSet::<F::Driver>::fail_stale,
                namespace: Some(Namespace {
                    transport: controller.transport(),
                    events: controller.firmware().events(),
                    nsid: blocks.nsid,
                }),
            }));
        }
        // INVARIANT: That has just been done.
        Ok(Self {
            _link: link,
            read_only,
            blocks,
            _other: other,
            jobs,
            _worker: worker,
            folder,
        })
    }

    /// Refuses all further opens of the disk. Gives `EBUSY`, and changes nothing, if a node of a namespace is open.
    pub(crate) fn seal(&mut self) -> Result {
        let disk = self.blocks.disk;
        // SAFETY: The disk is alive, and the change is made under the lock.
        unsafe {
            let overlay = Overlay::of(disk).ok_or(EIO)?;
            helpers::flashbed_lock_opens(disk);
            let is_open = helpers::flashbed_disk_openers(disk) > 0
                || self.jobs.driver.attachment().has_open_generic_node();
            overlay.is_sealed.store(!is_open, Relaxed);
            helpers::flashbed_unlock_opens(disk);
            (!is_open).then_some(()).ok_or(EBUSY)
        }
    }
}

impl<F: Firmware, S: File> Drop for Disk<F, S> {
    fn drop(&mut self) {
        let attachment = self.jobs.driver.attachment();
        attachment.fail_stale();
        // SAFETY: By the invariants. Removing the folder waits for its files in use.
        unsafe {
            attachment.attach(None);
            self.read_only.flush();
            let kobject = shim::flashbed_nvme_disk_kobject(self.blocks.disk);
            bindings::sysfs_remove_groups(kobject, self.folder.groups());
        }
    }
}
