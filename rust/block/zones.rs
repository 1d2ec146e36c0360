// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Zoned disks. In a kernel without `CONFIG_BLK_DEV_ZONED` there are none.

use super::Driver;
#[cfg(CONFIG_BLK_DEV_ZONED)]
use crate::sys::helpers;
#[cfg(CONFIG_BLK_DEV_ZONED)]
use kernel::error::{from_result, to_result};
use kernel::{bindings, prelude::*};

/// What the block layer is told about the zones. Sizes are in bytes, and a limit of 0 is none.
pub(crate) struct ZoneLimits {
    pub(crate) size: u64,
    /// With 0, the block layer turns appends into writes.
    pub(crate) max_append: u32,
    pub(crate) max_open: u32,
    pub(crate) max_active: u32,
}

impl ZoneLimits {
    /// The block layer keeps a pointer for each zone that may be open or active, in one `kmalloc` of
    /// up to 4 MiB.
    pub(crate) const MAX_ACTIVE: u64 = 1 << 19;
}

/// A row of a zone report, in bytes.
#[cfg_attr(not(CONFIG_BLK_DEV_ZONED), allow(dead_code))]
pub(crate) struct Zone {
    pub(crate) start: u64,
    pub(crate) size: u64,
    pub(crate) capacity: u64,
    pub(crate) write_pointer: u64,
    /// A `BLK_ZONE_COND_*`.
    pub(crate) condition: u8,
}

/// # Safety
///
/// The queue of `disk` has a `T` as its data, and `arguments` are the block layer's for this report.
#[cfg(CONFIG_BLK_DEV_ZONED)]
pub(super) unsafe extern "C" fn report<T: Driver>(
    disk: *mut bindings::gendisk,
    sector: bindings::sector_t,
    most: c_uint,
    arguments: *mut bindings::blk_report_zones_args,
) -> c_int {
    // SAFETY: By this function's requirements. The driver lives as long as the disk.
    let driver = unsafe { &*(*(*disk).queue).queuedata.cast::<T>() };
    let (mut offset, sectors) = (sector << bindings::SECTOR_SHIFT, |bytes: u64| {
        bytes >> bindings::SECTOR_SHIFT
    });
    from_result(|| {
        let mut count = 0;
        // No lock is held while a zone is passed on, since that may fault in a page of this disk.
        while let Some(zone) = driver.zone(offset).filter(|_| count < most) {
            let kind = match u32::from(zone.condition) {
                bindings::blk_zone_cond_BLK_ZONE_COND_NOT_WP => {
                    bindings::blk_zone_type_BLK_ZONE_TYPE_CONVENTIONAL
                }
                _ => bindings::blk_zone_type_BLK_ZONE_TYPE_SEQWRITE_REQ,
            };
            let mut row = bindings::blk_zone {
                start: sectors(zone.start),
                len: sectors(zone.size),
                capacity: sectors(zone.capacity),
                wp: sectors(zone.write_pointer),
                type_: kind as u8,
                cond: zone.condition,
                ..Default::default()
            };
            // SAFETY: By this function's requirements.
            to_result(unsafe { bindings::disk_report_zone(disk, &mut row, count, arguments) })?;
            (offset, count) = (zone.start + zone.size, count + 1);
            kernel::task::might_sleep();
        }
        Ok(count as c_int)
    })
}

/// # Safety
///
/// It is never called.
#[cfg(not(CONFIG_BLK_DEV_ZONED))]
pub(super) unsafe extern "C" fn report<T: Driver>(
    _: *mut bindings::gendisk,
    _: bindings::sector_t,
    _: c_uint,
    _: *mut bindings::blk_report_zones_args,
) -> c_int {
    EINVAL.to_errno()
}

/// Has the block layer forget its own write pointers, which it only does for a reset: so it gets one
/// that is marked for the driver to leave undone.
///
/// # Safety
///
/// `disk` is alive and zoned, and has been added.
#[cfg_attr(not(CONFIG_BLK_DEV_ZONED), allow(unused_variables))]
pub(super) unsafe fn forget(disk: *mut bindings::gendisk) -> Result {
    #[cfg(CONFIG_BLK_DEV_ZONED)]
    // SAFETY: By this function's requirements.
    to_result(unsafe { helpers::flashbed_submit_marked_reset(disk) })?;
    Ok(())
}

/// The same for the zone that has the byte at `offset`, if there is one.
///
/// # Safety
///
/// `disk` is alive and zoned, and has been added.
#[cfg_attr(not(CONFIG_BLK_DEV_ZONED), allow(unused_variables))]
pub(super) unsafe fn forget_one(disk: *mut bindings::gendisk, offset: u64) -> Result {
    #[cfg(CONFIG_BLK_DEV_ZONED)]
    // SAFETY: By this function's requirements. The helper checks the sector.
    to_result(unsafe {
        helpers::flashbed_submit_marked_zone_reset(disk, offset >> bindings::SECTOR_SHIFT)
    })?;
    Ok(())
}

/// Has the block layer read all zones.
///
/// # Safety
///
/// `disk` is alive and zoned.
#[cfg_attr(not(CONFIG_BLK_DEV_ZONED), allow(unused_variables))]
pub(super) unsafe fn revalidate(disk: *mut bindings::gendisk) -> Result {
    #[cfg(CONFIG_BLK_DEV_ZONED)]
    // SAFETY: By this function's requirements.
    to_result(unsafe { bindings::blk_revalidate_disk_zones(disk) })?;
    Ok(())
}
