// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Get Log Page, and the pages about the controller itself.

use super::{
    controller::AdminTask,
    entry::{admin, io},
    fields::{deliver, Fields, PAGE_BYTES},
    status::{check, Outcome},
    vendor, Admin, Backend, CommandSet, Controller, Entry, Status, MAX_NAMESPACES, UPCALL_LOG,
};
use crate::model::{memory::Bytes, prelude::*};

pub(super) const ERROR_ENTRIES: usize = 16;
pub(super) const FIRMWARE: &[u8; 8] = b"1.0     ";

const SUPPORTED_PAGES: u8 = 0x00;
const ERRORS: u8 = 0x01;
const SMART: u8 = 0x02;
const FIRMWARE_SLOTS: u8 = 0x03;
const CHANGED_NAMESPACES: u8 = 0x04;
const EFFECTS: u8 = 0x05;
const ENDURANCE_GROUP: u8 = 0x09;
const SUPPORTED_FEATURES: u8 = 0x12;
const MANAGEMENT_COMMANDS: u8 = 0x13;
pub(super) const FDP_CONFIGURATIONS: u8 = 0x20;
pub(super) const FDP_USAGE: u8 = 0x21;
pub(super) const FDP_STATISTICS: u8 = 0x22;
const FDP_EVENTS: u8 = 0x23;
const OCP_SMART: u8 = 0xc0;

/// The effects of a command.
const SUPPORTED: u64 = 1;
const SELECTS_UUID: u64 = SUPPORTED | (1 << 19);
const CHANGES_BLOCKS: u64 = SUPPORTED | (1 << 1);
const CHANGES_NAMESPACE: u64 = CHANGES_BLOCKS | (1 << 2) | (1 << 16);

#[derive(Clone, Copy, Default)]
struct LoggedError {
    lba: u64,
    nsid: u32,
    queue: u16,
    command: u16,
    status: u16,
}

/// The latest commands that have failed, from the newest on.
#[derive(Default)]
pub(super) struct ErrorLog {
    pub(super) count: u64,
    entries: [LoggedError; ERROR_ENTRIES],
}

impl ErrorLog {
    pub(super) fn add(&mut self, entry: &Entry, queue: u16, status: Status) {
        use io::*;
        let has_lba = matches!(
            entry.opcode(),
            READ | WRITE | COMPARE | WRITE_ZEROES | COPY | ZONE_SEND | ZONE_RECEIVE | ZONE_APPEND
        );
        self.count += 1;
        self.entries.copy_within(..ERROR_ENTRIES - 1, 1);
        let [newest, ..] = &mut self.entries;
        *newest = LoggedError {
            lba: entry.qword(10) * u64::from(has_lba && queue != 0),
            nsid: entry.nsid(),
            queue,
            command: entry.bits(0, 31, 16) as u16,
            status: status.field(),
        };
    }

    fn describe(&self, out: &mut Fields<'_>) {
        let numbered = (1..=self.count).rev().zip(&self.entries);
        for (at, (number, error)) in (0..).step_by(64).zip(numbered) {
            out.put(at, 8, number);
            out.put(at + 8, 2, error.queue.into());
            out.put(at + 10, 2, error.command.into());
            out.put(at + 12, 2, u64::from(error.status) << 1);
            out.put(at + 14, 2, 0xffff); // No one field is named as the cause.
            out.put(at + 16, 8, error.lba);
            out.put(at + 24, 4, error.nsid.into());
        }
    }
}

impl Controller {
    fn has_log(&self, page: u8) -> bool {
        match page {
            SUPPORTED_PAGES..=EFFECTS | ENDURANCE_GROUP | SUPPORTED_FEATURES => true,
            MANAGEMENT_COMMANDS | OCP_SMART | UPCALL_LOG => true,
            FDP_CONFIGURATIONS..=FDP_EVENTS => self.has_fdp,
            _ => false,
        }
    }

    fn admin_effects(&self, opcode: u8) -> u64 {
        use admin::*;
        match opcode {
            GET_LOG_PAGE => SELECTS_UUID,
            IDENTIFY | ABORT | SET_FEATURES | GET_FEATURES | ASYNC_EVENT => SUPPORTED,
            DIRECTIVE_SEND | DIRECTIVE_RECEIVE if self.has_fdp => SUPPORTED,
            FORMAT => CHANGES_NAMESPACE,
            _ => 0,
        }
    }

    /// Linux lets a user without privileges send only what is listed here, and what changes blocks only
    /// through a file that is open for writing.
    fn io_effects(&self, opcode: u8, set: CommandSet) -> u64 {
        use {io::*, CommandSet::*};
        match (opcode, set) {
            _ if vendor::is_supported(opcode) => CHANGES_BLOCKS,
            (FLUSH, _) | (RETRIEVE | EXIST, KeyValue) => SUPPORTED,
            (STORE | DELETE, KeyValue) => CHANGES_BLOCKS,
            (_, KeyValue) => 0,
            (READ | COMPARE, _) | (ZONE_RECEIVE, Zoned) => SUPPORTED,
            (WRITE | COPY, _) | (ZONE_SEND | ZONE_APPEND, Zoned) => CHANGES_BLOCKS,
            (WRITE_ZEROES | DATASET_MANAGEMENT, _) if self.max_discard > 0 => CHANGES_BLOCKS,
            (MANAGEMENT_RECEIVE, _) if self.has_fdp => SUPPORTED,
            _ => 0,
        }
    }
}

/// Lays out a dword for each opcode or identifier, and returns where they end.
fn table(out: &mut Fields<'_>, at: usize, row: &dyn Fn(u8) -> u64) -> usize {
    for index in 0..=u8::MAX {
        out.put(at + 4 * usize::from(index), 4, row(index));
    }
    at + 1024
}

impl<P: Platform<Payload: Bytes>, D: Backend<P>> AdminTask<'_, P, D> {
    #[inline(never)]
    pub(super) fn get_log_page(&mut self) -> Outcome<Admin> {
        let entry = self.entry;
        let (page, offset, retains) = (entry.dword(10) as u8, entry.qword(12), entry.bit(10, 15));
        check(self.controller.has_log(page), Status::INVALID_LOG_PAGE)?;
        let dwords = entry.bits(10, 31, 16) | (entry.bits(11, 15, 0) << 16);
        self.expect_bytes(4 * (u64::from(dwords) + 1))?;
        // The bit says that the offset is an index.
        check(offset % 4 == 0 && !entry.bit(14, 23), Status::INVALID_FIELD)?;
        // The list has one UUID.
        check(entry.bits(14, 6, 0) <= 1, Status::INVALID_FIELD)?;
        if page == UPCALL_LOG {
            self.member()?;
            let specific = entry.bits(10, 14, 8);
            let is_whole = offset == 0 && self.buffer.size() == PAGE_BYTES;
            check(is_whole && specific <= 1, Status::INVALID_FIELD)?;
            return Ok(Admin::Upcalls {
                nsid: entry.nsid(),
                retains,
                rewinds: specific == 1,
            });
        }

        let mut bytes = P::array::<u8>(PAGE_BYTES)?;
        let len = self.fill_log(page, &mut Fields(&mut bytes))?;
        let rest = usize::try_from(offset)
            .ok()
            .and_then(|it| bytes.get(it..len));
        deliver(self.buffer, rest.ok_or(Status::INVALID_FIELD)?)?;
        if page == CHANGED_NAMESPACES && !retains {
            self.controller.changed = 0;
        }
        Ok(Admin::Done {
            status: Status::SUCCESS,
            result: 0,
        })
    }

    /// Returns the length of the `page`.
    fn fill_log(&self, page: u8, out: &mut Fields<'_>) -> Outcome<usize> {
        let (own, member) = (&*self.controller, self.member_or_all()?);
        let group = || self.group(self.entry.bits(11, 31, 16));
        Ok(match page {
            SUPPORTED_PAGES => table(out, 0, &|page| own.has_log(page).into()),
            ERRORS => {
                own.errors.describe(out);
                64 * ERROR_ENTRIES
            }
            SMART => self.health(member.as_ref())?.smart(out, own),
            FIRMWARE_SLOTS => {
                out.put(0, 1, 1);
                out.bytes(8, FIRMWARE);
                512
            }
            CHANGED_NAMESPACES => {
                let changed = (1..=MAX_NAMESPACES).filter(|it| (own.changed >> (it - 1)) & 1 != 0);
                for (index, nsid) in changed.enumerate() {
                    out.put(4 * index, 4, nsid.into());
                }
                PAGE_BYTES
            }
            EFFECTS => {
                let set = own.command_set(self.entry.bits(14, 31, 24))?;
                let end = table(out, 0, &|opcode| own.admin_effects(opcode));
                table(out, end, &|opcode| own.io_effects(opcode, set));
                PAGE_BYTES
            }
            ENDURANCE_GROUP => self.health(Some(&group()?))?.endurance_group(out),
            SUPPORTED_FEATURES => table(out, 0, &|feature| {
                own.scope_of(feature)
                    .map_or(0, |scope| SUPPORTED | (1 << scope as u32))
            }),
            FDP_CONFIGURATIONS..=FDP_EVENTS => self.fdp_log(page, &group()?, out)?,
            OCP_SMART => self.health(member.as_ref())?.ocp(out),
            // There is no management interface, so its list of commands is empty.
            _ => PAGE_BYTES,
        })
    }
}
