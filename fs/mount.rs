// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mounted volume, and the lock under which it changes.

use crate::{
    commit::Commits,
    flashbed::Channel,
    home::{posix, Description, Vec},
    portable::{self, Volume},
    vfs::{self, memory::NoFs, SuperBlock, Worker},
};
use core::{
    fmt,
    ops::{Deref, DerefMut},
};
use kernel::{
    prelude::*,
    str::CString,
    sync::{
        atomic::{Atomic, Relaxed},
        Arc, Mutex, MutexGuard,
    },
};

/// After so many blocks of metadata, an operation reads the rest under the lock. Otherwise reclaim
/// could take them back for ever.
const MAX_UNLOCKED_READS: usize = 64;

#[pin_data]
pub(crate) struct Mount {
    #[pin]
    pub(crate) volume: Mutex<KBox<Volume>>,
    /// For reads, which do not need the lock while they are in flight.
    pub(crate) reader: Channel,
    pub(crate) description: Description,
    pub(crate) worker: Arc<Worker>,
    /// That of the device.
    pub(crate) name: CString,
    pub(crate) has_logged_abort: Atomic<bool>,
    pub(crate) commits: Commits,
}

/// The volume, while its lock is held. Reclaim evicts inodes, and so must not start from here.
pub(crate) struct Locked<'a> {
    guard: MutexGuard<'a, KBox<Volume>>,
    _scope: NoFs,
}

impl Deref for Locked<'_> {
    type Target = KBox<Volume>;

    fn deref(&self) -> &KBox<Volume> {
        &self.guard
    }
}

impl DerefMut for Locked<'_> {
    fn deref_mut(&mut self) -> &mut KBox<Volume> {
        &mut self.guard
    }
}

/// Writes a line into the kernel's log, within its rate limit.
pub(crate) fn log(device: &CStr, message: fmt::Arguments<'_>) {
    if vfs::may_log() {
        log_always(device, message);
    }
}

fn log_always(device: &CStr, message: fmt::Arguments<'_>) {
    kernel::pr_warn!("{device}: {message}\n");
}

impl Mount {
    pub(crate) fn lock(&self) -> Locked<'_> {
        Locked {
            _scope: NoFs::enter(),
            guard: self.volume.lock(),
        }
    }

    pub(crate) fn try_lock(&self) -> Option<Locked<'_>> {
        Some(Locked {
            _scope: NoFs::enter(),
            guard: self.volume.try_lock()?,
        })
    }

    /// What a system call fails with. The log gets the cause of an `EIO`.
    #[cold]
    pub(crate) fn report(&self, error: portable::Error) -> Error {
        match error {
            portable::Error::Refused(_) => {}
            // It comes only once, so the rate limit must not swallow it.
            portable::Error::Aborted(_) => {
                if !self.has_logged_abort.xchg(true, Relaxed) {
                    log_always(&self.name, format_args!("{error}"));
                }
            }
            _ => log(&self.name, format_args!("{error}")),
        }
        Error::from_errno(-error.errno())
    }

    /// Does `work` under the lock.
    pub(crate) fn with<T>(
        &self,
        work: impl FnOnce(&mut Volume) -> portable::Result<T>,
    ) -> Result<T> {
        let result = work(&mut self.lock());
        result.map_err(|error| self.report(error))
    }

    /// The same, but gives `EAGAIN` if the lock is taken.
    pub(crate) fn with_nowait<T>(
        &self,
        work: impl FnOnce(&mut Volume) -> portable::Result<T>,
    ) -> Result<T> {
        let result = work(&mut *self.try_lock().ok_or(EAGAIN)?);
        result.map_err(|error| self.report(error))
    }

    /// Does work that only looks. Others have the lock while it waits for a block of metadata.
    pub(crate) fn look<T>(
        &self,
        mut work: impl FnMut(&mut Volume) -> portable::Result<T>,
    ) -> Result<T> {
        let mut fetched = None;
        for _ in 0..MAX_UNLOCKED_READS {
            let attempt = self.with(|volume| {
                if let Some((missing, block)) = fetched.take() {
                    let block: Vec<u8> = block;
                    // Whatever is wrong with it shows again below, with its label.
                    let _ = volume.supply(missing, &block);
                }
                volume.without_reading(&mut work)
            })?;
            let missing = match attempt {
                Ok(result) => return Ok(result),
                Err(missing) => missing,
            };
            match self.read_metadata(missing.pointer) {
                Ok(block) => fetched = Some((missing, block)),
                Err(_) => break,
            }
        }
        self.with(work)
    }

    /// Does `work`, and again if it finds no space. Reservations allow for the worst case, and give the
    /// rest back when their pages are written.
    pub(crate) fn with_space<T>(
        &self,
        sb: &SuperBlock,
        mut work: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        match work() {
            Err(error) if -error.to_errno() == posix::ENOSPC && self.lock().has_reservations() => {
                sb.write_back_files();
                work()
            }
            result => result,
        }
    }
}
