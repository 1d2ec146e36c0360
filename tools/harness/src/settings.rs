// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options that describe a drive, and profiles in files.

pub use crate::ineffective::{ineffective, warn_of_ineffective, Life};

use crate::{
    mqsim,
    progress::say,
    toml_file::{scalar, TomlFile},
};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_ftl::settings::{Config, Key, Kind, Settings};
use serde_json::{json, Map, Value};
use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::Mutex,
};

const MAX_PROFILE_BYTES: u64 = 64 << 10;
/// The newest version of a profile's format, and the one that a file without `format` has.
const FORMAT: &str = "1";

/// What a drive is like, in the words of the command line.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "clap", derive(clap::Args), group(id = "settings"))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Settings"))]
pub struct DriveSettings {
    /// A built-in drive, a TOML file of settings, or MQSim's ssdconfig.xml [default: ssd1]
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME|FILE"))]
    pub profile: Option<PathBuf>,

    /// The FTL, or several with commas between them.
    #[cfg_attr(feature = "clap", arg(long, value_name = "NAME", help = format!("The FTL: {}. To compare several, put commas between them [default: page]", Key::Ftl.kind())))]
    pub ftl: Option<String>,

    /// The size that the host sees, such as 512MiB [default: 4GiB]
    #[cfg_attr(
        feature = "clap",
        arg(long, value_name = "SIZE", allow_negative_numbers = true)
    )]
    pub capacity: Option<String>,

    /// Any setting that `flashbed settings` lists; may be repeated
    #[cfg_attr(feature = "clap", arg(long, value_name = "KEY=VALUE"))]
    pub set: Vec<String>,
}

/// A profile is read anew for each FTL, and for each point of a sweep.
fn say_once(text: String) {
    static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if SAID.lock().is_ok_and(|mut said| said.insert(text.clone())) {
        say(text);
    }
}

fn load_profile(profile: &Path) -> Result<Settings> {
    let mut settings = Settings::default();
    let name = profile.to_str().unwrap_or_default();
    if settings.set(Key::Profile, name).is_ok() {
        return Ok(settings);
    }
    ensure!(
        profile.exists(),
        "profile {profile:?} is neither a file nor built in: {}",
        Key::Profile.kind()
    );
    let file = TomlFile::read(profile, "profile", MAX_PROFILE_BYTES)?;
    // No TOML begins so.
    if file.text.trim_start().starts_with('<') {
        let drive = mqsim::Drive::read(&file.name, &file.text)?;
        say_once(drive.remarks(&file.name));
        return Ok(drive.settings);
    }
    let mut seen = Vec::new();
    file.for_each(&file.parse(FORMAT)?, |key, value| {
        let value = scalar(value).with_context(|| {
            format!("{key:?} is not a single value; a profile is a flat list, without sections")
        })?;
        let key = key_named(key)?;
        ensure!(!seen.contains(&key), "{} is given twice", key.name());
        seen.push(key);
        set(&mut settings, key, &value)
    })?;
    ensure!(
        !seen.is_empty(),
        "{}: the profile has no setting",
        file.name
    );
    Ok(settings)
}

impl DriveSettings {
    pub(crate) fn is_given(&self) -> bool {
        self.profile.is_some()
            || self.ftl.is_some()
            || self.capacity.is_some()
            || !self.set.is_empty()
    }

    /// What the user gave: the profile, and over it the other options.
    pub fn given(&self) -> Result<Settings> {
        self.with_ftl(self.ftl.as_deref())
    }

    /// The same for each FTL of a list.
    pub(crate) fn for_each_ftl(&self) -> Result<Vec<Settings>> {
        match &self.ftl {
            Some(list) => list
                .split(',')
                .map(|ftl| self.with_ftl(Some(ftl)))
                .collect(),
            None => Ok(vec![self.given()?]),
        }
    }

    fn with_ftl(&self, ftl: Option<&str>) -> Result<Settings> {
        let mut settings = self
            .profile
            .as_deref()
            .map(load_profile)
            .transpose()?
            .unwrap_or_default();
        for (key, text) in [(Key::Ftl, ftl), (Key::Capacity, self.capacity.as_deref())] {
            text.map_or(Ok(()), |text| set(&mut settings, key, text))?;
        }
        for pair in &self.set {
            set_pair(&mut settings, pair)?;
        }
        Ok(settings)
    }
}

pub(crate) fn key_named(name: &str) -> Result<Key> {
    Key::named(name).map_err(|error| anyhow!("{error}"))
}

/// Sets `key`, with an error that does not borrow `text`.
pub fn set(settings: &mut Settings, key: Key, text: &str) -> Result<()> {
    settings.set(key, text).map_err(|error| anyhow!("{error}"))
}

/// Takes the value of a `--set`, and returns its key.
pub fn set_pair(settings: &mut Settings, pair: &str) -> Result<Key> {
    let (name, text) = pair
        .split_once('=')
        .with_context(|| format!("--set {pair:?} is not KEY=VALUE"))?;
    let key = key_named(name)?;
    set(settings, key, text).map(|()| key)
}

/// The device that `settings` give on this machine.
pub fn resolve(settings: &Settings) -> Result<Config> {
    Ok(flashbed_client::resolve(settings)?)
}

/// The same for a drive that is made empty, which must be able to hold its capacity.
pub fn resolve_new(settings: &Settings) -> Result<Config> {
    let config = resolve(settings)?;
    config.check_room()?;
    Ok(config)
}

/// Sizes are in bytes, and times in microseconds.
pub fn to_json(settings: &Settings) -> Value {
    let value = |key: Key| match key.kind() {
        Kind::Choice(_) => json!(settings.value(key).choice()),
        Kind::Micros => json!(settings.get(key) as f64 / 1e3),
        _ => json!(settings.get(key)),
    };
    let entries = Key::ALL.iter().map(|&key| (key.name().into(), value(key)));
    Map::from_iter(entries).into()
}
