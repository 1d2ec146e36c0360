// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The bytes of a trace: out of its archive, unpacked, and in an encoding that extends ASCII.

mod archive;
mod members;
mod packing;
mod part;

use crate::formats::blktrace;
use anyhow::{bail, ensure, Context, Result};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use packing::peek;
use part::Part;
use std::{
    fs::File,
    io::{self, Read},
    os::fd::AsFd,
    path::{Path, PathBuf},
};

/// How deep archives may lie in each other, and how often a file may be compressed.
const MAX_NESTING: usize = 4;

/// What cannot be read: its mark, and what to do.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"7z\xbc\xaf", "a 7z archive; unpack it"),
    (b"Rar!\x1a", "a RAR archive; unpack it"),
    (b"\x04\x22\x4d\x18", "LZ4; pipe it through lz4cat"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet; save it as CSV"),
    (b"PERFILE2", "perf's data; pipe `perf script` into replay"),
    (
        b"\x17\x08\x44tracing",
        "trace-cmd's data; pipe `trace-cmd report` into replay",
    ),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

pub(crate) type Stream<'a> = Box<dyn Read + Send + 'a>;

/// A trace that can be read from its start again and again, by several threads at once.
pub struct Source {
    name: String,
    /// One, or one for each CPU of a binary blktrace.
    parts: Vec<Part>,
}

/// What counts in a trace is ASCII, so a code page needs no decoding. UTF-16 does.
fn decode(stream: Stream<'_>) -> Result<Stream<'_>> {
    let (head, stream) = peek(stream)?;
    if let Some((_, what)) = FOREIGN.iter().find(|(mark, _)| head.starts_with(mark)) {
        bail!("it is {what}");
    }
    let encoding = match head[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ if head.iter().take(16).any(|&byte| byte == 0) => bail!("it is not text"),
        _ => return Ok(stream),
    };
    Ok(Box::new(
        DecodeReaderBytesBuilder::new()
            .encoding(Some(encoding))
            .strip_bom(true)
            .build(stream),
    ))
}

/// The names of the files in `folder`.
fn file_names(folder: &Path) -> io::Result<Vec<String>> {
    let paths = folder.read_dir()?.flatten().map(|entry| entry.path());
    let files = paths.filter(|path| path.is_file());
    Ok(Vec::from_iter(files.filter_map(|path| {
        path.file_name()?.to_str().map(String::from)
    })))
}

/// The files of blktrace's other CPUs beside `path`, with it. It may also be what `blktrace -o` got.
fn per_cpu_files(path: &Path) -> Option<Vec<PathBuf>> {
    let name = path.file_name()?.to_str()?;
    let is_stem = !path.exists();
    if !is_stem && members::per_cpu(name).is_none() {
        return None;
    }
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    let names = file_names(folder.unwrap_or(Path::new("."))).ok()?;
    let group = members::group_of(&names, name);
    let paths = group
        .iter()
        .map(|&index| path.with_file_name(&names[index]));
    (!group.is_empty()).then(|| paths.collect())
}

impl Source {
    /// Opens a file or a folder, or with `-` standard input. A pipe is first copied to a temporary
    /// file. `member` chooses among the files of an archive or a folder.
    pub fn open(path: &Path, member: Option<&str>) -> Result<Self> {
        if path == Path::new("-") {
            let name = "standard input";
            let input = io::stdin().as_fd().try_clone_to_owned();
            let part = input.map_err(Into::into).and_then(|fd| Part::of(fd.into()));
            let part = part.with_context(|| format!("cannot read {name}"))?;
            return Self::within(name.into(), vec![part], member);
        }
        let paths = Self::files(path, member)?;
        let open = |path: &PathBuf| {
            let part = File::open(path).map_err(Into::into).and_then(Part::of);
            part.with_context(|| format!("cannot read {}", path.display()))
        };
        let parts = paths.iter().map(open).collect::<Result<_>>()?;
        let name = if let [only] = &paths[..] { only } else { path };
        let member = member.filter(|_| !path.is_dir());
        Self::within(name.display().to_string(), parts, member)
    }

    /// The files that [`Self::open`] reads.
    pub fn files(path: &Path, member: Option<&str>) -> Result<Vec<PathBuf>> {
        if !path.is_dir() {
            return Ok(per_cpu_files(path).unwrap_or_else(|| vec![path.into()]));
        }
        let chosen = || -> Result<_> {
            let mut names = file_names(path)?;
            names.sort();
            let chosen = members::choose(&names, member)?;
            Ok(Vec::from_iter(
                chosen.iter().map(|&index| path.join(&names[index])),
            ))
        };
        chosen().with_context(|| format!("cannot read {}", path.display()))
    }

    /// A trace in memory.
    pub fn from_bytes(name: &str, bytes: Vec<u8>, member: Option<&str>) -> Result<Self> {
        Self::within(name.into(), vec![Part::in_memory(bytes)], member)
    }

    /// Goes down through the archives that `parts` may be.
    fn within(name: String, parts: Vec<Part>, member: Option<&str>) -> Result<Self> {
        let mut source = Self { name, parts };
        match source.descend(member) {
            Ok(()) => Ok(source),
            Err(error) => Err(error.context(format!("cannot read {}", source.name))),
        }
    }

    fn descend(&mut self, mut member: Option<&str>) -> Result<()> {
        for depth in 0.. {
            let [part] = &self.parts[..] else { break };
            let Some(archive) = archive::list(part)? else {
                break;
            };
            ensure!(
                depth < MAX_NESTING,
                "it has archives in archives, over {MAX_NESTING} deep"
            );
            let chosen = match members::choose(&archive.names, member) {
                Ok(chosen) => {
                    member = None;
                    chosen
                }
                // The member may be in the only archive that this one holds.
                Err(error) => match members::choose(&archive.names, None).ok().as_deref() {
                    Some(&[only]) if members::is_archive(&archive.names[only]) => vec![only],
                    _ => return Err(error),
                },
            };
            let inner = members::shown(&archive.names, &chosen);
            self.parts = archive.parts(&chosen)?;
            self.name = format!("{}({inner})", self.name);
        }
        ensure!(
            member.is_none(),
            "--member is for an archive or a folder, which it is not"
        );
        ensure!(
            self.parts.len() == 1 || self.is_blktrace()?,
            "its files are named as blktrace's, but hold something else"
        );
        Ok(())
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is blktrace's binary output. The file of an idle CPU is empty.
    pub(crate) fn is_blktrace(&self) -> io::Result<bool> {
        for stream in self.streams() {
            let (head, _) = peek(stream?)?;
            if !head.is_empty() {
                return Ok(blktrace::starts(&head));
            }
        }
        Ok(self.parts.len() > 1)
    }

    /// The bytes of each of its files.
    pub(crate) fn streams(&self) -> impl ExactSizeIterator<Item = io::Result<Stream<'_>>> {
        self.parts.iter().map(Part::stream)
    }

    pub(crate) fn text(&self) -> Result<Stream<'_>> {
        let stream = self.parts[0].stream().map_err(Into::into);
        stream
            .and_then(decode)
            .with_context(|| format!("cannot read {}", self.name))
    }
}

/// Says that the file is damaged, unless `error` is a refusal.
pub(crate) fn damaged(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::FileTooLarge => error.into(),
        _ => anyhow::Error::from(error).context("the file is damaged or cut short"),
    }
}
