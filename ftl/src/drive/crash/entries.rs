// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a crash log holds, and its account of RAM.

use crate::model::{
    drive::{
        commands::{Call, Scope, Spec},
        Command, Control, Sender,
    },
    interface::Interface,
    prelude::*,
};
use core::{mem::size_of, ops::Range};

/// So many that their number fits an ioctl's result.
const MAX_ENTRIES: u64 = i32::MAX as u64;

#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) command: Command,
    /// Where an append went.
    pub(crate) write_pointer: u64,
    pub(crate) temperature: Temperature,
    pub(crate) stream: u8,
}

/// A [`Call`] without its payloads and descriptors.
#[derive(Clone, Copy)]
pub(crate) struct Called {
    pub(super) sender: Sender,
    pub(super) number: u32,
    pub(super) count: u32,
    pub(super) address: u64,
    pub(super) argument: u64,
    pub(super) check_metadata: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) enum Step {
    Request(Request),
    Call(Called),
    Control(Control),
    Abandon(Sender),
    /// With so many bytes of text in its payload.
    Mark(u32),
    /// Time has passed.
    #[default]
    Idle,
}

#[derive(Clone, Default)]
pub(super) struct Entry {
    pub(super) step: Step,
    pub(super) arrival: Nanos,
    /// The [`digest`] of a command, or 0. `None` if it failed.
    pub(super) outcome: Option<u64>,
    /// Its places in those two lists.
    pub(super) payloads: Range<u64>,
    pub(super) descriptors: Range<u64>,
}

/// What the host has learnt from a command, so that a replay can tell that it has given the same.
pub(crate) fn digest<T>(call: &Call<'_, T>) -> u64 {
    let names = call.descriptors.iter().map(|unit| unit.name);
    names.fold(call.result, |sum, name| {
        mix(mix(sum ^ name.address) ^ name.stamp)
    })
}

/// A list that only grows.
pub(super) struct List<P: Platform, T> {
    items: Table<P, T>,
    len: u64,
    /// The items that entries have.
    claimed: u64,
}

impl<P: Platform, T: Clone + Default> List<P, T> {
    fn new(memory: &mut Memory) -> Result<Self> {
        let most = (memory.room() / size_of::<T>().max(1) as u64).min(MAX_ENTRIES);
        let items = Table::new(most + 1, memory)?;
        Ok(Self {
            items,
            len: 0,
            claimed: 0,
        })
    }

    fn push(&mut self, item: T, memory: &mut Memory) -> Result {
        require(self.len < MAX_ENTRIES, Error::RamLimit)?;
        self.items.reserve(self.len, memory)?;
        *self.items.entry(self.len)? = item;
        self.len += 1;
        Ok(())
    }

    /// Those since the last call.
    fn claim(&mut self) -> Range<u64> {
        core::mem::replace(&mut self.claimed, self.len)..self.len
    }

    pub(super) fn at(&self, index: u64) -> Result<&T> {
        let item = self.items.find(index).filter(|_| index < self.len);
        item.ok_or(Error::OutOfRange)
    }

    pub(super) fn copy(&self, indices: Range<u64>) -> Result<P::Array<T>> {
        let mut copy = P::array((indices.end - indices.start) as usize)?;
        fill_from(
            &mut copy,
            indices.filter_map(|index| self.at(index).ok().cloned()),
        );
        Ok(copy)
    }
}

pub(crate) struct Entries<P: Platform> {
    pub(super) entries: List<P, Entry>,
    pub(super) payloads: List<P, Option<P::Payload>>,
    pub(super) descriptors: List<P, Descriptor>,
    pub(super) unit_bytes: u64,
    memory: Memory,
    /// Whether reads and idle time are logged too: the host can see where data lies, which depends on the times,
    /// or reads draw faults.
    is_exact: bool,
    /// Whether a command has changed nameless data.
    pub(super) has_names: bool,
    /// Whether one has changed anything else that is not a logical block.
    pub(super) is_opaque: bool,
    /// Those of the drive at the start.
    cuts: u64,
    /// Why it has broken off.
    end: Option<Error>,
}

impl<P: Platform> Entries<P> {
    /// It may take `room` bytes.
    pub(super) fn new(config: &Config, room: u64, cuts: u64) -> Result<Self> {
        let mut memory = Memory::new(room);
        Ok(Self {
            entries: List::new(&mut memory)?,
            payloads: List::new(&mut memory)?,
            descriptors: List::new(&mut memory)?,
            unit_bytes: config.geometry.unit_bytes,
            memory,
            is_exact: !matches!(config.interface, Interface::Block | Interface::Zoned)
                || config.settings.get(Key::ReadFailuresPpm) > 0,
            has_names: false,
            is_opaque: false,
            cuts,
            end: None,
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.entries.len
    }

    /// A measure of the time that it takes to replay the entries before `number`.
    pub(super) fn weight_before(&self, number: u64) -> u64 {
        let entry = self.entries.at(number);
        number + entry.map_or(self.payloads.len, |entry| entry.payloads.start)
    }

    /// Fails if it has broken off. The drive has had so many `cuts` by now.
    pub(super) fn check(&self, cuts: u64) -> Result {
        self.end.map_or(Ok(()), Err)?;
        require(cuts == self.cuts, Error::PowerOff)
    }

    pub(super) fn charge(&mut self, bytes: u64) -> Result {
        self.memory.admit(bytes).map(|()| self.memory.charge(bytes))
    }

    /// The drive goes on, whatever becomes of its log.
    fn attempt(&mut self, change: impl FnOnce(&mut Self) -> Result) {
        if self.end.is_none() {
            self.end = change(self).err();
        }
    }

    /// For the next entry.
    pub(crate) fn keep_payload(&mut self, payload: &Option<P::Payload>) {
        self.attempt(|log| {
            log.charge(u64::from(payload.is_some()) * P::Payload::FOOTPRINT)?;
            log.payloads.push(payload.clone(), &mut log.memory)
        });
    }

    /// Keeps what `call` takes to the drive, and returns the rest of its entry.
    pub(crate) fn keep_call(
        &mut self,
        sender: Sender,
        number: u32,
        call: &Call<'_, P::Payload>,
    ) -> Step {
        let spec = Spec::numbered(number);
        let goes_in = spec.is_some_and(|spec| spec.data.goes_in());
        for payload in call.payloads.iter() {
            self.keep_payload(if goes_in { payload } else { &None });
        }
        for &unit in call.descriptors.iter() {
            self.attempt(|log| log.descriptors.push(unit, &mut log.memory));
        }
        Step::Call(Called {
            sender,
            number,
            count: call.count,
            address: call.address,
            argument: call.argument,
            check_metadata: call.check_metadata,
        })
    }

    pub(crate) fn add(&mut self, mut step: Step, arrival: Nanos, outcome: Result<u64>) {
        match step {
            // A read that fails may heal a bad range.
            Step::Request(Request {
                command: Command::Read(_),
                ..
            })
            | Step::Idle
                if !self.is_exact && outcome.is_ok() =>
            {
                return
            }
            // If it strikes, the log ends. If not, it has done what calling one off does.
            Step::Control(Control::PowerCut(_) | Control::PowerCutAt(_)) => {
                step = Step::Control(Control::PowerOn)
            }
            Step::Control(Control::Set(Key::ReadFailuresPpm, _)) => self.is_exact = true,
            // It has changed nothing, but for its transaction.
            Step::Call(Called { sender, .. }) if outcome == Err(Error::Unsupported) => {
                step = if sender.transaction == 0 {
                    Step::Idle
                } else {
                    Step::Abandon(sender)
                }
            }
            Step::Call(called) => {
                let changed = Spec::numbered(called.number).filter(|spec| spec.modifies());
                match changed.map_or(Scope::Logical, |spec| spec.scope) {
                    Scope::Logical => {}
                    Scope::Nameless => self.has_names = true,
                    _ => self.is_opaque = true,
                }
            }
            _ => {}
        }
        self.attempt(|log| {
            // A replay would not run out at the same place.
            outcome
                .err()
                .filter(|error| error.is_shortage())
                .map_or(Ok(()), Err)?;
            let entry = Entry {
                step,
                arrival,
                outcome: outcome.ok(),
                payloads: log.payloads.claim(),
                descriptors: log.descriptors.claim(),
            };
            log.entries.push(entry, &mut log.memory)
        });
    }
}
