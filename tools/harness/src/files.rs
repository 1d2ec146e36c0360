// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Input of a bounded size, files that are written whole or not at all, and outputs that spare the inputs.

use anyhow::{bail, ensure, Context, Result};
use std::{
    fmt::Display,
    fs::{File, Metadata, Permissions},
    io::{self, BufWriter, ErrorKind, Read, Write},
    os::{
        fd::AsFd,
        unix::fs::{FileTypeExt, MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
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

/// What a path leads to, whatever it is called. A pipe, a terminal or `/dev/null` has none, since it keeps nothing.
#[derive(PartialEq, Eq)]
enum Identity {
    /// A file system and an inode.
    File(u64, u64),
    BlockDevice(u64),
    /// Where a file would be made.
    Missing(PathBuf),
}

impl Identity {
    /// As many as Linux follows.
    const MAX_LINKS: usize = 40;

    fn existing(found: Metadata) -> Option<Self> {
        match found.file_type().is_block_device() {
            true => Some(Self::BlockDevice(found.rdev())),
            false => found
                .is_file()
                .then(|| Self::File(found.dev(), found.ino())),
        }
    }

    fn of_stream(stream: impl AsFd) -> Option<Self> {
        let file = File::from(stream.as_fd().try_clone_to_owned().ok()?);
        Self::existing(file.metadata().ok()?)
    }

    fn of(path: &Path) -> Option<Self> {
        if let Ok(found) = path.metadata() {
            return Self::existing(found);
        }
        let follow = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
        let links = std::iter::successors(std::path::absolute(path).ok(), follow);
        let path = links.take(Self::MAX_LINKS).last()?;
        let folder = path.parent()?.canonicalize().ok()?;
        Some(Self::Missing(folder.join(path.file_name()?)))
    }
}

/// Whether writing to one of two paths would change the file at the other. They need not exist.
pub fn is_same(a: &Path, b: &Path) -> bool {
    Identity::of(a).is_some_and(|a| Some(a) == Identity::of(b))
}

/// The files that a command reads and writes, each under the name that messages give it.
///
/// ```
/// # use flashbed_harness::files::Uses;
/// let html = Some("./Cargo.toml");
/// let uses = Uses::default().reads("the trace", ["Cargo.toml"]).writes("--html", html);
/// let refusal = uses.check().unwrap_err().to_string();
/// assert!(refusal.starts_with("--html would write over the trace Cargo.toml"));
/// ```
#[derive(Clone, Debug, Default)]
pub struct Uses {
    inputs: Vec<(String, PathBuf)>,
    outputs: Vec<(String, PathBuf)>,
    updates: Vec<(String, String)>,
}

fn named(name: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Vec<(String, PathBuf)> {
    let entries = paths.into_iter();
    Vec::from_iter(entries.map(|path| (name.into(), path.as_ref().into())))
}

impl Uses {
    /// Adds inputs. `-` is standard input, and one that does not exist, such as a built-in profile, is passed over.
    pub fn reads(mut self, name: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        self.inputs.extend(named(name, paths));
        self
    }

    /// Adds outputs.
    pub fn writes(mut self, name: &str, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Self {
        self.outputs.extend(named(name, paths));
        self
    }

    /// Lets the output of one name replace the input of another, as `--save` does `--image`.
    pub fn updates(mut self, output: &str, input: &str) -> Self {
        self.updates.push((output.into(), input.into()));
        self
    }

    /// Fails if an output is an input or another output, or if standard output is redirected to an input.
    pub fn check(&self) -> Result<()> {
        let mut taken = Vec::new();
        for (name, path) in &self.inputs {
            let identity = match path == Path::new("-") {
                true => Identity::of_stream(io::stdin()),
                false => path.metadata().ok().and_then(Identity::existing),
            };
            taken.extend(identity.map(|identity| (identity, name, path)));
        }
        let spare = |taken: &[(Identity, &String, &PathBuf)], own: &Identity, output: &str| {
            for (identity, name, path) in taken {
                let is_update = self.updates.contains(&(output.into(), name.to_string()));
                if identity == own && !is_update {
                    let place = match path.to_str() {
                        Some("-") => "on standard input".into(),
                        _ => path.display().to_string(),
                    };
                    bail!("{output} would write over {name} {place}; choose another file");
                }
            }
            Ok(())
        };
        if let Some(identity) = Identity::of_stream(io::stdout()) {
            spare(&taken, &identity, "standard output")?;
        }
        for (name, path) in &self.outputs {
            if let Some(identity) = Identity::of(path) {
                spare(&taken, &identity, name)?;
                taken.push((identity, name, path));
            }
        }
        Ok(())
    }
}

/// Replaces the file at `path` with what `fill` writes. If that fails, the earlier file stays.
pub fn write_file(path: &Path, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let write = || {
        if is_special(path) {
            let mut file = BufWriter::new(File::options().append(true).open(path)?);
            return fill(&mut file).and_then(|()| Ok(file.flush()?));
        }
        replace(path, |file| {
            let mut file = BufWriter::new(file);
            fill(&mut file).and_then(|()| Ok(file.flush()?))
        })
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

fn replace(path: &Path, fill: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    // Through a link, to what it points at.
    let path = path.canonicalize().unwrap_or(path.into());
    let file = temporary_beside(&path)?;
    fill(file.as_file())?;
    file.as_file().sync_all()?;
    file.persist(path)
        .map(drop)
        .map_err(|error| error.error.into())
}

/// Fails now if [`write_regular`] would fail later.
pub(crate) fn check_regular(path: &Path) -> Result<()> {
    ensure!(
        !is_special(path),
        "cannot write {}: it is not a regular file",
        path.display()
    );
    check_writable(path)
}

/// [`write_file`] for what is not written in order, or has holes.
pub(crate) fn write_regular(path: &Path, fill: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    check_regular(path)?;
    replace(path, fill).with_context(|| format!("cannot write {}", path.display()))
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
