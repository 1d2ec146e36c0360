// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Compressed streams, and the limit to what they may unpack to.

use super::{Stream, MAX_NESTING};
use std::{
    io::{self, Cursor, ErrorKind, Read},
    sync::{
        atomic::{AtomicU64, Ordering::Relaxed},
        Arc,
    },
};

/// The most that a file may unpack to, over its own size. Real traces reach about 30.
const MAX_RATIO: u64 = 100;
/// So much may be unpacked at any ratio.
const FREE_BYTES: u64 = 32 << 20;
/// What `xz -9` needs is 65 MiB.
const XZ_MEMORY: u64 = 256 << 20;
/// Enough to reach the mark of a tar archive.
const HEAD_BYTES: u64 = 512;

/// The first bytes of `stream`, and the whole of it.
pub(super) fn peek(mut stream: Stream<'_>) -> io::Result<(Vec<u8>, Stream<'_>)> {
    let mut head = Vec::new();
    stream.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
    /// Without a mark, as in a zip archive.
    Deflate,
}

impl Compression {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            // The second is a skippable frame, which pzstd puts first.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Self::Bzip2,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            _ => return None,
        })
    }

    fn decoder(self, stream: Stream<'_>) -> io::Result<Stream<'_>> {
        use liblzma::stream::{Stream as Xz, CONCATENATED};
        Ok(match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(stream)),
            Self::Zstd => Box::new(zstd::Decoder::new(stream)?),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(stream)),
            Self::Xz => {
                let xz = Xz::new_stream_decoder(XZ_MEMORY, CONCATENATED)?;
                Box::new(liblzma::read::XzDecoder::new_stream(stream, xz))
            }
            Self::Deflate => Box::new(flate2::read::DeflateDecoder::new(stream)),
        })
    }
}

/// How much some bytes may unpack to: `free`, or `ratio` times as many, whichever is more.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub(super) free: u64,
    pub(super) ratio: f64,
}

impl Allowance {
    pub(super) const WHOLE: Self = Self {
        free: FREE_BYTES,
        ratio: MAX_RATIO as f64,
    };
}

/// Shows each read's length to a function, which may fail it.
struct Watched<'a, F>(Stream<'a>, F);

impl<F: FnMut(&[u8]) -> io::Result<()>> Read for Watched<'_, F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if out.is_empty() {
            return Ok(0);
        }
        let len = self.0.read(out)?;
        (self.1)(&out[..len]).map(|()| len)
    }
}

/// Calls `watch` with the bytes of each read of `stream`, and with none at its end.
pub(super) fn watched<'a>(
    stream: Stream<'a>,
    watch: impl FnMut(&[u8]) -> io::Result<()> + Send + 'a,
) -> Stream<'a> {
    Box::new(Watched(stream, watch))
}

/// Holds every layer of compression over one stream to the allowance of the bytes read from it.
pub(super) struct Unpacker {
    packed: Arc<AtomicU64>,
    allowance: Allowance,
}

impl Unpacker {
    pub(super) fn over(stream: Stream<'_>, allowance: Allowance) -> (Self, Stream<'_>) {
        let packed = Arc::new(AtomicU64::new(0));
        let counter = packed.clone();
        let stream = watched(stream, move |bytes| {
            counter.fetch_add(bytes.len() as u64, Relaxed);
            Ok(())
        });
        (Self { packed, allowance }, stream)
    }

    pub(super) fn decompress<'a>(
        &self,
        stream: Stream<'a>,
        compression: Compression,
    ) -> io::Result<Stream<'a>> {
        let (packed, Allowance { free, ratio }) = (self.packed.clone(), self.allowance);
        let mut unpacked = 0;
        Ok(watched(compression.decoder(stream)?, move |bytes| {
            unpacked += bytes.len() as u64;
            if unpacked <= free || unpacked as f64 <= ratio * packed.load(Relaxed) as f64 {
                return Ok(());
            }
            Err(refusal(format!("it unpacks to over {MAX_RATIO} times its size, and perhaps without end; if it is a trace, unpack it first")))
        }))
    }

    /// Takes off each layer of compression that has a mark.
    pub(super) fn unpack<'a>(&self, mut stream: Stream<'a>) -> io::Result<Stream<'a>> {
        for _ in 0..=MAX_NESTING {
            let (head, whole) = peek(stream)?;
            match Compression::of(&head) {
                Some(compression) => stream = self.decompress(whole, compression)?,
                None => return Ok(whole),
            }
        }
        Err(refusal(format!(
            "it is compressed over {MAX_NESTING} times, and perhaps without end"
        )))
    }
}

/// An error for a file that is past a limit, but may be whole.
pub(super) fn refusal(why: String) -> io::Error {
    io::Error::new(ErrorKind::FileTooLarge, why)
}
