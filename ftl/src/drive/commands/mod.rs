// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sub-typed commands, and the table of them.

mod bytes;
mod fsdv;
mod kv;
mod logical;
mod mapped;
mod nameless;
mod object;
mod raw;

use super::{controller::Direction, Command, Drive, Extent, Medium, MAX_DISCARD, MAX_TRANSFER};
use crate::model::{
    error::{Error, Result},
    flash::Geometry,
    ftls::Interface,
    memory::Platform,
    stats::Stat,
    types::{Descriptor, Nanos},
};

/// The most units in a command that has data or descriptors.
pub const MAX_UNITS: u32 = 256;
/// The live units that one listing looks at, whether it gives them or not.
const MAX_LOOKS: usize = 4096;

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
enum Manner {
    Plain,
    /// It gives up to `count` descriptors, and says how many.
    Lists,
    /// It reads for a tasklet, so its data stays in the drive.
    Internal,
    /// It keeps or changes all logical units.
    Sweeps,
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
    manner: Manner,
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

macro_rules! commands {
    ($($number:literal $name:ident $scope:ident $effect:ident $($manner:ident)?, data $data:ident, descriptors $descriptors:ident => $run:path;)*) => {
        impl Spec {
            /// Every command that is built in.
            pub const ALL: &[Self] = &[$(Self {
                number: $number,
                name: stringify!($name),
                scope: Scope::$scope,
                effect: Effect::$effect,
                data: Flow::$data,
                descriptors: Flow::$descriptors,
                manner: [$(Manner::$manner,)? Manner::Plain][0],
            },)*];

            fn run<P: Platform, F: Medium<P>>(&self, drive: &mut Drive<P, F>, call: &mut Call<'_, P::Payload>) -> Result<Nanos> {
                match self.number {
                    $($number => $run(drive, call),)*
                    _ => Err(Error::Unsupported),
                }
            }
        }
    };
}

commands! {
    1 virtual_read Logical Reads, data Out, descriptors Absent => logical::read;
    2 virtual_write Logical Writes, data In, descriptors Absent => logical::write;
    3 virtual_free Logical Frees, data Absent, descriptors Absent => logical::free;
    4 flush Logical Flushes, data Absent, descriptors Absent => logical::flush;
    5 count_mapped Logical Asks, data Absent, descriptors Absent => mapped::count;
    6 internal_read Logical Reads Internal, data Out, descriptors Absent => logical::read;
    16 nameless_write Nameless Writes, data In, descriptors Both => nameless::write;
    17 nameless_overwrite Nameless Writes, data In, descriptors Both => nameless::overwrite;
    18 physical_read Nameless Reads, data Out, descriptors Both => nameless::read;
    19 free Nameless Frees, data Absent, descriptors In => nameless::free;
    20 acknowledge Nameless Changes, data Absent, descriptors In => nameless::acknowledge;
    21 list Nameless Asks Lists, data Absent, descriptors Out => nameless::list;
    32 raw_read Raw Reads, data Out, descriptors Out => raw::read;
    33 raw_program Raw Writes, data In, descriptors In => raw::program;
    34 raw_erase Raw Changes, data Absent, descriptors Absent => raw::erase;
    48 file_read Fsdv Reads, data Out, descriptors In => fsdv::read;
    49 file_write Fsdv Writes, data In, descriptors In => fsdv::write;
    50 trim Fsdv Frees, data Absent, descriptors In => fsdv::trim;
    51 get_address Fsdv Changes, data Absent, descriptors Both => fsdv::get_address;
    52 remove_mapping Fsdv Changes, data Absent, descriptors In => fsdv::remove_mapping;
    53 map_size Fsdv Asks, data Absent, descriptors Absent => fsdv::map_size;
    54 list_physical Fsdv Asks Lists, data Absent, descriptors Out => fsdv::list;
    55 add_inodes Fsdv Changes, data Absent, descriptors In => fsdv::add_inodes;
    56 get_inodes Fsdv Asks Lists, data Absent, descriptors Out => fsdv::get_inodes;
    57 forget_inodes Fsdv Changes, data Absent, descriptors In => fsdv::forget_inodes;
    58 write_log Fsdv Writes, data In, descriptors Absent => fsdv::write_log;
    59 read_log Fsdv Reads, data Out, descriptors Absent => fsdv::read_log;
    60 clear_log Fsdv Frees, data Absent, descriptors Absent => fsdv::clear_log;
    61 request_flush Fsdv Changes, data Absent, descriptors In => fsdv::request_flush;
    62 flush_done Fsdv Changes, data Absent, descriptors Absent => fsdv::flush_done;
    63 check_flush Fsdv Asks, data Absent, descriptors Absent => fsdv::check_flush;
    64 block Fsdv Changes, data Absent, descriptors In => fsdv::block;
    65 unblock Fsdv Changes, data Absent, descriptors Absent => fsdv::unblock;
    80 object_publish Object Asks, data Out, descriptors Both => object::publish;
    81 object_subscribe Object Changes, data Absent, descriptors In => object::subscribe;
    82 object_list Object Asks Lists, data Absent, descriptors Both => object::list;
    83 object_read Object Reads, data Out, descriptors Both => object::read;
    84 object_write Object Writes, data In, descriptors Both => object::write;
    85 object_execute Object Changes, data Absent, descriptors In => object::execute;
    86 object_delete Object Frees, data Absent, descriptors In => object::delete;
    87 object_get_attributes Object Reads, data Out, descriptors Both => object::get_attributes;
    88 object_set_attributes Object Writes, data In, descriptors Both => object::set_attributes;
    89 object_internal_read Object Reads Internal, data Out, descriptors Both => object::read;
    96 kv_put KeyValue Writes, data In, descriptors Both => kv::put;
    97 kv_get KeyValue Reads, data Out, descriptors Both => kv::get;
    98 kv_delete KeyValue Frees, data Absent, descriptors Both => kv::delete;
    99 kv_undo KeyValue Changes, data Absent, descriptors Both => kv::undo;
    100 kv_snapshot KeyValue Changes Sweeps, data Absent, descriptors Absent => kv::snapshot;
    101 kv_roll_back KeyValue Changes Sweeps, data Absent, descriptors Absent => kv::roll_back;
    102 kv_drop_snapshot KeyValue Changes, data Absent, descriptors Absent => kv::drop_snapshot;
    103 kv_next_snapshot KeyValue Asks, data Absent, descriptors Absent => kv::next_snapshot;
    104 kv_merge KeyValue Changes, data Absent, descriptors Absent => kv::merge;
}

impl Spec {
    /// The command of sub-type `number`, if an FTL with `interface` has it.
    pub fn find(number: u32, interface: Interface) -> Result<&'static Self> {
        let has = |spec: &Self| match spec.scope {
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
        Self::ALL
            .iter()
            .find(|spec| spec.number == number && has(spec))
            .ok_or(Error::Unsupported)
    }

    /// A bit for each sub-type that an FTL with `interface` has.
    pub fn supported(interface: Interface) -> [u64; 4] {
        let has = |number: u32| u64::from(Self::find(number, interface).is_ok());
        [0, 64, 128, 192].map(|first| (0..64).map(|bit| has(first + bit) << bit).sum())
    }

    /// Whether it needs a descriptor that is open for writing.
    pub fn modifies(&self) -> bool {
        !matches!(self.effect, Effect::Asks | Effect::Reads)
    }

    /// Whether it gives out stored data or metadata, and so needs a descriptor that is open for reading.
    pub fn discloses(&self) -> bool {
        self.effect == Effect::Reads || self.manner == Manner::Lists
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
        self.manner == Manner::Sweeps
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
    fn request(&self, len: u64) -> Option<Command> {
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
    pub fn check_sizes(&self, geometry: &Geometry, count: u32, data_len: u64) -> Result {
        let bytes = u64::from(count) * geometry.unit_bytes;
        let count_fits = if self.effect == Effect::Flushes {
            count == 0
        } else if self.is_of_store() && self.manner != Manner::Lists {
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
        (count_fits && data_fits)
            .then_some(())
            .ok_or(Error::WrongSize)
    }

    /// Checks that `call` has the slices that this command needs, and a logical range that exists.
    /// Returns the bytes that it is about.
    fn check<T>(&self, call: &Call<'_, T>, geometry: &Geometry, capacity: u64) -> Result<u64> {
        self.check_sizes(
            geometry,
            call.count,
            call.payloads.len() as u64 * geometry.unit_bytes,
        )?;
        let bytes = self.bytes(call, geometry.unit_bytes);
        let descriptors = call.count as usize * usize::from(self.descriptors != Flow::Absent);
        let fills_payloads = !self.counts_bytes()
            || bytes.div_ceil(geometry.unit_bytes) == call.payloads.len() as u64;
        if !fills_payloads || call.descriptors.len() != descriptors {
            return Err(Error::WrongSize);
        }
        let takes_flag =
            self.scope == Scope::Nameless && matches!(self.effect, Effect::Reads | Effect::Frees);
        if call.check_metadata && !takes_flag {
            return Err(Error::WrongFlag);
        }
        let end = call.address.saturating_add(call.count.into());
        if self.scope == Scope::Logical && end > capacity / geometry.unit_bytes {
            return Err(Error::OutOfRange);
        }
        Ok(bytes)
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Carries out the command of sub-type `number`, as [`Drive::submit`] does a block request.
    ///
    /// A command that is refused changes nothing. One that runs out of memory, or of room in the
    /// remap table, may have dealt with its first `done` units.
    pub fn call(
        &mut self,
        number: u32,
        call: &mut Call<'_, P::Payload>,
        arrival: Nanos,
    ) -> Result<Nanos> {
        self.arrive(arrival);
        let now = self.now;
        self.record(|recorder| recorder.call(number, call, now));
        (call.done, call.result) = (0, 0);
        let outcome = Spec::find(number, self.config.interface).and_then(|spec| {
            let bytes = spec.check(call, &self.geometry, self.config.capacity)?;
            self.check_power()?;
            self.check_turn(spec, call)?;
            let request = spec.request(bytes);
            let finish = match self.controller {
                None => self.run_call(spec, call, bytes),
                Some(_) => {
                    self.in_firmware(request, &mut |drive| drive.run_call(spec, call, bytes))
                }
            };
            if spec.counts_bytes() && spec.data.comes_out() {
                return Ok((spec, spec.request(call.result), finish?));
            }
            Ok((spec, request, finish?))
        });
        self.record(|recorder| recorder.outcome(outcome.map(|(.., finish)| finish)));
        let (spec, request, finish) = outcome.inspect_err(|&error| self.count_error(error))?;
        if spec.manner != Manner::Lists {
            call.done = call.count;
        }

        self.meter.count(Stat::HostCommands);
        self.measure(request, self.now, finish);
        Ok(finish)
    }

    /// Its `bytes` cross the host link before its work, or after.
    fn run_call(
        &mut self,
        spec: &Spec,
        call: &mut Call<'_, P::Payload>,
        bytes: u64,
    ) -> Result<Nanos> {
        match spec.effect {
            Effect::Writes | Effect::Frees => self.begin_change()?,
            Effect::Changes => self.changes += 1,
            Effect::Asks | Effect::Reads | Effect::Flushes => {}
        }
        let finish = spec.run(self, call)?.max(self.now + self.ram);
        Ok(match spec.data {
            Flow::Absent => finish,
            Flow::Out if spec.manner == Manner::Internal => finish,
            Flow::Out if spec.counts_bytes() => self.carry(Direction::ToHost, call.result, finish),
            Flow::Out => self.carry(Direction::ToHost, bytes, finish),
            Flow::In | Flow::Both => {
                finish + (self.carry(Direction::ToDrive, bytes, self.now) - self.now)
            }
        })
    }
}
