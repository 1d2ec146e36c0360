// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The device model: a deterministic function from a state, a command and its arrival time to a
//! result and a finish time.
//!
//! Both the library and the kernel module mount this file as `crate::model`. Its layers are, from
//! the bottom: `base`, `flash`, `parts`, `drive`, `nvme`, `ftls` and `extension`. Only `registry` knows them all.

#![forbid(unsafe_code)]
#![deny(
    clippy::expect_used,
    clippy::float_arithmetic,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unreachable,
    clippy::unwrap_used
)]

#[macro_use]
mod plug_in;

mod base;
pub mod drive;
pub mod flash;
pub mod ftls;
pub mod nvme;
mod parts;
mod prelude;
pub(crate) mod registry;

/// The plug-ins of the folder that `FLASHBED_EXTEND` names.
mod extension {
    #[cfg(flashbed_extension)]
    include!(concat!(env!("FLASHBED_EXTEND"), "/mod.rs"));
    #[cfg(not(flashbed_extension))]
    plug_ins! {}
}

use base::{checksum, geometry, hash, hash_table, interface, lru, request, table, words};
pub use base::{error, history, latency, memory, name, settings, stats, types, upcall};
pub use parts::policy;
