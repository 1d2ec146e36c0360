// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A kernel device, through io_uring and direct I/O.

use super::{
    content::{self, Expected},
    target::{Action, Target},
};
use crate::{kernel::Device, snapshot::Snapshot};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_ftl::{drive::Extent, types::SECTOR_BYTES};
use io_uring::{opcode, types::Fd, IoUring};
use std::{
    fs::File,
    io::{self, ErrorKind},
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

const BLKDISCARD: libc::Ioctl = 0x1277;
/// What direct I/O needs of a buffer's address.
const ALIGNMENT: usize = 4096;

/// A place in the queue. The kernel may use its buffer while `request` is set.
#[derive(Default)]
struct Slot {
    buffer: Vec<u8>,
    request: Option<(Action, Extent)>,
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
    device: Device,
    file: File,
    ring: IoUring,
    slots: Vec<Slot>,
    free: Vec<usize>,
    /// Whether a request waits for those that it overlaps, so that what it finds is certain.
    ordered: bool,
    start: Instant,
}

fn failure(error: io::Error, extent: Extent) -> anyhow::Error {
    let hint = match error.kind() {
        ErrorKind::StorageFull => {
            "; the device is full or at its ram_limit, or the machine is out of memory"
        }
        _ => "",
    };
    anyhow!(
        "the request at byte {} failed: {error}{hint}",
        extent.offset
    )
}

impl Direct {
    pub(super) fn open(device: &Device, depth: u32, writes: bool, ordered: bool) -> Result<Self> {
        let file = device.open(
            writes,
            libc::O_DIRECT | if writes { libc::O_EXCL } else { 0 },
        )?;
        Ok(Self {
            device: device.clone(),
            file,
            ring: IoUring::new(depth).context("--device needs io_uring")?,
            slots: (0..depth).map(|_| Slot::default()).collect(),
            free: (0..depth as usize).collect(),
            ordered,
            start: Instant::now(),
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
        let (action, extent) = slot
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
        match action {
            Action::Read(expected) if expected != Expected::Anything => {
                expected.check_all(extent.offset / SECTOR_BYTES, slot.bytes(extent.len)?)
            }
            _ => Ok(()),
        }
    }

    /// Discards go one at a time, as in fio.
    fn discard(&self, extent: Extent) -> Result<()> {
        let range = [extent.offset, extent.len];
        // SAFETY: The ioctl reads two `u64`s.
        match unsafe { libc::ioctl(self.file.as_raw_fd(), BLKDISCARD, range.as_ptr()) } {
            0 => Ok(()),
            _ => Err(failure(io::Error::last_os_error(), extent)),
        }
    }
}

impl Target for Direct {
    fn submit(&mut self, action: Action, extent: Extent) -> Result<()> {
        while self.free.is_empty() || self.ordered && self.overlaps(extent) {
            self.reap()?;
        }
        if let Action::Trim = action {
            return self.discard(extent);
        }
        let index = *self.free.last().context("no slot is free")?;
        let (fd, len) = (Fd(self.file.as_raw_fd()), extent.len.try_into()?);
        let bytes = self.slots[index].bytes(extent.len)?;
        let entry = match action {
            Action::Write(write) => {
                content::fill(bytes, extent.offset / SECTOR_BYTES, write);
                opcode::Write::new(fd, bytes.as_ptr(), len)
                    .offset(extent.offset)
                    .build()
            }
            _ => opcode::Read::new(fd, bytes.as_mut_ptr(), len)
                .offset(extent.offset)
                .build(),
        };
        // SAFETY: The slot's buffer is left alone until the request is reaped, in `drop` at the latest.
        unsafe { self.ring.submission().push(&entry.user_data(index as u64)) }?;
        self.free.pop();
        self.slots[index].request = Some((action, extent));
        // One at a time, so that the block layer has nothing to merge or reorder.
        self.ring.submit()?;
        Ok(())
    }

    fn drain(&mut self) -> Result<Duration> {
        while self.in_flight() > 0 {
            self.reap()?;
        }
        Ok(self.start.elapsed())
    }

    fn snapshot(&mut self) -> Result<Snapshot> {
        self.device.snapshot()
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
