// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Images: a drive's settings and medium as a stream of checked chunks.
//!
//! An image has only what outlasts a power cut, and loading one is a power-on.
//! Documentation/reference/image-format.md has the format.

mod format;
mod load;
mod restore;
mod save;

pub use crate::model::{
    checksum::checksum,
    parts::chunk::{ImageError, FORMAT, MAX_CHUNK},
};
pub use format::MAGIC;
pub use load::{Image, Source};
pub use save::Saver;
