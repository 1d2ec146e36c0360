// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Input of a bounded size, and files that are written whole or not at all.

use anyhow::{ensure, Context, Result};
use std::{
    fmt::Display,
    fs::{File, Permissions},
    io::{self, BufWriter, ErrorKind, Read, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};
use tempfile::NamedTempFile;

/// A new file beside `path`, which takes its place only when it is whole.
fn temporary_beside(path: &Path) -> io::Result<NamedTempFile> {
    if path.is_dir() {
        return Err(ErrorKind::IsADirectory.into());
    }
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    // So that the error does not name the temporary file.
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
pub fn check_writable(path: &Path) -> Result<()> {
    let checked = if is_special(path) {
        Ok(())
    } else {
        temporary_beside(path).map(drop)
    };
    checked.with_context(|| format!("cannot write {}", path.display()))
}

/// Whether writing to one of two paths would change the file at the other. They need not exist.
pub fn is_same(a: &Path, b: &Path) -> bool {
    let place = |path: &Path| {
        let path = std::path::absolute(path).ok()?;
        let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    place(a).is_some_and(|a| Some(a) == place(b))
}

/// Replaces the file at `path` with what `fill` writes. If that fails, the earlier file stays.
pub fn write_file(path: &Path, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let write = || {
        if is_special(path) {
            return fill(&mut File::options().append(true).open(path)?);
        }
        // Through a link, to what it points at.
        let path = path.canonicalize().unwrap_or(path.into());
        let mut file = BufWriter::new(temporary_beside(&path)?);
        fill(&mut file)?;
        let file = file.into_inner().map_err(|error| error.into_error())?;
        file.as_file().sync_all()?;
        file.persist(path)
            .map(drop)
            .map_err(|error| error.error.into())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// The same with `text`.
pub fn write_text(path: &Path, text: &str) -> Result<()> {
    write_file(path, |file| Ok(file.write_all(text.as_bytes())?))
}

/// The next `len` bytes of `source`, or as many as it has. Messages call it `what`.
pub fn next_bytes(source: impl Read, len: usize, what: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .take(len as u64)
        .read_to_end(&mut bytes)
        .with_context(|| format!("cannot read {what}"))?;
    Ok(bytes)
}

/// All of `source`, or else the `refusal` once it has given over `most` bytes.
pub fn all_bytes(
    source: impl Read,
    most: usize,
    what: &str,
    refusal: impl Display,
) -> Result<Vec<u8>> {
    let bytes = next_bytes(source, most + 1, what)?;
    ensure!(bytes.len() <= most, "{refusal}");
    Ok(bytes)
}
