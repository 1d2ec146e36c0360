// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A crash log as its reader sees it: the entries that change the drive, and the marks.

use super::{
    entries::{Called, Entries, Entry, Request, Step},
    Log,
};
use crate::model::{
    drive::{
        commands::{Scope, Spec},
        Command, Extent, ZoneAction,
    },
    prelude::*,
};

/// What an entry is, numbered as in the ABI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A write, a zone append or a `virtual_write`.
    Write = 1,
    /// A write with FUA.
    WriteThrough = 2,
    /// An atomic write.
    AtomicWrite = 3,
    /// A discard or a `virtual_free`.
    Discard = 4,
    /// A write-zeroes.
    WriteZeroes = 5,
    /// A flush.
    Flush = 6,
    /// A mark. Its data is its text.
    Mark = 7,
    /// A reset of the zone at its offset.
    ZoneReset = 8,
    /// A reset of all zones.
    ZoneResetAll = 9,
    /// A finish of the zone at its offset.
    ZoneFinish = 10,
    /// Any other sub-typed command that changes something, and any such in a transaction.
    Command = 11,
}

impl Kind {
    /// Each once.
    pub const ALL: &[Self] = &[
        Self::Write,
        Self::WriteThrough,
        Self::AtomicWrite,
        Self::Discard,
        Self::WriteZeroes,
        Self::Flush,
        Self::Mark,
        Self::ZoneReset,
        Self::ZoneResetAll,
        Self::ZoneFinish,
        Self::Command,
    ];

    /// Whether a state may lack it.
    pub fn can_be_lost(self) -> bool {
        matches!(
            self,
            Self::Write | Self::WriteThrough | Self::Discard | Self::WriteZeroes
        )
    }

    /// Whether it has data for the bytes of its extent.
    pub fn writes(self) -> bool {
        matches!(self, Self::Write | Self::WriteThrough | Self::AtomicWrite)
    }
}

/// An entry of a crash log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Logged {
    /// Its place. The numbers have gaps, since a log has other entries too.
    pub number: u64,
    /// What it is.
    pub kind: Kind,
    /// The bytes of the block device that it is about. For an append, where the data went.
    pub extent: Extent,
    /// The sub-type, if it came as a command.
    pub subtype: u32,
    /// The transaction that it is a part of, or 0.
    pub transaction: u32,
    /// The first byte of a command's second range, which is as long as the first.
    pub source: u64,
    /// How much [`Log::read_data`] gives.
    pub data_len: u32,
}

impl Logged {
    fn new(kind: Kind, extent: Extent) -> Self {
        Self {
            number: 0,
            kind,
            extent,
            subtype: 0,
            transaction: 0,
            source: 0,
            data_len: if kind.writes() { extent.len as u32 } else { 0 },
        }
    }

    fn of_request(request: Request) -> Option<Self> {
        let at = |offset| Extent { offset, len: 0 };
        let (kind, extent) = match request.command {
            Command::Write(extent) => (Kind::Write, extent),
            Command::Append(extent) => (
                Kind::Write,
                Extent {
                    offset: request.write_pointer,
                    ..extent
                },
            ),
            Command::WriteThrough(extent) => (Kind::WriteThrough, extent),
            Command::AtomicWrite(extent) => (Kind::AtomicWrite, extent),
            Command::Discard(extent) => (Kind::Discard, extent),
            Command::WriteZeroes(extent) => (Kind::WriteZeroes, extent),
            Command::Flush => (Kind::Flush, at(0)),
            Command::Zone(ZoneAction::Reset, offset) => (Kind::ZoneReset, at(offset)),
            Command::Zone(ZoneAction::ResetAll, _) => (Kind::ZoneResetAll, at(0)),
            Command::Zone(ZoneAction::Finish, offset) => (Kind::ZoneFinish, at(offset)),
            Command::Read(_) | Command::Zone(..) => return None,
        };
        Some(Self::new(kind, extent))
    }

    fn of_call(called: Called, has_succeeded: bool, unit_bytes: u64) -> Option<Self> {
        let spec = Spec::numbered(called.number).filter(|spec| spec.modifies())?;
        // The others may have dealt with their first units.
        let is_logical = spec.scope == Scope::Logical;
        if is_logical && !has_succeeded {
            return None;
        }
        let kind = match spec.name {
            _ if called.sender.transaction != 0 => Kind::Command,
            "virtual_write" => Kind::Write,
            "virtual_free" => Kind::Discard,
            "flush" => Kind::Flush,
            _ => Kind::Command,
        };
        let bytes = |units: u64| units.saturating_mul(unit_bytes * u64::from(is_logical));
        let extent = Extent {
            offset: bytes(called.address),
            len: bytes(called.count.into()),
        };
        Some(Self {
            subtype: called.number,
            transaction: called.sender.transaction,
            source: bytes(called.argument * u64::from(spec.has_source())),
            ..Self::new(kind, extent)
        })
    }
}

impl<P: Platform> Entries<P> {
    /// `None` for an entry that its reader does not see.
    pub(super) fn describe(&self, number: u64) -> Option<Logged> {
        let Entry { step, outcome, .. } = *self.entries.at(number).ok()?;
        let logged = match step {
            Step::Request(request) => outcome.and_then(|_| Logged::of_request(request))?,
            Step::Call(called) => Logged::of_call(called, outcome.is_some(), self.unit_bytes)?,
            Step::Mark(data_len) => Logged {
                data_len,
                ..Logged::new(Kind::Mark, Extent { offset: 0, len: 0 })
            },
            Step::Control(_) | Step::Abandon(_) | Step::Idle => return None,
        };
        Some(Logged { number, ..logged })
    }
}

impl<P: Platform> Log<P> {
    /// The first entry from the one numbered `from` on.
    pub fn next(&self, from: u64) -> Option<Logged> {
        (from..self.entries.len()).find_map(|number| {
            P::relax();
            self.entries.describe(number)
        })
    }

    /// Puts the data of `logged` into `out`, which is as long as that.
    pub fn read_data(&self, logged: &Logged, out: &mut [u8]) -> Result {
        let entry = self.entries.entries.at(logged.number)?;
        let extent = Extent {
            len: logged.data_len.into(),
            ..logged.extent
        };
        for (index, span) in entry
            .payloads
            .clone()
            .zip(extent.spans(self.entries.unit_bytes))
        {
            let part = out.get_mut(span.position..span.position + span.bytes.len());
            let part = part.ok_or(Error::WrongSize)?;
            match self.entries.payloads.at(index)? {
                Some(unit) => {
                    part.copy_from_slice(unit.contents().get(span.bytes).ok_or(Error::WrongSize)?)
                }
                None => part.fill(0),
            }
        }
        Ok(())
    }
}
