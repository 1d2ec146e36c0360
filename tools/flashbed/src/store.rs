// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The drive that `flashbed object` and `kv` work on: a device, or an image.

use anyhow::{anyhow, ensure, Result};
use flashbed_client::{Channel, Emulator};
use flashbed_harness::{files, image, Device};
use std::{fs::File, io};

#[derive(clap::Args)]
pub(crate) struct Drive {
    /// The device, or an image by a path with a slash, such as ./drive.img. A put makes an image that is missing
    pub(crate) name: String,
}

/// What is done to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    Read,
    Change,
    /// The same, and a missing image is made.
    Put,
}

impl Drive {
    /// Runs `work` on it, if it has the command `subtype`, as `ftl` has. An image is saved only if all went well.
    pub(crate) fn with<R>(
        &self,
        (ftl, subtype): (&str, u32),
        how: Use,
        work: impl FnOnce(&mut dyn Channel) -> Result<R>,
    ) -> Result<R> {
        let checked = |channel: &mut dyn Channel| {
            ensure!(
                channel.info().supports(subtype),
                "{} has ftl={}, and this takes ftl={ftl}",
                self.name,
                channel.info().ftl
            );
            work(channel)
        };
        let Some(path) = image::path_in(&self.name) else {
            return checked(&mut Device::find(&self.name)?.channel(how != Use::Read)?);
        };
        files::Uses::default().reads("the image", [path]).check()?;
        // So that no change of another program's is lost. The image itself is replaced, and cannot hold a lock.
        let folder = path
            .parent()
            .filter(|_| how != Use::Read)
            .and_then(|folder| File::open(folder).ok());
        folder.iter().try_for_each(|folder| {
            rustix::fs::flock(folder, rustix::fs::FlockOperation::LockExclusive)
        })?;
        let emulator = if how == Use::Put && !path.exists() {
            Emulator::with_settings(&format!("ftl={ftl}"))?
        } else {
            image::emulate(path)?
        };
        let result = checked(&mut emulator.channel())?;
        if how != Use::Read {
            files::write_file(path, |file| Ok(emulator.save(file)?))?;
        }
        Ok(result)
    }
}

/// Says what an errno means, for the object or key called `what`.
pub(crate) fn explain(error: io::Error, what: &str) -> anyhow::Error {
    let cause = match error.raw_os_error() {
        Some(libc::ENOENT) => format!("there is no {what}"),
        Some(libc::ENOSPC) => "the device is full, or at its ram_limit".into(),
        Some(libc::EIO) => format!("the power is off, or the {what} is damaged beyond repair"),
        Some(libc::EROFS) => "the device is worn out, or read-only".into(),
        Some(libc::ESTALE) => "the version is not that of a snapshot".into(),
        _ => return error.into(),
    };
    anyhow!("{cause}: {error}")
}
