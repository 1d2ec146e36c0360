// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A device on which one thread makes states and checks them.

use super::{
    check::Check,
    mounts::{self, Mount},
    process::{self, Ending, Verdict},
};
use crate::{progress::say, Device};
use anyhow::{anyhow, Context, Result};
use std::{
    ffi::OsStr,
    fs::{self, File},
    io,
    os::unix::ffi::OsStrExt,
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};
use tempfile::TempDir;

/// How long a daemon that a check has started gets to let go of the device.
const PATIENCE: Duration = Duration::from_secs(5);

/// Dropping it leaves no device, mount or process behind.
pub(super) struct Bench<'a> {
    pub(super) device: Device,
    original: &'a Device,
    check: &'a Check,
    timeout: Duration,
    /// It has the check's mount point, and its list of synced files.
    folder: TempDir,
    /// Those that no check has made.
    mounts: Vec<Mount>,
    has_partitions: bool,
}

fn new_device(original: &Device) -> Result<Device> {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let number = COUNT.fetch_add(1, Ordering::Relaxed);
    let device = Device::named(&format!("crash{}-{number}s", std::process::id()))?;
    device.create_like(original).map(|()| device)
}

impl<'a> Bench<'a> {
    /// Runs `work` on one, in a new thread with mounts of its own.
    pub(super) fn with<R: Send>(
        original: &'a Device,
        check: &'a Check,
        timeout: Duration,
        work: impl FnOnce(&mut Self) -> Result<R> + Send,
    ) -> Result<R> {
        let run = || {
            mounts::isolate_thread()?;
            let folder = tempfile::Builder::new()
                .prefix("flashbed-")
                .tempdir()
                .context("cannot make a temporary folder")?;
            fs::create_dir(folder.path().join("mnt"))?;
            let (mounts, has_partitions) = (Mount::all()?, original.nodes()?.len() > 1);
            let device = new_device(original)?;
            work(&mut Self {
                device,
                original,
                check,
                timeout,
                folder,
                mounts,
                has_partitions,
            })
        };
        std::thread::scope(|scope| scope.spawn(run).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Has `make` put a state on the device. Returns whether the drive could have been in it.
    pub(super) fn load(&mut self, make: impl Fn(&File) -> io::Result<()>) -> Result<bool> {
        let mut outcome = self.device.replace(PATIENCE, &make)?;
        if outcome
            .as_ref()
            .is_err_and(|error| matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EROFS)))
        {
            self.renew()?;
            outcome = self.device.replace(PATIENCE, &make)?;
        }
        match outcome {
            Err(error) if error.raw_os_error() == Some(libc::EDOM) => return Ok(false),
            Err(error) if error.raw_os_error() == Some(libc::ENOSPC) => {
                return Err(anyhow!(
                    "cannot make a state: it would pass the ram_limit of {}",
                    self.original.name
                ))
            }
            _ => outcome.context("cannot make a state")?,
        }
        if self.has_partitions {
            self.device.reread_partitions()?;
        }
        Ok(true)
    }

    /// Runs the check on that state, whose last mark and synced files are these.
    pub(super) fn check(&mut self, mark: &[u8], synced: &[u8]) -> Result<Verdict> {
        let mut command = process::shell(&self.check.script);
        // Not the link, so that a check can derive the names of the partitions.
        let node = self.device.nvme().map(|nodes| nodes.block);
        command.env("FLASHBED_STATE", node.unwrap_or_else(|| self.device.node()));
        command.env("FLASHBED_MARK", OsStr::from_bytes(mark));
        command.env("FLASHBED_MOUNT", self.folder.path().join("mnt"));
        if self.check.ready.is_some() {
            let list = self.folder.path().join("synced");
            fs::write(&list, synced).with_context(|| format!("cannot write {}", list.display()))?;
            command.env("FLASHBED_SYNCED", list);
        }
        let verdict = process::run(command, self.timeout, true)?;
        match verdict.ending {
            Ending::Hung(_) => self.renew()?,
            Ending::Status(_) => mounts::unmount_new(Mount::all()?, &self.mounts, self.timeout)?,
        }
        Ok(verdict)
    }

    /// Takes another device, since something hangs on this one or holds it.
    fn renew(&mut self) -> Result<()> {
        self.clear()?;
        new_device(self.original).map(|device| self.device = device)
    }

    /// Unplugs the device, which fails whatever waits for it, and ends all that the checks have left.
    fn clear(&mut self) -> Result<()> {
        let killed = mounts::kill_strays();
        if self.device.folder().exists() {
            // Another process does it, since a file system that hangs may hang this too.
            let mut rmdir = Command::new("rmdir");
            rmdir.arg(self.device.folder());
            let Verdict { ending, output } =
                process::run(rmdir, self.timeout.max(PATIENCE), false)?;
            if !ending.is_success() {
                say(format_args!(
                    "warning: {} may be left, since its removal {ending} {output}",
                    self.device.name
                ));
            }
        }
        mounts::unmount_new(Mount::all()?, &self.mounts, self.timeout.max(PATIENCE)).and(killed)
    }
}

impl Drop for Bench<'_> {
    fn drop(&mut self) {
        // A file system that is still mounted complains less if it goes before its device.
        let unmounted =
            Mount::all().and_then(|now| mounts::unmount_new(now, &self.mounts, PATIENCE));
        let cleared = self.clear();
        // The folder's removal would go into whatever is still mounted there.
        let is_inside = |mount: &Mount| mount.point.starts_with(self.folder.path());
        let is_mounted = Mount::all().map_or(true, |mounts| mounts.iter().any(is_inside));
        self.folder.disable_cleanup(is_mounted);
        if let Err(error) = cleared.and(unmounted) {
            say(format_args!(
                "warning: cannot clean up after the checks: {error:#}"
            ));
        }
    }
}
