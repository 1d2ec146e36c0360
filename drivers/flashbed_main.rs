// SPDX-License-Identifier: GPL-2.0 OR MIT

//! flashbed: an emulated SSD behind a block device.

#![deny(unsafe_code)]
// `configfs_attrs!` recurses once for each setting.
#![recursion_limit = "512"]

#[path = "../ftl/src/model.rs"]
pub mod model;
#[allow(unsafe_code)]
#[path = "../rust/mod.rs"]
mod sys;

mod channel;
mod configfs;
mod debugfs;
mod device;
mod handlers;
mod instance;
mod job;
mod null_blk;
mod nvme;
mod params;
mod platform;
mod sysfs;
mod trace;
mod transfer;
mod upcalls;

use kernel::prelude::*;
use sys::cow;

module! {
    type: Flashbed,
    name: "flashbed",
    description: "Emulated SSD with its flash translation layer in the kernel",
    license: "Dual MIT/GPL",
}

#[pin_data]
struct Flashbed {
    #[pin]
    configfs: kernel::configfs::Subsystem<configfs::Root>,
    /// Dropped after the devices: it is declared last, and initialised first.
    _spares: sys::page::Spares,
}

impl kernel::InPlaceModule for Flashbed {
    fn init(_module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            _spares: sys::page::Spares,
            configfs <- configfs::subsystem()?,
        })
    }
}
