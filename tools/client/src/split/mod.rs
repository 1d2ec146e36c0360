// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The nameless FTL in this process, over a raw device.
//!
//! After Section 5.3.4 of Zhang, *De-indirection for Flash-based Solid State Drives*.

mod flash;

use crate::{
    abi::{FLASHBED_FLUSH, FLASHBED_MAX_COMMANDS, FLASHBED_RAW_PROGRAM},
    local::{machine_ram, to_io, Counters, Cursors, Local},
    Channel, Command, Completion, Info, Subscription, Upcall,
};
use flash::RawFlash;
use flashbed_ftl::{
    flash::Nand,
    settings::{Key, Settings},
    types::Nanos,
};
use std::{
    collections::VecDeque,
    io::{self, Error, ErrorKind},
    time::Duration,
};

struct Started {
    completion: Completion,
    arrival: Duration,
    /// It ends when the raw operations up to this one have.
    last_operation: u64,
}

/// A nameless device made of a raw one.
///
/// The host has no capacitor, so its garbage collection migrates data. It starts empty, over
/// whatever the flash held, and its names end with it.
pub struct Split<C> {
    local: Local<RawFlash<C>>,
    info: Info,
    in_flight: VecDeque<Started>,
    cursors: Cursors,
}

impl<C: Channel> Split<C> {
    /// Runs on `raw`, a channel to a device that was made with `settings`.
    pub fn new(raw: C, settings: &Settings) -> io::Result<Self> {
        let invalid = |message: String| Error::new(ErrorKind::InvalidInput, message);
        let mut settings = settings.clone();
        // The faults are the device's own.
        let faults = Key::ALL
            .iter()
            .filter(|key| key.is_live())
            .map(|&key| (key, if key == Key::WearOut { "0" } else { "auto" }));
        let host = [(Key::Ftl, "nameless"), (Key::Cleaning, "migrate")];
        let config = host
            .into_iter()
            .chain(faults)
            .try_for_each(|(key, text)| settings.set(key, text))
            .and_then(|()| settings.resolve(machine_ram()));
        let config = config.map_err(|error| invalid(error.to_string()))?;

        let device = raw.info().clone();
        let local = Local::new(
            &config,
            RawFlash::new(raw, Nand::new(&config).map_err(to_io)?),
        )?;
        let info = local.info();
        let shape = |info: &Info| {
            (
                info.unit_bytes,
                info.physical_units,
                info.planes,
                info.pages_per_block,
                info.units_per_page,
            )
        };
        if !device.supports(FLASHBED_RAW_PROGRAM) || shape(&device) != shape(&info) {
            return Err(invalid(
                "the device is not ftl=raw with the geometry of these settings".into(),
            ));
        }
        Ok(Self {
            local,
            info,
            in_flight: VecDeque::new(),
            cursors: Cursors::default(),
        })
    }

    /// What the host's FTL has counted. Its latencies are those that the flash alone would give.
    pub fn counters(&self) -> Counters {
        self.local.counters()
    }

    /// Clears those counters.
    pub fn reset_counters(&mut self) {
        self.local.drive.reset_stats();
    }

    /// Checks every invariant of the FTL.
    pub fn check(&self) -> io::Result<()> {
        self.local.drive.check().map_err(to_io)
    }

    fn start(&mut self, command: Command) -> Started {
        let arrival = self.now();
        self.local.drive.advance(Nanos(arrival.as_nanos() as u64));
        let (earlier, flushes) = (
            self.local.drive.flash().last_tag,
            command.subtype == FLASHBED_FLUSH,
        );
        let completion = match self.local.drive.flash().failure {
            Some(errno) => Completion::failed(command, errno),
            None => self.local.call(command, arrival),
        };
        // A write that only joins a page has nothing to wait for.
        let last = self.local.drive.flash().last_tag;
        Started {
            completion,
            arrival,
            last_operation: if flushes || last > earlier { last } else { 0 },
        }
    }

    /// Whether the raw operations up to `last` have finished, or one has failed.
    fn settle(&mut self, last: u64, wait: bool) -> bool {
        let flash = self.local.drive.flash_mut();
        while !flash.has_finished(last) && flash.reap(wait) == Ok(true) {}
        flash.has_finished(last) || flash.failure.is_some()
    }

    fn finish(
        &self,
        Started {
            completion,
            arrival,
            ..
        }: Started,
    ) -> Completion {
        match self.local.drive.flash().failure {
            Some(errno) => Completion::failed(completion.command, errno),
            None => Completion {
                latency: self.now() - arrival,
                ..completion
            },
        }
    }
}

impl<C: Channel> Channel for Split<C> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn execute(&mut self, command: Command) -> io::Result<Completion> {
        let started = self.start(command);
        self.settle(started.last_operation, true);
        Ok(self.finish(started))
    }

    fn submit(&mut self, command: Command) -> io::Result<()> {
        if self.in_flight.len() == FLASHBED_MAX_COMMANDS as usize {
            return Err(Error::from_raw_os_error(libc::EAGAIN));
        }
        let started = self.start(command);
        self.in_flight.push_back(started);
        Ok(())
    }

    fn reap(&mut self, wait: bool) -> io::Result<Option<Completion>> {
        let last = self.in_flight.front().map(|first| first.last_operation);
        if !last.is_some_and(|last| self.settle(last, wait)) {
            return Ok(None);
        }
        Ok(self
            .in_flight
            .pop_front()
            .map(|started| self.finish(started)))
    }

    fn subscribe(&mut self, subscription: Subscription) -> io::Result<()> {
        self.cursors.subscribe(&self.local.drive, subscription);
        Ok(())
    }

    fn receive(&mut self) -> io::Result<Option<Upcall>> {
        Ok(self.cursors.receive(&self.local.drive, self.now()))
    }

    fn now(&self) -> Duration {
        self.local.drive.flash().channel.now()
    }
}
