// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Profiles in TOML files.

use anyhow::{anyhow, bail, ensure, Context, Result};
use encoding_rs::{UTF_16BE, UTF_16LE, UTF_8};
use flashbed_ftl::settings::{Key, Settings};
use std::{fs::File, io::Read, path::Path};
use toml::de::{DeTable, DeValue};

const MAX_BYTES: u64 = 64 << 10;
/// The newest version of the format, and the one that a file without `format` has.
const FORMAT: &str = "1";

pub(crate) fn read(path: &Path) -> Result<Settings> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read the profile {name}"))?;
    ensure!(
        bytes.len() as u64 <= MAX_BYTES,
        "{name}: a profile is at most 64 KiB"
    );
    parse(&decode(&bytes), &name)
}

/// Keys and values are ASCII, so a legacy code page can only garble a comment.
fn decode(bytes: &[u8]) -> String {
    // A byte-order mark overrides this guess.
    let guess = match bytes {
        [_, 0, ..] => UTF_16LE,
        [0, _, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let text = guess.decode(bytes).0;
    text.trim_end_matches('\x1a')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{a0}', " ")
}

fn parse(text: &str, name: &str) -> Result<Settings> {
    let line_of = |offset: usize| {
        text.bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count()
            + 1
    };
    let table = DeTable::parse(text).map_err(|error| {
        anyhow!(
            "{name}:{}: {}; a line is `key = 4`, `key = \"text\"` or `# a comment`",
            line_of(error.span().map_or(0, |span| span.start)),
            error.message().trim_end(),
        )
    })?;

    // The version first, since a newer file's other keys would only confuse.
    let mut entries = Vec::from_iter(table.get_ref());
    let is_version = |key: &str| key.eq_ignore_ascii_case("format");
    entries.sort_by_key(|(key, _)| (!is_version(key.get_ref()), key.span().start));

    let mut settings = Settings::default();
    let mut seen = Vec::new();
    for (key, value) in entries {
        let mut apply = |key: &str| {
            let value = scalar(key, value.get_ref())?;
            if is_version(key) {
                ensure!(
                    value == FORMAT,
                    "format {value:?} is not one that this flashbed reads, which is {FORMAT}"
                );
                return Ok(());
            }
            let key = Key::named(key).map_err(|error| anyhow!("{error}"))?;
            ensure!(!seen.contains(&key), "{} is given twice", key.name());
            seen.push(key);
            settings
                .set(key, &value)
                .map_err(|error| anyhow!("{error}"))
        };
        apply(key.get_ref()).with_context(|| format!("{name}:{}", line_of(key.span().start)))?;
    }
    ensure!(!seen.is_empty(), "{name}: the profile has no setting");
    Ok(settings)
}

fn scalar(key: &str, value: &DeValue<'_>) -> Result<String> {
    Ok(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => u64::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string()),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(switch) => switch.to_string(),
        _ => bail!("{key:?} is not a single value; a profile is a flat list, without sections"),
    })
}
