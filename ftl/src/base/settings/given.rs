// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings that a user has given, and what stands in for the others.

use super::{error::SettingError, profiles, value::Value};
use crate::model::{
    error::{require, Error, Result},
    registry::Key,
};

/// The settings that were given. The others come from the profile, whatever the order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings([u64; Key::ALL.len()]);

/// No setting has this value. It halves the size, which counts on the kernel's stack.
const NOT_GIVEN: u64 = u64::MAX;

impl Default for Settings {
    fn default() -> Self {
        Self::NONE
    }
}

impl Settings {
    /// No setting given.
    pub const NONE: Self = Self([NOT_GIVEN; Key::ALL.len()]);

    /// Gives `key` the value in `text`. The text `auto` takes it back.
    pub fn set<'a>(&mut self, key: Key, text: &'a str) -> Result<(), SettingError<'a>> {
        Self::parse_given(key, text).map(|value| self.put(key, value))
    }

    /// `None` for `auto`.
    fn parse_given(key: Key, text: &str) -> Result<Option<u64>, SettingError<'_>> {
        let text = text.trim();
        if text.eq_ignore_ascii_case("auto") {
            return Ok(None);
        }
        let invalid = SettingError::Invalid { key, text };
        key.kind().parse(text).map(Some).ok_or(invalid)
    }

    /// [`Settings::set`] for the setting called `name`.
    pub fn set_by_name<'a>(
        &mut self,
        name: &'a str,
        text: &'a str,
    ) -> Result<(), SettingError<'a>> {
        self.set(Key::named(name)?, text)
    }

    pub(crate) fn put(&mut self, key: Key, value: Option<u64>) {
        if let Some(slot) = self.0.get_mut(key.slot()) {
            *slot = value.unwrap_or(NOT_GIVEN);
        }
    }

    fn given(&self, key: Key) -> Option<u64> {
        let value = *self.0.get(key.slot())?;
        (value != NOT_GIVEN).then_some(value)
    }

    /// Whether `key` was given.
    pub fn is_given(&self, key: Key) -> bool {
        self.given(key).is_some()
    }

    /// The value of `key`, as a number: bytes, nanoseconds, or the position of a choice.
    pub fn get(&self, key: Key) -> u64 {
        self.given(key).unwrap_or_else(|| self.auto(key))
    }

    fn auto(&self, key: Key) -> u64 {
        profiles::value(self.given(Key::Profile), self.given(Key::Cell), key)
            .unwrap_or(key.row().default)
    }

    /// The value of `key`, to display.
    pub fn value(&self, key: Key) -> Value {
        key.value(self.get(key))
    }

    /// The settings that images and recordings hold. An extension's are there only if they were given
    /// or the FTL or a policy takes them, so that other drives still open without the extension.
    pub(crate) fn stored(&self) -> impl Iterator<Item = Key> + '_ {
        let is_taken = move |key: Key| {
            let is_on = |(owner, name)| self.value(owner).choice() == Some(name);
            key.topic().users().any(is_on)
        };
        let all = Key::ALL.iter().copied();
        all.filter(move |&key| !key.is_extension() || self.is_given(key) || is_taken(key))
    }

    /// For settings from an image or a recording, which has all that its release knew: the others get
    /// their defaults, and not what a profile has come to say. Returns whether there were any.
    pub fn complete(&mut self) -> bool {
        let mut was_older = false;
        for &key in Key::ALL.iter().filter(|key| !key.is_extension()) {
            // What is stored as `auto` stays so.
            if !self.is_given(key) && key.kind().allows(key.row().default) {
                self.put(key, Some(key.row().default));
                was_older = true;
            }
        }
        was_older
    }

    /// Gives a live setting another value, if that is one of its own.
    pub(crate) fn change(&mut self, key: Key, number: u64) -> Result {
        let is_allowed = key.is_live() && key.kind().allows(number);
        require(is_allowed, Error::Unsupported).map(|()| self.put(key, Some(number)))
    }

    /// The value that [`Settings::set`] would give `key`. So `auto` is that of the profile and the cell.
    pub fn parse<'a>(&self, key: Key, text: &'a str) -> Result<u64, SettingError<'a>> {
        let value = Self::parse_given(key, text)?;
        Ok(value.unwrap_or_else(|| self.auto(key)))
    }

    /// The settings of an image, with those that were `given` over them.
    pub fn overridden_by(&self, given: &Self) -> Result<Self, SettingError<'static>> {
        let mut settings = self.clone();
        for &key in Key::ALL.iter().filter(|&&key| given.is_given(key)) {
            let value = self.get(key);
            if key.shapes_flash() && given.get(key) != value {
                return Err(SettingError::Fixed { key, value });
            }
            settings.put(key, given.given(key));
        }
        Ok(settings)
    }

    /// The first setting in which `other` differs, of those that a running drive keeps. Without one, a fork of
    /// either drive can take the other's place.
    pub fn lasting_difference(&self, other: &Self) -> Option<Key> {
        let lasts = |key: Key| !key.is_live() && key != Key::RamLimit;
        let mut keys = Key::ALL.iter().copied();
        keys.find(|&key| lasts(key) && self.get(key) != other.get(key))
    }

    /// Raises `key` to `least`, unless it was given: then a lower value is refused, with `why`.
    pub(crate) fn grow(
        &mut self,
        key: Key,
        least: u64,
        why: &'static str,
    ) -> Result<(), SettingError<'static>> {
        let value = self.get(key);
        if !key.kind().allows(least) {
            return Err(SettingError::Capacity {
                capacity: self.get(Key::Capacity),
                why: "is too small for this geometry; use fewer planes or smaller blocks",
            });
        }
        if value < least && self.is_given(key) {
            return Err(SettingError::TooSmall {
                key,
                value,
                why,
                least,
            });
        }
        self.put(key, Some(value.max(least)));
        Ok(())
    }
}
