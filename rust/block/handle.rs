// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One of the driver's own disks, or a partition of one, held open.

use super::{nvme::overlay::Overlay, Counted, Driver, Job};
use crate::sys::{file, gate, helpers};
use core::{marker::PhantomData, ops::Range};
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    fs::{File, LocalFile},
    page::PAGE_SHIFT,
    prelude::*,
    sync::{aref::ARef, Arc},
    types::Opaque,
};

/// # Invariants
///
/// `file` has `device` open, and that is of a disk of a `T`. The disk keeps `queue`, which takes its jobs and has it as its data.
pub(crate) struct Handle<T> {
    file: ARef<File>,
    device: *mut bindings::block_device,
    queue: *mut bindings::request_queue,
    driver: PhantomData<fn(&T)>,
}

/// The `end_io_data` of a request from [`Handle::send`].
pub(super) struct Sent<J> {
    pub(super) job: Arc<J>,
    counted: Counted,
    start: Option<c_ulong>,
    device: *mut bindings::block_device,
    /// Keeps `device` if it is a partition. A whole disk is kept until its jobs have ended anyway.
    partition: Option<ARef<File>>,
}

// SAFETY: Any task may use and put an open file.
unsafe impl<T> Send for Handle<T> {}
// SAFETY: As above.
unsafe impl<T> Sync for Handle<T> {}

/// The queue for the jobs of `device`. Gives `ENOTTY` unless that is one of this module's.
///
/// # Safety
///
/// `device` is open.
unsafe fn job_queue(device: *mut bindings::block_device) -> Result<*mut bindings::request_queue> {
    // SAFETY: By this function's requirements.
    unsafe {
        let disk = (*device).bd_disk;
        if (*(*disk).fops).owner.cast_const() == &raw const bindings::__this_module {
            return Ok((*disk).queue);
        }
        Overlay::of(disk).map(|overlay| overlay.queue).ok_or(ENOTTY)
    }
}

impl<T: Driver> Handle<T> {
    /// # Safety
    ///
    /// `device` is open with `mode`, and is of a disk of a `T`.
    pub(super) unsafe fn reopen(
        device: *mut bindings::block_device,
        mode: bindings::blk_mode_t,
    ) -> Result<Self> {
        // SAFETY: `device` is open, so its number has not gone to another.
        let file = unsafe { file::opened(helpers::flashbed_bdev_reopen(device, mode)) }?;
        // INVARIANT: It has just been opened.
        Ok(Self {
            file,
            device,
            // SAFETY: By this function's requirements.
            queue: unsafe { job_queue(device) }?,
            driver: PhantomData,
        })
    }

    /// Gives `ENOTTY` unless `file` is one of this module's block devices.
    ///
    /// # Safety
    ///
    /// `file` is as [`File::from_raw_file`] requires, and all of this module's disks are of a `T`.
    pub(in crate::sys) unsafe fn share(file: *mut bindings::file) -> Result<Self> {
        // SAFETY: `file` is open, and a block device's file keeps its disk alive.
        unsafe {
            if !helpers::flashbed_file_is_block(file) {
                return Err(ENOTTY);
            }
            let device = bindings::file_bdev(file);
            // INVARIANT: Only such a disk has that queue.
            Ok(Self {
                queue: job_queue(device)?,
                file: File::from_raw_file(file).into(),
                device,
                driver: PhantomData,
            })
        }
    }

    pub(crate) fn driver(&self) -> &T {
        // SAFETY: By the invariant the disk is open, and it keeps its driver while it is.
        unsafe { &*(*self.queue).queuedata.cast::<T>() }
    }

    /// The block device of the present process's descriptor `fd`. Gives `ENOTTY` unless it has the same driver.
    pub(crate) fn other(&self, fd: u32) -> Result<Self> {
        let file = LocalFile::fget(fd)?;
        // SAFETY: The file is open, and no call of this task is using its position. One disk of this
        // module is of a `T`, and so all are.
        unsafe { Self::share(file.as_ptr()) }
    }

    /// Runs `change` while nothing can open the disk. Gives `EBUSY` if any other file has it open.
    pub(crate) fn alone<R>(&self, change: impl FnOnce() -> R) -> Result<R> {
        // SAFETY: By the invariant, the disk is alive.
        unsafe {
            let disk = (*self.device).bd_disk;
            helpers::flashbed_lock_opens(disk);
            let is_alone = helpers::flashbed_disk_openers(disk) == 1
                && !self.driver().attachment().has_open_generic_node();
            let result = is_alone.then(change);
            helpers::flashbed_unlock_opens(disk);
            result.ok_or(EBUSY)
        }
    }

    /// Whether the present process's descriptor `fd` is of this very block device.
    pub(crate) fn is_same_as(&self, fd: u32) -> Result<bool> {
        let other = LocalFile::fget(fd)?;
        let other = other.as_ptr();
        // SAFETY: The file is open until this returns.
        Ok(unsafe {
            helpers::flashbed_file_is_block(other) && bindings::file_bdev(other) == self.device
        })
    }

    pub(crate) fn is_open_for_reading(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { helpers::flashbed_file_is_readable(self.file.as_ptr()) }
    }

    pub(crate) fn is_open_for_writing(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { helpers::flashbed_file_is_writable(self.file.as_ptr()) }
    }

    pub(crate) fn is_read_only(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { helpers::flashbed_bdev_read_only(self.device) }
    }

    pub(crate) fn is_partition(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { helpers::flashbed_bdev_is_partition(self.device) }
    }

    /// The bytes of the disk that it covers.
    pub(crate) fn bytes(&self) -> Range<u64> {
        // SAFETY: By the invariant. The size can change, so it is read once.
        let (start, sectors) = unsafe {
            (
                (*self.device).bd_start_sect,
                (&raw const (*self.device).bd_nr_sectors).read_volatile(),
            )
        };
        start << bindings::SECTOR_SHIFT..(start + sectors) << bindings::SECTOR_SHIFT
    }

    fn mapping(&self) -> *mut bindings::address_space {
        // SAFETY: By the invariant.
        unsafe { (*self.file.as_ptr()).f_mapping }
    }

    /// Writes out what the page cache has of `bytes`, which count from its own start.
    pub(crate) fn write_back(&self, bytes: &Range<u64>) -> Result {
        let (first, last) = (
            bytes.start.try_into()?,
            bytes.end.saturating_sub(1).try_into()?,
        );
        // SAFETY: By the invariant.
        to_result(unsafe { bindings::filemap_write_and_wait_range(self.mapping(), first, last) })
    }

    /// Drops what the page cache has of `bytes`. As in direct I/O, a page in use may stay.
    pub(crate) fn invalidate(&self, bytes: &Range<u64>) {
        let [first, last] =
            [bytes.start, bytes.end.saturating_sub(1)].map(|at| at as usize >> PAGE_SHIFT);
        // SAFETY: By the invariant.
        unsafe { bindings::invalidate_inode_pages2_range(self.mapping(), first, last) };
    }

    /// A request for a job. It has the disk's `io_timeout`, also if its queue is not the disk's.
    #[inline]
    pub(super) fn allocate(
        &self,
        operation: bindings::blk_opf_t,
        flags: bindings::blk_mq_req_flags_t,
    ) -> Result<*mut bindings::request> {
        // SAFETY: By the invariant, both queues are alive. Ours refuses once the disk is removed.
        unsafe {
            let request =
                from_err_ptr(bindings::blk_mq_alloc_request(self.queue, operation, flags))?;
            (*request).timeout = (&raw const (*(*self.device).bd_queue).rq_timeout).read_volatile();
            Ok(request)
        }
    }

    /// Sends `job` through the disk's queue, as a request of its own that is never merged.
    /// It waits for a tag. If this fails, the job is never finished.
    ///
    /// Parked requests may hold all ordinary tags. A job that `is_never_parked` then takes the
    /// reserved one, if the disk has that.
    pub(crate) fn send(&self, job: Arc<T::Job>, counted: Counted, is_never_parked: bool) -> Result {
        let sent = KBox::new_uninit(GFP_KERNEL)?;
        let allocate = |flags| self.allocate(bindings::req_op_REQ_OP_DRV_OUT, flags);
        let request = if is_never_parked && self.driver().reserves_tag() {
            allocate(helpers::flashbed_request_nowait)
                .or_else(|_| allocate(helpers::flashbed_request_reserved))
        } else {
            allocate(0)
        }?;
        let sent = sent.write(Sent {
            job,
            counted,
            // SAFETY: By the invariant.
            start: unsafe { counted.start(self.device) },
            device: self.device,
            partition: self.is_partition().then(|| self.file.clone()),
        });
        // SAFETY: The request is ours until it is executed. `end` takes the box.
        unsafe {
            (*request).end_io = Some(Self::end);
            (*request).end_io_data = KBox::into_raw(sent).cast();
            bindings::blk_execute_rq_nowait(request, false);
        }
        Ok(())
    }

    /// Runs now the jobs that [`plugged`] holds back.
    pub(crate) fn unplug(&self) {
        gate::flush_plug();
    }

    /// # Safety
    ///
    /// It is called once, for a request from `send`.
    unsafe extern "C" fn end(
        request: *mut bindings::request,
        status: bindings::blk_status_t,
        _: *const bindings::io_comp_batch,
    ) -> bindings::rq_end_io_ret {
        // SAFETY: By this function's requirements.
        let mut sent = unsafe { KBox::from_raw((*request).end_io_data.cast::<Sent<T::Job>>()) };
        // SAFETY: Its request or its file keeps the device.
        unsafe { sent.counted.end(sent.device, sent.start) };
        // First, so that whoever closes the partition after the command has the last reference.
        drop(sent.partition.take());
        sent.job.finish(status != 0);
        bindings::rq_end_io_ret_RQ_END_IO_FREE
    }
}

/// Runs `f`, and then the jobs that it sent, in this task and not in a worker.
pub(crate) fn plugged<R>(f: impl FnOnce() -> R) -> R {
    let plug = Opaque::<bindings::blk_plug>::zeroed();
    // SAFETY: The plug stays where it is until it is finished below.
    unsafe { bindings::blk_start_plug(plug.get()) };
    let result = f();
    // SAFETY: It was started above, in the same task.
    unsafe { bindings::blk_finish_plug(plug.get()) };
    result
}
