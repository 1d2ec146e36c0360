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

    /// Adds `weight` unless one of the bits `obstacles` is set, and gives the word that had it.
    #[inline]
    fn add_unless(&self, weight: u64, obstacles: u64) -> Result<(), u64> {
        let mut word = self.0.load(Relaxed);
        while word & obstacles == 0 {
            match self.0.cmpxchg(word, word + weight, Acquire) {
                Ok(_) => return Ok(()),
                Err(other) => word = other,
            }
        }
        Err(word)
    }

    #[cold]
    fn wait_for_change(&self, seen: u64) {
        // Those who are inside may be waiting in this task's own plug.
        flush_plug();
        // SAFETY: The word is alive, and is only read, atomically.
        unsafe { flashbed_wait_for_change(self.0.as_ptr(), seen) };
    }

    /// Enters, unless that means waiting for another task.
    pub(super) fn try_enter(&self, entry: Entry) -> bool {
        let obstacles = match entry {
            Entry::Shared => CLOSED,
            Entry::Alone => u64::MAX,
        };
        let attempt = || self.add_unless(entry.weight(), obstacles).is_ok();
        attempt() || {
            flush_plug();
            attempt()
        }
    }

    #[inline]
    pub(super) fn enter(&self, entry: Entry) {
        while let Err(seen) = self.add_unless(entry.weight(), CLOSED) {
            self.wait_for_change(seen);
        }
        while let Entry::Alone = entry {
            match self.0.load(Acquire) {
                CLOSED => break,
                seen => self.wait_for_change(seen),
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
            if before == CLOSED || before == CLOSED + 1 {
                bindings::wake_up_var(word.cast());
            }
        }
    }
}
