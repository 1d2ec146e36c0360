// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The published experiments that [`Reproduce`] reruns, with a file or folder for each source.
//!
//! An experiment adds rows: a quantity, how to measure it, and what the paper says of it. Most are
//! figures of a `flashbed run`, and are given by its options so that a reader can repeat them.

mod allocators;
mod files;
mod kang;
mod reproduce;
mod row;
mod wang;
mod zhang;
mod zhang_files;

pub use reproduce::{Measurement, Reproduce};
pub use row::Published;
