// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The types of `flashbed_bio.h`, for the driver and for its clients.

#![allow(dead_code, non_camel_case_types)]

use super::abi::{flashbed_unit, flashbed_upcall};
use kernel::prelude::*;

#[repr(C)]
pub(super) struct flashbed_io {
    pub(super) subtype: u32,
    pub(super) flags: u32,
    pub(super) address: u64,
    pub(super) argument: u64,
    pub(super) units: *mut flashbed_unit,
    pub(super) count: u32,
    pub(super) status: c_int,
    pub(super) done: u32,
    pub(super) result: u64,
    pub(super) latency_ns: u64,
    pub(super) driver: [u64; 10],
}

// `bio_helpers.c` asserts the same.
static_assert!(size_of::<flashbed_io>() == 144);

pub(super) const FLASHBED_LISTEN_BATCH: usize = 32;

pub(super) type flashbed_listener_t =
    unsafe extern "C" fn(*mut c_void, *const flashbed_upcall, c_uint);
