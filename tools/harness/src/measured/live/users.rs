// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Users of a device that `O_EXCL` does not keep out, such as a virtual machine or a loop device.

use crate::signals;
use anyhow::{bail, Result};
use std::{
    fs::{self, File},
    os::{
        fd::AsRawFd,
        unix::fs::{FileTypeExt, MetadataExt},
    },
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

/// udev opens and locks a device for a moment, after it has appeared or been written.
const PATIENCE: Duration = Duration::from_secs(2);

fn entries(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

/// The numbers of the device at `sysfs`, and of its partitions or its whole disk.
fn overlapping(sysfs: &Path) -> Vec<u64> {
    let is_partition = |folder: &Path| folder.join("partition").exists();
    let partitions = entries(sysfs).filter(|folder| is_partition(folder));
    let whole = is_partition(sysfs).then(|| sysfs.join(".."));
    let number = |folder: PathBuf| {
        let text = fs::read_to_string(folder.join("dev")).ok()?;
        let (major, minor) = text.trim().split_once(':')?;
        Some(libc::makedev(major.parse().ok()?, minor.parse().ok()?))
    };
    partitions
        .chain(whole)
        .chain([sysfs.into()])
        .filter_map(number)
        .collect()
}

/// Something else that has one of the devices with these `numbers` open.
fn user(numbers: &[u64]) -> Option<String> {
    let is_one = |path: &Path| {
        let found = path.metadata();
        found.is_ok_and(|found| {
            found.file_type().is_block_device() && numbers.contains(&found.rdev())
        })
    };
    let process = entries("/proc").find_map(|folder| {
        let id: u32 = folder.file_name()?.to_str()?.parse().ok()?;
        // Only these are looked up, since a file on a dead network mount would hang.
        let is_node = |link: &PathBuf| {
            link.read_link()
                .is_ok_and(|target| target.starts_with("/dev"))
        };
        let has_it = id != std::process::id()
            && entries(folder.join("fd"))
                .filter(is_node)
                .any(|link| is_one(&link));
        let name = has_it.then(|| fs::read_to_string(folder.join("comm")).unwrap_or_default())?;
        Some(format!("process {id} ({}) has it open", name.trim()))
    });
    process.or_else(|| {
        entries("/sys/block").find_map(|folder| {
            let backing = fs::read_to_string(folder.join("loop/backing_file")).ok()?;
            let name = folder.file_name()?.to_string_lossy();
            is_one(backing.trim_end().as_ref()).then(|| format!("it backs /dev/{name}"))
        })
    })
}

/// Locks `file`, the device at `sysfs`, unless something else is using it.
pub(super) fn check_none(file: &File, sysfs: &Path) -> Result<()> {
    let (numbers, start) = (overlapping(sysfs), Instant::now());
    loop {
        // SAFETY: The descriptor is open.
        let status = unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) };
        match user(&numbers).or((status != 0).then(|| "another program has locked it".into())) {
            None => return Ok(()),
            Some(user) if start.elapsed() > PATIENCE => bail!("it is in use: {user}"),
            Some(_) => signals::sleep_until(Instant::now(), PATIENCE / 10)?,
        }
    }
}
