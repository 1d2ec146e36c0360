// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the module shows of a device in sysfs.

use flashbed_ftl::settings::{Key, Settings};
use rustix::fs::{major, minor};
use std::{
    fs,
    io::{self, Error, ErrorKind},
    os::unix::fs::MetadataExt,
    path::Path,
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

/// Those of the whole device whose node is at `path`.
pub fn device_settings(path: impl AsRef<Path>) -> io::Result<Settings> {
    let number = path.as_ref().metadata()?.rdev();
    parse_settings(&fs::read_to_string(format!(
        "/sys/dev/block/{}:{}/flashbed/settings",
        major(number),
        minor(number)
    ))?)
}
