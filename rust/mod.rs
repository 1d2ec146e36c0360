// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Safe wrappers for what the `kernel` crate does not offer. All of the module's `unsafe` is here.

#[cfg(not(CONFIG_64BIT))]
compile_error!("flashbed needs a 64-bit kernel");

pub(crate) mod abi;
mod bio_abi;
pub(crate) mod block;
pub(crate) mod caller;
mod counted;
pub(crate) mod cow;
pub(crate) mod debugfs;
pub(crate) mod descriptor;
pub(crate) mod errno;
mod export;
pub(crate) mod file;
mod gate;
mod helpers;
pub(crate) mod ioctl;
mod listener;
pub(crate) mod lock;
pub(crate) mod memory;
pub(crate) mod page;
pub(crate) mod param;
pub(crate) mod sysfs;
pub(crate) mod tracepoints;
pub(crate) mod wait;

use kernel::{
    bindings,
    prelude::*,
    time::{hrtimer::HrTimerExpires, Instant, Monotonic},
};

/// The time on `CLOCK_MONOTONIC`, in nanoseconds.
#[inline]
pub(crate) fn now() -> u64 {
    HrTimerExpires::as_nanos(&Instant::<Monotonic>::now()).unsigned_abs()
}

/// Whether the kernel's rate limit for log messages allows another.
pub(crate) fn may_log() -> bool {
    // SAFETY: The argument is a static C string.
    unsafe { bindings::__printk_ratelimit(c"flashbed".as_char_ptr()) != 0 }
}
