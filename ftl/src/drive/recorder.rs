// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Writes down all that a drive is asked, with its answers, as the text of a recording.
//!
//! Documentation/reference/traces.md has the format. A reader drains the text while the drive works.

use super::{commands::atomic::BEGIN, Command, Extent, Sender, ZoneAction};
use crate::model::{parts::command::Call, prelude::*};
use core::fmt::{self, Write};

/// The first line of a recording is this, a space and [`RECORDING_FORMAT`].
pub const RECORDING_MAGIC: &str = "flashbed recording";
/// The version of the text.
pub const RECORDING_FORMAT: u64 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Running,
    Stopped,
    /// A line did not fit, and nothing is written after it.
    Overflowed,
}

/// A ring of text. The counts of bytes only grow, and `taken <= whole <= written`.
pub(super) struct Recorder<P: Platform> {
    ring: P::Array<u8>,
    taken: usize,
    /// The end of the last whole line.
    whole: usize,
    written: usize,
    state: State,
}

impl<P: Platform> Write for Recorder<P> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.state != State::Running || self.written - self.taken + text.len() > self.ring.len()
        {
            return Err(fmt::Error);
        }
        let at = self.written.checked_rem(self.ring.len());
        let (front, back) = self.ring.split_at_mut(at.ok_or(fmt::Error)?);
        for (slot, byte) in back.iter_mut().chain(front).zip(text.bytes()) {
            *slot = byte;
        }
        self.written += text.len();
        if text.ends_with('\n') {
            self.whole = self.written;
        }
        Ok(())
    }
}

impl<P: Platform> Recorder<P> {
    /// `is_new` says that the drive has done nothing yet, so that a replay can be exact.
    pub(super) fn new(bytes: usize, settings: &Settings, is_new: bool) -> Result<Self> {
        let mut recorder = Self {
            ring: P::array(bytes)?,
            taken: 0,
            whole: 0,
            written: 0,
            state: State::Running,
        };
        recorder.note(format_args!("{RECORDING_MAGIC} {RECORDING_FORMAT}\n"));
        for key in settings.stored() {
            let (name, value) = (key.name(), settings.value(key));
            recorder.note(format_args!("setting {name} {value}\n"));
        }
        let age = if is_new { "new" } else { "used" };
        recorder.note(format_args!("drive {age}\n"));
        Ok(recorder)
    }

    /// Whether it still holds every line, and takes more.
    pub(super) fn is_untouched(&self) -> bool {
        self.state == State::Running && self.taken == 0
    }

    /// Moves an untouched recording into a ring of `bytes`, if that is larger.
    pub(super) fn grow(&mut self, bytes: usize) -> Result {
        if bytes > self.ring.len() {
            let mut ring = P::array(bytes)?;
            fill_from(&mut ring, self.ring.iter().copied());
            self.ring = ring;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn is_running(&self) -> bool {
        self.state == State::Running
    }

    pub(super) fn note(&mut self, text: fmt::Arguments<'_>) {
        if self.write_fmt(text).is_err() && self.is_running() {
            self.state = State::Overflowed;
        }
    }

    pub(super) fn request(&mut self, command: Command, Nanos(arrival): Nanos) {
        let (name, Extent { offset, len }) = match command {
            Command::Read(extent) => ("read", extent),
            Command::Write(extent) => ("write", extent),
            Command::WriteThrough(extent) => ("write-through", extent),
            Command::Discard(extent) => ("discard", extent),
            Command::WriteZeroes(extent) => ("write-zeroes", extent),
            Command::Append(extent) => ("append", extent),
            Command::AtomicWrite(extent) => ("atomic-write", extent),
            Command::Flush => return self.note(format_args!("{arrival} flush")),
            Command::Zone(action, offset) => {
                let found = ZoneAction::ALL.iter().find(|(other, _)| *other == action);
                let name = found.map_or("", |(_, name)| name);
                return self.note(format_args!("{arrival} {name} {offset}"));
            }
        };
        self.note(format_args!("{arrival} {name} {offset} {len}"));
    }

    pub(super) fn temperature(&mut self, temperature: Temperature, now: Nanos) {
        self.note(format_args!("{} temperature {}\n", now.0, temperature.0));
    }

    pub(super) fn call<T>(
        &mut self,
        sender: Sender,
        number: u32,
        call: &Call<'_, T>,
        Nanos(arrival): Nanos,
    ) {
        let Sender { owner, transaction } = sender;
        if transaction != 0 || number == BEGIN {
            self.note(format_args!("{arrival} sender {owner} {transaction}\n"));
        }
        let (address, argument, count) = (call.address, call.argument, call.count);
        let flag = u8::from(call.check_metadata);
        self.note(format_args!(
            "{arrival} call {number} {address} {argument} {count} {flag}"
        ));
        for unit in call.descriptors.iter() {
            let Name { address, stamp } = unit.name;
            self.note(format_args!(" {address}:{stamp}:{}:", unit.ticket));
            self.metadata(&unit.metadata);
        }
    }

    /// In hexadecimal, without the zeros at its end.
    fn metadata(&mut self, Metadata(bytes): &Metadata) {
        let last = bytes.iter().rposition(|&byte| byte != 0);
        for byte in bytes.iter().take(last.map_or(0, |last| last + 1)) {
            self.note(format_args!("{byte:02x}"));
        }
    }

    /// Ends the line of a request or a call.
    pub(super) fn outcome(&mut self, outcome: Result<Nanos>) {
        match outcome {
            Ok(finish) => self.note(format_args!(" finish {}\n", finish.0)),
            Err(error) => self.note(format_args!(" error {}\n", error.errno())),
        }
    }

    pub(super) fn stop(&mut self, stats: &Stats) {
        for &stat in Stat::ALL.iter().filter(|stat| stat.is_counter()) {
            let (name, value) = (stat.name(), stats.get(stat));
            self.note(format_args!("counter {name} {value}\n"));
        }
        self.note(format_args!("end\n"));
        if self.is_running() {
            self.state = State::Stopped;
        }
    }

    /// Moves text into `out`, and returns its length. After the last whole line of a recording that
    /// overflowed, it fails.
    pub(super) fn take(&mut self, out: &mut [u8]) -> Result<usize> {
        if self.taken == self.whole && self.state == State::Overflowed {
            return Err(Error::Overflow);
        }
        let len = out.len().min(self.whole - self.taken);
        let at = self.taken.checked_rem(self.ring.len()).unwrap_or(0);
        let (front, back) = self.ring.split_at(at);
        fill_from(out, back.iter().chain(front).take(len).copied());
        self.taken += len;
        Ok(len)
    }
}
