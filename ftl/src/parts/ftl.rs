// SPDX-License-Identifier: GPL-2.0 OR MIT

//! All that a drive asks of its FTL.

use super::{
    chunk::{self, Body, Chunk},
    command::{Call, Spec},
    sharing::{Change, ShareTable},
    store::ObjectStore,
};
use crate::model::{
    prelude::*,
    request::Command,
    upcall::{FlushRequest, Migration},
};
use core::ops::Range;

/// What one entry of a map costs the modelled firmware.
pub(crate) const ENTRY_BYTES: u64 = 4;

/// A unit that only a capacitor keeps, with its number and its offset.
pub(crate) type Waiting<'a, T> = (u64, u64, &'a Cell<T>);

/// What a zone holds.
#[derive(Clone, Copy, Default)]
pub(crate) struct ZoneFill {
    pub(crate) pages: u64,
    /// With those that wait for the rest of their page.
    pub(crate) units: u64,
    pub(crate) is_finished: bool,
    /// Which of the blocks of its first stripe has its first page.
    pub(crate) rotation: u16,
}

/// A unit's payload, the sequence number of its write, and when it is in the controller's RAM.
pub(crate) type Data<T> = (Option<T>, u64, Nanos);

/// A map from the host's units to the flash's, with the garbage collection that keeps it going.
///
/// An FTL of logical blocks needs `locate`, `write`, `discard`, `recover`, `map_bytes` and `check`.
///
/// A step reserves its memory before it changes anything. So when memory runs out, the FTL is
/// consistent, and every unit still has the data that it had.
pub(crate) trait Ftl<P: Platform> {
    /// Reads the newest copy of `unit`, if it has one.
    #[inline(always)]
    fn read(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<(Cell<P::Payload>, Nanos)>> {
        match self.locate(flash, unit) {
            Some(at) => flash.read(at, now).map(Some),
            None => Ok(None),
        }
    }

    /// What a host gets of that copy. Behind [`AnyFtl`](crate::model::registry::AnyFtl), it saves
    /// passing the whole OOB.
    #[inline(always)]
    fn read_data(
        &mut self,
        flash: &mut impl Flash<P::Payload>,
        unit: Logical,
        now: Nanos,
    ) -> Result<Option<Data<P::Payload>>> {
        let Some((cell, done)) = self.read(flash, unit, now)? else {
            return Ok(None);
        };
        let is_shared = |table: &ShareTable<P>| table.leads_to(unit, cell.oob.sequence);
        let is_wanted = !cell.is_padding()
            && (cell.oob.logical == unit || self.share_table().is_some_and(is_shared));
        ensure(is_wanted, "the map led to another unit")?;
        Ok(Some((cell.payload, cell.oob.sequence, done)))
    }

    /// Before a read of so many bytes.
    fn begin_read(&mut self, _bytes: u64) {}

    /// Where the newest copy of `unit` on flash is, at no cost. A store cannot say.
    fn locate(&self, _flash: &impl Flash<P::Payload>, _unit: Logical) -> Option<Physical> {
        None
    }

    /// Whether `unit` has data, at no cost.
    fn holds(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> bool {
        self.locate(flash, unit).is_some()
    }

    /// Whether `unit` should start a page, even if that of the `previous` must be padded.
    fn starts_page(&self, _previous: Logical, _unit: Logical) -> bool {
        false
    }

    /// Whether it gathers `unit` into a page itself.
    fn gathers(&self, _unit: Logical) -> bool {
        false
    }

    /// Writes up to a page of different units, and returns when they are durable.
    ///
    /// The payloads are taken only if it succeeds.
    fn write(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _cells: &mut [Cell<P::Payload>],
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }

    /// Forgets `units`, and returns when a record of that is on flash. It works at the RAM limit.
    fn discard(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _units: Range<u64>,
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }

    /// Makes all `changes`, or none, and returns when they are durable. They are sorted by their
    /// addresses, and `cells` are their new data. For an FTL that takes the topic `Transactions`.
    fn commit(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _changes: &[Change],
        _cells: &mut [Cell<P::Payload>],
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }

    /// The addresses that commits have given to units, if there have been any.
    fn share_table(&self) -> Option<&ShareTable<P>> {
        None
    }

    /// Programs what the FTL itself holds back, and returns when that is on flash.
    fn flush(&mut self, _flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        Ok(now)
    }

    /// Whether it holds changes that a power cut would lose, and that [`Ftl::flush`] would keep.
    fn has_unflushed(&self) -> bool {
        false
    }

    /// The RAM that the map would take in firmware.
    fn map_bytes(&self) -> u64;

    /// Fills in its levels.
    fn report(&self, _stats: &mut Stats) {}

    /// Whether the OOB of `unit` leads back to it, by its address or its stamp.
    fn maps_back(&self, flash: &impl Flash<P::Payload>, unit: Physical) -> bool {
        flash.inspect(unit).is_some_and(|oob| {
            let sharer = self
                .share_table()
                .and_then(|table| table.sharers(oob.sequence).next());
            self.locate(flash, sharer.unwrap_or(oob.logical)) == Some(unit)
        })
    }

    /// For a dump, after [`Ftl::drain`]: calls `visit` at least for each live unit that no address
    /// leads to, such as a translation page. It may read the flash.
    fn visit_live(&mut self, _flash: &mut Nand<P>, _visit: &mut dyn FnMut(Physical)) -> Result {
        Ok(())
    }

    /// Checks every invariant. Takes time in proportion to the flash in use.
    fn check(&self, flash: &impl Flash<P::Payload>) -> Result;

    /// After a time of the flash has changed, or one of its own `Timing` settings: renews its copies.
    fn set_times(&mut self, _config: &Config) {}

    // Admission: may this run now, and is there room for it?

    /// Fails with [`Error::Blocked`] if a block request must wait.
    fn admit_request(
        &self,
        _flash: &impl Flash<P::Payload>,
        _request: Command,
        _now: Nanos,
    ) -> Result {
        Ok(())
    }

    /// The same for a sub-typed command.
    fn admit_call(
        &self,
        _flash: &impl Flash<P::Payload>,
        _spec: &Spec,
        _call: &Call<'_, P::Payload>,
        _now: Nanos,
    ) -> Result {
        Ok(())
    }

    /// Whether it can take `unit` after the units that are `waiting` in the drive's buffers. If not, the
    /// drive empties them, and asks [`Ftl::has_room`]. So no buffer takes what the FTL would refuse.
    fn is_sure_of_room(&self, _unit: Logical, _waiting: impl FnOnce() -> u64) -> bool {
        true
    }

    /// Whether it can take `unit` now.
    fn has_room(&self, _flash: &impl Flash<P::Payload>, _unit: Logical) -> bool {
        true
    }

    /// How many more units it can take. The write buffer holds no more than that.
    fn free_units(&self) -> u64 {
        u64::MAX
    }

    /// The pages that a placement `stream` has left in its block on each plane, be that open or yet to be.
    fn stream_room(&self, _stream: u8) -> u64 {
        0
    }

    // Work between requests.

    /// From when on [`Ftl::advance`] has something to do.
    fn next_due(&self) -> Nanos {
        Nanos::NEVER
    }

    /// At the end of a command that the drive has `held` up, if it pads pages after a time.
    fn pause_padding(&mut self, _held: &Range<Nanos>) {}

    /// Does what falls due between the last command, at `then`, and the next, at `now`.
    fn advance(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _then: Nanos,
        _now: Nanos,
    ) -> Result {
        Ok(())
    }

    /// Does a step of the work that waits for an idle host. Returns whether there was any.
    fn idle_work(&mut self, _flash: &mut impl Flash<P::Payload>, _now: Nanos) -> Result<bool> {
        Ok(false)
    }

    // Power loss, faults and images.

    /// At power-on, before [`Ftl::recover`]: takes over from the `old` FTL what a capacitor has kept.
    fn inherit(&mut self, _old: &mut Self) {}

    /// Makes this new FTL the one that wrote `flash`, whose power may have failed in any operation,
    /// one of an earlier recovery too. Returns the highest sequence number that is not on flash.
    fn recover(&mut self, flash: &mut Nand<P>, now: Nanos) -> Result<u64>;

    /// The sequence number of the newest copy of `unit`, or 0, at no cost.
    fn sequence_of(&self, flash: &impl Flash<P::Payload>, unit: Logical) -> u64 {
        self.locate(flash, unit)
            .and_then(|at| flash.inspect(at))
            .map_or(0, |oob| oob.sequence)
    }

    /// The sequence number of the latest write, if it numbers writes itself. A read fault that is set
    /// now hits the data up to that.
    fn last_sequence(&self, _flash: &Nand<P>, of_drive: u64) -> Result<u64> {
        Ok(of_drive)
    }

    /// After a flush: programs what only a capacitor keeps, and returns when that is on flash.
    fn drain(&mut self, _flash: &mut impl Flash<P::Payload>, now: Nanos) -> Result<Nanos> {
        Ok(now)
    }

    /// Whether an OOB may hold `address`, though that is past the capacity.
    fn is_own_address(&self, _address: Logical) -> bool {
        false
    }

    /// For an image: the first unit, from the one numbered `from` on, that still waits after [`Ftl::drain`].
    fn next_waiting(&self, _from: u64) -> Option<Waiting<'_, P::Payload>> {
        None
    }

    /// Takes such a unit back, after power-on. Returns what the drive's sequence number must reach.
    fn restore_waiting(
        &mut self,
        _flash: &mut Nand<P>,
        _offset: u64,
        _cell: Cell<P::Payload>,
        _now: Nanos,
    ) -> Result<u64> {
        Err(Error::Unsupported)
    }

    /// How many kinds of chunk it adds to an image, for state that outlasts a cut and is not on flash.
    fn chunk_kinds(&self) -> u32 {
        0
    }

    /// Fills a chunk of its `kind`, from the row `from` on. Returns the row for another such chunk, if any.
    fn save_chunk(&self, _kind: u32, _from: u64, _chunk: &mut Chunk<'_>) -> Option<u64> {
        None
    }

    /// Takes such a chunk back, before power-on. Nothing in it is to be trusted.
    fn restore_chunk(
        &mut self,
        _kind: u32,
        _is_first: bool,
        _body: &mut Body<'_>,
        _memory: &mut Memory,
    ) -> chunk::Result {
        Ok(())
    }

    // Upcalls.

    /// A number that rises with each new upcall, and when requests are blocked no more.
    fn upcall_mark(&self) -> u64 {
        0
    }

    /// The first migration after the one numbered `after` that has not been acknowledged.
    fn next_migration(&self, _flash: &impl Flash<P::Payload>, _after: u64) -> Option<Migration> {
        None
    }

    /// The request for a flush that waits at `now`, if its ticket is above `after`.
    fn flush_request(&self, _after: u64, _now: Nanos) -> Option<FlushRequest> {
        None
    }

    /// Until when it blocks requests, if it does at `now`.
    fn blocked_until(&self, _now: Nanos) -> Option<Nanos> {
        None
    }

    // The interfaces whose rules the drive keeps: objects and zones.

    /// Its objects, for one command. Unless the flash `is_writable`, a read must not write.
    fn objects(&mut self, _is_writable: bool) -> Option<&mut dyn ObjectStore<P::Payload>> {
        None
    }

    /// The first zone from `from` on that is not empty.
    fn next_used_zone(&self, _from: u64) -> Option<(u64, ZoneFill)> {
        None
    }

    /// Makes it durable that `zone`, which is not full, takes no more.
    fn finish_zone(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _zone: u64,
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }

    /// Empties `zone`.
    fn reset_zone(
        &mut self,
        _flash: &mut impl Flash<P::Payload>,
        _zone: u64,
        _now: Nanos,
    ) -> Result<Nanos> {
        Err(Error::Unsupported)
    }
}
