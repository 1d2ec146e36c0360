// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A disk, from its registration to its removal.

use super::{
    attachment::Attached, read_only::ReadOnlyFlag, tag_set::TagSet, worker::Worker, zones,
    Attachment, Driver, Handle, Queues, ZoneLimits,
};
use crate::sys::{
    errno::Errno,
    helpers,
    sysfs::{File, Folder},
};
use core::ptr::{null, null_mut};
use kernel::{
    bindings,
    error::{from_err_ptr, from_result, to_result},
    prelude::*,
    static_lock_class,
    sync::Arc,
    types::ScopeGuard,
};

const SEALED: usize = 1;

/// What the block layer is to send, to make a write durable.
#[derive(Clone, Copy)]
pub(crate) enum WriteCache {
    /// Nothing.
    Absent,
    /// A flush.
    WithoutFua,
    /// A flush, or `REQ_FUA`.
    WithFua,
}

/// What the block layer is told about a disk. Sizes are in bytes.
pub(crate) struct Limits {
    pub(crate) capacity: u64,
    pub(crate) logical_block: u32,
    /// The smallest write or discard that needs no read first.
    pub(crate) physical_block: u32,
    /// The smallest write that wastes nothing.
    pub(crate) best_write: u32,
    pub(crate) max_transfer: u32,
    pub(crate) max_discard: u32,
    /// The longest atomic write: 0, or a power of two from `logical_block`.
    pub(crate) max_atomic: u32,
    pub(crate) write_cache: WriteCache,
    pub(crate) queues: Queues,
    /// The placement streams, and what one of them fills together.
    pub(crate) streams: (u16, u32),
    pub(crate) zones: Option<ZoneLimits>,
}

impl Limits {
    fn for_queue(&self) -> bindings::queue_limits {
        let max_discard = self.max_discard >> bindings::SECTOR_SHIFT;
        let mut limits = bindings::queue_limits {
            features: match self.write_cache {
                WriteCache::Absent => 0,
                WriteCache::WithoutFua => helpers::flashbed_write_cache_feature,
                WriteCache::WithFua => {
                    helpers::flashbed_write_cache_feature | helpers::flashbed_fua_feature
                }
            },
            logical_block_size: self.logical_block,
            physical_block_size: self.physical_block,
            io_min: self.best_write,
            max_hw_sectors: self.max_transfer >> bindings::SECTOR_SHIFT,
            max_segments: u16::MAX,
            max_segment_size: u32::MAX,
            discard_granularity: self.physical_block,
            max_hw_discard_sectors: max_discard,
            max_write_zeroes_sectors: max_discard,
            max_hw_wzeroes_unmap_sectors: max_discard,
            max_write_streams: self.streams.0,
            write_stream_granularity: self.streams.1,
            ..Default::default()
        };
        if self.max_atomic > 0 {
            limits.features |= helpers::flashbed_atomic_writes_feature;
            limits.atomic_write_hw_unit_min = self.logical_block;
            limits.atomic_write_hw_unit_max = self.max_atomic;
            limits.atomic_write_hw_max = self.max_atomic;
        }
        if let Some(zones) = &self.zones {
            limits.features |= helpers::flashbed_zoned_feature;
            limits.zone_write_granularity = self.physical_block;
            limits.chunk_sectors = (zones.size >> bindings::SECTOR_SHIFT) as u32;
            limits.max_hw_zone_append_sectors = zones.max_append >> bindings::SECTOR_SHIFT;
            (limits.max_open_zones, limits.max_active_zones) = (zones.max_open, zones.max_active);
        }
        limits
    }
}

/// A registered disk. Dropping it removes it as if it were unplugged, and whoever has it open then gets
/// errors. That waits for no request if the driver's [`Driver::epoch`] is `None` by then.
///
/// # Invariants
///
/// It owns a reference to `disk`, which has been added with `tag_set` and `folder`.
/// The disk's `private_data` owns a reference to the driver, until the last user has closed it. It
/// has the bit [`SEALED`] once the disk takes no more opens, and changes only under `open_mutex`.
pub(crate) struct Disk<T: Driver, F: File> {
    disk: *mut bindings::gendisk,
    attachment: Attachment,
    read_only: Pin<KBox<ReadOnlyFlag>>,
    _worker: Pin<KBox<Worker<T>>>,
    _tag_set: TagSet<T>,
    _folder: Folder<F>,
}

// SAFETY: Any task may remove a disk, and the driver and the files are `Send` and `Sync`.
unsafe impl<T: Driver, F: File> Send for Disk<T, F> {}

impl<T: Driver, F: File> Disk<T, F> {
    const OPERATIONS: bindings::block_device_operations = bindings::block_device_operations {
        owner: (&raw const bindings::__this_module).cast_mut(),
        open: Some(Self::open),
        ioctl: Some(Self::ioctl),
        compat_ioctl: Some(Self::ioctl),
        report_zones: Some(zones::report::<T>),
        free_disk: Some(Self::free),
        ..pin_init::zeroed()
    };

    /// Adds `/dev/name`. Gives `EEXIST` if a block device has that name.
    pub(crate) fn add(
        name: &CStr,
        limits: &Limits,
        driver: Arc<T>,
        mut folder: Folder<F>,
    ) -> Result<Self> {
        let tag_set = TagSet::<T>::new(&limits.queues, driver.reserves_tag().into())?;
        let worker = Worker::new(name, driver.clone())?;
        let data = Arc::as_ptr(&driver).cast_mut().cast();
        let class = static_lock_class!().as_ptr();
        // SAFETY: The tag set and the driver outlive the use of the queue.
        let disk = from_err_ptr(unsafe {
            bindings::__blk_mq_alloc_disk(tag_set.as_ptr(), &mut limits.for_queue(), data, class)
        })?;
        // SAFETY: It gives up the reference from the allocation, if the disk is never added.
        let unadded = ScopeGuard::new(move || unsafe { bindings::put_disk(disk) });
        let read_only = ReadOnlyFlag::new(disk)?;

        let operations: &'static _ = &Self::OPERATIONS;
        let bytes = name.to_bytes_with_nul();
        // SAFETY: Nothing else knows of the disk yet.
        unsafe {
            (*disk).fops = operations;
            (*disk).private_data = data;
            let field = &mut (*disk).disk_name;
            field
                .get_mut(..bytes.len())
                .ok_or(Errno::NameTooLong)?
                .copy_from_slice(bytes);
            bindings::set_capacity(disk, limits.capacity >> bindings::SECTOR_SHIFT);
        }

        // Adding a duplicate fails too, but with a stack trace in the log.
        // SAFETY: The class is static, `name` is a C string, and `put_device` takes null.
        let is_taken = unsafe {
            let (class, name) = (
                helpers::flashbed_disk_class(disk),
                name.as_char_ptr().cast(),
            );
            let matches: bindings::device_match_t = Some(bindings::device_match_name);
            let other = bindings::class_find_device(class, null(), name, matches);
            bindings::put_device(other);
            !other.is_null()
        };
        if is_taken {
            return Err(EEXIST);
        }

        if limits.zones.is_some() {
            // SAFETY: The disk is filled in, and zoned.
            unsafe { zones::revalidate(disk) }?;
        }

        // SAFETY: The disk is filled in, and `folder` outlives its registration.
        to_result(unsafe { bindings::device_add_disk(null_mut(), disk, folder.groups()) })?;
        unadded.dismiss();
        let attachment = driver.attachment().clone();
        let attached = Attached {
            disk,
            // SAFETY: The disk is alive.
            queues: [unsafe { (*disk).queue }, null_mut(), null_mut()],
            read_only: &*read_only,
            waker: worker.waker(),
            fail_stale: TagSet::<T>::fail_stale,
            namespace: None,
        };
        // SAFETY: The disk, its flag and the worker are alive until `drop` has detached them, which
        // then flushes the flag.
        unsafe { attachment.attach(Some(attached)) };
        // INVARIANT: It has just been added, so `free` will be called and take this reference.
        let _ = Arc::into_raw(driver);
        Ok(Self {
            disk,
            attachment,
            read_only,
            _worker: worker,
            _tag_set: tag_set,
            _folder: folder,
        })
    }

    /// Refuses all further opens. Gives `EBUSY`, and changes nothing, if the disk is open.
    pub(crate) fn seal(&mut self) -> Result {
        // SAFETY: By the invariant the disk is alive, and the change is made under its lock.
        unsafe {
            helpers::flashbed_lock_opens(self.disk);
            let is_open = helpers::flashbed_disk_openers(self.disk) > 0;
            if !is_open {
                (*self.disk).private_data = (*self.disk).private_data.map_addr(|at| at | SEALED);
            }
            helpers::flashbed_unlock_opens(self.disk);
            (!is_open).then_some(()).ok_or(EBUSY)
        }
    }

    /// # Safety
    ///
    /// The caller holds the `open_mutex` of `disk`.
    unsafe extern "C" fn open(disk: *mut bindings::gendisk, _: bindings::blk_mode_t) -> c_int {
        // SAFETY: By this function's requirements.
        if unsafe { (*disk).private_data }.addr() & SEALED != 0 {
            return ENXIO.to_errno();
        }
        0
    }

    /// # Safety
    ///
    /// `device` is of this disk, and open with `mode`.
    unsafe extern "C" fn ioctl(
        device: *mut bindings::block_device,
        mode: bindings::blk_mode_t,
        ioctl: c_uint,
        argument: c_ulong,
    ) -> c_int {
        // SAFETY: By this function's requirements.
        let open = || unsafe { Handle::reopen(device, mode) };
        from_result(|| T::ioctl(open, ioctl, argument as u64))
    }

    /// # Safety
    ///
    /// It is called once, for a disk that was added and has no user left.
    unsafe extern "C" fn free(disk: *mut bindings::gendisk) {
        const { assert!(align_of::<T>() > SEALED) };
        // SAFETY: By the invariant, this is a reference to the driver.
        drop(unsafe {
            Arc::from_raw((*disk).private_data.map_addr(|at| at & !SEALED).cast::<T>())
        });
    }
}

impl<T: Driver, F: File> Drop for Disk<T, F> {
    fn drop(&mut self) {
        self.attachment.fail_stale();
        // SAFETY: By the invariant. `del_gendisk` waits for the requests in flight and the sysfs
        // files in use, and nothing reaches the other fields after it.
        unsafe {
            self.attachment.attach(None);
            self.read_only.flush();
            bindings::blk_mark_disk_dead(self.disk);
            bindings::del_gendisk(self.disk);
            bindings::put_disk(self.disk);
        }
    }
}
