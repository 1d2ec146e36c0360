// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The asynchronous event that says that a namespace has upcalls.
//!
//! An event completes the host's one Asynchronous Event Request, and is then masked until its log page is read.

use super::shim::{self, Transport};
use crate::{
    model::nvme::{MAX_NAMESPACES, UPCALL_LOG},
    sys::lock::IoMutex,
};
use core::ptr::NonNull;
use kernel::{new_mutex, prelude::*};

const VENDOR_SPECIFIC: u32 = 7;
static_assert!(MAX_NAMESPACES <= u64::BITS);

/// # Invariants
///
/// `transport` has not been removed.
#[derive(Default)]
struct State {
    transport: Option<NonNull<Transport>>,
    is_requested: bool,
    /// A bit for each NSID, from 1.
    pending: u64,
    masked: u64,
}

// SAFETY: Any task may complete an event.
unsafe impl Send for State {}

/// Its lock is the last that anyone takes.
#[pin_data]
pub(crate) struct Events {
    #[pin]
    state: IoMutex<State>,
}

fn bit(nsid: u32) -> u64 {
    1u64.checked_shl(nsid.wrapping_sub(1)).unwrap_or(0)
}

impl Events {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self { state <- IoMutex::new(new_mutex!(State::default())) })
    }

    /// Makes a `change`, and then reports an event if it can.
    fn update(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        change(&mut state);
        let ready = state.pending & !state.masked;
        if let Some(transport) = state.transport.filter(|_| state.is_requested && ready != 0) {
            let nsid = ready.trailing_zeros() + 1;
            state.is_requested = false;
            state.masked |= bit(nsid);
            let event = VENDOR_SPECIFIC | (nsid << 8) | (u32::from(UPCALL_LOG) << 16);
            // SAFETY: By the invariant, which the lock keeps.
            unsafe { shim::flashbed_nvme_complete_event(transport.as_ptr(), event) };
        }
    }

    pub(in crate::sys::block) fn raise(&self, nsid: u32) {
        self.update(|state| state.pending |= bit(nsid));
    }

    /// Before the log page of `nsid` is read. It stays masked, and what comes from here on is pending again.
    pub(crate) fn clear(&self, nsid: u32) {
        self.update(|state| state.pending &= !bit(nsid));
    }

    /// After that. With `has_more`, the event comes again at once.
    pub(crate) fn unmask(&self, nsid: u32, has_more: bool) {
        self.update(|state| {
            state.masked &= !bit(nsid);
            state.pending |= bit(nsid) * u64::from(has_more);
        });
    }

    pub(super) fn request(&self) {
        self.update(|state| state.is_requested = true);
    }

    pub(super) fn reset(&self) {
        self.update(|state| (state.is_requested, state.masked) = (false, 0));
    }

    /// # Safety
    ///
    /// It is called with `None` before `transport` is removed.
    pub(super) unsafe fn connect(&self, transport: Option<NonNull<Transport>>) {
        // INVARIANT: By this function's requirements.
        self.update(|state| state.transport = transport);
    }
}
