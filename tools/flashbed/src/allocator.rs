// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where the command's memory comes from, and how it ends when there is none.

use flashbed_client::{has_memory_rlimit, memory_limit, resident_bytes, MemoryLimit};
use mimalloc::MiMalloc;
use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
    io::{Cursor, Write},
    sync::{LazyLock, OnceLock},
};

/// mimalloc, whose huge pages suit a simulation that walks large tables at random. Under `ulimit -v`
/// or `-d` it is the C library's, since mimalloc reserves a gibibyte at a time, and that would count.
pub(crate) struct Allocator;

/// It is settled by the first allocation, so it must make none.
static HAS_RLIMIT: LazyLock<bool> = LazyLock::new(|| {
    let has_rlimit = has_memory_rlimit();
    #[cfg(target_env = "gnu")]
    if has_rlimit {
        // Each further arena would reserve 64 MiB for its thread.
        // SAFETY: `mallopt` takes any numbers.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
    has_rlimit
});

static LIMIT: OnceLock<Option<MemoryLimit>> = OnceLock::new();

/// Looks up the process's limit while it holds next to nothing, and there is memory to do so.
pub(crate) fn note_limit() {
    LIMIT.get_or_init(memory_limit);
}

/// Rust would abort. This allocates nothing, and takes no lock.
#[cold]
fn out_of_memory() -> ! {
    let mut message = Cursor::new([0; 256]);
    let _ = write!(
        message,
        "flashbed: out of memory; allow more, or simulate a smaller drive"
    );
    let _ = match LIMIT.get() {
        Some(Some(limit)) => writeln!(message, " ({limit})"),
        _ => writeln!(message),
    };
    let len = message.position() as usize;
    // SAFETY: The cursor has written so many bytes of its array. `_exit` runs no code of ours.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.get_ref().as_ptr().cast(), len);
        libc::_exit(libc::EXIT_FAILURE)
    }
}

thread_local! {
    /// The bytes that this thread may allocate before the next look at the cgroup's limit.
    static UNCHECKED: Cell<usize> = const { Cell::new(0) };
}

/// A cgroup refuses no memory, but has the process killed. So this ends it a little earlier.
#[cold]
fn check_cgroup(more: usize) {
    let Some(limit) = LIMIT.get() else { return };
    let Some(most) = limit.and_then(|limit| limit.fatal_at()) else {
        return UNCHECKED.set(usize::MAX);
    };
    UNCHECKED.set(most as usize / 256);
    if resident_bytes() + more as u64 > most - most / 16 {
        out_of_memory();
    }
}

/// Returns `memory`, by which the process has grown by `more` bytes, unless that has failed or is too much.
#[inline]
fn granted(memory: *mut u8, more: usize) -> *mut u8 {
    if memory.is_null() {
        out_of_memory();
    }
    match UNCHECKED.get().checked_sub(more) {
        Some(left) => UNCHECKED.set(left),
        None => check_cgroup(more),
    }
    memory
}

/// Passes a call on to the allocator in use.
macro_rules! pass_on {
    ($($call:tt)*) => {
        // SAFETY: The caller keeps the contract of `GlobalAlloc`, and the choice never changes.
        unsafe { if *HAS_RLIMIT { System.$($call)* } else { MiMalloc.$($call)* } }
    };
}

// SAFETY: One allocator serves all calls, and nothing here unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(pass_on!(alloc(layout)), layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(pass_on!(alloc_zeroed(layout)), layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let more = size.saturating_sub(layout.size());
        granted(pass_on!(realloc(memory, layout, size)), more)
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        pass_on!(dealloc(memory, layout))
    }
}
