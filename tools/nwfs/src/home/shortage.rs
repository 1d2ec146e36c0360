// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Allocations that fail on purpose, in the thread of one test.

use crate::{error::require, Result};
use std::cell::Cell;

thread_local! {
    static PERIOD: Cell<u64> = const { Cell::new(0) };
    static COUNT: Cell<u64> = const { Cell::new(0) };
    static GUARDS: Cell<u32> = const { Cell::new(0) };
}

/// From now on every so many-th allocation that may fail does. With 0, none does.
pub(crate) fn fail_every(period: u64) {
    PERIOD.set(period);
    COUNT.set(0);
}

pub(super) fn suspend() {
    GUARDS.set(GUARDS.get() + 1);
}

pub(super) fn resume() {
    GUARDS.set(GUARDS.get() - 1);
}

pub(super) fn allocate() -> Result {
    if PERIOD.get() == 0 || GUARDS.get() > 0 {
        return Ok(());
    }
    COUNT.set(COUNT.get() + 1);
    require(COUNT.get() % PERIOD.get() != 0, libc::ENOMEM)
}
