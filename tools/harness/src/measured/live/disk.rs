// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A block device that is open for this process alone.

use super::{users, zones::Zones};
use crate::text::bytes;
use anyhow::{bail, ensure, Context, Result};
use std::{
    fs::{self, File},
    io::{self, ErrorKind, Seek, SeekFrom},
    ops::Range,
    os::{
        fd::AsRawFd,
        unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
};

const BLKSSZGET: libc::Ioctl = 0x1268;
const BLKDISCARD: libc::Ioctl = 0x1277;
/// On a smaller device, deep queues would only meet the same few pages.
const MIN_CAPACITY: u64 = 16 << 20;

pub(super) struct Disk {
    pub(super) file: File,
    /// The kernel's, such as `nvme0n1`.
    pub(super) name: String,
    pub(super) capacity: u64,
    /// The smallest request to send: the logical block, or 4 KiB.
    pub(super) block: u64,
    pub(super) zones: Option<Zones>,
    sysfs: PathBuf,
}

impl Disk {
    pub(super) fn open(path: &Path, writes: bool) -> Result<Self> {
        ensure!(
            path.metadata()?.file_type().is_block_device(),
            "it is not a block device; --from takes a file of measurements"
        );
        let flags = libc::O_DIRECT | libc::O_EXCL;
        let opened = File::options()
            .read(true)
            .write(writes)
            .custom_flags(flags)
            .open(path);
        let mut file = match opened {
            Err(error) if error.kind() == ErrorKind::ResourceBusy => bail!(
                "it is in use: it or a partition of it is mounted, is swap, or is held by LVM, RAID or a program; `lsblk {}` shows which",
                path.display()
            ),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => bail!("{error}; run this as root"),
            opened => opened?,
        };
        let number = file.metadata()?.rdev();
        let link = format!(
            "/sys/dev/block/{}:{}",
            libc::major(number),
            libc::minor(number)
        );
        let sysfs = fs::canonicalize(&link).with_context(|| format!("cannot read {link}"))?;
        users::check_none(&file, &sysfs)?;

        let mut logical_block: libc::c_int = 0;
        // SAFETY: This ioctl writes one `int`.
        status(unsafe { libc::ioctl(file.as_raw_fd(), BLKSSZGET, &mut logical_block) })?;
        let mut disk = Self {
            name: sysfs
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            capacity: file.seek(SeekFrom::End(0))?,
            block: (logical_block as u64).max(4096),
            zones: None,
            file,
            sysfs,
        };
        ensure!(
            disk.capacity >= MIN_CAPACITY,
            "it has {}, and a measurement needs {}",
            bytes(disk.capacity),
            bytes(MIN_CAPACITY)
        );
        ensure!(
            !writes || disk.number("ro") != Some(1),
            "it is read-only; leave out --destroy-data"
        );
        if disk
            .attribute("queue/zoned")
            .is_some_and(|model| model != "none")
        {
            disk.zones = Some(Zones::report(&disk.file).context("cannot list its zones")?);
        }
        Ok(disk)
    }

    /// A file of its folder in sysfs.
    pub(super) fn attribute(&self, name: &str) -> Option<String> {
        let text = fs::read_to_string(self.sysfs.join(name)).ok()?;
        Some(text.trim().into())
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.attribute(name)?.parse().ok()
    }

    /// Returns whether the device takes discards.
    pub(super) fn discard(&self, range: &Range<u64>) -> Result<bool> {
        let extent = [range.start, range.end - range.start];
        // SAFETY: This ioctl reads two `u64`s.
        match status(unsafe { libc::ioctl(self.file.as_raw_fd(), BLKDISCARD, extent.as_ptr()) }) {
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Ok(false),
            result => result.map(|()| true).context("a discard failed"),
        }
    }

    /// Empties the drive's write buffer.
    pub(super) fn flush(&self) -> Result<()> {
        self.file.sync_data().context("a flush failed")
    }
}

/// The result of a system call.
pub(super) fn status(returned: libc::c_int) -> io::Result<()> {
    match returned {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
