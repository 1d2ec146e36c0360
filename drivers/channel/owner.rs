// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a channel's commands know of it, also once it has been closed.

use crate::{device::Device, model::drive::Sender};
use kernel::{
    prelude::*,
    sync::{
        atomic::{Acquire, Atomic, Full, Relaxed},
        Arc,
    },
};

pub(crate) struct Owner {
    /// The drive knows its transactions by this.
    pub(crate) number: u64,
    /// It changes under the drive's lock.
    is_closed: Atomic<bool>,
    /// Its commands that the block layer has, and the drive has not taken yet.
    queued: Atomic<i64>,
}

impl Owner {
    pub(crate) fn new(device: &Device) -> Result<Arc<Self>> {
        let owner = Self {
            number: device.inspect().new_owner(),
            is_closed: Atomic::new(false),
            queued: Atomic::new(0),
        };
        Ok(Arc::new(owner, GFP_KERNEL)?)
    }

    /// Aborts its transactions.
    pub(crate) fn close(&self, device: &Device) {
        let mut drive = device.inspect();
        self.is_closed.store(true, Relaxed);
        drive.abort_transactions(self.number, device.now());
    }

    /// Aborts a `transaction` of which a step will not reach the drive.
    pub(crate) fn abandon(&self, device: &Device, transaction: u32) {
        let sender = Sender {
            owner: self.number,
            transaction,
        };
        device.inspect().abandon(sender, device.now());
    }

    /// The caller holds the drive's lock.
    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    pub(crate) fn count_queued(&self, change: i64) {
        self.queued.fetch_add(change, Full);
    }

    pub(crate) fn has_queued(&self) -> bool {
        self.queued.load(Acquire) > 0
    }
}
