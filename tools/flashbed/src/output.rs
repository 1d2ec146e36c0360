// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tables and JSON on standard output.

use anyhow::{Context, Result};
use std::io::{stdout, Write};
use tabwriter::TabWriter;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Table,
    Json,
}

pub(crate) fn line(text: impl std::fmt::Display) -> Result<()> {
    writeln!(stdout(), "{text}").context("cannot write the output")
}

pub(crate) fn json(value: &serde_json::Value) -> Result<()> {
    line(format_args!("{value:#}"))
}

/// Prints `rows` in aligned columns.
pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>) -> Result<()> {
    let mut out = TabWriter::new(stdout()).padding(3);
    let written = rows
        .into_iter()
        .try_for_each(|row| writeln!(out, "{}", row.join("\t")));
    written
        .and_then(|()| out.flush())
        .context("cannot write the output")
}

pub(crate) fn bytes(count: u64) -> String {
    indicatif::BinaryBytes(count).to_string()
}
