// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Keeps requests in flight through io_uring, and times each.

use super::{addresses::Addresses, written::is_blank};
use crate::signals;
use anyhow::{anyhow, ensure, Context, Result};
use io_uring::{
    opcode::{Read, ReadFixed, Write, WriteFixed},
    types::{Fd, SubmitArgs, Timespec},
    IoUring,
};
use std::{
    collections::VecDeque,
    fs::File,
    io::{self, ErrorKind},
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

/// What direct I/O needs of a buffer's address.
const ALIGNMENT: usize = 4096;
/// However slow the drive, so many requests count, and so many times the depth.
const MIN_REQUESTS: u64 = 24;
const MIN_ROUNDS: u64 = 4;
/// The most latencies that one thread keeps.
const MAX_REQUESTS: u64 = 1 << 24;

/// Random bytes, so that no drive compresses them.
pub(super) struct Buffer(Vec<u8>);

impl Buffer {
    pub(super) fn new(len: u64) -> Self {
        let mut bytes = vec![0; len as usize + ALIGNMENT];
        fastrand::fill(&mut bytes);
        Self(bytes)
    }

    pub(super) fn bytes(&mut self) -> &mut [u8] {
        let (start, len) = (
            self.0.as_ptr().align_offset(ALIGNMENT),
            self.0.len() - ALIGNMENT,
        );
        &mut self.0[start..start + len]
    }
}

/// A job, as in fio.
#[derive(Clone)]
pub(super) struct Stream {
    pub(super) writes: bool,
    pub(super) depth: u32,
    pub(super) addresses: Addresses,
    /// The time between requests, if they have a rate.
    pub(super) interval: Option<Duration>,
    /// Whether its requests count, or only disturb the others.
    pub(super) is_measured: bool,
}

/// A part of a run, which ends at whichever comes first.
#[derive(Clone, Copy)]
pub(super) struct Length {
    pub(super) time: Duration,
    pub(super) requests: u64,
}

/// What the counted requests did.
#[derive(Default)]
pub(super) struct Sample {
    /// From when the drive got each to its completion, in nanoseconds.
    pub(super) latencies: Vec<u64>,
    /// The nanoseconds from the completion before each to its own, summed.
    pub(super) cycles: u64,
    /// The nanoseconds spent in submitting them.
    pub(super) submitting: u64,
    /// The reads that found no data.
    pub(super) blank: u64,
}

/// A place in the queue. The kernel may use its buffer while it is in flight.
struct Slot {
    stream: usize,
    buffer: Buffer,
    offset: u64,
    len: u64,
    submitted: Instant,
    /// When its last request completed.
    freed: Instant,
    is_counted: bool,
}

pub(super) struct Queue<'a> {
    file: &'a File,
    ring: IoUring,
    streams: Vec<Stream>,
    /// For each stream, when its next request is due.
    due: Vec<Instant>,
    slots: Vec<Slot>,
    free: VecDeque<usize>,
    /// Of the measured streams.
    sent: u64,
    /// Makes every block that is written differ, so that no drive deduplicates them.
    stamp: u64,
    is_counting: bool,
    /// Whether the buffers are registered, which saves pinning their pages for each request.
    is_registered: bool,
    /// The drive has a request at most so long after its submission has begun.
    dispatch: Duration,
    sample: Sample,
}

fn new_ring(entries: u32) -> Result<IoUring> {
    IoUring::new(entries.next_power_of_two())
        .context("it needs io_uring; without that, run fio and give its JSON to --from")
}

pub(super) fn check_support() -> Result<()> {
    ensure!(
        new_ring(1)?.params().is_feature_ext_arg(),
        "it needs Linux 5.11 or later"
    );
    Ok(())
}

impl<'a> Queue<'a> {
    pub(super) fn new(file: &'a File, streams: Vec<Stream>) -> Result<Self> {
        let mut slots = Vec::new();
        for (index, stream) in streams.iter().enumerate() {
            slots.extend((0..stream.depth).map(|_| Slot {
                stream: index,
                buffer: Buffer::new(stream.addresses.bs()),
                offset: 0,
                len: 0,
                submitted: Instant::now(),
                freed: Instant::now(),
                is_counted: false,
            }));
        }
        let ring = new_ring(slots.len() as u32)?;
        let buffers = Vec::from_iter(slots.iter_mut().map(|slot| libc::iovec {
            iov_len: slot.buffer.bytes().len(),
            iov_base: slot.buffer.bytes().as_mut_ptr().cast(),
        }));
        // SAFETY: The buffers are never resized, and outlive the ring. It fails past the limit on locked memory.
        let is_registered = unsafe { ring.submitter().register_buffers(&buffers) }.is_ok();
        Ok(Self {
            file,
            ring,
            is_registered,
            dispatch: Duration::ZERO,
            due: vec![Instant::now(); streams.len()],
            free: (0..slots.len()).collect(),
            streams,
            slots,
            sent: 0,
            stamp: fastrand::u64(..),
            is_counting: false,
            sample: Sample::default(),
        })
    }

    fn in_flight(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// Sends the next request of the slot at `position` among the free ones, if its stream has any left.
    fn send(&mut self, position: usize) -> Result<bool> {
        let index = self.free[position];
        let slot = &mut self.slots[index];
        let stream = &mut self.streams[slot.stream];
        let Some((offset, len)) = stream.addresses.next() else {
            return Ok(false);
        };
        let (fd, bytes) = (Fd(self.file.as_raw_fd()), slot.buffer.bytes());
        if stream.writes {
            for block in bytes.chunks_exact_mut(ALIGNMENT) {
                self.stamp = self.stamp.wrapping_add(1);
                block[..8].copy_from_slice(&self.stamp.to_le_bytes());
            }
        }
        let (start, size, buffer) = (bytes.as_mut_ptr(), len as u32, index as u16);
        let entry = match (stream.writes, self.is_registered) {
            (true, true) => WriteFixed::new(fd, start, size, buffer)
                .offset(offset)
                .build(),
            (false, true) => ReadFixed::new(fd, start, size, buffer)
                .offset(offset)
                .build(),
            (true, false) => Write::new(fd, start, size).offset(offset).build(),
            (false, false) => Read::new(fd, start, size).offset(offset).build(),
        };
        // SAFETY: The slot's buffer is left alone until the request is reaped, in `drop` at the latest.
        unsafe { self.ring.submission().push(&entry.user_data(index as u64)) }?;
        self.free.remove(position);
        self.sent += u64::from(stream.is_measured);
        self.due[slot.stream] += stream.interval.unwrap_or_default();
        (slot.offset, slot.len) = (offset, len);
        slot.is_counted = self.is_counting && stream.is_measured;
        // One at a time, so that the block layer has nothing to merge or reorder.
        let began = Instant::now();
        self.ring.submit()?;
        let took = began.elapsed();
        slot.submitted = began + took.min(self.dispatch);
        if slot.is_counted {
            self.sample.submitting += took.as_nanos() as u64;
        }
        Ok(true)
    }

    /// Takes all completions that have come.
    fn reap(&mut self) -> Result<()> {
        let mut seen = None;
        while let Some(entry) = { self.ring.completion().next() } {
            let now = *seen.get_or_insert_with(Instant::now);
            let index = entry.user_data() as usize;
            self.free.push_back(index);
            let slot = &mut self.slots[index];
            let writes = self.streams[slot.stream].writes;
            if i64::from(entry.result()) != slot.len as i64 {
                return Err(failure(writes, slot.offset, entry.result()));
            }
            if slot.is_counted {
                self.sample
                    .latencies
                    .push((now - slot.submitted).as_nanos() as u64);
                self.sample.cycles += (now - slot.freed).as_nanos() as u64;
                self.sample.blank +=
                    u64::from(!writes && is_blank(&slot.buffer.bytes()[..ALIGNMENT]));
            }
            slot.freed = now;
        }
        Ok(())
    }

    /// Until a request completes, or for `time` at most.
    fn wait(&self, time: Option<Duration>) -> io::Result<()> {
        let result = match time.map(Timespec::from) {
            Some(time) => self
                .ring
                .submitter()
                .submit_with_args(1, &SubmitArgs::new().timespec(&time)),
            None => self.ring.submit_and_wait(1),
        };
        match result {
            Err(error) if !matches!(error.raw_os_error(), Some(libc::EINTR | libc::ETIME)) => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// Sends requests for `length`, and at least `least` of them, unless a stream runs out of addresses.
    fn keep_busy(&mut self, length: Length, least: u64) -> Result<()> {
        let (start, before) = (Instant::now(), self.sent);
        loop {
            signals::check()?;
            self.reap()?;
            let (now, sent) = (Instant::now(), self.sent - before);
            if sent >= least && (now - start >= length.time || sent >= length.requests) {
                return Ok(());
            }
            let due = |&index: &usize| self.due[self.slots[index].stream];
            let Some(position) = self.free.iter().position(|index| due(index) <= now) else {
                self.wait(self.free.iter().map(due).min().map(|due| due - now))?;
                continue;
            };
            if !self.send(position)? {
                return Ok(());
            }
        }
    }

    fn drain(&mut self) -> Result<()> {
        while self.in_flight() > 0 {
            self.wait(None)?;
            self.reap()?;
        }
        Ok(())
    }

    /// Sends so many `requests`, without timing them.
    pub(super) fn send_all(&mut self, requests: u64) -> Result<()> {
        let time = Duration::MAX;
        self.keep_busy(Length { time, requests }, 0)?;
        self.drain()
    }

    /// Runs for `warm_up` and then for `counted`. Whatever a submission takes beyond `dispatch` counts as
    /// latency, since a driver may go on working, such as by copying data, while the drive has the request.
    pub(super) fn measure(
        mut self,
        warm_up: Length,
        mut counted: Length,
        dispatch: Duration,
    ) -> Result<Sample> {
        self.dispatch = dispatch;
        let depth = self.slots.len() as u64;
        self.keep_busy(warm_up, 2 * depth)?;
        self.is_counting = true;
        counted.requests = counted.requests.min(MAX_REQUESTS);
        self.keep_busy(counted, MIN_REQUESTS.max(MIN_ROUNDS * depth))?;
        self.is_counting = false;
        // The last requests that count must meet a full queue too.
        let (time, requests) = (Duration::MAX, depth - 1);
        self.keep_busy(Length { time, requests }, 0)?;
        self.drain()?;
        Ok(std::mem::take(&mut self.sample))
    }
}

fn failure(writes: bool, offset: u64, result: i32) -> anyhow::Error {
    let request = if writes { "write" } else { "read" };
    if result >= 0 {
        return anyhow!("the {request} at byte {offset} was cut short");
    }
    let error = io::Error::from_raw_os_error(-result);
    let hint = match error.kind() {
        ErrorKind::StorageFull => "the device is out of space, or of memory",
        _ => "the kernel's log may have the cause",
    };
    anyhow!("the {request} at byte {offset} failed: {error}; {hint}")
}

impl Drop for Queue<'_> {
    fn drop(&mut self) {
        let mut left = self.in_flight();
        while left > 0 {
            if self.wait(None).is_err() {
                // The kernel may still use the buffers.
                return std::mem::forget(std::mem::take(&mut self.slots));
            }
            left -= self.ring.completion().count();
        }
    }
}
