// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `cow.rs` needs of a process.

pub(super) use alloc::sync::Arc;
pub(super) use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub(super) fn counted<T>(value: T) -> Result<Arc<T>, T> {
    Ok(Arc::new(value))
}
