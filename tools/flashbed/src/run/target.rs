// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a workload runs on.

use super::content::Expected;
use crate::snapshot::Snapshot;
use anyhow::Result;
use flashbed_ftl::drive::Extent;
use std::time::Duration;

#[derive(Clone, Copy)]
pub(super) enum Action {
    Read(Expected),
    /// With the number that its data is made from.
    Write(u64),
    Trim,
}

pub(super) trait Target {
    /// Starts a request, once there is room in the queue. It may report an earlier one's failure.
    fn submit(&mut self, action: Action, extent: Extent) -> Result<()>;

    /// Waits for all requests, and returns the time on the target's clock.
    fn drain(&mut self) -> Result<Duration>;

    fn snapshot(&mut self) -> Result<Snapshot>;
}
