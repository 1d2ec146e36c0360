// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The SSD model of flashbed, as a library for userspace.
//!
//! The kernel module compiles the same source: everything here but [`heap`].
//!
//! ```
//! use flashbed_ftl::drive::{Command, Drive, Extent, NoData};
//! use flashbed_ftl::{heap::{Heap, Nothing}, settings::Settings, types::Nanos};
//!
//! let mut settings = Settings::default();
//! settings.set_by_name("ftl", "hybrid")?;
//! let mut drive = Drive::<Heap<Nothing>>::new(&settings.resolve(1 << 30)?)?;
//!
//! let write = Command::Write(Extent { offset: 0, len: 4096 });
//! assert_eq!(drive.submit(write, &mut NoData, Nanos(0))?, Nanos(214_000));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![no_std]

extern crate alloc;

mod counted;
#[path = "../../rust/cow.rs"]
mod cow;
pub mod heap;
#[path = "model.rs"]
mod model;

pub use model::*;
