// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A trace's requests in a temporary file, which is quicker to read again than the text.
//!
//! A request is four numbers, each in as few bytes as it needs, after two bytes that give their
//! lengths. The file is a row of batches, and no request lies across two.

use anyhow::Result;
use flashbed_ftl::{
    drive::{Command, Extent},
    types::SECTOR_BYTES,
};
use flashbed_trace::{Request, MAX_DISKS};
use std::{fs::File, io::Write, os::unix::fs::FileExt};

/// A longer trace is parsed again, as is one for which TMPDIR has no room.
const MAX_BYTES: u64 = 1 << 30;
const BATCH_BYTES: usize = 64 << 10;
const MAX_RECORD_BYTES: usize = 2 + 4 * 8;
const DISK_BITS: u32 = MAX_DISKS.next_power_of_two().ilog2();

type Record = [u8; MAX_RECORD_BYTES];

/// The time and the line of the request before.
#[derive(Default)]
struct Position {
    time: u64,
    line: u64,
}

impl Position {
    /// The pause, the first sector, the sectors with the operation, and the disk with the lines
    /// passed. Mostly that is one line, which is written as 0.
    #[inline(always)]
    fn encode(&mut self, request: Request) -> Option<[u64; 4]> {
        let (op, Extent { offset, len }) = match request.command {
            Command::Read(extent) => (0, extent),
            Command::Write(extent) => (1, extent),
            Command::WriteThrough(extent) => (2, extent),
            Command::Discard(extent) => (3, extent),
            Command::WriteZeroes(extent) => (4, extent),
            Command::Flush => (5, Extent { offset: 0, len: 0 }),
            _ => return None,
        };
        let (pause, lines) = (request.time - self.time, request.line - self.line);
        (self.time, self.line) = (request.time, request.line);
        Some([
            pause,
            offset / SECTOR_BYTES,
            ((len / SECTOR_BYTES) << 3) | op,
            ((lines ^ 1) << DISK_BITS) | request.disk as u64,
        ])
    }

    #[inline(always)]
    fn decode(&mut self, [pause, sector, what, place]: [u64; 4]) -> Request {
        self.time += pause;
        self.line += (place >> DISK_BITS) ^ 1;
        let extent = Extent {
            offset: sector * SECTOR_BYTES,
            len: (what >> 3) * SECTOR_BYTES,
        };
        Request {
            time: self.time,
            line: self.line,
            disk: place as usize % (1 << DISK_BITS),
            command: match what % 8 {
                0 => Command::Read(extent),
                1 => Command::Write(extent),
                2 => Command::WriteThrough(extent),
                3 => Command::Discard(extent),
                4 => Command::WriteZeroes(extent),
                _ => Command::Flush,
            },
        }
    }
}

/// Returns how much of `record` it has used.
#[inline(always)]
fn pack(numbers: [u64; 4], record: &mut Record) -> usize {
    let (mut lengths, mut end) = (0_u16, 2);
    for number in numbers {
        let len = (number | 1).ilog2() as usize / 8;
        record[end..end + 8].copy_from_slice(&number.to_le_bytes());
        (lengths, end) = ((lengths << 3) | len as u16, end + len + 1);
    }
    record[..2].copy_from_slice(&lengths.to_le_bytes());
    end
}

#[inline(always)]
fn unpack(record: &Record) -> ([u64; 4], usize) {
    let lengths = usize::from(u16::from_le_bytes([record[0], record[1]]));
    let (mut numbers, mut end) = ([0; 4], 2);
    for (number, shift) in numbers.iter_mut().zip([9, 6, 3, 0]) {
        let (len, mut bytes) = ((lengths >> shift) % 8, [0; 8]);
        bytes.copy_from_slice(&record[end..end + 8]);
        *number = u64::from_le_bytes(bytes) & (u64::MAX >> (56 - 8 * len));
        end += len + 1;
    }
    (numbers, end)
}

/// It gives up quietly.
pub(super) struct Spooler {
    spool: Option<Spool>,
    batch: Vec<u8>,
    used: usize,
    position: Position,
}

impl Spooler {
    pub(super) fn new() -> Self {
        let empty = |file| Spool {
            file,
            bytes: 0,
            requests: 0,
        };
        Self {
            spool: tempfile::tempfile().ok().map(empty),
            batch: vec![0; BATCH_BYTES],
            used: 0,
            position: Position::default(),
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, request: Request) {
        if BATCH_BYTES - self.used < MAX_RECORD_BYTES {
            self.write_batch();
        }
        let record = self.batch[self.used..].first_chunk_mut();
        match (&mut self.spool, self.position.encode(request), record) {
            (Some(spool), Some(numbers), Some(record)) => {
                self.used += pack(numbers, record);
                spool.requests += 1;
            }
            _ => self.spool = None,
        }
    }

    #[cold]
    fn write_batch(&mut self) {
        self.used = 0;
        self.spool.take_if(|spool| {
            spool.bytes += BATCH_BYTES as u64;
            spool.bytes > MAX_BYTES || spool.file.write_all(&self.batch).is_err()
        });
    }

    pub(super) fn finish(mut self) -> Option<Spool> {
        self.write_batch();
        self.spool
    }
}

pub(super) struct Spool {
    file: File,
    bytes: u64,
    requests: u64,
}

impl Spool {
    pub(super) fn for_each(&self, mut visit: impl FnMut(Request) -> Result<()>) -> Result<()> {
        let (mut batch, mut position, mut left) =
            (vec![0; BATCH_BYTES], Position::default(), self.requests);
        for start in (0..self.bytes).step_by(BATCH_BYTES) {
            self.file.read_exact_at(&mut batch, start)?;
            let mut rest = &batch[..];
            while let Some(record) = rest.first_chunk().filter(|_| left > 0) {
                let (numbers, len) = unpack(record);
                (rest, left) = (&rest[len..], left - 1);
                visit(position.decode(numbers))?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_of_every_size_come_back() -> Result<()> {
        let mut random = fastrand::Rng::with_seed(1);
        let mut below = |bits: u32| random.u64(..1 << bits) >> random.u32(..=bits);
        let (mut time, mut line) = (1 << 63, 0);
        let requests = Vec::from_iter((0..30_000).map(|index| {
            (time, line) = (time + below(44), line + below(20));
            let extent = Extent {
                offset: below(55) * SECTOR_BYTES,
                len: below(32) * SECTOR_BYTES,
            };
            let commands = [
                Command::Read(extent),
                Command::Write(extent),
                Command::WriteThrough(extent),
                Command::Discard(extent),
                Command::WriteZeroes(extent),
                Command::Flush,
            ];
            Request {
                time,
                line,
                disk: below(20) as usize % MAX_DISKS,
                command: commands[index % commands.len()],
            }
        }));
        let (mut spooler, mut back) = (Spooler::new(), Vec::new());
        requests.iter().for_each(|&request| spooler.push(request));
        let spool = spooler.finish().unwrap();
        spool.for_each(|request| {
            back.push(request);
            Ok(())
        })?;
        assert!(spool.bytes > 3 * BATCH_BYTES as u64 && back == requests);
        Ok(())
    }
}
