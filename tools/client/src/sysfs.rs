// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the module shows of a device in sysfs.

use flashbed_ftl::settings::{Key, Settings};
use rustix::fs::{major, minor};
use std::{
    fs::{self, File, Metadata},
    io::{self, Error, ErrorKind},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

/// The settings in the text of a device's `flashbed/settings`. A newer module may have some that this
/// library lacks, and those are left out.
pub fn parse_settings(text: &str) -> io::Result<Settings> {
    let mut settings = Settings::default();
    for (name, value) in text.lines().filter_map(|line| line.split_once(' ')) {
        if let Ok(key) = Key::named(name) {
            settings.set(key, value).map_err(|error| {
                Error::new(ErrorKind::InvalidData, format!("the module's {error}"))
            })?;
        }
    }
    Ok(settings)
}

fn folder_of(device: &Metadata) -> PathBuf {
    let number = device.rdev();
    format!("/sys/dev/block/{}:{}", major(number), minor(number)).into()
}

/// Whether `device` is one of the module's, or a partition of one.
pub(crate) fn is_flashbed(device: &File) -> io::Result<bool> {
    let folder = folder_of(&device.metadata()?);
    let disk = match folder.join("partition").exists() {
        true => folder.join(".."),
        false => folder,
    };
    Ok(disk.join("flashbed/settings").exists())
}

/// Those of the whole device whose node is at `path`.
pub fn device_settings(path: impl AsRef<Path>) -> io::Result<Settings> {
    let folder = folder_of(&path.as_ref().metadata()?);
    parse_settings(&fs::read_to_string(folder.join("flashbed/settings"))?)
}
