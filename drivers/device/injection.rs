// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Injected time-outs and requeues. They hit only block requests: sub-typed commands must reach the
//! drive in their order, and a transaction must not commit without one of them.

use super::Device;
use crate::{
    model::drive::QueueFault,
    sys::block::{Operation, Outcome, Request},
};
use kernel::sync::atomic::Relaxed;

impl Device {
    /// Takes the drive's rates up. Until the first call there are no faults, so the partition scan
    /// of a new disk meets none.
    pub(super) fn follow_queue_faults(&self) {
        let drive = self.inspect();
        self.has_queue_faults
            .store(drive.has_queue_faults(), Relaxed);
    }

    #[inline]
    pub(crate) fn inject_fault(&self, request: &Request) -> Option<Outcome> {
        let has_faults = self.has_queue_faults.load(Relaxed);
        has_faults.then(|| self.pick_queue_fault(request))?
    }

    /// A request has one chance, so that it gets through at any rate of requeues.
    #[cold]
    fn pick_queue_fault(&self, request: &Request) -> Option<Outcome> {
        let mut drive = self.inspect();
        let is_spared = request.parked_at().is_some() || request.operation() == Operation::Nothing;
        if is_spared || !drive.flash().is_on() {
            return None;
        }
        Some(match drive.pick_queue_fault()? {
            QueueFault::Timeout => Outcome::Dropped,
            QueueFault::Requeue => Outcome::Requeued,
        })
    }
}
