// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When each plane was at garbage collection. The device cannot tell, since the host does the copying.

use super::queue::Finished;
use std::{collections::VecDeque, ops::Range, time::Duration};

#[derive(Clone, Default)]
struct Plane {
    /// When its latest operation ended, before which the next cannot have begun.
    free: Duration,
    collecting: VecDeque<Range<Duration>>,
}

pub(super) struct GcWaits(Vec<Plane>);

impl GcWaits {
    pub(super) fn new(planes: u64) -> Self {
        Self(vec![Plane::default(); planes as usize])
    }

    pub(super) fn note(&mut self, operation: &Finished) {
        let plane = &mut self.0[operation.plane];
        let busy = plane.free.max(operation.sent)..operation.at;
        plane.free = plane.free.max(operation.at);
        match plane.collecting.back_mut() {
            _ if !operation.is_collection || busy.is_empty() => {}
            Some(last) if last.end == busy.start => last.end = busy.end,
            _ => plane.collecting.push_back(busy),
        }
    }

    /// How much of `time` the `plane` was collecting.
    pub(super) fn within(&self, plane: usize, time: &Range<Duration>) -> Duration {
        let latest_first = self.0[plane].collecting.iter().rev();
        latest_first
            .take_while(|busy| busy.end > time.start)
            .map(|busy| {
                busy.end
                    .min(time.end)
                    .saturating_sub(busy.start.max(time.start))
            })
            .sum()
    }

    /// Nothing before `time` will be asked for again.
    pub(super) fn forget(&mut self, time: Duration) {
        for Plane { collecting, .. } in &mut self.0 {
            collecting.drain(..collecting.partition_point(|busy| busy.end <= time));
        }
    }
}
