// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tasklets: WebAssembly modules that compute in a drive, after Chapter 6 of Yangwook Kang,
//! *High-Performance, Reliable Object-Based NVRAM Devices*.
//!
//! `flashbedd` answers their commands with [`Tasklets`], and [`run_in_drive`] sends them.
//! Documentation/reference/tasklets.md says how to write one.

#![forbid(unsafe_code)]

mod input;
mod machine;
mod remote;
mod run;
mod service;
mod status;

pub use input::{Input, Job};
pub use machine::Module;
pub use remote::run_in_drive;
pub use run::run_on_host;
pub use service::{Tasklets, SUBTYPES};
pub use status::{Failure, Outcome};

/// The web-log analyser.
pub const ANALYSER: &str = include_str!("../modules/analyser.wat");
/// The filter.
pub const FILTER: &str = include_str!("../modules/filter.wat");
