// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Hearing of migrations, and of the device's other upcalls.

use super::{abi::*, flashbed_listen, flashbed_unlisten, Channel, Unit};
use core::slice;
use kernel::{error::to_result, prelude::*, sync::Arc};

/// A message from the device.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Upcall {
    /// A nameless unit has moved. Store the new address, and then acknowledge `unit` as it is.
    Migration { old_address: u64, unit: Unit },
    /// One of the `FLASHBED_EVENT_*`, after `dropped` events that were missed.
    Event {
        event: u32,
        value: u64,
        unit: Unit,
        dropped: u64,
    },
    /// A de-virtualizer asks for the file or the block in `unit` to be written back.
    FlushRequest { ticket: u64, unit: Unit },
}

impl Upcall {
    pub(super) fn decode(upcall: &flashbed_upcall) -> Option<Self> {
        match upcall.kind {
            FLASHBED_MIGRATION => Some(Self::Migration {
                old_address: upcall.old_address,
                unit: upcall.unit,
            }),
            FLASHBED_EVENT => Some(Self::Event {
                event: upcall.event,
                value: upcall.value,
                unit: upcall.unit,
                dropped: upcall.dropped,
            }),
            FLASHBED_FLUSH_REQUEST => Some(Self::FlushRequest {
                ticket: upcall.sequence,
                unit: upcall.unit,
            }),
            _ => None,
        }
    }
}

/// The upcalls of one call of a [`Listener`], in their order.
#[derive(Clone)]
pub struct Upcalls<'a>(slice::Iter<'a, flashbed_upcall>);

impl Iterator for Upcalls<'_> {
    type Item = Upcall;

    fn next(&mut self) -> Option<Upcall> {
        self.0.find_map(Upcall::decode)
    }
}

/// What owns a channel and deals with its upcalls: usually a mounted file system.
pub trait Listener: Send + Sync + 'static {
    /// Any of `FLASHBED_MIGRATION`, `FLASHBED_EVENT` and `FLASHBED_FLUSH_REQUEST`.
    const KINDS: u32 = FLASHBED_MIGRATION;

    /// The channel to listen on.
    fn channel(&self) -> &Channel;

    /// Called in a workqueue of the channel's own, one call at a time. It may sleep and send commands.
    fn upcalls(&self, upcalls: Upcalls<'_>);
}

/// Has a [`Listener`] called. Dropping it waits for the call under way, and no other follows; so
/// neither the listener may drop it, nor whoever holds a lock that the listener takes.
///
/// # Invariants
///
/// `channel` is that of `listener`, and calls [`Listening::deliver`] with it.
pub struct Listening<L: Listener> {
    listener: Arc<L>,
    channel: *mut c_void,
}

// SAFETY: Any task may end the listening, and `L` is `Send` and `Sync`.
unsafe impl<L: Listener> Send for Listening<L> {}
// SAFETY: A reference to it gives only one to the listener.
unsafe impl<L: Listener> Sync for Listening<L> {}

impl<L: Listener> Listening<L> {
    /// Starts with the oldest migration that is pending. Gives `EBUSY` if the channel has a listener.
    pub fn start(listener: Arc<L>) -> Result<Self> {
        let channel = listener.channel().raw()?;
        let context = Arc::as_ptr(&listener).cast_mut().cast();
        // SAFETY: The listener has lent its channel, and is kept until `drop` has ended the listening.
        to_result(unsafe { flashbed_listen(channel, L::KINDS, Self::deliver, context) })?;
        // INVARIANT: That succeeded.
        Ok(Self { listener, channel })
    }

    /// The listener.
    pub fn listener(&self) -> &Arc<L> {
        &self.listener
    }

    /// # Safety
    ///
    /// `context` is a live `L`, and there are `count` of `upcalls`.
    unsafe extern "C" fn deliver(
        context: *mut c_void,
        upcalls: *const flashbed_upcall,
        count: c_uint,
    ) {
        // SAFETY: By this function's requirements.
        let (listener, upcalls) = unsafe {
            (
                &*context.cast::<L>(),
                slice::from_raw_parts(upcalls, count as usize),
            )
        };
        listener.upcalls(Upcalls(upcalls.iter()));
    }
}

impl<L: Listener> Drop for Listening<L> {
    fn drop(&mut self) {
        // SAFETY: By the invariants, the channel is open.
        unsafe { flashbed_unlisten(self.channel) };
    }
}
