// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What users say about a device, and the checked configuration that follows from it.

mod config;
mod error;
mod profiles;
pub(crate) mod table;
mod value;

pub use config::Config;
pub use error::SettingError;
pub use table::Key;
pub use value::{parse_size, ExactSize, Kind, Value};

impl Key {
    /// The setting called `name`, in any letter case and with `-` for `_`.
    pub fn named(name: &str) -> Result<Self, SettingError<'_>> {
        let name = name.trim();
        let key = Self::ALL
            .iter()
            .find(|key| value::same_name(key.name(), name));
        key.copied().ok_or(SettingError::Unknown { name })
    }

    /// Whether it can change while the drive runs, as those of faults can.
    pub fn is_live(self) -> bool {
        (Self::SpareBlocks as usize..=Self::SpikeUs as usize).contains(&(self as usize))
            || self == Self::MisdirectedWritesPpm
    }

    /// Whether it decides where data lies on the flash, so that an image keeps its own.
    pub fn shapes_flash(self) -> bool {
        use Key::*;
        matches!(
            self,
            Profile
                | Ftl
                | Capacity
                | SparePercent
                | LogPercent
                | Planes
                | PagesPerBlock
                | PageSize
                | Cell
                | SlcCache
                | WriteStreams
                | ZoneSize
                | ZoneCapacity
                | ZoneNrConv
                | SegmentSize
                | ObjectPlacement
                | ObjectParity
                | MuninnRows
                | MuninnFilters
                | MuninnOverflow
                | MuninnFalsePpm
                | NvramLevelling
        )
    }

    /// A value as [`Settings::get`] gives them, to display.
    pub fn value(self, number: u64) -> Value {
        Value {
            kind: self.kind(),
            number,
        }
    }
}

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
        let text = text.trim();
        let value = if text.eq_ignore_ascii_case("auto") {
            None
        } else {
            Some(
                key.kind()
                    .parse(text)
                    .ok_or(SettingError::Invalid { key, text })?,
            )
        };
        self.put(key, value);
        Ok(())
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
        if let Some(slot) = self.0.get_mut(key as usize) {
            *slot = value.unwrap_or(NOT_GIVEN);
        }
    }

    fn given(&self, key: Key) -> Option<u64> {
        self.0
            .get(key as usize)
            .copied()
            .filter(|&value| value != NOT_GIVEN)
    }

    /// Whether `key` was given.
    pub fn is_given(&self, key: Key) -> bool {
        self.given(key).is_some()
    }

    /// The value of `key`, as a number: bytes, nanoseconds, or the position of a choice.
    pub fn get(&self, key: Key) -> u64 {
        self.given(key)
            .or_else(|| profiles::value(self.given(Key::Profile), self.given(Key::Cell), key))
            .unwrap_or(key.default())
    }

    /// The value of `key`, to display.
    pub fn value(&self, key: Key) -> Value {
        key.value(self.get(key))
    }

    /// Gives a live setting another value, if that is one of its own.
    pub(crate) fn change(&mut self, key: Key, number: u64) -> Option<()> {
        (key.is_live() && key.kind().allows(number)).then(|| self.put(key, Some(number)))
    }

    /// The settings of an image, with those that were `given` over them.
    pub fn overridden_by(&self, given: &Self) -> Result<Self, SettingError<'static>> {
        let mut settings = self.clone();
        for &key in Key::ALL.iter().filter(|&&key| given.is_given(key)) {
            if key.shapes_flash() && given.get(key) != self.get(key) {
                return Err(SettingError::Fixed {
                    key,
                    value: self.get(key),
                });
            }
            settings.put(key, given.given(key));
        }
        Ok(settings)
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
