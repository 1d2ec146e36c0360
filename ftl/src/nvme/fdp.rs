// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Flexible Data Placement, on a drive's placement streams.
//!
//! A drive is an endurance group with one reclaim group. Its stream `n` is the reclaim unit handle, the placement
//! handle and the placement identifier `n - 1`. A reclaim unit is a block on each plane.

use super::{
    controller::AdminTask,
    fields::{deliver, Fields, PAGE_BYTES},
    logs::{FDP_CONFIGURATIONS, FDP_STATISTICS, FDP_USAGE},
    namespace::{Task, DATA_PLACEMENT},
    status::{check, Outcome},
    Backend, Member, Status,
};
use crate::model::{memory::Bytes, parts::ftl::Ftl, prelude::*};

/// The one type of event: a write has named a placement identifier that does not exist.
const INVALID_PLACEMENT: u8 = 3;
/// Garbage collection keeps data in its stream.
const PERSISTENTLY_ISOLATED: u64 = 2;

impl<P: Platform<Payload: Bytes>, D: Backend<P>> Task<'_, P, D> {
    /// The specification has such a write succeed, with a handle of the controller's choice.
    #[inline(never)]
    pub(super) fn misplaced_write(&mut self) -> Outcome {
        let extent = self.namespace.transfer(self.entry, self.buffer.size())?;
        self.transfer(self.namespace.write(self.entry, extent), 1)?;
        self.log_misplacement();
        Ok(())
    }

    pub(super) fn log_misplacement(&self) {
        let identifier = self.entry.bits(13, 31, 16) as u16;
        self.device
            .with_drive(|drive, _| drive.meter.misplaced.add(identifier));
    }

    /// I/O Management Receive.
    #[inline(never)]
    pub(super) fn handle_status(&mut self) -> Outcome {
        let (handles, shift) = (self.namespace.handles, self.namespace.block_shift);
        check(handles > 0, Status::FDP_DISABLED)?;
        match self.entry.bits(10, 7, 0) {
            0 => return Ok(()),
            1 => self.expect_bytes(self.entry.stated_bytes(11))?,
            _ => return Err(Status::INVALID_FIELD.into()),
        }
        let mut bytes = P::array::<u8>(16 + 32 * usize::from(handles))?;
        let mut out = Fields(&mut bytes);
        out.put(14, 2, handles.into());
        self.device.with_drive(|drive, _| {
            for (at, handle) in (16..).step_by(32).zip(0..handles) {
                let room = drive.ftl.stream_room(handle + 1) * drive.geometry.page_bytes();
                out.bytes(at, &[handle, 0, handle, 0]);
                out.put(at + 8, 8, room >> shift); // RUAMW
            }
        });
        Ok(deliver(self.buffer, &bytes)?)
    }
}

impl<'a, P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'a, P, D> {
    /// Those of the drive of `member`. Without any, FDP is disabled there.
    pub(super) fn handles(&self, member: &Member<'a, D>) -> Outcome<u64> {
        let mut handles = 0;
        self.visit(Some(member), &mut |drive, _| {
            handles = drive.config.streams();
            Ok(())
        })?;
        Ok(handles)
    }

    /// Returns the length of the `page`.
    #[inline(never)]
    pub(super) fn fdp_log(
        &self,
        page: u8,
        group: &Member<'a, D>,
        out: &mut Fields<'_>,
    ) -> Outcome<usize> {
        let handles = self.handles(group)?;
        check(handles > 0, Status::FDP_DISABLED)?;
        let count = handles as usize;
        match page {
            FDP_CONFIGURATIONS => {
                let size = (64 + 4 * handles).next_multiple_of(8);
                out.put(4, 4, 16 + size);
                out.put(16, 2, size);
                out.put(20, 4, 1); // Reclaim groups
                out.put(24, 2, handles);
                out.put(26, 2, handles - 1); // MAXPIDS
                out.put(28, 4, 1); // Namespaces
                (0..count).for_each(|handle| out.put(80 + 4 * handle, 1, PERSISTENTLY_ISOLATED));
                self.visit(Some(group), &mut |drive, _| {
                    let (geometry, has_cache) =
                        (&drive.geometry, drive.config.settings.get(Key::WriteCache));
                    out.put(18, 1, 0x80 | (has_cache << 4)); // FDPA: valid
                    let pages = geometry.planes * geometry.pages_per_block;
                    out.put(32, 8, pages * geometry.page_bytes()); // RUNS
                    Ok(())
                })?;
                Ok(16 + size as usize)
            }
            FDP_USAGE => {
                out.put(0, 2, handles);
                // Each is the host's choice.
                (0..count).for_each(|handle| out.put(8 + 8 * handle, 1, 1));
                Ok(8 + 8 * count)
            }
            FDP_STATISTICS => {
                let health = self.health(Some(group))?;
                out.put(0, 16, health.bytes_written);
                out.put(16, 16, health.media_written);
                out.put(32, 16, health.media_erased);
                Ok(64)
            }
            // The host's events.
            _ if self.entry.bit(10, 8) => {
                self.visit(Some(group), &mut |drive, _| {
                    for (count, &identifier) in (1..).zip(drive.meter.misplaced.latest()) {
                        out.put(0, 4, count as u64);
                        // The identifier, the NSID and the handle, which is 0, are valid.
                        out.bytes(64 * count, &[INVALID_PLACEMENT, 0b111]);
                        out.put(64 * count + 2, 2, identifier.into());
                        out.put(64 * count + 12, 4, group.group.into());
                    }
                    Ok(())
                })?;
                Ok(PAGE_BYTES)
            }
            // The controller has none of its own.
            _ => Ok(PAGE_BYTES),
        }
    }

    /// The namespace of a command about the FDP Events feature, and the bit of its placement handle.
    fn event_handle(&self) -> Outcome<(Member<'a, D>, u32)> {
        let (member, handle) = (self.member()?, self.entry.bits(11, 15, 0));
        let handles = self.handles(&member)?;
        check(handles > 0, Status::FDP_DISABLED)?;
        check(u64::from(handle) < handles, Status::INVALID_FIELD)?;
        Ok((member, 1 << handle))
    }

    /// Lists the types of event, and returns how many there are.
    pub(super) fn get_fdp_events(&mut self, is_current: bool) -> Outcome<u32> {
        let ((member, bit), mut is_enabled) = (self.event_handle()?, false);
        check(self.buffer.size() >= 2, Status::DATA_LENGTH)?;
        self.visit(Some(&member), &mut |drive, _| {
            is_enabled = is_current && drive.meter.misplaced.enabled & bit != 0;
            Ok(())
        })?;
        deliver(self.buffer, &[INVALID_PLACEMENT, is_enabled.into()])?;
        Ok(1)
    }

    pub(super) fn set_fdp_events(&mut self) -> Outcome {
        let ((member, bit), count) = (self.event_handle()?, self.entry.bits(11, 23, 16) as usize);
        check(count <= self.buffer.size(), Status::DATA_LENGTH)?;
        if count == 0 {
            return Ok(());
        }
        let mut types = P::array::<u8>(count)?;
        self.buffer.read(0, &mut types)?;
        let are_known = types.iter().all(|&kind| kind == INVALID_PLACEMENT);
        check(are_known, Status::INVALID_FIELD)?;
        let wanted = bit * self.entry.bits(12, 0, 0);
        self.visit(Some(&member), &mut |drive, _| {
            let enabled = &mut drive.meter.misplaced.enabled;
            *enabled = (*enabled & !bit) | wanted;
            Ok(())
        })
    }

    /// For a command of the Identify directive, which has one operation each way. Returns whether the
    /// namespace has data placement.
    fn identify_directive(&self) -> Outcome<bool> {
        let member = self.member()?;
        check(self.entry.bits(11, 15, 0) == 1, Status::INVALID_FIELD)?;
        Ok(self.handles(&member)? > 0)
    }

    #[inline(never)]
    pub(super) fn receive_directive(&mut self) -> Outcome {
        let is_enabled = self.identify_directive()?;
        self.expect_bytes(self.entry.stated_bytes(10))?;
        let (mut bytes, placement) = ([0; 65], 1 << DATA_PLACEMENT);
        let mut out = Fields(&mut bytes);
        out.put(0, 1, 1 | placement); // Supported
        out.put(32, 1, 1 | (placement * u64::from(is_enabled)));
        out.put(64, 1, placement); // It outlasts a reset.
        Ok(deliver(self.buffer, &bytes)?)
    }

    /// Data placement is enabled wherever FDP is, and stays so.
    pub(super) fn send_directive(&mut self) -> Outcome {
        let is_enabled = self.identify_directive()?;
        let is_placement = self.entry.bits(12, 15, 8) == DATA_PLACEMENT;
        check(is_placement, Status::INVALID_FIELD)?;
        check(is_enabled, Status::FDP_DISABLED)?;
        Ok(check(self.entry.bit(12, 0), Status::INVALID_FIELD)?)
    }
}
