// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Format NVM: frees all logical blocks, or resets all zones, and then changes the sector size.

use super::{
    controller::AdminTask,
    entry::ALL_NAMESPACES,
    namespace::{call, pieces},
    status::{check, Outcome},
    Backend, Member, Status,
};
use crate::model::{
    drive::{Command, Control, Drive, Extent, NoData, ZoneAction, MAX_DISCARD},
    interface::Interface,
    memory::Bytes,
    prelude::*,
    types::SECTOR_BYTES,
};

/// The sub-type that frees units, which a drive with `discard=0` has too.
const VIRTUAL_FREE: u32 = 3;

/// The logical block sizes of a namespace, by the index of their LBA format.
pub(super) fn block_sizes(config: &Config) -> impl Iterator<Item = u64> {
    let usual = [SECTOR_BYTES, config.geometry.unit_bytes];
    let usual = (config.interface == Interface::Block).then_some(usual);
    let own = Some(config.logical_block_size());
    let own = own.filter(|own| usual.is_none_or(|usual| !usual.contains(own)));
    usual.into_iter().flatten().chain(own)
}

/// The block size of the LBA format at `index`, if `drive` can be formatted so now.
fn admit<P: Platform>(drive: &Drive<P>, index: u32) -> Outcome<u64> {
    // The others keep data that no logical block leads to: names, objects, or old versions.
    let can_erase = matches!(drive.config.interface, Interface::Block | Interface::Zoned);
    let bytes = block_sizes(&drive.config).nth(index as usize);
    let bytes = bytes.filter(|_| can_erase && !drive.has_failed_zones());
    let bytes = bytes.ok_or(Status::INVALID_FORMAT)?;
    require(drive.flash.is_on(), Error::PowerOff)?;
    require(!drive.flash.is_worn_out(), Error::ReadOnly)?;
    if bytes != drive.config.logical_block_size() {
        drive.admit_sector_size(bytes)?;
    }
    Ok(bytes)
}

impl<'a, P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'a, P, D> {
    #[inline(never)]
    pub(super) fn format(&mut self) -> Outcome {
        let entry = self.entry;
        let is_for_all = entry.nsid() == ALL_NAMESPACES;
        let member = (!is_for_all).then(|| self.member()).transpose()?;
        self.expect_bytes(0)?;
        // Any format is a user data erase, and there is no key for a cryptographic one.
        check(entry.bits(10, 11, 9) <= 1, Status::INVALID_FIELD)?;
        // Protection information.
        check(entry.bits(10, 7, 5) == 0, Status::INVALID_FORMAT)?;
        let index = entry.bits(10, 3, 0) | (entry.bits(10, 13, 12) << 4);
        self.visit(member.as_ref(), &mut |drive, _| {
            admit(drive, index).map(drop)
        })?;
        match member {
            Some(member) => self.format_one(&member, index),
            None => self.groups().try_for_each(|it| self.format_one(&it, index)),
        }
    }

    fn format_one(&self, member: &Member<'a, D>, index: u32) -> Outcome {
        let mut blocks = Extent { offset: 0, len: 0 };
        self.visit(Some(member), &mut |drive, now| {
            if drive.config.zones.is_some() {
                drive.submit_dyn(Command::Zone(ZoneAction::ResetAll, 0), &mut NoData, now)?;
            } else {
                blocks.len = drive.config.capacity;
            }
            Ok(())
        })?;
        for piece in pieces(blocks, MAX_DISCARD) {
            P::relax();
            self.visit(Some(member), &mut |drive, now| {
                let unit_bytes = drive.geometry.unit_bytes;
                let units = (piece.offset / unit_bytes, piece.len / unit_bytes);
                call(drive, VIRTUAL_FREE, units, (&mut [], &mut []), now)?;
                Ok(())
            })?;
        }
        self.visit(Some(member), &mut |drive, now| {
            // So that no crash state has the old data back.
            drive.submit_dyn(Command::Flush, &mut NoData, now)?;
            let bytes = admit(drive, index)?;
            if bytes != drive.config.logical_block_size() {
                drive.control(Control::SectorSize(bytes), now)?;
            }
            Ok(())
        })
    }
}
