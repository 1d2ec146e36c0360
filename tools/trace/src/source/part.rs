// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One file's bytes, wherever they lie: in a file of their own, in memory, or within archives.

use super::{
    damaged,
    packing::{peek, watched, Allowance, Compression, Unpacker},
    Stream,
};
use anyhow::{ensure, Context, Result};
use std::{
    fs::File,
    io::{self, ErrorKind, Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::{FileExt, FileTypeExt},
    sync::Arc,
};

/// So much of a pipe is held in memory, and checked for unpacking without end.
const PIPE_CHECK_BYTES: u64 = 1 << 20;
const NO_ROOM: &str = "it needs room for a copy in TMPDIR";

enum Bytes {
    File(File),
    Memory(Vec<u8>),
}

/// Reads a stretch of bytes, with its own position.
pub(super) struct Window<'a> {
    bytes: &'a Bytes,
    range: Range<u64>,
    position: u64,
}

impl Read for Window<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let at = self.range.start.saturating_add(self.position);
        let most = self.range.end.saturating_sub(at).min(out.len() as u64);
        let out = &mut out[..most as usize];
        let len = match self.bytes {
            Bytes::File(_) if out.is_empty() => 0,
            Bytes::File(file) => file.read_at(out, at)?,
            Bytes::Memory(bytes) => bytes.get(at as usize..).unwrap_or_default().read(out)?,
        };
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Window<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
            SeekFrom::End(by) => (self.range.end - self.range.start).checked_add_signed(by),
        };
        self.position = position.ok_or(ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// How a member of a zip archive is stored.
#[derive(Clone, Copy)]
pub(super) struct Zipped {
    pub(super) compression: Option<Compression>,
    pub(super) crc: u32,
}

#[derive(Clone)]
pub(super) struct Part {
    bytes: Arc<Bytes>,
    /// What is read of those.
    window: Range<u64>,
    zipped: Option<Zipped>,
    /// Where it lies in each compressed tar archive that it is in, from the outermost.
    within: Vec<Range<u64>>,
    allowance: Allowance,
}

/// Passes over the next `len` bytes, which must be there.
pub(super) fn skip(stream: &mut Stream<'_>, len: u64) -> io::Result<()> {
    match io::copy(&mut stream.take(len), &mut io::sink())? == len {
        true => Ok(()),
        false => Err(ErrorKind::UnexpectedEof.into()),
    }
}

impl Part {
    fn new(bytes: Bytes, len: u64) -> Self {
        Self {
            bytes: Arc::new(bytes),
            window: 0..len,
            zipped: None,
            within: Vec::new(),
            allowance: Allowance::WHOLE,
        }
    }

    pub(super) fn in_memory(bytes: Vec<u8>) -> Self {
        let len = bytes.len() as u64;
        Self::new(Bytes::Memory(bytes), len)
    }

    /// A file as long as it is now, or a copy of all that a pipe gives.
    pub(super) fn of(mut file: File) -> Result<Self> {
        let found = file.metadata()?;
        // A file of the kernel's, such as ftrace's, has no length, and may read otherwise each time.
        if found.is_file() && found.len() > 0 {
            return Ok(Self::new(Bytes::File(file), found.len()));
        }
        let kind = found.file_type();
        ensure!(
            kind.is_file() || kind.is_fifo() || kind.is_socket(),
            "it is neither a file nor a pipe"
        );
        // A pipe may never end, so its first bytes are tried each time that they have doubled.
        let mut head = Vec::new();
        while (head.len() as u64) < PIPE_CHECK_BYTES {
            let more = head.len().max(4096);
            let len = (&mut file).take(more as u64).read_to_end(&mut head)?;
            let start = Self::in_memory(head.clone());
            if len < more {
                return Ok(start);
            }
            let unpacked = start.stream();
            match unpacked.and_then(|mut stream| io::copy(&mut stream, &mut io::sink())) {
                Err(error) if error.kind() == ErrorKind::FileTooLarge => return Err(error.into()),
                _ => {}
            }
        }
        Self::copy_of(&mut head.chain(file)).context(NO_ROOM)
    }

    fn copy_of(stream: &mut impl Read) -> io::Result<Self> {
        let mut copy = tempfile::tempfile()?;
        let len = io::copy(stream, &mut copy)?;
        Ok(Self::new(Bytes::File(copy), len))
    }

    pub(super) fn window(&self) -> Window<'_> {
        Window {
            bytes: &self.bytes,
            range: self.window.clone(),
            position: 0,
        }
    }

    fn window_bytes(&self) -> u64 {
        self.window.end - self.window.start
    }

    /// Whether its window holds it as it is.
    pub(super) fn is_plain(&self) -> io::Result<bool> {
        let (head, _) = peek(Box::new(self.window()))?;
        Ok(self.zipped.is_none() && self.within.is_empty() && Compression::of(&head).is_none())
    }

    /// The same, unpacked into a temporary file unless it is plain.
    pub(super) fn made_plain(&self) -> Result<Self> {
        if self.is_plain()? {
            return Ok(self.clone());
        }
        let mut stream = self.stream().map_err(damaged)?;
        let mut copy = Self::copy_of(&mut stream).map_err(|error| match error.kind() {
            ErrorKind::StorageFull | ErrorKind::NotFound | ErrorKind::PermissionDenied => {
                anyhow::Error::from(error).context(NO_ROOM)
            }
            _ => damaged(error),
        })?;
        let grown = copy.window_bytes() as f64 / self.window_bytes().max(1) as f64;
        copy.allowance = self.allowance;
        copy.allowance.ratio /= grown.max(1.0);
        Ok(copy)
    }

    /// The member at `range` of the archive that this is, one of `count` that will be read.
    pub(super) fn member(
        &self,
        range: Range<u64>,
        zipped: Option<Zipped>,
        count: usize,
    ) -> io::Result<Self> {
        let mut member = self.clone();
        member.allowance.free /= count as u64;
        if !self.is_plain()? {
            member.within.push(range);
        } else if range.end <= self.window_bytes() {
            member.window = self.window.start + range.start..self.window.start + range.end;
            member.zipped = zipped;
        } else {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        Ok(member)
    }

    /// Its bytes, unpacked.
    pub(super) fn stream(&self) -> io::Result<Stream<'_>> {
        let (unpacker, mut stream) = Unpacker::over(Box::new(self.window()), self.allowance);
        if let Some(Zipped { compression, crc }) = self.zipped {
            if let Some(compression) = compression {
                stream = unpacker.decompress(stream, compression)?;
            }
            let mut sum = flate2::Crc::new();
            stream = watched(stream, move |bytes| {
                sum.update(bytes);
                match bytes.is_empty() && sum.sum() != crc {
                    true => Err(io::Error::other("its checksum is wrong")),
                    false => Ok(()),
                }
            });
        }
        stream = unpacker.unpack(stream)?;
        for range in &self.within {
            skip(&mut stream, range.start)?;
            stream = unpacker.unpack(Box::new(stream.take(range.end - range.start)))?;
        }
        Ok(stream)
    }
}
