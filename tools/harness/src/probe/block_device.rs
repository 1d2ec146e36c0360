// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Synchronous direct writes to any block device.

use super::experiment::Drive;
use anyhow::{bail, ensure, Context, Result};
use std::{
    fs::File,
    io::{ErrorKind, Seek, SeekFrom},
    os::{
        fd::AsRawFd,
        unix::fs::{FileExt, FileTypeExt, OpenOptionsExt},
    },
    path::Path,
    time::{Duration, Instant},
};

/// What direct I/O needs of a buffer's address.
const ALIGNMENT: usize = 4096;

pub(super) struct BlockDevice {
    file: File,
    capacity: u64,
    /// Random, so that no drive compresses it.
    buffer: Vec<u8>,
}

impl BlockDevice {
    /// Refuses a device that the kernel holds, or that a program has locked.
    pub(super) fn open(path: &Path) -> Result<Self> {
        ensure!(
            path.metadata()?.file_type().is_block_device(),
            "it is not a block device"
        );
        let flags = libc::O_DIRECT | libc::O_DSYNC | libc::O_EXCL;
        let mut file = match File::options().write(true).custom_flags(flags).open(path) {
            Err(error) if error.kind() == ErrorKind::ResourceBusy => {
                bail!("it is in use: it or a partition of it is mounted, or something holds it")
            }
            opened => opened?,
        };
        // SAFETY: The descriptor is open.
        let status = unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) };
        ensure!(status == 0, "it is in use: another program has locked it");
        Ok(Self {
            capacity: file.seek(SeekFrom::End(0))?,
            file,
            buffer: Vec::new(),
        })
    }

    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }
}

impl Drive for BlockDevice {
    const IS_NOISY: bool = true;

    fn write(&mut self, offset: u64, len: u64) -> Result<Duration> {
        if self.buffer.len() < len as usize + ALIGNMENT {
            self.buffer.resize(len as usize + ALIGNMENT, 0);
            fastrand::fill(&mut self.buffer);
        }
        let data = &self.buffer[self.buffer.as_ptr().align_offset(ALIGNMENT)..][..len as usize];
        let start = Instant::now();
        self.file
            .write_all_at(data, offset)
            .with_context(|| format!("the write at byte {offset} failed"))?;
        Ok(start.elapsed())
    }
}
