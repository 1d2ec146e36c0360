// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Allocation that fails when memory is short, and that the I/O path may use.

use super::helpers;
use kernel::{bindings, page::PAGE_SIZE, prelude::*, types::NotThreadSafe};

/// The machine's RAM, in bytes.
pub(crate) fn total_ram() -> u64 {
    (helpers::flashbed_totalram_pages() * PAGE_SIZE) as u64
}

/// Fails if taking `bytes` would leave the rest of the machine under a 32nd of its RAM.
///
/// A device's memory cannot be reclaimed, so without this the OOM killer would strike at others.
pub(crate) fn check_headroom(bytes: usize) -> Result {
    // SAFETY: It only reads counters.
    let available = unsafe { bindings::si_mem_available() }.unsigned_abs();
    if available < bytes / PAGE_SIZE + helpers::flashbed_totalram_pages() / 32 {
        return Err(ENOMEM);
    }
    Ok(())
}

/// Allocates `len` default values.
pub(crate) fn array<T: Default>(len: usize) -> Result<KVVec<T>> {
    allocate(len, false)
}

/// The same, but it waits for memory, and takes the headroom too. It fails only for a length that [`array`] always does.
pub(crate) fn array_or_wait<T: Default>(len: usize) -> Result<KVVec<T>> {
    allocate(len, true)
}

#[inline]
fn allocate<T: Default>(len: usize, waits: bool) -> Result<KVVec<T>> {
    const { assert!(size_of::<T>() > 0 && align_of::<T>() <= align_of::<u64>()) };
    if len == 0 {
        return Ok(KVVec::new());
    }
    // `kvmalloc` warns about more than this.
    let fits = |bytes: &usize| *bytes <= i32::MAX as usize;
    let bytes = len.checked_mul(size_of::<T>()).filter(fits).ok_or(ENOMEM)?;
    let memory = match waits {
        true => helpers::flashbed_kvmalloc_nofail(bytes),
        false => check_headroom(bytes).map(|()| helpers::flashbed_kvmalloc(bytes))?,
    };
    if memory.is_null() {
        return Err(ENOMEM);
    }
    // SAFETY: `memory` comes from `kvmalloc`, as a `KVVec`'s does, has room for `len` values and
    // is aligned for a `u64`. None of them is said to be initialised.
    let mut array = unsafe { KVVec::from_raw_parts(memory.cast(), 0, len) };
    for _ in 0..len {
        array.push_within_capacity(T::default())?;
    }
    Ok(array)
}

/// While it lives, the task's allocations start no I/O, which could wait for the request in hand.
pub(super) struct NoIo {
    saved: c_uint,
    _task: NotThreadSafe,
}

impl NoIo {
    #[inline]
    pub(super) fn enter() -> Self {
        Self {
            // SAFETY: It only sets a flag of the task, which `drop` restores.
            saved: unsafe { helpers::flashbed_memalloc_noio_save() },
            _task: NotThreadSafe,
        }
    }
}

impl Drop for NoIo {
    #[inline]
    fn drop(&mut self) {
        // It has the flags that the scope has set: none, inside another scope, as in every request.
        if self.saved != 0 {
            // SAFETY: `saved` is what opening the scope returned, in this task.
            unsafe { helpers::flashbed_memalloc_noio_restore(self.saved) };
        }
    }
}
