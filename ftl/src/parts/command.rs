// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sub-typed commands: what each takes and gives, and the checks of one on its way in.

use crate::model::{
    interface::Interface,
    prelude::*,
    request::{Command, Extent, MAX_DISCARD, MAX_TRANSFER},
    settings::Topic,
};

/// The most units in a command that has data or descriptors.
pub const MAX_UNITS: u32 = 256;
/// The live units that one listing looks at, whether it gives them or not.
pub(crate) const MAX_LOOKS: usize = 4096;

/// What a command's address or names refer to, and so which FTLs have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// The block device's own units: `count` of them, from `address`.
    Logical,
    /// The names in its descriptors.
    Nameless,
    /// Units of flash.
    Raw,
    /// The logical or physical addresses in its descriptors, or the log.
    Fsdv,
    /// The object in its descriptor, from the byte at `address` on.
    Object,
    /// The key in its descriptor, or the snapshot at `address`.
    KeyValue,
}

/// Which way a command's data or descriptors go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// It has none.
    Absent,
    /// To the drive.
    In,
    /// From the drive.
    Out,
    /// There and back.
    Both,
}

impl Flow {
    /// Whether the drive reads them.
    pub fn goes_in(self) -> bool {
        matches!(self, Self::In | Self::Both)
    }

    /// Whether the drive writes them.
    pub fn comes_out(self) -> bool {
        matches!(self, Self::Out | Self::Both)
    }
}

/// What a command does to the drive, which decides who may send it and how it is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// It only asks.
    Asks,
    /// It reads data.
    Reads,
    /// It writes data.
    Writes,
    /// It frees data.
    Frees,
    /// It flushes.
    Flushes,
    /// It changes something else.
    Changes,
}

/// What sets a command apart from the others with its scope and effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Special {
    No,
    /// It gives up to `count` descriptors, and says how many.
    Lists,
    /// It reads for a tasklet, so its data stays in the drive.
    Internal,
    /// It keeps or changes all logical units.
    Sweeps,
    /// It can be a part of a transaction.
    Joins,
    /// So can this, and its `argument` is the first unit of a second range, which the first may not overlap.
    Pairs,
    /// It is about its transaction as a whole, and has no range.
    Ends,
    /// It has no range, and is in no transaction.
    Marks,
    /// It only takes time, on any FTL and in any transaction, and its `address` is none.
    Waits,
}

/// A row of the table.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// Its sub-type.
    pub number: u32,
    /// What users call it.
    pub name: &'static str,
    /// What it addresses.
    pub scope: Scope,
    /// What it does.
    pub effect: Effect,
    /// Its data: a payload for each unit.
    pub data: Flow,
    /// Its descriptors: one for each unit.
    pub descriptors: Flow,
    pub(crate) special: Special,
    /// The one FTL that has it, if its scope does not say.
    pub(crate) only: Option<&'static str>,
}

/// One command on its way through a drive.
pub struct Call<'a, T> {
    /// The first unit, if the scope is logical or raw.
    pub address: u64,
    /// For the command to interpret.
    pub argument: u64,
    /// How many units.
    pub count: u32,
    /// Whether a name counts only with the metadata that its unit was written with.
    pub check_metadata: bool,
    /// `count` of them, if the command has data.
    pub payloads: &'a mut [Option<T>],
    /// `count` of them, if the command has descriptors.
    pub descriptors: &'a mut [Descriptor],
    /// Out: how many units were dealt with. After a failure, those stand.
    pub done: u32,
    /// Out: for the command to define.
    pub result: u64,
}

fn bitmap(has: impl Fn(u32) -> bool) -> [u64; 4] {
    [0, 64, 128, 192].map(|first| (0..64).map(|bit| u64::from(has(first + bit)) << bit).sum())
}

/// For each sub-type, its place in [`Spec::ALL`], or one past the end of that.
#[allow(clippy::indexing_slicing)]
static PLACES: [u8; 256] = {
    let (mut places, mut place) = ([Spec::ALL.len() as u8; 256], 0);
    while place < Spec::ALL.len() {
        places[Spec::ALL[place].number as usize] = place as u8;
        place += 1;
    }
    places
};

impl Spec {
    /// The command of sub-type `number`, whichever FTLs have it.
    #[inline]
    pub fn numbered(number: u32) -> Option<&'static Self> {
        Self::ALL.get(usize::from(*PLACES.get(number as usize)?))
    }

    /// The command of sub-type `number`, if an FTL with `interface` has it.
    #[inline(always)]
    pub fn find(number: u32, interface: Interface) -> Result<&'static Self> {
        let has = |spec: &Self| match spec.scope {
            _ if spec.special == Special::Waits => true,
            _ if spec.needs_transactions() => interface == Interface::Block,
            // The kernel keeps its own write pointers, and would not see these move.
            Scope::Logical if interface == Interface::Zoned => {
                !matches!(spec.effect, Effect::Writes | Effect::Frees)
            }
            Scope::Logical if interface == Interface::Object => spec.effect == Effect::Flushes,
            // It has no map to count in.
            Scope::Logical if interface == Interface::KeyValue => spec.effect != Effect::Asks,
            Scope::Logical => interface != Interface::Raw,
            Scope::Object => interface == Interface::Object,
            Scope::KeyValue => interface == Interface::KeyValue,
            Scope::Nameless => interface == Interface::Nameless,
            Scope::Raw => interface == Interface::Raw,
            Scope::Fsdv => interface == Interface::Fsdv,
        };
        let spec = Self::numbered(number).filter(|spec| has(spec));
        spec.ok_or(Error::Unsupported)
    }

    /// The same for one drive, since an extension's command may be for one FTL.
    #[inline(always)]
    pub fn of(number: u32, config: &Config) -> Result<&'static Self> {
        let spec = Self::find(number, config.interface)?;
        let is_own = spec.only.is_none_or(|ftl| ftl == config.ftl.name)
            && (!spec.needs_transactions() || config.takes(Topic::Transactions));
        is_own.then_some(spec).ok_or(Error::Unsupported)
    }

    /// A bit for each sub-type that [`Spec::find`] finds.
    pub fn supported(interface: Interface) -> [u64; 4] {
        bitmap(|number| Self::find(number, interface).is_ok())
    }

    /// A bit for each sub-type that a drive has.
    pub fn supported_by(config: &Config) -> [u64; 4] {
        bitmap(|number| Self::of(number, config).is_ok())
    }

    /// Whether it needs a descriptor that is open for writing.
    pub fn modifies(&self) -> bool {
        !matches!(self.effect, Effect::Asks | Effect::Reads)
    }

    /// Whether it gives out stored data or metadata, and so needs a descriptor that is open for reading.
    pub fn discloses(&self) -> bool {
        self.effect == Effect::Reads || self.special == Special::Lists
    }

    /// Whether a de-virtualizer's turn can make it wait. With the turn's ticket as its `argument` it passes.
    pub fn can_be_blocked(&self, argument: u64) -> bool {
        argument == 0
            && matches!(self.effect, Effect::Reads | Effect::Writes | Effect::Frees)
            && (self.scope == Scope::Logical || self.descriptors == Flow::In)
    }

    /// Whether its data is any number of bytes, in as many payloads as those fill. Its one descriptor
    /// then has that number as its ticket, and if the data comes out, the result says how much has.
    pub fn counts_bytes(&self) -> bool {
        self.is_of_store() && self.data != Flow::Absent
    }

    /// Whether it is about the whole block device, whose page cache must then agree with it.
    pub fn covers_all_blocks(&self) -> bool {
        self.special == Special::Sweeps
    }

    /// Whether its `argument` is the first of `count` logical units that it takes its data from.
    pub fn has_source(&self) -> bool {
        self.special == Special::Pairs
    }

    /// Whether its `count` is 0.
    pub fn has_no_range(&self) -> bool {
        self.effect == Effect::Flushes
            || matches!(
                self.special,
                Special::Ends | Special::Marks | Special::Waits
            )
    }

    /// Whether it may name a transaction.
    pub fn takes_transaction(&self) -> bool {
        matches!(
            self.special,
            Special::Joins | Special::Pairs | Special::Ends | Special::Waits
        )
    }

    /// Whether only an FTL with transactions has it.
    pub fn needs_transactions(&self) -> bool {
        matches!(
            self.special,
            Special::Pairs | Special::Ends | Special::Marks
        )
    }

    fn is_of_store(&self) -> bool {
        matches!(self.scope, Scope::Object | Scope::KeyValue)
    }

    /// The bytes that `call` is about, before it has run.
    fn bytes<T>(&self, call: &Call<'_, T>, unit_bytes: u64) -> u64 {
        match call.descriptors.first() {
            Some(unit) if self.counts_bytes() => unit.ticket,
            _ if self.is_of_store() => 0,
            _ => u64::from(call.count) * unit_bytes,
        }
    }

    /// The block request that it counts as, if it is for so many bytes.
    pub(crate) fn request(&self, len: u64) -> Option<Command> {
        let extent = Extent { offset: 0, len };
        match self.effect {
            Effect::Reads => Some(Command::Read(extent)),
            Effect::Writes => Some(Command::Write(extent)),
            Effect::Frees => Some(Command::Discard(extent)),
            Effect::Flushes => Some(Command::Flush),
            Effect::Asks | Effect::Changes => None,
        }
    }

    /// Checks a command's sizes, before any memory is taken for it.
    #[inline(always)]
    pub fn check_sizes(&self, geometry: &Geometry, count: u32, data_len: u64) -> Result {
        let bytes = u64::from(count) * geometry.unit_bytes;
        let count_fits = if self.has_no_range() {
            count == 0
        } else if self.is_of_store() && self.special != Special::Lists {
            count == 1
        } else if self.data == Flow::Absent && self.descriptors == Flow::Absent {
            (1..=MAX_DISCARD).contains(&bytes)
        } else {
            (1..=MAX_UNITS).contains(&count) && bytes <= MAX_TRANSFER
        };
        let data_fits = match self.data {
            Flow::Absent => data_len == 0,
            _ if self.counts_bytes() => data_len <= MAX_TRANSFER,
            _ => data_len == bytes,
        };
        require(count_fits && data_fits, Error::WrongSize)
    }

    /// Checks that `call` has the slices that this command needs, and a logical range that exists.
    /// Returns the bytes that it is about.
    pub(crate) fn check<T>(
        &self,
        call: &Call<'_, T>,
        geometry: &Geometry,
        capacity: u64,
    ) -> Result<u64> {
        let data_len = call.payloads.len() as u64 * geometry.unit_bytes;
        self.check_sizes(geometry, call.count, data_len)?;
        let bytes = self.bytes(call, geometry.unit_bytes);
        let descriptors = call.count as usize * usize::from(self.descriptors != Flow::Absent);
        let fills_payloads = !self.counts_bytes()
            || bytes.div_ceil(geometry.unit_bytes) == call.payloads.len() as u64;
        require(fills_payloads, Error::WrongSize)?;
        require(call.descriptors.len() == descriptors, Error::WrongSize)?;
        let takes_flag =
            self.scope == Scope::Nameless && matches!(self.effect, Effect::Reads | Effect::Frees);
        require(takes_flag || !call.check_metadata, Error::WrongFlag)?;
        let source = self.has_source().then_some(call.argument);
        let end = call
            .address
            .max(source.unwrap_or(0))
            .saturating_add(call.count.into());
        let has_address = self.scope == Scope::Logical && self.special != Special::Waits;
        if has_address && end > capacity / geometry.unit_bytes {
            return Err(Error::OutOfRange);
        }
        let is_apart = source.is_none_or(|first| first.abs_diff(call.address) >= call.count.into());
        require(is_apart, Error::Overlap).map(|()| bytes)
    }
}
