// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The mounts that the workload and the checks make, and getting rid of them.

use super::process;
use crate::Device;
use anyhow::{ensure, Context, Result};
use std::{
    ffi::OsString,
    fs, io,
    os::unix::{
        ffi::OsStringExt,
        fs::{FileTypeExt, MetadataExt},
    },
    path::PathBuf,
    process::Command,
    time::Duration,
};

/// A line of mountinfo.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Mount {
    pub(super) id: u64,
    device: libc::dev_t,
    /// The folder of its file system that it shows, and where.
    pub(super) root: PathBuf,
    pub(super) point: PathBuf,
    source: PathBuf,
}

/// Undoes the octal escapes of a field.
fn path_of(mut field: &[u8]) -> PathBuf {
    let mut bytes = Vec::new();
    while let [first, rest @ ..] = field {
        let digits = rest.get(..3).filter(|_| *first == b'\\');
        let escaped =
            digits.and_then(|digits| u8::from_str_radix(std::str::from_utf8(digits).ok()?, 8).ok());
        bytes.push(escaped.unwrap_or(*first));
        field = &rest[3 * usize::from(escaped.is_some())..];
    }
    OsString::from_vec(bytes).into()
}

impl Mount {
    fn parse(line: &[u8]) -> Option<Self> {
        let [id, _, device, root, point, .., source, _] =
            Vec::from_iter(line.split(|&byte| byte == b' '))[..]
        else {
            return None;
        };
        let (major, minor) = std::str::from_utf8(device).ok()?.split_once(':')?;
        Some(Self {
            id: std::str::from_utf8(id).ok()?.parse().ok()?,
            device: libc::makedev(major.parse().ok()?, minor.parse().ok()?),
            root: path_of(root),
            point: path_of(point),
            source: path_of(source),
        })
    }

    /// Those that this thread sees, from the oldest.
    pub(super) fn all() -> Result<Vec<Self>> {
        let text = fs::read("/proc/thread-self/mountinfo").context("cannot list the mounts")?;
        Ok(text
            .split(|&byte| byte == b'\n')
            .filter_map(Self::parse)
            .collect())
    }

    /// Those of `device` and its partitions. Btrfs and FUSE have numbers of their own, and name it only as their source.
    pub(super) fn of(device: &Device) -> Result<Vec<Self>> {
        let number_of = |path: &PathBuf| {
            let node = path
                .starts_with("/dev")
                .then(|| path.metadata().ok())
                .flatten()?;
            node.file_type().is_block_device().then(|| node.rdev())
        };
        let numbers = Vec::from_iter(device.nodes()?.iter().filter_map(number_of));
        let is_ours = |mount: &Self| {
            numbers.contains(&mount.device)
                || number_of(&mount.source).is_some_and(|number| numbers.contains(&number))
        };
        Ok(Self::all()?.into_iter().filter(is_ours).collect())
    }
}

/// Detaches those of `mounts` that are not among the `old`. Another process does it, since a broken file system may hang it.
pub(super) fn unmount_new(mounts: Vec<Mount>, old: &[Mount], timeout: Duration) -> Result<()> {
    for mount in mounts
        .into_iter()
        .rev()
        .filter(|mount| !old.contains(mount))
    {
        let mut umount = Command::new("umount");
        umount
            .args(["--lazy", "--no-canonicalize", "--"])
            .arg(&mount.point);
        process::run(umount, timeout, false)?;
    }
    Ok(())
}

/// Gives this thread, and the processes that it starts, mounts of their own. Those go when the last of them has ended.
pub(super) fn isolate_thread() -> Result<()> {
    // SAFETY: It takes no memory.
    let has_unshared = unsafe { libc::unshare(libc::CLONE_NEWNS) } == 0;
    ensure!(
        has_unshared,
        "cannot give the checks mounts of their own: {}",
        io::Error::last_os_error()
    );
    let (none, flags) = (std::ptr::null(), libc::MS_REC | libc::MS_PRIVATE);
    // SAFETY: The path is a C string. It fails in a chroot, where new mounts are then still removed after each check.
    unsafe { libc::mount(none, c"/".as_ptr(), none, flags, none.cast()) };
    Ok(())
}

/// Kills the processes that have the mounts of this isolated thread: daemons, which have left the process group of their check.
pub(super) fn kill_strays() -> Result<()> {
    let own = fs::read_link("/proc/thread-self/ns/mnt")?;
    for process in fs::read_dir("/proc")?.flatten() {
        let pid = process
            .file_name()
            .to_str()
            .and_then(|name| name.parse::<u32>().ok());
        let is_stray = fs::read_link(process.path().join("ns/mnt")).is_ok_and(|other| other == own);
        if let Some(pid) = pid.filter(|&pid| is_stray && pid != std::process::id()) {
            // SAFETY: It takes no memory.
            unsafe { libc::kill(pid as i32, libc::SIGKILL) };
        }
    }
    Ok(())
}
