// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A channel's crash log: starting and ending it, reading it, and making its states.

use super::Channel;
use crate::{
    device::Device,
    job::errno,
    model::{
        self,
        drive::{
            crash::{Kind, Log, Loss, Start},
            Drive,
        },
    },
    platform::Kernel,
    sys::{abi::*, caller::Array, memory},
};
use core::mem::take;
use kernel::prelude::*;

#[derive(Default)]
pub(super) enum CrashLog {
    #[default]
    Absent,
    /// The drive has the entries.
    Running(Start<Kernel>),
    Ended(Log<Kernel>),
}

impl CrashLog {
    fn ended(&mut self) -> Result<&mut Log<Kernel>> {
        match self {
            Self::Absent => Err(ENOENT),
            Self::Running(_) => Err(EBUSY),
            Self::Ended(log) => Ok(log),
        }
    }

    /// Becomes absent, and returns the log that `device` was taking for it.
    pub(super) fn stop(&mut self, device: &Device) -> Option<model::error::Result<Log<Kernel>>> {
        match take(self) {
            Self::Running(start) => Some(device.inspect().stop_log(start)),
            _ => None,
        }
    }
}

static_assert!(
    Kind::Write as u32 == FLASHBED_LOGGED_WRITE
        && Kind::WriteThrough as u32 == FLASHBED_LOGGED_FUA_WRITE
        && Kind::AtomicWrite as u32 == FLASHBED_LOGGED_ATOMIC_WRITE
        && Kind::Discard as u32 == FLASHBED_LOGGED_DISCARD
        && Kind::WriteZeroes as u32 == FLASHBED_LOGGED_WRITE_ZEROES
        && Kind::Flush as u32 == FLASHBED_LOGGED_FLUSH
        && Kind::Mark as u32 == FLASHBED_LOGGED_MARK
        && Kind::ZoneReset as u32 == FLASHBED_LOGGED_ZONE_RESET
        && Kind::ZoneResetAll as u32 == FLASHBED_LOGGED_ZONE_RESET_ALL
        && Kind::ZoneFinish as u32 == FLASHBED_LOGGED_ZONE_FINISH
        && Kind::Command as u32 == FLASHBED_LOGGED_COMMAND
);

impl Channel {
    /// Returns the number of the log's entries, if `flags` are 0.
    #[inline(never)]
    pub(super) fn control_log(&self, flags: u64) -> Result<c_int> {
        self.require_whole_for_reading()?;
        let (device, mut log) = (self.device(), self.handle.crash_log.lock());
        match (u32::try_from(flags), &*log) {
            (Ok(FLASHBED_START), _) => {
                let start = device.inspect().start_log().map_err(errno)?;
                *log = CrashLog::Running(start);
            }
            (Ok(0), CrashLog::Running(_)) => {
                return Ok(device.inspect().log_len().map_err(errno)?.try_into()?);
            }
            (Ok(FLASHBED_STOP), CrashLog::Running(_)) => {
                let mut ended = log.stop(device).ok_or(ENOENT)?.map_err(errno)?;
                ended
                    .make_checkpoints()
                    .map_err(|error| device.report(error))?;
                *log = CrashLog::Ended(ended);
            }
            (Ok(0 | FLASHBED_STOP), _) => return Err(ENOENT),
            _ => return Err(EINVAL),
        }
        Ok(0)
    }

    /// Gives the first entry from the one that `wanted` names on, and returns whether there is one.
    #[inline(never)]
    pub(super) fn read_log(
        &self,
        wanted: flashbed_logged,
        place: &Array<'_, flashbed_logged>,
        room: &Array<'_, u8>,
    ) -> Result<c_int> {
        let mut guard = self.handle.crash_log.lock();
        let log = guard.ended()?;
        let Some(logged) = log.next(wanted.number) else {
            return Ok(0);
        };
        if logged.data_len > wanted.data_len {
            return Err(EMSGSIZE);
        }
        let mut data = memory::array(logged.data_len as usize)?;
        log.read_data(&logged, &mut data).map_err(errno)?;
        drop(guard);
        room.write_slice(0, &data)?;
        let entry = flashbed_logged {
            number: logged.number,
            data: wanted.data,
            data_len: logged.data_len,
            kind: logged.kind as u32,
            subtype: logged.subtype,
            transaction: logged.transaction,
            offset: logged.extent.offset,
            len: logged.extent.len,
            source: logged.source,
        };
        place.write(0, &entry).map(|()| 1)
    }

    pub(super) fn crash_state(&self, point: u64, lost: &[Loss]) -> Result<KBox<Drive<Kernel>>> {
        let mut log = self.handle.crash_log.lock();
        log.ended()?.state(point, lost).map_err(errno)
    }
}
