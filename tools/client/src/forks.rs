// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Forks of a kernel device, and its crash log.

use crate::{abi::*, kernel::call, KernelChannel};
use flashbed_ftl::drive::{
    crash::{Kind, Logged, Loss},
    Extent,
};
use std::{
    fs::File,
    io::{self, ErrorKind},
    os::fd::{AsFd, AsRawFd},
};

impl KernelChannel {
    /// Replaces the device that `target` has open for writing by a fork of this one.
    ///
    /// Gives `EBUSY` if anything else has that open, and `EXDEV` if it has other settings, beside those that can change.
    pub fn fork_into(&self, target: &File) -> io::Result<()> {
        self.fork(target, flashbed_fork::default())
    }

    /// The same with a crash state of the log, as [`flashbed_ftl::drive::crash::Log::state`] takes it. Gives `EDOM`
    /// if the drive could not have been in that state.
    pub fn crash_into(&self, target: &File, point: u64, lost: &[Loss]) -> io::Result<()> {
        let to_abi = |&Loss { entry, offset, len }: &Loss| flashbed_loss { entry, offset, len };
        let losses = Vec::from_iter(lost.iter().map(to_abi));
        let fork = flashbed_fork {
            flags: FLASHBED_CRASH_STATE,
            point,
            losses: losses.as_ptr() as u64,
            count: losses.len().try_into().unwrap_or(u32::MAX),
            ..Default::default()
        };
        self.fork(target, fork)
    }

    fn fork(&self, target: &File, mut fork: flashbed_fork) -> io::Result<()> {
        fork.target = target.as_raw_fd() as u32;
        // SAFETY: The ioctl only reads.
        unsafe { call(self.as_fd(), FLASHBED_IOC_FORK, &mut fork) }.map(drop)
    }

    fn control_log(&self, flags: u32) -> io::Result<u64> {
        // SAFETY: The ioctl takes no memory.
        let count = unsafe { call(self.as_fd(), FLASHBED_IOC_LOG, flags as usize as *mut ()) }?;
        Ok(count as u64)
    }

    /// Logs all that the device is asked from now on, with the data. The log goes with the channel.
    pub fn start_log(&self) -> io::Result<()> {
        self.control_log(FLASHBED_START).map(drop)
    }

    /// The number of the next entry. Gives `ENOSPC` once the log has reached the device's `ram_limit`, and `EIO`
    /// after a power cut.
    pub fn log_len(&self) -> io::Result<u64> {
        self.control_log(0)
    }

    /// Ends the log, so that it can be read and its states made. It fails as [`KernelChannel::log_len`] does.
    pub fn stop_log(&self) -> io::Result<()> {
        self.control_log(FLASHBED_STOP).map(drop)
    }

    /// The first entry from the one numbered `from` on. Its data goes to the start of `data`, for which
    /// `FLASHBED_MAX_DATA` bytes are enough.
    pub fn read_log(&self, from: u64, data: &mut [u8]) -> io::Result<Option<Logged>> {
        let mut raw = flashbed_logged {
            number: from,
            data: data.as_mut_ptr() as u64,
            data_len: data.len().try_into().unwrap_or(u32::MAX),
            ..Default::default()
        };
        // SAFETY: The ioctl fills in the entry, and at most `data_len` bytes.
        if unsafe { call(self.as_fd(), FLASHBED_IOC_READ_LOG, &mut raw) }? == 0 {
            return Ok(None);
        }
        let kind = Kind::ALL.iter().find(|&&kind| kind as u32 == raw.kind);
        let newer = || {
            io::Error::new(
                ErrorKind::Unsupported,
                "the module logs a kind of request that this program does not know",
            )
        };
        Ok(Some(Logged {
            number: raw.number,
            kind: *kind.ok_or_else(newer)?,
            extent: Extent {
                offset: raw.offset,
                len: raw.len,
            },
            subtype: raw.subtype,
            transaction: raw.transaction,
            source: raw.source,
            data_len: raw.data_len,
        }))
    }
}
