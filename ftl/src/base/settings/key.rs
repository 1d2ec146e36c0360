// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What is known of a setting and of its topic. The lists of them are the registry's.

use super::{
    error::SettingError,
    value::{same_name, Kind, Value},
};
use crate::model::registry::{self, Change, Gc, Key, Topic, WearLevelling};

impl Key {
    /// The setting with this name or alias, in any letter case and with `-` for `_`.
    pub fn named(name: &str) -> Result<Self, SettingError<'_>> {
        let name = name.trim();
        let is_name = |own: &&str| same_name(own, name);
        let is_called = |key: &Self| is_name(&key.name()) || key.aliases().iter().any(is_name);
        let found = Self::ALL.iter().copied().find(is_called);
        found.ok_or(SettingError::Unknown { name })
    }

    /// What users call it.
    pub const fn name(self) -> &'static str {
        self.row().name
    }

    /// What else they may call it.
    pub const fn aliases(self) -> &'static [&'static str] {
        self.row().aliases
    }

    /// The values that it takes.
    pub const fn kind(self) -> Kind {
        self.row().kind
    }

    /// What it does.
    pub const fn meaning(self) -> &'static str {
        self.row().meaning
    }

    /// What it is about, which decides the drives that it matters to.
    pub const fn topic(self) -> Topic {
        self.row().topic
    }

    /// Whether it can change while the drive runs, as those of faults and of timing can.
    pub fn is_live(self) -> bool {
        self.is_fault() || self.is_timing()
    }

    /// Whether it is a live setting that injects or shapes faults.
    pub fn is_fault(self) -> bool {
        matches!(self.row().change, Change::Live)
    }

    /// Whether it is a live setting that says how long things take.
    pub fn is_timing(self) -> bool {
        matches!(self.row().change, Change::Timing)
    }

    /// Whether it decides where data lies on the flash, so that an image keeps its own.
    pub fn shapes_flash(self) -> bool {
        matches!(self.row().change, Change::Fixed)
    }

    /// A value as [`Settings::get`](super::Settings::get) gives them, to display.
    pub fn value(self, number: u64) -> Value {
        let kind = self.kind();
        Value { kind, number }
    }
}

impl Topic {
    /// Each heading once.
    pub fn titles() -> impl Iterator<Item = &'static str> {
        let all = || Self::ALL.iter().map(|topic| topic.title());
        let firsts = all()
            .enumerate()
            .filter(move |&(at, title)| !all().take(at).any(|other| other == title));
        firsts.map(|(_, title)| title)
    }

    /// The FTLs and policies that take it, each as its setting and its value there.
    pub fn users(self) -> impl Iterator<Item = (Key, &'static str)> {
        let ftls = registry::ALL.iter().filter(move |ftl| ftl.takes(self));
        let gcs = Gc::all().filter(move |(_, gc)| gc.topics().contains(&self));
        let levellers =
            WearLevelling::all().filter(move |(_, leveller)| leveller.topics().contains(&self));
        ftls.map(|ftl| (Key::Ftl, ftl.name))
            .chain(gcs.map(|(name, _)| (Key::Gc, name)))
            .chain(levellers.map(|(name, _)| (Key::WearLevelling, name)))
    }
}
