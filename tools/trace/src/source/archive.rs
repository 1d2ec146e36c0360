// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lists the files in a tar or a zip archive. Nothing is ever written under their names.

use super::{
    damaged,
    packing::{peek, refusal, Compression},
    part::{skip, Part, Window, Zipped},
    Stream,
};
use anyhow::{bail, ensure, Context, Result};
use std::{
    cell::Cell,
    io::{self, ErrorKind, Read, Seek, SeekFrom},
    ops::Range,
};
use zip::{CompressionMethod, ZipArchive};

const MAX_MEMBERS: usize = 100_000;
/// The most bytes in what a tar archive says about one member, with its name.
const MAX_TAR_HEADER: u64 = 64 << 10;
const MAX_NAME: usize = 4096;
const TAR_BLOCK: u64 = 512;

struct Member {
    range: Range<u64>,
    zipped: Option<Zipped>,
    /// Why it cannot be read.
    obstacle: Option<&'static str>,
}

/// The files of an archive.
pub(super) struct Archive {
    part: Part,
    pub(super) names: Vec<String>,
    members: Vec<Member>,
}

/// A tar archive, whose members' data is passed over.
enum Tape<'a> {
    Plain(Window<'a>),
    Packed(Stream<'a>, u64),
}

/// Reads headers, and only so many bytes of them.
struct Headers<'a> {
    tape: Tape<'a>,
    left: &'a Cell<u64>,
}

impl Read for Headers<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = match &mut self.tape {
            Tape::Plain(window) => window.read(out)?,
            Tape::Packed(stream, position) => {
                stream.read(out).inspect(|&len| *position += len as u64)?
            }
        };
        // An archive ends in blocks of zeros. One that just ends has lost members.
        if len == 0 && !out.is_empty() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let why = || {
            refusal(format!(
                "a member has over {MAX_TAR_HEADER} bytes of headers"
            ))
        };
        let left = self.left.get().checked_sub(len as u64).ok_or_else(why)?;
        self.left.set(left);
        Ok(len)
    }
}

impl Seek for Headers<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        match (&mut self.tape, to) {
            (Tape::Plain(window), _) => window.seek(to),
            (Tape::Packed(stream, position), SeekFrom::Current(by @ 0..)) => {
                skip(stream, by as u64)?;
                *position += by as u64;
                Ok(*position)
            }
            _ => Err(ErrorKind::Unsupported.into()),
        }
    }
}

/// The archive that `part` is, if it is one.
pub(super) fn list(part: &Part) -> Result<Option<Archive>> {
    let (head, stream) = part.stream().and_then(peek).map_err(damaged)?;
    let of = |part| Archive {
        part,
        names: Vec::new(),
        members: Vec::new(),
    };
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        return of(part.made_plain()?).list_zip().map(Some);
    }
    if !is_tar(&head) {
        return Ok(None);
    }
    let tape = match part.is_plain()? {
        true => Tape::Plain(part.window()),
        false => Tape::Packed(stream, 0),
    };
    of(part.clone()).list_tar(tape).map(Some).map_err(damaged)
}

/// By its first header's checksum, since the oldest kind has no mark.
fn is_tar(head: &[u8]) -> bool {
    if head.len() as u64 != TAR_BLOCK {
        return false;
    }
    let header = tar::Header::from_byte_slice(head);
    let mut summed = header.clone();
    summed.set_cksum();
    header.cksum().is_ok() && header.cksum().ok() == summed.cksum().ok()
}

impl Archive {
    fn add(&mut self, name: &[u8], member: Member) -> io::Result<()> {
        if self.names.len() == MAX_MEMBERS || name.len() > MAX_NAME {
            return Err(refusal(format!(
                "an archive has at most {MAX_MEMBERS} files, with names of {MAX_NAME} bytes"
            )));
        }
        let name = name.strip_prefix(b"./").unwrap_or(name);
        self.names.push(String::from_utf8_lossy(name).into());
        self.members.push(member);
        Ok(())
    }

    fn list_tar(mut self, tape: Tape<'_>) -> io::Result<Self> {
        let left = &Cell::new(MAX_TAR_HEADER);
        let mut archive = tar::Archive::new(Headers { tape, left });
        for entry in archive.entries_with_seek()? {
            let entry = entry?;
            left.set(MAX_TAR_HEADER);
            let (kind, start) = (entry.header().entry_type(), entry.raw_file_position());
            if kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse() {
                let member = Member {
                    range: start..start.saturating_add(entry.size()),
                    zipped: None,
                    obstacle: kind.is_gnu_sparse().then_some("is stored with holes"),
                };
                self.add(&entry.path_bytes(), member)?;
            }
        }
        // The checksum of a compressed stream is at its end.
        if let Tape::Packed(mut rest, _) = archive.into_inner().tape {
            io::copy(&mut rest, &mut io::sink())?;
        }
        Ok(self)
    }

    fn list_zip(mut self) -> Result<Self> {
        const DAMAGED: &str = "the zip archive is damaged or cut short";
        let part = self.part.clone();
        let mut zip = ZipArchive::new(part.window()).context(DAMAGED)?;
        let is_document = |name| ["[Content_Types].xml", "META-INF/manifest.xml"].contains(&name);
        ensure!(
            !zip.file_names().any(is_document),
            "it is a spreadsheet; save it as CSV"
        );
        for index in 0..zip.len() {
            let file = zip.by_index_raw(index).context(DAMAGED)?;
            let (mut obstacle, start) = (None, file.data_start());
            let compression = match file.compression() {
                method if method == CompressionMethod::DEFLATE => Some(Compression::Deflate),
                method if method == CompressionMethod::BZIP2 => Some(Compression::Bzip2),
                method if method == CompressionMethod::XZ => Some(Compression::Xz),
                method if method == CompressionMethod::ZSTD => Some(Compression::Zstd),
                method if method == CompressionMethod::STORE => None,
                _ => {
                    obstacle = Some("is compressed in a way that replay lacks");
                    None
                }
            };
            let member = Member {
                range: start..start.saturating_add(file.compressed_size()),
                zipped: Some(Zipped {
                    compression,
                    crc: file.crc32(),
                }),
                obstacle: file.encrypted().then_some("is encrypted").or(obstacle),
            };
            if file.is_file() {
                self.add(file.name().as_bytes(), member)?;
            }
        }
        Ok(self)
    }

    /// The files at the positions `chosen`.
    pub(super) fn parts(&self, chosen: &[usize]) -> Result<Vec<Part>> {
        // Each would otherwise unpack all that lies before it.
        let whole = match chosen {
            [_] => self.part.clone(),
            _ => self.part.made_plain()?,
        };
        let part = |&index: &usize| {
            let member = &self.members[index];
            if let Some(obstacle) = member.obstacle {
                bail!("{:?} {obstacle}; unpack it first", self.names[index]);
            }
            let part = whole.member(member.range.clone(), member.zipped, chosen.len());
            part.map_err(damaged)
        };
        chosen.iter().map(part).collect()
    }
}
