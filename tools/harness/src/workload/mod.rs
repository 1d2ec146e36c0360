// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Generated workloads, in fio's words.

mod distribution;
mod generator;
mod job;
mod placement;
mod precondition;
mod rate;
mod runner;
mod sizes;
mod zones;

pub use distribution::Distribution;
pub(crate) use distribution::{share_rest, Sampler};
pub use generator::{Pattern, Workload};
pub use job::Job;
pub use placement::Placement;
pub(crate) use precondition::{Precondition, PREPARING_DEPTH};
pub(crate) use rate::Pacer;
pub use rate::{Rate, RateProcess};
pub(crate) use runner::{fill, fill_by, phase};
pub use sizes::Sizes;

use crate::{Drives, Report};
use anyhow::Result;
use std::time::Duration;

/// A workload, and the drives that it runs on. A [`Job`] has the other options of `flashbed run`.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Parser))]
pub struct Run {
    /// Check each read, and at the end read back all that was written
    #[cfg_attr(feature = "clap", arg(long))]
    pub verify: bool,

    /// On a simulated nameless drive, answer migrations as a journalling file system does: so
    /// often, and with a write of each block of pointers that they change
    #[cfg_attr(feature = "clap", arg(long, value_name = "SECONDS", value_parser = crate::text::seconds, conflicts_with = "device"))]
    pub commit: Option<Duration>,

    /// Cut the range into parts of these percentages, as in 20:80, and write them in placement streams 1, 2 and so on
    #[cfg_attr(feature = "clap", arg(long, value_name = "PARTS"))]
    pub placement: Option<Placement>,

    /// Where it runs.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub drives: Drives,

    /// What it sends.
    #[cfg_attr(feature = "clap", command(flatten))]
    pub workload: Workload,
}

impl Run {
    /// Runs it on each drive, side by side on all cores.
    pub fn reports(&self) -> Result<Vec<Report>> {
        Job::from(self.clone()).reports()
    }
}
