// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The tracepoints of `tracepoints.h`. All of this may be called in any context.

use super::abi::flashbed_command;
use kernel::prelude::*;

// `tracepoints.c` defines them.
unsafe extern "C" {
    #[link_name = "flashbed_traces_commands"]
    pub(crate) safe fn traces_commands() -> bool;
    #[link_name = "flashbed_traces_events"]
    pub(crate) safe fn traces_events() -> bool;
    #[link_name = "flashbed_traces_migrations"]
    pub(crate) safe fn traces_migrations() -> bool;

    fn flashbed_trace_command(
        device: *const c_char,
        name: *const u8,
        name_len: usize,
        command: &flashbed_command,
    );
    fn flashbed_trace_gc(device: *const c_char, sequence: u64, time_ns: u64, units: u64);
    fn flashbed_trace_wear_levelling(device: *const c_char, sequence: u64, time: u64, units: u64);
    fn flashbed_trace_events_missed(device: *const c_char, count: u64);
    fn flashbed_trace_migration(device: *const c_char, ticket: u64, stamp: u64, old: u64, new: u64);
}

pub(crate) fn command(device: &CStr, name: &str, command: &flashbed_command) {
    // SAFETY: `device` is a C string, and `name` has as many bytes as are given.
    unsafe { flashbed_trace_command(device.as_char_ptr(), name.as_ptr(), name.len(), command) };
}

pub(crate) fn gc(device: &CStr, sequence: u64, time_ns: u64, units: u64) {
    // SAFETY: `device` is a C string.
    unsafe { flashbed_trace_gc(device.as_char_ptr(), sequence, time_ns, units) };
}

pub(crate) fn wear_levelling(device: &CStr, sequence: u64, time_ns: u64, units: u64) {
    // SAFETY: `device` is a C string.
    unsafe { flashbed_trace_wear_levelling(device.as_char_ptr(), sequence, time_ns, units) };
}

pub(crate) fn events_missed(device: &CStr, count: u64) {
    // SAFETY: `device` is a C string.
    unsafe { flashbed_trace_events_missed(device.as_char_ptr(), count) };
}

pub(crate) fn migration(device: &CStr, ticket: u64, stamp: u64, old: u64, new: u64) {
    // SAFETY: `device` is a C string.
    unsafe { flashbed_trace_migration(device.as_char_ptr(), ticket, stamp, old, new) };
}
