// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A reader-writer lock without owners: one task enters for a command, and any context leaves for it.

use kernel::{
    bindings,
    sync::atomic::{Acquire, Atomic, Full, Relaxed},
};

// `bio_helpers.c` defines them.
unsafe extern "C" {
    fn flashbed_wait_for_change(word: *mut u64, seen: u64);
    fn flashbed_flush_plug();
}

/// Dispatches now the requests that the present task's plug holds back. It may sleep.
pub(super) fn flush_plug() {
    // SAFETY: It uses only the present task's own plug.
    unsafe { flashbed_flush_plug() };
}

/// Set while one is inside alone, or waits to be. The bits below count those who share the gate.
const CLOSED: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub(super) enum Entry {
    Shared,
    /// After all who came before have left, and before all who come later.
    Alone,
}

impl Entry {
    #[inline]
    fn weight(self) -> u64 {
        match self {
            Self::Shared => 1,
            Self::Alone => CLOSED,
        }
    }
}

pub(super) struct Gate(Atomic<u64>);

impl Gate {
    pub(super) fn new() -> Self {
        Self(Atomic::new(0))
    }

    /// Closes it unless one of the bits `obstacles` is set.
    fn close_unless(&self, obstacles: u64) -> bool {
        let mut word = self.0.load(Relaxed);
        while word & obstacles == 0 {
            match self.0.cmpxchg(word, word | CLOSED, Acquire) {
                Ok(_) => return true,
                Err(other) => word = other,
            }
        }
        false
    }

    /// Enters beside others, unless it is closed.
    #[inline]
    fn try_share(&self) -> bool {
        let is_open = self.0.fetch_add(1, Acquire) & CLOSED == 0;
        if !is_open {
            // SAFETY: It is borrowed.
            unsafe { Self::leave(self, Entry::Shared) };
        }
        is_open
    }

    /// Waits until the word `is_ready`.
    #[cold]
    fn wait(&self, is_ready: fn(u64) -> bool) {
        // Those who are inside may be waiting in this task's own plug.
        flush_plug();
        loop {
            match self.0.load(Acquire) {
                word if is_ready(word) => return,
                // SAFETY: The word is alive, and is only read, atomically.
                word => unsafe { flashbed_wait_for_change(self.0.as_ptr(), word) },
            }
        }
    }

    /// Enters, unless that means waiting for another task.
    pub(super) fn try_enter(&self, entry: Entry) -> bool {
        let attempt = || match entry {
            Entry::Shared => self.try_share(),
            Entry::Alone => self.close_unless(u64::MAX),
        };
        attempt() || {
            flush_plug();
            attempt()
        }
    }

    #[inline]
    pub(super) fn enter(&self, entry: Entry) {
        let is_open = |word| word & CLOSED == 0;
        match entry {
            Entry::Shared => {
                while !self.try_share() {
                    self.wait(is_open);
                }
            }
            Entry::Alone => {
                while !self.close_unless(CLOSED) {
                    self.wait(is_open);
                }
                self.wait(|word| word == CLOSED);
            }
        }
    }

    /// It may be called in any context.
    ///
    /// # Safety
    ///
    /// `gate` is alive until this has left it. Whoever waits for that may free it before this returns.
    #[inline]
    pub(super) unsafe fn leave(gate: *const Self, entry: Entry) {
        // SAFETY: By this function's requirements. The wake only compares the address.
        unsafe {
            let word = (*gate).0.as_ptr();
            let before = (*gate).0.fetch_add(entry.weight().wrapping_neg(), Full);
            if matches!(entry, Entry::Alone) || before == CLOSED + 1 {
                bindings::wake_up_var(word.cast());
            }
        }
    }
}
