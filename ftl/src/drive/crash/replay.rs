// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sending the entries of a crash log to a drive again, less what was lost.

use super::{
    entries::{digest, Called, Entries, Entry, Request, Step},
    Logged, Loss,
};
use crate::model::{
    drive::{
        commands::{Call, Effect, Scope, Spec},
        survivors::mix_sectors,
        Command, Drive, Extent, HostData, Span, ZoneAction,
    },
    prelude::*,
    types::SECTOR_BYTES,
};
use core::ops::Range;

const DIVERGED: Error = Error::Corrupt("the replay of a crash log differs from what was logged");

/// Those that are still to come.
pub(super) struct Losses<'a>(pub(super) &'a [Loss]);

impl<'a> Losses<'a> {
    fn take(&mut self, entry: u64) -> &'a [Loss] {
        let count = self.0.iter().take_while(|loss| loss.entry == entry).count();
        let taken;
        (taken, self.0) = self.0.split_at(count);
        taken
    }
}

/// A write's data, from a function of its units. Only the bytes of the request are taken, since the rest of a
/// logged unit may be that of a write which was lost.
struct Units<'a, P: Platform> {
    unit: &'a mut dyn FnMut(Logical) -> Result<Option<P::Payload>>,
    unit_bytes: u64,
}

impl<P: Platform> HostData<P::Payload> for Units<'_, P> {
    fn supply(&mut self, span: &Span, old: Option<&P::Payload>) -> Result<Option<P::Payload>> {
        let new = (self.unit)(span.unit)?;
        if span.bytes.len() as u64 == self.unit_bytes {
            return Ok(new);
        }
        mix_sectors::<P>(old, new.as_ref(), self.unit_bytes, |at| {
            span.bytes.contains(&at)
        })
        .map(Some)
    }

    fn accept(&mut self, _: &Span, _: Option<P::Payload>) {}
}

fn submit<P: Platform>(
    drive: &mut Drive<P>,
    command: Command,
    mut unit: impl FnMut(Logical) -> Result<Option<P::Payload>>,
    arrival: Nanos,
) -> Result<Nanos> {
    let data = &mut Units::<P> {
        unit: &mut unit,
        unit_bytes: drive.geometry.unit_bytes,
    };
    drive.submit_dyn(command, data, arrival)
}

/// A drive that had lost those writes would have had no room for the later ones.
fn as_impossible(error: Error) -> Error {
    use Error::*;
    match error {
        TooManyActive | TooManyOpen | Full | RemapFull | NoSpare | TooManySharers | Zone(_) => {
            NoSuchState
        }
        _ => error,
    }
}

/// Gives the units of `extents` in `to` the data that they have in `from`.
pub(super) fn copy_blocks<P: Platform>(
    from: &mut Drive<P>,
    to: &mut Drive<P>,
    extents: impl Iterator<Item = Extent>,
) -> Result {
    let len = from.geometry.unit_bytes;
    for Span { unit, .. } in extents.flat_map(|extent| extent.spans(len)) {
        P::relax();
        let extent = Extent {
            offset: unit.0 * len,
            len,
        };
        match from.fetch(unit)? {
            Some((payload, _)) => {
                submit(to, Command::Write(extent), |_| Ok(payload.clone()), to.now)
            }
            None => to.zero(extent),
        }
        .map_err(as_impossible)?;
    }
    Ok(())
}

impl<P: Platform> Entries<P> {
    /// Fails unless each of `lost` is whole sectors of a write before `point`, or a whole discard, in their order.
    pub(super) fn check_losses(&self, point: u64, lost: &[Loss]) -> Result {
        require(point <= self.len(), Error::OutOfRange)?;
        require(lost.is_empty() || !self.is_opaque, Error::Unsupported)?;
        let mut earliest = (0, 0);
        for loss in lost {
            P::relax();
            let logged = self
                .describe(loss.entry)
                .filter(|logged| logged.kind.can_be_lost());
            let Logged { kind, extent, .. } = logged.ok_or(Error::WrongLoss)?;
            // Names may have taken the space that it freed.
            require(kind.writes() || !self.has_names, Error::Unsupported)?;
            let end = loss.offset.saturating_add(loss.len);
            let is_part = loss.offset >= extent.offset
                && end <= extent.offset + extent.len
                && (loss.offset | loss.len) % SECTOR_BYTES == 0;
            let is_in_order = loss.entry < point && (loss.entry, loss.offset) >= earliest;
            let fits = if kind.writes() {
                is_part
            } else {
                loss.extent() == extent
            };
            require(fits && is_in_order, Error::WrongLoss)?;
            earliest = (loss.entry, end);
        }
        Ok(())
    }

    /// Sends the entries with these `numbers`. Without `losses`, the drive is as the logged one was, and must answer as that did.
    pub(super) fn replay(
        &self,
        drive: &mut Drive<P>,
        numbers: Range<u64>,
        mut losses: Option<Losses<'_>>,
    ) -> Result {
        for number in numbers {
            P::relax();
            let entry = self.entries.at(number)?;
            let Some(losses) = &mut losses else {
                match self.send(drive, entry) {
                    Err(error) if error.is_shortage() => return Err(error),
                    outcome if self.describe(number).is_some() => {
                        require(outcome.ok() == entry.outcome, DIVERGED)?
                    }
                    _ => {}
                }
                continue;
            };
            match (self.describe(number), losses.take(number)) {
                (Some(logged), lost @ [_, ..]) => self.send_rest(drive, entry, logged, lost),
                _ => self.send_after_loss(drive, entry),
            }
            .map_err(as_impossible)?;
        }
        Ok(())
    }

    /// Returns what the entry's own outcome would be.
    fn send(&self, drive: &mut Drive<P>, entry: &Entry) -> Result<u64> {
        match entry.step {
            Step::Request(request) => {
                (drive.temperature, drive.stream) = (request.temperature, request.stream);
                let command = match request.command {
                    // So that it cannot land anywhere else.
                    Command::Append(extent) if entry.outcome.is_some() => Command::Write(Extent {
                        offset: request.write_pointer,
                        ..extent
                    }),
                    command => command,
                };
                let offset = command.extent().map_or(0, |extent| extent.offset);
                self.write(drive, command, entry, offset)?;
            }
            Step::Call(called) => return self.call(drive, called, entry),
            Step::Control(control) => drop(drive.control(control, entry.arrival)?),
            Step::Abandon(sender) => drive.abandon(sender, entry.arrival),
            Step::Idle => drive.advance(entry.arrival),
            Step::Mark(_) => {}
        }
        Ok(0)
    }

    /// Sends `command` with the data of `entry`, which begins at the byte `offset`.
    fn write(&self, drive: &mut Drive<P>, command: Command, entry: &Entry, offset: u64) -> Result {
        let unit = |Logical(unit)| {
            let index = (entry.payloads.start + unit).wrapping_sub(offset / self.unit_bytes);
            // A write that failed has only its first units.
            require(entry.payloads.contains(&index), Error::WrongSize)?;
            self.payloads.at(index).cloned()
        };
        submit(drive, command, unit, entry.arrival).map(drop)
    }

    fn call(&self, drive: &mut Drive<P>, called: Called, entry: &Entry) -> Result<u64> {
        let mut payloads = self.payloads.copy(entry.payloads.clone())?;
        let mut descriptors = self.descriptors.copy(entry.descriptors.clone())?;
        let mut call = Call {
            address: called.address,
            argument: called.argument,
            count: called.count,
            check_metadata: called.check_metadata,
            payloads: &mut payloads,
            descriptors: &mut descriptors,
            done: 0,
            result: 0,
        };
        drive.call_from(called.sender, called.number, &mut call, entry.arrival)?;
        Ok(digest(&call))
    }

    /// Sends what is not `lost` of a write.
    fn send_rest(
        &self,
        drive: &mut Drive<P>,
        entry: &Entry,
        logged: Logged,
        lost: &[Loss],
    ) -> Result {
        let Extent { offset: first, len } = logged.extent;
        let mut offset = first;
        for gap in lost.iter().map(Loss::extent).chain([Extent {
            offset: first + len,
            len: 0,
        }]) {
            if gap.offset > offset {
                let len = gap.offset - offset;
                self.write(drive, Command::Write(Extent { offset, len }), entry, first)?;
            }
            offset = gap.offset + gap.len;
        }
        Ok(())
    }

    /// Sends an entry to a drive that differs from the logged one. Only the logical blocks must come out right.
    fn send_after_loss(&self, drive: &mut Drive<P>, entry: &Entry) -> Result {
        let is_needed = match entry.step {
            Step::Call(called) => match Spec::numbered(called.number) {
                Some(spec) if spec.scope == Scope::Logical => spec.modifies(),
                Some(spec) if spec.effect == Effect::Writes => return Ok(()),
                _ => false,
            },
            Step::Request(Request { command, .. }) => !matches!(
                command,
                Command::Read(_) | Command::Zone(ZoneAction::Open | ZoneAction::Close, _)
            ),
            _ => false,
        };
        match self.send(drive, entry) {
            Err(error) if error.is_shortage() || is_needed && entry.outcome.is_some() => Err(error),
            _ => Ok(()),
        }
    }
}
