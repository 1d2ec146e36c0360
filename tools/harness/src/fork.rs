// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Forking a kernel device, and rolling one back.

use crate::{device::UDEV_TIMEOUT, settings, Device};
use anyhow::{anyhow, bail, ensure, Context, Result};
use flashbed_ftl::{
    nvme::MAX_NAMESPACES,
    settings::{Key, Settings},
};
use std::{
    fs::File,
    io,
    os::fd::AsRawFd,
    thread::sleep,
    time::{Duration, Instant},
};

/// Few settings that give a drive of the same `whole` ones, since the module warns of each that has no effect.
fn essential(whole: &Settings) -> Result<Settings> {
    let mut given = whole.clone();
    let is_kept = |key| matches!(key, Key::Profile | Key::RamLimit);
    for &key in Key::ALL.iter().filter(|&&key| !is_kept(key)) {
        let mut fewer = given.clone();
        settings::set(&mut fewer, key, "auto")?;
        let config = settings::resolve(&fewer);
        if config.is_ok_and(|config| config.settings().lasting_difference(whole).is_none()) {
            given = fewer;
        }
    }
    Ok(given)
}

impl Device {
    /// Makes it, empty, so that a fork of `other` can take its place.
    pub(crate) fn create_like(&self, other: &Device) -> Result<()> {
        self.create(&essential(&other.settings()?)?, None)
    }

    /// How many more devices like it there can be. Those on a shared NVMe controller take its namespaces.
    pub(crate) fn room_for_forks(&self) -> Result<usize> {
        let is_shared = self.settings()?.get(Key::NvmeController) != 0;
        Ok(match self.nvme().filter(|_| is_shared) {
            Some(nodes) => {
                let free = (MAX_NAMESPACES as usize).saturating_sub(nodes.namespaces);
                free / (1 + usize::from(nodes.key_value.is_some()))
            }
            None => usize::MAX,
        })
    }

    /// Has `replace` give it another drive, once nothing else has it open. It tries for so much `patience`.
    pub(crate) fn replace(
        &self,
        patience: Duration,
        replace: impl Fn(&File) -> io::Result<()>,
    ) -> Result<io::Result<()>> {
        let start = Instant::now();
        loop {
            // Opened anew, since a child that has just been started may have the last descriptor for a moment.
            match replace(&self.open(true, 0)?) {
                Err(error)
                    if error.raw_os_error() == Some(libc::EBUSY) && start.elapsed() < patience =>
                {
                    sleep(Duration::from_millis(2))
                }
                outcome => return Ok(outcome),
            }
        }
    }

    pub(crate) fn reread_partitions(&self) -> Result<()> {
        const BLKRRPART: libc::Ioctl = 0x125f;
        let node = self.open(false, 0)?;
        // SAFETY: The ioctl takes no argument.
        let has_failed = unsafe { libc::ioctl(node.as_raw_fd(), BLKRRPART, 0) } != 0;
        let error = io::Error::last_os_error();
        // A table that cannot be read, as without power, leaves no partitions.
        let is_harmless = matches!(error.raw_os_error(), Some(libc::EIO | libc::EINVAL));
        ensure!(
            !has_failed || is_harmless,
            "cannot reread the partitions of {}: {error}",
            self.name
        );
        Ok(())
    }

    /// Makes it, as a fork of `parent`: a device in the same state, which shares that one's data until either changes.
    pub fn fork_of(&self, parent: &Device) -> Result<()> {
        self.create_like(parent)?;
        self.roll_back_to(parent)
            .or_else(|error| self.remove().and(Err(error)))
    }

    /// Makes it a fork of `other` again, or for the first time. Its own data is lost.
    pub fn roll_back_to(&self, other: &Device) -> Result<()> {
        ensure!(
            self.name != other.name,
            "{} cannot be rolled back to itself",
            self.name
        );
        let (own, wanted) = (self.settings()?, other.settings()?);
        if let Some(key) = own.lasting_difference(&wanted) {
            bail!(
                "{} has {name}={}, and {} has {name}={}; a device can be rolled back only to a drive of its own kind, such as its fork",
                self.name,
                own.value(key),
                other.name,
                wanted.value(key),
                name = key.name()
            );
        }
        let channel = other.channel(false)?;
        other.write_back()?;
        let had_partitions = self.nodes()?.len() > 1;
        let outcome = self.replace(UDEV_TIMEOUT, |target| channel.fork_into(target))?;
        outcome.map_err(|error| match error.raw_os_error() {
            Some(libc::EBUSY) => anyhow!("{} is open or mounted, and keeps its data", self.name),
            _ => anyhow!("cannot fork {}: {error}", other.name),
        })?;
        match had_partitions || other.nodes()?.len() > 1 {
            true => self.reread_partitions(),
            false => Ok(()),
        }
    }

    /// Sends it what waits in its page cache. That is no flush, so its write buffer stays as it is.
    pub(crate) fn write_back(&self) -> Result<()> {
        use libc::{
            SYNC_FILE_RANGE_WAIT_AFTER, SYNC_FILE_RANGE_WAIT_BEFORE, SYNC_FILE_RANGE_WRITE,
        };
        for path in self.nodes()? {
            let node = File::open(&path).with_context(|| path.display().to_string())?;
            let flags =
                SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
            // SAFETY: It takes no memory.
            if unsafe { libc::sync_file_range(node.as_raw_fd(), 0, 0, flags) } != 0 {
                bail!(
                    "cannot write back the page cache of {}: {}",
                    path.display(),
                    io::Error::last_os_error()
                );
            }
        }
        Ok(())
    }
}
