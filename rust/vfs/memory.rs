// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Scopes that say how a task allocates, vectors, and boxes that are never on the stack.

use super::helpers;
use crate::flashbed::Segments;
use core::{
    alloc::Layout,
    mem::transmute,
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{allocator::KVmalloc, flags::__GFP_NOWARN, AllocError, Allocator, Flags, NumaNode},
    bindings,
    prelude::*,
    types::NotThreadSafe,
};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// While it lives, the task's allocations do not reclaim through a file system, which could need a
/// lock that the task holds.
pub(crate) struct NoFs {
    saved: c_uint,
    _task: NotThreadSafe,
}

impl NoFs {
    pub(crate) fn enter() -> Self {
        Self {
            // SAFETY: It only sets a flag of the task, which `drop` restores.
            saved: unsafe { helpers::nwfs_memalloc_nofs_save() },
            _task: NotThreadSafe,
        }
    }
}

impl Drop for NoFs {
    fn drop(&mut self) {
        // SAFETY: `saved` is what opening the scope returned, in this task.
        unsafe { helpers::nwfs_memalloc_nofs_restore(self.saved) };
    }
}

/// The task's `journal_info` points to it within a [`NoFail`].
static NO_FAIL: u8 = 0;

fn no_fail_mark() -> *mut c_void {
    (&raw const NO_FAIL).cast_mut().cast()
}

/// While it lives, allocations with [`flags`] wait for memory and do not fail, as jbd2's do. It is
/// for work that cannot be undone.
pub(crate) struct NoFail {
    saved: *mut c_void,
    /// No other file system may see the mark.
    _scope: NoFs,
}

impl NoFail {
    pub(crate) fn enter() -> Self {
        Self {
            _scope: NoFs::enter(),
            // SAFETY: The field is the task's own, and is for the file system that it is in.
            saved: unsafe { helpers::nwfs_journal_info().replace(no_fail_mark()) },
        }
    }
}

impl Drop for NoFail {
    fn drop(&mut self) {
        // SAFETY: As above, in the same task.
        unsafe { helpers::nwfs_journal_info().write(self.saved) };
    }
}

/// What to allocate with.
pub(crate) fn flags() -> Flags {
    // SAFETY: The field is the task's own.
    if unsafe { helpers::nwfs_journal_info().read() } != no_fail_mark() {
        return GFP_KERNEL | __GFP_NOWARN;
    }
    // SAFETY: `Flags` holds a `gfp_t` and nothing else, and has no constant for this one.
    GFP_KERNEL | unsafe { transmute::<u32, Flags>(helpers::nwfs_gfp_nofail) }
}

/// Sleeps a moment, after something else has run out of memory.
pub(crate) fn wait_for_memory() {
    helpers::nwfs_memalloc_retry_wait();
}

/// `kvmalloc`. The kernel crate's own allocator calls `kvrealloc` even to drop a vector that has no
/// memory, which is a tenth of the work of a small write.
pub(crate) struct Heap;

// SAFETY: All memory is `KVmalloc`'s, and is freed as that would.
unsafe impl Allocator for Heap {
    const MIN_ALIGN: usize = KVmalloc::MIN_ALIGN;

    unsafe fn realloc(
        memory: Option<NonNull<u8>>,
        layout: Layout,
        old: Layout,
        flags: Flags,
        node: NumaNode,
    ) -> Result<NonNull<[u8]>, AllocError> {
        // SAFETY: It has the same requirements.
        unsafe { KVmalloc::realloc(memory, layout, old, flags, node) }
    }

    #[inline]
    unsafe fn free(memory: NonNull<u8>, layout: Layout) {
        if layout.size() != 0 {
            // SAFETY: It has a size, and so is from `kvmalloc`.
            unsafe { bindings::kvfree(memory.as_ptr().cast()) };
        }
    }
}

pub(crate) type Vec<T> = kernel::alloc::Vec<T, Heap>;

/// Adds `bytes` from `start` on to a bio.
pub(crate) fn add_bytes<'a>(
    segments: &mut Segments<'a>,
    bytes: &'a mut Vec<u8>,
    start: usize,
) -> Result {
    // SAFETY: They are from `kvmalloc`.
    unsafe { segments.add_virtual(bytes.get_mut(start..).ok_or(EINVAL)?) }
}

pub(crate) fn zeroed<T: FromBytes>() -> Result<KBox<T>, AllocError> {
    let memory = KBox::<T>::new_uninit(flags() | __GFP_ZERO)?;
    // SAFETY: It is zeroed, and any bytes are a `T`.
    Ok(unsafe { memory.assume_init() })
}

pub(crate) fn copied<T: FromBytes + IntoBytes + Immutable>(
    value: &T,
) -> Result<KBox<T>, AllocError> {
    let mut memory = KBox::<T>::new_uninit(flags())?;
    // SAFETY: It has room for a `T`, which is plain bytes.
    unsafe {
        ptr::copy_nonoverlapping(value, memory.as_mut_ptr(), 1);
        Ok(memory.assume_init())
    }
}
