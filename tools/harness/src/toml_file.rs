// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The small TOML files that users write, however their editor saved them.

use crate::{files::all_bytes, text::decode};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_ftl::settings::ExactSize;
use std::{fs::File, path::Path};
use toml::de::{DeTable, DeValue};

pub(crate) struct TomlFile {
    pub(crate) name: String,
    pub(crate) text: String,
}

impl TomlFile {
    /// Reads a file of at most `max_bytes`, which messages call a `kind`.
    pub(crate) fn read(path: &Path, kind: &str, max_bytes: u64) -> Result<Self> {
        let name = path.display().to_string();
        let what = format!("the {kind} {name}");
        let file = File::open(path).with_context(|| format!("cannot read {what}"))?;
        let refusal = format!("{name}: a {kind} is at most {}", ExactSize(max_bytes));
        let bytes = all_bytes(file, max_bytes as usize, &what, refusal)?;
        Ok(Self {
            name,
            text: decode(&bytes),
        })
    }

    fn place(&self, offset: usize) -> String {
        let line = self
            .text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count()
            + 1;
        format!("{}:{line}", self.name)
    }

    /// Parses it, and checks that its `format`, if it has one, is `version`.
    pub(crate) fn parse(&self, version: &str) -> Result<DeTable<'_>> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            let place = self.place(error.span().map_or(0, |span| span.start));
            anyhow!(
                "{place}: {}; a line is `key = 4`, `key = \"text\"` or `# a comment`",
                error.message().trim_end()
            )
        })?;
        let mut table = table.into_inner();
        // The version first, since a newer file's other keys would only confuse.
        let key = table
            .keys()
            .find(|key| key.get_ref().eq_ignore_ascii_case("format"))
            .cloned();
        if let Some(value) = key.and_then(|key| table.remove(&key)) {
            let found = scalar(value.get_ref()).unwrap_or_default();
            ensure!(
                found == version,
                "{}: format {found:?} is not one that this flashbed reads, which is {version}",
                self.place(value.span().start)
            );
        }
        Ok(table)
    }

    /// Calls `visit` for each entry of `table`, in the file's order. An error gets its line.
    pub(crate) fn for_each<'t, 'i>(
        &self,
        table: &'t DeTable<'i>,
        mut visit: impl FnMut(&'t str, &'t DeValue<'i>) -> Result<()>,
    ) -> Result<()> {
        let mut entries = Vec::from_iter(table);
        entries.sort_by_key(|(key, _)| key.span().start);
        entries.into_iter().try_for_each(|(key, value)| {
            visit(key.get_ref(), value.get_ref()).with_context(|| self.place(key.span().start))
        })
    }
}

/// A single value, as it would be typed on the command line.
pub(crate) fn scalar(value: &DeValue<'_>) -> Option<String> {
    Some(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => u64::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string()),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(switch) => switch.to_string(),
        _ => return None,
    })
}
