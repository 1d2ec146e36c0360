// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs workloads and block traces on flashbed's drives, and reports what they did.
//!
//! A [`Run`] generates requests as fio does, a [`Job`] adds to its options, and a [`Replay`] takes them from a trace.
//! A [`JobFile`] has several jobs of fio's own. Their [`Drives`] are simulated in this process, which needs neither
//! root nor the module, or are a kernel [`Device`]. Each gives a [`Report`].
//! To send requests of your own, see [`target::Plan`].
//!
//! ```
//! let mut run = flashbed_harness::Run::default();
//! run.drives.settings.capacity = Some("64MiB".into());
//! run.workload.rw = flashbed_harness::Pattern::RandWrite;
//! run.workload.warmup = 128 << 20;
//! let report = run.reports()?.remove(0);
//! assert!(report.write_amplification() > 1.5, "garbage collection copies live data");
//! # anyhow::Ok(())
//! ```
//!
//! The options are those of the `flashbed` command, and errors call them by its flags. With the
//! feature `clap` they parse from a command line, and `sweep` reads grids of them. Nothing is
//! written to standard output; progress bars and remarks go to standard error.

pub mod blocks;
pub mod calibrate;
pub mod crash;
mod device;
mod disks;
mod drives;
pub mod dump;
pub mod files;
mod fork;
pub mod image;
mod ineffective;
mod jobfile;
mod lateness;
pub mod measured;
pub mod memory;
pub mod mqsim;
pub mod probe;
pub mod progress;
mod replay;
pub mod report;
pub mod settings;
pub mod signals;
mod snapshot;
mod stopwatch;
#[cfg(feature = "clap")]
pub mod sweep;
pub mod target;
pub mod text;
mod toml_file;
mod workload;

pub use device::Device;
pub use disks::NvmeNodes;
pub use drives::Drives;
pub use jobfile::{JobFile, Preparation, SimulatedJobs};
pub use lateness::Lateness;
pub use replay::{Playback, Replay, Replayed};
pub use report::Report;
pub use settings::DriveSettings;
pub use snapshot::{Latencies, Snapshot};
pub use workload::{
    Distribution, Job, Pattern, Placement, Rate, RateProcess, Run, Sizes, Workload,
};
