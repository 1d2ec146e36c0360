// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A mount's two parts in de-virtualizing: lending its volume to `nwfs devirtualize`, and runs of its own.

use crate::fuse::Shared;
use anyhow::Result;
use flashbed_client::{abi::FLASHBED_FLUSH_DONE, Channel, KernelChannel, Subscription, Upcall};
use nwfs::{Claim, MountOptions, Run};
use serde_json::json;
use std::{
    io,
    net::Shutdown,
    os::{fd::AsFd, unix::net::UnixStream},
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

/// Between two steps of a run, so that the volume's users get their turn.
const PAUSE: Duration = Duration::from_millis(1);
pub(crate) const IDLE: Duration = Duration::from_secs(1);

/// A thread that answers requests for a flush, until this is dropped.
pub(crate) struct Lender {
    stop: UnixStream,
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl Lender {
    /// `None` on a device that has no such requests.
    pub(crate) fn start(shared: &Arc<Shared>, claim: &Claim) -> Result<Option<Self>> {
        if !claim.channel()?.info().supports(FLASHBED_FLUSH_DONE) {
            return Ok(None);
        }
        let mut channel = KernelChannel::open(claim.path())?;
        channel.subscribe(Subscription {
            flush_requests: true,
            ..Subscription::default()
        })?;
        let (shared, (stop, stopped)) = (shared.clone(), UnixStream::pair()?);
        let thread = thread::spawn(move || {
            while !crate::upcalls::wait([stopped.as_fd(), channel.as_fd()].into_iter())? {
                if let Some(Upcall::FlushRequest(request)) = channel.receive()? {
                    // A failure is logged, and the de-virtualizer runs out of time.
                    let _ = shared.with(|volume| volume.lend(request.ticket)?.end());
                }
            }
            Ok(())
        });
        Ok(Some(Self {
            stop,
            thread: Some(thread),
        }))
    }
}

impl Drop for Lender {
    /// Its channel must be closed before the claim ends, or the device would seem to be in use.
    fn drop(&mut self) {
        let _ = self.stop.shutdown(Shutdown::Both);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Starts a run whenever the map is over `devirtualize_above`.
pub(crate) struct MapMonitor {
    options: MountOptions,
    run: Option<Run>,
}

impl MapMonitor {
    pub(crate) fn new(options: MountOptions) -> Self {
        Self { options, run: None }
    }

    /// How long to wait before the next [`MapMonitor::tick`].
    pub(crate) fn pause(&self) -> Duration {
        if self.run.is_some() {
            PAUSE
        } else {
            IDLE
        }
    }

    /// A failure is logged, and ends the run.
    pub(crate) fn tick(&mut self, shared: &Shared) {
        let Some(limit) = self.options.devirtualize_above else {
            return;
        };
        let Some(mut run) = self.run.take() else {
            let run = shared.with(|volume| {
                (volume.map_bytes()? > limit)
                    .then(|| volume.start_devirtualizing(self.options.hot))
                    .transpose()
            });
            self.run = run.unwrap_or(None);
            return;
        };
        match shared.with(|volume| run.step(volume)) {
            Ok(None) => self.run = Some(run),
            Ok(Some(outcome)) if outcome.files > 0 => shared.log(json!({
                "kind": "devirtualized", "files": outcome.files, "map_bytes_before": outcome.map_bytes_before, "map_bytes": outcome.map_bytes,
            })),
            _ => {}
        }
    }
}
