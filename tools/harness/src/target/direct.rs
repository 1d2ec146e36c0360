// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A kernel device, through io_uring and direct I/O.

use super::{
    content::{self, Expected},
    meter::{DeviceMeter, Meter},
    open_rows::{OpenRows, Part},
    pieces, Data, Plan, Rows, Target,
};
use crate::{device::Device, signals, snapshot::Snapshot};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_ftl::{
    drive::{Command, Extent, ZoneAction},
    types::{Nanos, SECTOR_BYTES},
};
use io_uring::{
    opcode,
    types::{Fd, SubmitArgs, Timespec},
    IoUring,
};
use std::{
    fs::File,
    io::{self, ErrorKind},
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

const BLKDISCARD: libc::Ioctl = 0x1277;
const BLKZEROOUT: libc::Ioctl = 0x127f;
const BLKRESETZONE: libc::Ioctl = 0x4010_1283;
const BLKFINISHZONE: libc::Ioctl = 0x4010_1288;
const MAX_DEPTH: u32 = 4096;
/// The depth where none is asked for.
const OPEN_DEPTH: u32 = 256;
/// What direct I/O needs of a buffer's address.
const ALIGNMENT: usize = 4096;

/// A place in the queue. The kernel may use its buffer while `request` is set.
#[derive(Default)]
struct Slot {
    buffer: Vec<u8>,
    request: Option<(Expected, Extent)>,
    /// Its place in the latency log.
    part: Option<Part>,
}

impl Slot {
    fn bytes(&mut self, len: u64) -> Result<&mut [u8]> {
        let needed = len as usize + ALIGNMENT;
        if self.buffer.len() < needed {
            self.buffer
                .try_reserve_exact(needed)
                .context("--iodepth times --bs is more than fits in memory")?;
            self.buffer.resize(needed, 0);
        }
        let start = self.buffer.as_ptr().align_offset(ALIGNMENT);
        Ok(&mut self.buffer[start..][..len as usize])
    }
}

pub(super) struct Direct {
    meter: DeviceMeter,
    capacity: u64,
    zone_size: u64,
    file: File,
    ring: IoUring,
    slots: Vec<Slot>,
    free: Vec<usize>,
    /// Whether a request waits for those that it overlaps, so that what it finds is certain.
    ordered: bool,
    start: Instant,
    log: Option<OpenRows>,
}

fn failure(error: io::Error, extent: Extent) -> anyhow::Error {
    let hint = match error.kind() {
        ErrorKind::StorageFull => {
            "; the device is full or at its ram_limit, or the machine is out of memory"
        }
        _ if error.raw_os_error() == Some(libc::EIO) => "; the kernel's log has the cause",
        ErrorKind::InvalidInput => "; it must be whole sectors of the device's logical_block_size",
        _ if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
            "; a device with discard=0 takes no discard"
        }
        _ => "",
    };
    anyhow!(
        "the request at byte {} failed: {error}{hint}",
        extent.offset
    )
}

impl Direct {
    pub(super) fn open(device: &Device, meter: DeviceMeter, plan: &Plan<'_>) -> Result<Self> {
        let writes = plan.writes;
        let file = device.open(
            writes,
            libc::O_DIRECT | if writes { libc::O_EXCL } else { 0 },
        )?;
        Ok(Self {
            meter,
            capacity: plan.config.capacity(),
            zone_size: plan.config.zones().map_or(0, |zones| zones.size),
            file,
            ring: IoUring::new(MAX_DEPTH).context("--device needs io_uring")?,
            slots: Vec::new(),
            free: Vec::new(),
            ordered: plan.verifies,
            start: Instant::now(),
            log: None,
        })
    }

    fn in_flight(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    fn overlaps(&self, extent: Extent) -> bool {
        let mut others = self.slots.iter().filter_map(|slot| Some(slot.request?.1));
        others.any(|other| {
            other.offset < extent.offset + extent.len && extent.offset < other.offset + other.len
        })
    }

    /// Waits for one request, and returns its slot and its result.
    fn wait(&mut self) -> io::Result<(usize, i32)> {
        loop {
            if let Some(entry) = self.ring.completion().next() {
                let index = entry.user_data() as usize;
                self.free.push(index);
                return Ok((index, entry.result()));
            }
            match self.ring.submit_and_wait(1) {
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
    }

    /// Waits for one request, and checks it.
    fn reap(&mut self) -> Result<()> {
        let (index, result) = self.wait()?;
        let slot = &mut self.slots[index];
        let (expected, extent) = slot
            .request
            .take()
            .context("io_uring completed an unknown request")?;
        if result < 0 {
            return Err(failure(io::Error::from_raw_os_error(-result), extent));
        }
        ensure!(
            result as u64 == extent.len,
            "the request at byte {} was cut short",
            extent.offset
        );
        let part = slot.part.take();
        self.log_success(part)?;
        let slot = &mut self.slots[index];
        match expected {
            Expected::Anything => Ok(()),
            _ => expected.check_all(extent.offset / SECTOR_BYTES, slot.bytes(extent.len)?),
        }
    }

    /// Reaps each request as it ends, until `time` or until none is left, so that the log has its time.
    fn reap_until(&mut self, time: Duration) -> Result<()> {
        while self.in_flight() > 0 && self.start.elapsed() < time {
            let left = Timespec::from(time.saturating_sub(self.start.elapsed()));
            let limit = SubmitArgs::new().timespec(&left);
            match self.ring.submitter().submit_with_args(1, &limit) {
                Err(error) if !matches!(error.raw_os_error(), Some(libc::ETIME | libc::EINTR)) => {
                    return Err(error.into())
                }
                _ => self.reap_ended()?,
            }
        }
        Ok(())
    }

    fn reap_ended(&mut self) -> Result<()> {
        while !self.ring.completion().is_empty() {
            self.reap()?;
        }
        Ok(())
    }

    /// Before a part of the latest request is sent.
    fn log_sending(&mut self) -> Option<Part> {
        self.log.as_mut()?.send(self.start.elapsed())
    }

    /// The device does not tell a program what a request has waited for.
    fn log_success(&mut self, part: Option<Part>) -> Result<()> {
        let log = self.log.as_mut().zip(part);
        log.map_or(Ok(()), |(log, part)| {
            log.complete(part, self.start.elapsed(), None)
        })
    }

    /// Discards go one at a time, as in fio.
    fn discard(&mut self, ioctl: libc::Ioctl, extent: Extent) -> Result<()> {
        self.on_range(ioctl, extent, 1)
    }

    /// It waits for all before it, since some may be writes to the zone.
    fn manage(&mut self, action: ZoneAction, offset: u64) -> Result<()> {
        self.drain()?;
        let (ioctl, len) = match action {
            ZoneAction::ResetAll => (BLKRESETZONE, self.capacity),
            ZoneAction::Reset => (BLKRESETZONE, self.zone_size),
            ZoneAction::Finish => (BLKFINISHZONE, self.zone_size),
            _ => anyhow::bail!("a workload neither opens nor closes zones"),
        };
        self.on_range(
            ioctl,
            Extent {
                offset,
                len: len.min(self.capacity - offset),
            },
            SECTOR_BYTES,
        )
    }

    /// Runs an ioctl that counts in `steps` of so many bytes.
    fn on_range(&mut self, ioctl: libc::Ioctl, extent: Extent, steps: u64) -> Result<()> {
        let range = [extent.offset / steps, extent.len / steps];
        let part = self.log_sending();
        // SAFETY: All these ioctls read two `u64`s.
        match unsafe { libc::ioctl(self.file.as_raw_fd(), ioctl, range.as_ptr()) } {
            0 => self.log_success(part),
            _ => Err(failure(io::Error::last_os_error(), extent)),
        }
    }

    fn start(&mut self, command: Command, data: Data) -> Result<()> {
        let extent = command.extent().unwrap_or(Extent { offset: 0, len: 0 });
        while self.free.is_empty() || self.ordered && self.overlaps(extent) {
            self.reap()?;
        }
        let index = *self.free.last().context("no slot is free")?;
        let (fd, slot) = (Fd(self.file.as_raw_fd()), &mut self.slots[index]);
        let (entry, expected) = match command {
            Command::Discard(_) => return self.discard(BLKDISCARD, extent),
            Command::WriteZeroes(_) => return self.discard(BLKZEROOUT, extent),
            Command::Zone(action, offset) => return self.manage(action, offset),
            Command::Append(_) => anyhow::bail!("Linux takes no zone append from a program"),
            Command::Flush => (opcode::Fsync::new(fd).build(), Expected::Anything),
            Command::Read(_) => {
                let read = opcode::Read::new(
                    fd,
                    slot.bytes(extent.len)?.as_mut_ptr(),
                    extent.len.try_into()?,
                );
                (read.offset(extent.offset).build(), data.expected)
            }
            _ => {
                let bytes = slot.bytes(extent.len)?;
                content::fill(bytes, extent.offset / SECTOR_BYTES, data.write);
                let flags = if let Command::WriteThrough(_) = command {
                    libc::RWF_DSYNC
                } else {
                    0
                };
                let write = opcode::Write::new(fd, bytes.as_ptr(), extent.len.try_into()?);
                (
                    write
                        .offset(extent.offset)
                        .rw_flags(flags)
                        .write_stream(data.stream)
                        .build(),
                    Expected::Anything,
                )
            }
        };
        // SAFETY: The slot's buffer is left alone until the request is reaped, in `drop` at the latest.
        unsafe { self.ring.submission().push(&entry.user_data(index as u64)) }?;
        self.free.pop();
        slot.request = Some((expected, extent));
        self.slots[index].part = self.log_sending();
        // One at a time, so that the block layer has nothing to merge or reorder.
        self.ring.submit()?;
        Ok(())
    }
}

impl Target for Direct {
    fn submit(&mut self, command: Command, data: Data) -> Result<()> {
        if let Some(log) = &mut self.log {
            log.open(command, self.start.elapsed());
            // What has ended is not to wait for the queue to fill.
            self.reap_ended()?;
        }
        pieces(command, self.capacity).try_for_each(|piece| self.start(piece, data))?;
        self.log.as_mut().map_or(Ok(()), OpenRows::close)
    }

    fn set_depth(&mut self, depth: Option<u32>) -> Result<()> {
        self.drain()?;
        let depth = depth.unwrap_or(OPEN_DEPTH).min(MAX_DEPTH) as usize;
        self.slots.resize_with(depth, Slot::default);
        self.free = (0..depth).collect();
        Ok(())
    }

    fn wait_until(&mut self, time: Nanos) -> Result<()> {
        // So that few slots, and their buffers, are used when few are needed.
        self.reap_ended()?;
        if self.log.is_some() {
            self.reap_until(Duration::from_nanos(time.0))?;
        }
        signals::sleep_until(self.start, Duration::from_nanos(time.0))
    }

    fn drain(&mut self) -> Result<Duration> {
        while self.in_flight() > 0 {
            self.reap()?;
        }
        Ok(self.start.elapsed())
    }

    fn start_counting(&mut self) -> Result<()> {
        self.meter.start(&mut ())
    }

    fn counted(&mut self) -> Result<Snapshot> {
        self.meter.read(&())
    }

    fn start_log(&mut self, rows: Rows) -> Result<()> {
        self.log = Some(OpenRows::new(rows, false));
        Ok(())
    }

    fn end_log(&mut self) -> Result<()> {
        self.log.take().map_or(Ok(()), OpenRows::end)
    }
}

impl Drop for Direct {
    fn drop(&mut self) {
        while self.in_flight() > 0 {
            if self.wait().is_err() {
                // The kernel may still write to the buffers.
                return std::mem::take(&mut self.slots)
                    .into_iter()
                    .for_each(std::mem::forget);
            }
        }
    }
}
