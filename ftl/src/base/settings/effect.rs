// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Settings that were given in vain.

use super::{Config, Kind, Settings};
use crate::model::registry::{self, Key};
use core::fmt;

/// A setting that has no effect on a drive. It displays the value, and what it would need.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoEffect {
    key: Key,
    value: u64,
    /// `None` if the drive does not take its topic.
    why: Option<&'static str>,
}

impl NoEffect {
    /// The setting.
    pub fn key(self) -> Key {
        self.key
    }
}

impl Config {
    /// Why `key` has no effect on this drive, if it has none, whatever the requests.
    pub fn no_effect(&self, key: Key) -> Option<NoEffect> {
        let why = match self.takes(key.topic()) {
            true => Some(registry::no_effect(self, key)?),
            false => None,
        };
        let value = self.settings.get(key);
        Some(NoEffect { key, value, why })
    }

    /// Those of the settings that were `given` for this drive which have no effect on it. A 0 that
    /// only turns off what is off anyway is not among them.
    pub fn ineffective<'a>(&'a self, given: &'a Settings) -> impl Iterator<Item = NoEffect> + 'a {
        let asks_for_nothing = |key: Key| {
            given.get(key) == 0 && key.row().default == 0 && !matches!(key.kind(), Kind::Choice(_))
        };
        let keys = Key::ALL.iter().copied();
        keys.filter(move |&key| given.is_given(key) && !asks_for_nothing(key))
            .filter_map(|key| self.no_effect(key))
    }
}

impl fmt::Display for NoEffect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { key, value, why } = *self;
        write!(f, "{}={} has no effect", key.name(), key.value(value))?;
        if let Some(why) = why {
            return write!(f, " {why}");
        }
        let mut last = None;
        for (owner, name) in key.topic().users() {
            match last.replace(owner) {
                None => write!(f, " on this drive; it is for {}={name}", owner.name())?,
                Some(same) if same == owner => write!(f, ",{name}")?,
                Some(_) => write!(f, " or {}={name}", owner.name())?,
            }
        }
        Ok(())
    }
}
