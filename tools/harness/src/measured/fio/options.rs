// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options of a job, which a report has as they were typed.

use crate::jobfile::{values, vocabulary::ALIASES};
use anyhow::{Context, Result};
use serde_json::Value;
use std::collections::BTreeMap;

/// Those that decide what a job measures. A report may have any number of others.
const USED: &[&str] = &[
    "bs",
    "bsrange",
    "bssplit",
    "description",
    "direct",
    "fdatasync",
    "fsync",
    "group_reporting",
    "iodepth",
    "ioengine",
    "kb_base",
    "name",
    "new_group",
    "numjobs",
    "percentage_random",
    "random_distribution",
    "rate",
    "rate_iops",
    "rw",
    "stonewall",
    "sync",
    "thinktime",
    "verify",
    "zone_append",
    "zonecapacity",
    "zonemode",
    "zonesize",
];
const MAX_VALUE_BYTES: usize = 256;

#[derive(PartialEq)]
pub(super) struct Options(BTreeMap<&'static str, String>);

impl Options {
    pub(super) fn new(global: &Value, own: &Value) -> Self {
        let mut options = BTreeMap::new();
        for given in [global, own] {
            let text = |name: &str| match &given[name] {
                Value::String(text) => Some(text.trim().chars().take(MAX_VALUE_BYTES).collect()),
                Value::Number(number) => Some(number.to_string()),
                Value::Bool(switch) => Some(u8::from(*switch).to_string()),
                _ => None,
            };
            let aliases = ALIASES.into_iter().filter(|(_, name)| USED.contains(name));
            let names = USED.iter().map(|&name| (name, name)).chain(aliases);
            options.extend(names.filter_map(|(typed, name)| Some((name, text(typed)?))));
            options.extend(
                text("buffered").map(|buffered| ("direct", u8::from(buffered == "0").to_string())),
            );
        }
        Self(options)
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        debug_assert!(USED.contains(&name));
        self.0.get(name).map(String::as_str)
    }

    /// Whether it is given, and not as a value that turns it off.
    pub(super) fn is_on(&self, name: &str) -> bool {
        self.text(name)
            .is_some_and(|text| !matches!(text, "0" | "none"))
    }

    pub(super) fn is_zoned(&self) -> bool {
        self.text("zonemode") == Some("zbd")
    }

    /// The value for reads (0) or writes (1) in a list such as `4k,64k`. None is given as 0 or as nothing.
    pub(super) fn size(&self, name: &str, direction: usize) -> Result<Option<u64>> {
        let values = self.text(name).unwrap_or_default().split(',');
        let text = values
            .take(direction + 1)
            .last()
            .unwrap_or_default()
            .to_lowercase();
        if text.is_empty() {
            return Ok(None);
        }
        let kb_base = if self.text("kb_base") == Some("1000") {
            1000
        } else {
            1024
        };
        let size = values::size(&text, kb_base).ok();
        let size = size.with_context(|| format!("{name}={text} is not a plain number or size"))?;
        Ok((size > 0).then_some(size))
    }

    /// A count that is 1 unless it is given.
    pub(super) fn count(&self, name: &str) -> Result<u32> {
        let count = self.size(name, 0)?.unwrap_or(1);
        count
            .try_into()
            .with_context(|| format!("{name}={count} is too large"))
    }
}
