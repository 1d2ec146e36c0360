// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What every kind of channel does.

use crate::{abi::FLASHBED_LIST, Command, Completion, Descriptor, Info, Upcall};
use std::{io, time::Duration};

/// The upcalls that a channel wants.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Subscription {
    /// Every migration that has not been acknowledged, from the oldest.
    pub migrations: bool,
    /// Events from now on.
    pub events: bool,
    /// A de-virtualizer's requests for a flush, with the one that waits now.
    pub flush_requests: bool,
}

/// A way to a device, with its own commands in flight and its own place in the upcall queues.
///
/// Commands in flight together may run in any order.
pub trait Channel {
    /// Describes the device.
    fn info(&self) -> &Info;

    /// Runs one command and waits for it. If the command fails, that is in its completion.
    fn execute(&mut self, command: Command) -> io::Result<Completion>;

    /// Starts a command. Gives `EAGAIN` if 256 have not been reaped.
    fn submit(&mut self, command: Command) -> io::Result<()>;

    /// Takes a finished command. With `wait` it gives `None` only if none is in flight.
    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>>;

    /// Chooses the upcalls to receive. Calling it again delivers pending migrations again.
    fn subscribe(&mut self, subscription: Subscription) -> io::Result<()>;

    /// Takes the next upcall, if there is one.
    fn receive(&mut self) -> io::Result<Option<Upcall>>;

    /// The time on the device's clock, which in an emulator moves only while a channel waits.
    fn now(&self) -> Duration;

    /// [`Channel::execute`], with the command's own failure as an error.
    fn run(&mut self, command: Command) -> io::Result<Completion> {
        let completion = self.execute(command)?;
        completion.status().map(|()| completion)
    }

    /// Calls `visit` for each live nameless unit. One that moves meanwhile may come twice or not at
    /// all, so nothing should write.
    fn list(&mut self, visit: &mut dyn FnMut(Descriptor)) -> io::Result<()> {
        self.list_by(FLASHBED_LIST, visit)
    }

    /// The same for any `subtype` that gives units from a cursor.
    fn list_by(&mut self, subtype: u32, visit: &mut dyn FnMut(Descriptor)) -> io::Result<()> {
        let mut cursor = 0;
        loop {
            let listed = self.run(Command {
                subtype,
                ..Command::list(cursor)
            })?;
            listed
                .command
                .units
                .into_iter()
                .take(listed.done as usize)
                .for_each(&mut *visit);
            cursor = listed.result;
            if cursor == 0 {
                return Ok(());
            }
        }
    }
}

impl<C: Channel + ?Sized> Channel for Box<C> {
    fn info(&self) -> &Info {
        (**self).info()
    }

    fn execute(&mut self, command: Command) -> io::Result<Completion> {
        (**self).execute(command)
    }

    fn submit(&mut self, command: Command) -> io::Result<()> {
        (**self).submit(command)
    }

    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>> {
        (**self).reap(wait)
    }

    fn subscribe(&mut self, subscription: Subscription) -> io::Result<()> {
        (**self).subscribe(subscription)
    }

    fn receive(&mut self) -> io::Result<Option<Upcall>> {
        (**self).receive()
    }

    fn now(&self) -> Duration {
        (**self).now()
    }
}

/// A handler's answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    /// Becomes the command's result.
    pub result: u64,
    /// Replaces the start of the command's data, and may be no longer.
    pub data: Vec<u8>,
}

/// Carries out a forwarded command. The flash time of what it does on `device` is charged to that
/// command. The sender gets the errno of an error, or `EIO` if it has none.
pub trait Handler: FnMut(&mut dyn Channel, &Command) -> io::Result<Reply> {}

impl<F: FnMut(&mut dyn Channel, &Command) -> io::Result<Reply>> Handler for F {}

/// A handler that keeps state of the device in RAM, as firmware does.
pub trait Service {
    /// Reads that state from `device`: before the first command, and after each power-on before the next.
    ///
    /// While it fails, each command tries it again, and fails with its error.
    fn power_on(&mut self, device: &mut dyn Channel) -> io::Result<()>;

    /// As a [`Handler`].
    fn answer(&mut self, device: &mut dyn Channel, request: &Command) -> io::Result<Reply>;
}
