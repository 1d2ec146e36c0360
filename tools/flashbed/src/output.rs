// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tables and JSON on standard output, and files that are written whole or not at all.

use anyhow::{Context, Result};
use std::{
    fs::{File, Permissions},
    io::{self, stdout, BufWriter, ErrorKind, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
    time::Duration,
};
use tabwriter::TabWriter;
use tempfile::NamedTempFile;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Table,
    Json,
}

pub(crate) fn line(text: impl std::fmt::Display) -> Result<()> {
    writeln!(stdout(), "{text}").context("cannot write the output")
}

pub(crate) fn raw(bytes: &[u8]) -> Result<()> {
    stdout()
        .write_all(bytes)
        .and_then(|()| stdout().flush())
        .context("cannot write the output")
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

/// Parses an option.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("it takes 0.01 to 86400 seconds")
}

/// A new file beside `path`, which takes its place only when it is whole.
fn draft(path: &Path) -> io::Result<NamedTempFile> {
    if path.is_dir() {
        return Err(ErrorKind::IsADirectory.into());
    }
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    // So that the error does not name the draft.
    folder.read_dir()?;
    tempfile::Builder::new()
        .prefix(".flashbed")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
}

/// Whether `path` is something such as `/dev/stdout`, which must not be replaced.
fn is_special(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| !found.is_file() && !found.is_dir())
        || path.starts_with("/dev/fd")
        || path == Path::new("/dev/stdout")
}

/// Fails now if [`write_file`] would fail later, after the work.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let checked = if is_special(path) {
        Ok(())
    } else {
        draft(path).map(drop)
    };
    checked.with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces the file at `path` with what `fill` writes. If that fails, the earlier file stays.
pub(crate) fn write_file(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let write = || {
        if is_special(path) {
            return fill(&mut File::options().append(true).open(path)?);
        }
        // Through a link, to what it points at.
        let path = path.canonicalize().unwrap_or(path.into());
        let mut file = BufWriter::new(draft(&path)?);
        fill(&mut file)?;
        let file = file.into_inner().map_err(|error| error.into_error())?;
        file.as_file().sync_all()?;
        file.persist(path)
            .map(drop)
            .map_err(|error| error.error.into())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
