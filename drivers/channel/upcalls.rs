// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Subscribing to upcalls, and receiving them.

use super::{for_items, Channel};
use crate::{
    handlers::Registration,
    sys::{abi::*, caller::Array, ioctl::Batch},
    upcalls::{upcall, Cursor},
};
use kernel::prelude::*;

impl Channel {
    /// Replaces the subscription. Migrations start again at the oldest that is still pending.
    pub(super) fn subscribe(&self, wanted: &flashbed_subscription) -> Result {
        self.require_whole_for_writing()?;
        const KINDS: u32 =
            FLASHBED_MIGRATION | FLASHBED_EVENT | FLASHBED_FORWARDED | FLASHBED_FLUSH_REQUEST;
        if wanted.reserved != 0 || wanted.kinds & !KINDS != 0 {
            return Err(EINVAL);
        }
        let wants = |kind| wanted.kinds & kind != 0;
        let (first, last) = (wanted.first_subtype, wanted.last_subtype);
        let is_range =
            FLASHBED_FORWARDED_FIRST <= first && first <= last && last <= FLASHBED_FORWARDED_LAST;
        if wants(FLASHBED_FORWARDED) && !is_range {
            return Err(ERANGE);
        }

        let (device, mut subscription) = (self.device(), self.subscription.lock());
        if wants(FLASHBED_FORWARDED) {
            let id = device
                .handlers
                .lock()
                .register(subscription.handler(), first..=last)?;
            subscription
                .registration
                .get_or_insert_with(|| Registration {
                    id,
                    handlers: device.handlers.clone(),
                });
        } else {
            subscription.registration = None;
        }
        let last_event = subscription.cursor.event;
        subscription.cursor = Cursor {
            flush_request: wants(FLASHBED_FLUSH_REQUEST).then_some(0),
            migration: wants(FLASHBED_MIGRATION).then_some(0),
            event: wants(FLASHBED_EVENT)
                .then(|| last_event.unwrap_or_else(|| device.inspect().last_event())),
        };
        device.upcalls.wake();
        Ok(())
    }

    /// The most urgent upcall that the channel has not had. With `take`, it now has.
    fn next_upcall(&self, take: bool) -> Option<flashbed_upcall> {
        let (device, mut subscription) = (self.device(), self.subscription.lock());
        let forwarded = |id| {
            // Under this lock, or a command could be forwarded after a power-on that is not seen here.
            let mut handlers = device.handlers.lock();
            let is_behind = |after| after < device.inspect().last_power_on();
            (!subscription.cursor.event.is_some_and(is_behind)).then(|| handlers.next(id, take))?
        };
        if let Some(command) = subscription.handler().and_then(forwarded) {
            return Some(flashbed_upcall {
                command,
                ..upcall(FLASHBED_FORWARDED, command.parent)
            });
        }
        match take {
            true => subscription.cursor.take(device),
            false => subscription.cursor.peek(device),
        }
    }

    pub(super) fn has_upcall(&self) -> bool {
        self.next_upcall(false).is_some()
    }

    fn take_upcall(&self, wait: bool) -> Result<Option<flashbed_upcall>> {
        let device = self.device();
        loop {
            let mark = device.upcalls.mark();
            if device.is_gone() {
                return Err(ENODEV);
            }
            match self.next_upcall(true) {
                None if wait => device.upcalls.wait_interruptible(mark)?,
                upcall => return Ok(upcall),
            }
        }
    }

    #[inline(never)]
    pub(super) fn receive(&self, batch: &Batch<Array<'_, flashbed_upcall>>) -> Result<c_int> {
        self.require_whole_for_writing()?;
        for_items(batch.count, |index| {
            // A bad array is found before an upcall is taken for it.
            batch.items.write(index, &flashbed_upcall::default())?;
            match self.take_upcall(index == 0 && batch.flags & FLASHBED_WAIT != 0)? {
                Some(upcall) => batch.items.write(index, &upcall).map(|()| true),
                None => Ok(false),
            }
        })
    }
}
