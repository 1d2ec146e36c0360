// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `cow.rs` needs of the kernel.

use kernel::{
    prelude::*,
    sync::{atomic::Atomic, UniqueArc},
};

pub(super) use kernel::sync::{atomic::Relaxed, Arc};

pub(super) type AtomicU32 = Atomic<u32>;

/// Gives `value` back if there is no memory.
pub(super) fn counted<T>(value: T) -> Result<Arc<T>, T> {
    match UniqueArc::new_uninit(GFP_KERNEL) {
        Ok(room) => Ok(room.write(value).into()),
        Err(_) => Err(value),
    }
}
