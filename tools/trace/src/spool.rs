// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A trace's requests in a temporary file, which is quicker to read again than the text.
//!
//! A request is four numbers, each in as few bytes as it needs, after two bytes that give their
//! lengths. The file is a row of batches, and no request lies across two.

use crate::{Request, MAX_DISKS};
use flashbed_ftl::{
    drive::{Command, Extent},
    types::SECTOR_BYTES,
};
use std::{
    fs::File,
    io::{self, Write},
    os::unix::fs::FileExt,
};

const BATCH_BYTES: usize = 16 << 10;
const MAX_RECORD_BYTES: usize = 2 + 4 * 8;
const DISK_BITS: u32 = MAX_DISKS.next_power_of_two().ilog2();

type Record = [u8; MAX_RECORD_BYTES];

/// The time and the line of the request before.
#[derive(Default)]
struct Position {
    time: u64,
    line: u64,
}

/// The step from `before` to `number`, which is small if they are near in either order.
#[inline(always)]
fn step(before: u64, number: u64) -> u64 {
    let step = number.wrapping_sub(before) as i64;
    ((step << 1) ^ (step >> 63)) as u64
}

#[inline(always)]
fn stepped(before: u64, step: u64) -> u64 {
    before.wrapping_add((step >> 1) ^ (step & 1).wrapping_neg())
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
        let (pause, lines) = (
            step(self.time, request.time),
            step(self.line + 1, request.line),
        );
        (self.time, self.line) = (request.time, request.line);
        Some([
            pause,
            offset / SECTOR_BYTES,
            ((len / SECTOR_BYTES) << 3) | op,
            (lines << DISK_BITS) | request.disk as u64,
        ])
    }

    #[inline(always)]
    fn decode(&mut self, [pause, sector, what, place]: [u64; 4]) -> Request {
        self.time = stepped(self.time, pause);
        self.line = stepped(self.line + 1, place >> DISK_BITS);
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

/// Requests that were pushed one after another.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    start: u64,
    requests: u64,
}

pub(crate) struct Spool {
    file: File,
    /// Those in the file.
    pub(crate) bytes: u64,
    batch: Vec<u8>,
    used: usize,
    /// The one that is being written.
    run: Run,
    position: Position,
}

impl Spool {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            file: tempfile::tempfile()?,
            bytes: 0,
            batch: vec![0; BATCH_BYTES],
            used: 0,
            run: Run::default(),
            position: Position::default(),
        })
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, request: Request) -> io::Result<()> {
        if BATCH_BYTES - self.used < MAX_RECORD_BYTES {
            self.write_batch()?;
        }
        let record = self.batch[self.used..].first_chunk_mut();
        let (numbers, record) =
            (self.position.encode(request).zip(record)).ok_or(io::ErrorKind::Unsupported)?;
        self.used += pack(numbers, record);
        self.run.requests += 1;
        Ok(())
    }

    #[cold]
    fn write_batch(&mut self) -> io::Result<()> {
        (self.used, self.bytes) = (0, self.bytes + BATCH_BYTES as u64);
        self.file.write_all(&self.batch)
    }

    /// Returns the requests since the last call, which can now be read.
    pub(crate) fn end_run(&mut self) -> io::Result<Run> {
        self.write_batch()?;
        self.position = Position::default();
        let next = Run {
            start: self.bytes,
            requests: 0,
        };
        Ok(std::mem::replace(&mut self.run, next))
    }
}

/// One pass through a run.
pub(crate) struct Cursor<'a> {
    file: &'a File,
    /// What follows `batch[used..]`, and how many requests are left with that.
    rest: Run,
    batch: Vec<u8>,
    used: usize,
    position: Position,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(spool: &'a Spool, run: Run) -> Self {
        Self {
            file: &spool.file,
            rest: run,
            batch: vec![0; BATCH_BYTES],
            used: BATCH_BYTES,
            position: Position::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn next(&mut self) -> io::Result<Option<Request>> {
        while self.rest.requests > 0 {
            if let Some(record) = self.batch[self.used..].first_chunk() {
                let (numbers, len) = unpack(record);
                (self.used, self.rest.requests) = (self.used + len, self.rest.requests - 1);
                return Ok(Some(self.position.decode(numbers)));
            }
            self.file.read_exact_at(&mut self.batch, self.rest.start)?;
            (self.used, self.rest.start) = (0, self.rest.start + BATCH_BYTES as u64);
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_of_every_size_come_back() -> io::Result<()> {
        let mut random = fastrand::Rng::with_seed(1);
        let mut below = |bits: u32| random.u64(..1 << bits) >> random.u32(..=bits);
        let requests = Vec::from_iter((0..30_000).map(|index| {
            let (time, line) = (below(63) << (index % 2), below(40));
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
        let mut spool = Spool::new()?;
        for part in requests.chunks(20_000) {
            part.iter().try_for_each(|&request| spool.push(request))?;
            let run = spool.end_run()?;
            let mut cursor = Cursor::new(&spool, run);
            assert!(Vec::from_iter(std::iter::from_fn(|| cursor.next().unwrap())) == part);
        }
        assert!(spool.bytes > 3 * BATCH_BYTES as u64);
        Ok(())
    }
}
