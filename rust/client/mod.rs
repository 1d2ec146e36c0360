// SPDX-License-Identifier: GPL-2.0 OR MIT

//! flashbed for another module that is written in Rust: safe types over `flashbed_bio.h`.
//!
//! A [`Request`] owns the memory of a [`Command`], and is sent through a [`Channel`]. A [`Listener`]
//! hears of migrations. `Documentation/reference/kernel-api.md` has the rules.

#[path = "../abi.rs"]
pub mod abi;
#[path = "../bio_abi.rs"]
mod bio_abi;
mod channel;
mod command;
mod data;
mod listener;
mod plain;
mod request;

pub(crate) use channel::READ_AND_WRITE;
pub use channel::{plugged, Channel};
pub use command::{Command, Outcome, Transaction};
pub use data::{Data, Segments};
pub use listener::{Listener, Listening, Upcall, Upcalls};
pub use request::{EndIo, Request};

/// One unit of a command: its name, the ticket of its migration, and its metadata.
pub type Unit = abi::flashbed_unit;

use bio_abi::{flashbed_io, flashbed_listener_t};
use kernel::{bindings, prelude::*};

// The structures are bindgen's, and hold empty ones such as `lock_class_key`.
#[allow(improper_ctypes)]
unsafe extern "C" {
    fn flashbed_open(
        file: *mut bindings::file,
        notify: Option<unsafe extern "C" fn(*mut c_void)>,
        context: *mut c_void,
    ) -> *mut c_void;
    fn flashbed_call(channel: *mut c_void, ioctl: c_uint, argument: *mut c_void) -> c_long;
    fn flashbed_close(channel: *mut c_void);
    fn flashbed_submit_bio(channel: *mut c_void, bio: *mut bindings::bio, io: *mut flashbed_io);
    fn flashbed_listen(
        channel: *mut c_void,
        kinds: u32,
        listener: flashbed_listener_t,
        context: *mut c_void,
    ) -> c_int;
    fn flashbed_unlisten(channel: *mut c_void);
}
