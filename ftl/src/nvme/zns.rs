// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The Zoned Namespace command set. The drive has the state machine.

use super::{
    fields::{deliver, Fields},
    namespace::Task,
    status::{check, Failure, Outcome},
    Backend, Status,
};
use crate::model::{
    drive::{zones::rules, Command, Condition, Control, NoData, Zone, ZoneAction},
    memory::Bytes,
    prelude::*,
};

/// The size of a report's header, and of each zone's descriptor.
const ROW_BYTES: usize = 64;
/// The zones that are looked at in one hold of the device's lock.
const BATCH: u64 = 1024;

/// What the filters of a report select, from 1 on.
const FILTERS: [Condition; 7] = [
    Condition::Empty,
    Condition::ImplicitlyOpen,
    Condition::ExplicitlyOpen,
    Condition::Closed,
    Condition::Full,
    Condition::ReadOnly,
    Condition::Offline,
];

impl<P: Platform<Payload: Bytes>, D: Backend<P>> Task<'_, P, D> {
    /// The zone with the command's starting LBA.
    fn named_zone(&self) -> Result<Zone, Status> {
        let offset = self.namespace.extent(self.entry.qword(10), 1)?.offset;
        let zone = self.device.with_drive(|drive, _| drive.zone_with(offset));
        zone.ok_or(Status::LBA_OUT_OF_RANGE)
    }

    /// Shows the zones from the one numbered `from` on to `visit`. Returns the first for which that says true.
    #[inline(never)]
    fn find_zone(&self, from: u64, visit: &mut dyn FnMut(&Zone) -> bool) -> Option<Zone> {
        (from..).step_by(BATCH as usize).find_map(|first| {
            P::relax();
            self.device.with_drive(|drive, _| {
                let mut zones = (first..first + BATCH).map(|index| drive.zone(index));
                zones.find(|zone| zone.as_ref().is_none_or(&mut *visit))
            })
        })?
    }

    #[inline(never)]
    pub(super) fn manage_zones(&mut self) -> Outcome {
        use Condition::*;
        // With the zones that Select All means. The drive has no action for taking one offline.
        let (action, selected): (_, &[_]) = match self.entry.bits(13, 7, 0) {
            1 => (Some(ZoneAction::Close), &[ImplicitlyOpen, ExplicitlyOpen]),
            2 => (
                Some(ZoneAction::Finish),
                &[ImplicitlyOpen, ExplicitlyOpen, Closed],
            ),
            3 => (Some(ZoneAction::Open), &[Closed]),
            4 => (Some(ZoneAction::Reset), &[]),
            5 => (None, &[ReadOnly]),
            _ => return Err(Status::INVALID_FIELD.into()),
        };
        // It asks for a zone random write area.
        check(!self.entry.bit(13, 9), Status::INVALID_FIELD)?;
        self.expect_bytes(0)?;
        self.expect_power()?;
        if !self.entry.bit(13, 8) {
            let zone = self.named_zone()?;
            let is_start = zone.start >> self.namespace.block_shift == self.entry.qword(10);
            check(is_start, Status::INVALID_FIELD)?;
            return self.change_zone(action, &zone);
        }
        match action {
            Some(ZoneAction::Reset) => {
                return self.submit(Command::Zone(ZoneAction::ResetAll, 0), 0, &mut NoData)
            }
            Some(ZoneAction::Open) => self.expect_room_to_open_all()?,
            _ => {}
        }
        // The open zones go first, since the drive opens a closed one to finish it.
        for &condition in selected {
            let mut from = 0;
            while let Some(zone) = self.find_zone(from, &mut |it| it.condition == condition) {
                self.change_zone(action, &zone)?;
                from = zone.start / zone.size + 1;
            }
        }
        Ok(())
    }

    /// Opening all closed zones opens none, unless they all can be open.
    fn expect_room_to_open_all(&self) -> Outcome {
        let layout = self.device.with_drive(|drive, _| drive.config.zones);
        let (most, mut active) = (layout.map_or(0, |layout| layout.max_open), 0);
        self.find_zone(0, &mut |zone| {
            active += u64::from(zone.condition.is_active());
            false
        });
        Ok(require(most == 0 || active <= most, Error::TooManyOpen)?)
    }

    /// Without an `action`, takes `zone` offline.
    fn change_zone(&mut self, action: Option<ZoneAction>, zone: &Zone) -> Outcome {
        let Some(action) = action else {
            check(zone.condition.has_failed(), Status::INVALID_TRANSITION)?;
            let control = Control::ZoneOffline(zone.start);
            self.device
                .with_drive(|drive, now| drive.control(control, now))?;
            return Ok(());
        };
        let outcome = self.submit(Command::Zone(action, zone.start), 0, &mut NoData);
        outcome.map_err(|failure| match failure.error {
            Some(rules::FULL | rules::READ_ONLY | rules::OFFLINE) => Failure {
                status: Status::INVALID_TRANSITION,
                ..failure
            },
            _ => failure,
        })
    }

    /// It answers without power too, since Linux drops a disk whose zones it cannot list.
    #[inline(never)]
    pub(super) fn report_zones(&mut self) -> Outcome {
        let (entry, shift) = (self.entry, self.namespace.block_shift);
        // An extended report needs descriptor extensions.
        check(entry.bits(13, 7, 0) == 0, Status::INVALID_FIELD)?;
        let filter = (entry.bits(13, 15, 8) as usize).checked_sub(1);
        let filter = filter.map(|index| FILTERS.get(index).ok_or(Status::INVALID_FIELD));
        let (filter, is_partial) = (filter.transpose()?, entry.bit(13, 16));
        let first = self.named_zone()?;
        self.expect_bytes(entry.stated_bytes(12))?;

        let room = (self.buffer.size() / ROW_BYTES).saturating_sub(1) as u64;
        let left = (self.namespace.bytes - first.start) / first.size;
        let mut report = P::array::<u8>((room.min(left) as usize + 1) * ROW_BYTES)?;
        let (mut fields, mut count) = (Fields(&mut report), 0);
        self.find_zone(first.start / first.size, &mut |zone| {
            if filter.is_none_or(|&wanted| wanted == zone.condition) {
                count += 1;
                let at = count as usize * ROW_BYTES;
                let write_pointer = zone.write_pointer.min(zone.start + zone.capacity);
                // Sequential Write Required.
                fields.bytes(at, &[2, (zone.condition as u8) << 4]);
                fields.put(at + 8, 8, zone.capacity >> shift);
                fields.put(at + 16, 8, zone.start >> shift);
                fields.put(at + 24, 8, write_pointer >> shift);
            }
            count >= room && (is_partial || filter.is_none())
        });
        let count = match (is_partial, filter) {
            (true, _) => count.min(room),
            (false, None) => left,
            (false, Some(_)) => count,
        };
        fields.put(0, 8, count);
        Ok(deliver(self.buffer, &report)?)
    }
}
