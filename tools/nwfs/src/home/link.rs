// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The device, through a [`Channel`].

use crate::{
    device::{Command, Device},
    error::unsuitable,
    Result, BLOCK,
};
use flashbed_client::{Channel, Completion, Descriptor, Info, Migration, Subscription, Upcall};
use std::{
    collections::VecDeque,
    io,
    mem::take,
    sync::{Arc, OnceLock},
    time::Duration,
};

const IN_FLIGHT: usize = 128;

/// A block of a file's data that is being written.
pub(crate) struct Page {
    pub(crate) data: Arc<[u8; BLOCK]>,
    /// Gets its errno. Without a page cache it is enough that a failure aborts the volume.
    pub(crate) outcome: Option<Arc<OnceLock<i32>>>,
}

impl Page {
    pub(crate) fn end(self, errno: i32) {
        if let Some(outcome) = self.outcome {
            outcome.get_or_init(|| errno);
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// It may stay the only one, and then takes one system call instead of two.
    Unsent,
    Sent(u64),
    Ended,
}

pub(crate) struct Link {
    channel: Box<dyn Channel + Send>,
    last_tag: u64,
    in_flight: usize,
    /// The commands that have been started, and not reaped.
    started: VecDeque<(Command, Stage)>,
}

/// The part of `command` that is not done. It takes the buffers for that.
fn rest_of(command: &mut Command) -> flashbed_client::Command {
    let done = command.done as usize;
    let skipped = if command.units.is_empty() {
        command.done.into()
    } else {
        0
    };
    let mut rest = flashbed_client::Command::new(
        command.subtype,
        command.address + skipped,
        command.count - command.done,
    )
    .with_argument(command.argument);
    if done == 0 {
        (rest.data, rest.units) = (take(&mut command.data), take(&mut command.units));
    } else {
        rest.data = command.data.split_off(command.data.len().min(done * BLOCK));
        rest.units = command.units.split_off(command.units.len().min(done));
    }
    let pages = command.pages.get(done..).unwrap_or_default();
    rest.data.reserve(pages.len() * BLOCK);
    pages
        .iter()
        .for_each(|page| rest.data.extend_from_slice(&page.data[..]));
    rest
}

/// The reverse of [`rest_of`].
fn absorb(command: &mut Command, rest: Completion) {
    match (command.pages.is_empty(), command.done) {
        (true, 0) => command.data = rest.command.data,
        (true, _) => command.data.extend(rest.command.data),
        (false, _) => {}
    }
    command.units.extend(rest.command.units);
    (command.errno, command.result) = (rest.errno, rest.result);
    command.done += rest.done;
}

fn fail(command: &mut Command, stage: &mut Stage, error: &io::Error) {
    (command.errno, *stage) = (error.raw_os_error().unwrap_or(libc::EIO), Stage::Ended);
}

impl Device {
    pub(crate) fn open(channel: impl Channel + Send + 'static) -> Result<Self> {
        let unit = channel.info().unit_bytes;
        if unit != BLOCK {
            return Err(unsuitable!(
                "its units have {unit} bytes, and nwfs needs {BLOCK}"
            ));
        }
        Self::new(Link {
            channel: Box::new(channel),
            last_tag: 0,
            in_flight: 0,
            started: VecDeque::new(),
        })
    }
}

impl Link {
    pub(crate) fn info(&self) -> &Info {
        self.channel.info()
    }

    pub(crate) fn blocks(&self) -> u64 {
        self.info().logical_units
    }

    pub(crate) fn physical_units(&self) -> u64 {
        self.info().physical_units
    }

    pub(crate) fn supports(&self, subtype: u32) -> bool {
        self.info().supports(subtype)
    }

    pub(crate) fn now(&self) -> Duration {
        self.channel.now()
    }

    /// Takes a completion, and returns whether there was one. `batch` has the tags from `first_tag` on.
    fn collect(&mut self, wait: bool, batch: &mut [Command], first_tag: u64) -> io::Result<bool> {
        let Some(completion) = self.channel.reap(wait)? else {
            return Ok(false);
        };
        self.in_flight = self.in_flight.saturating_sub(1);
        let tag = completion.command.tag;
        if let Some(command) = tag
            .checked_sub(first_tag)
            .and_then(|index| batch.get_mut(index as usize))
        {
            absorb(command, completion);
        // If neither has it, a batch that broke off has left it behind.
        } else if let Some((command, stage)) = self
            .started
            .iter_mut()
            .find(|(_, stage)| *stage == Stage::Sent(tag))
        {
            absorb(command, completion);
            *stage = Stage::Ended;
        }
        Ok(true)
    }

    fn submit(&mut self, command: flashbed_client::Command) -> io::Result<u64> {
        self.last_tag += 1;
        self.channel.submit(command.with_tag(self.last_tag))?;
        self.in_flight += 1;
        Ok(self.last_tag)
    }

    /// The same as `collect` for the started commands alone. They all fail if the channel does.
    fn collect_started(&mut self, wait: bool) -> bool {
        let error = match self.collect(wait, &mut [], 0) {
            Ok(false) if wait => io::ErrorKind::UnexpectedEof.into(),
            Ok(has_collected) => return has_collected,
            Err(error) => error,
        };
        for (command, stage) in &mut self.started {
            if matches!(stage, Stage::Sent(_)) {
                fail(command, stage, &error);
            }
        }
        false
    }

    /// Sends the newest of the started commands, unless that has been done.
    fn send_started(&mut self, waits: bool) {
        let Some((mut command, mut stage)) = self.started.pop_back() else {
            return;
        };
        if stage == Stage::Unsent {
            let rest = rest_of(&mut command);
            let sent = if waits && self.in_flight == 0 {
                self.channel
                    .execute(rest)
                    .map(|ended| absorb(&mut command, ended))
                    .map(|()| Stage::Ended)
            } else {
                if self.in_flight >= IN_FLIGHT {
                    self.collect_started(true);
                }
                self.submit(rest).map(Stage::Sent)
            };
            match sent {
                Ok(reached) => stage = reached,
                Err(error) => fail(&mut command, &mut stage, &error),
            }
        }
        self.started.push_back((command, stage));
    }

    /// Runs all at once, and waits. Each one's own failure is in its errno.
    pub(crate) fn run(&mut self, commands: &mut [Command]) -> Result {
        self.send_started(false);
        if let [only] = commands {
            let completion = self.channel.execute(rest_of(only))?;
            absorb(only, completion);
            return Ok(());
        }
        let first_tag = self.last_tag + 1;
        for index in 0..commands.len() {
            if self.in_flight >= IN_FLIGHT {
                self.collect(true, commands, first_tag)?;
            }
            self.submit(rest_of(&mut commands[index]))?;
        }
        while self.collect(true, commands, first_tag)? {}
        Ok(())
    }

    pub(crate) fn start(&mut self, command: Command) {
        self.send_started(false);
        self.started.push_back((command, Stage::Unsent));
    }

    /// Waits until all that were started have ended.
    pub(crate) fn wait(&mut self) {
        self.send_started(true);
        while self.started.iter().any(|(_, stage)| *stage != Stage::Ended) {
            self.collect_started(true);
        }
    }

    /// Waits for the oldest of the started commands, or else takes any that has ended. It comes with
    /// its position among them.
    pub(crate) fn reap(&mut self, wait: bool) -> Option<(usize, Command)> {
        self.send_started(wait);
        while !self.started.is_empty() {
            let mut stages = self.started.iter().map(|(_, stage)| *stage);
            match stages.position(|stage| stage == Stage::Ended) {
                Some(position) if position == 0 || !wait => {
                    return Some((position, self.started.remove(position)?.0))
                }
                _ if !self.collect_started(wait) && !wait => break,
                _ => {}
            }
        }
        None
    }

    pub(crate) fn subscribe(&mut self) -> Result {
        Ok(self.channel.subscribe(Subscription {
            migrations: true,
            ..Subscription::default()
        })?)
    }

    /// The next unit that has moved.
    pub(crate) fn receive(&mut self) -> Result<Option<Descriptor>> {
        while let Some(upcall) = self.channel.receive()? {
            if let Upcall::Migration(Migration { unit, .. }) = upcall {
                return Ok(Some(unit));
            }
        }
        Ok(None)
    }
}
