// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Running the workload once, while the device logs it.

use super::{
    explain_log,
    mounts::{self, Mount},
    process::{self, Ending, Running},
    synced::{Follower, Promises},
    syscalls::Listener,
};
use crate::{signals, Device};
use anyhow::{ensure, Context, Result};
use flashbed_client::KernelChannel;
use std::{
    ffi::OsStr,
    io,
    os::fd::AsFd,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

pub(super) struct Workload<'a> {
    pub(super) device: &'a Device,
    /// It gets the log.
    pub(super) channel: &'a KernelChannel,
    pub(super) script: &'a OsStr,
    pub(super) follows_syncs: bool,
    /// For an unmount.
    pub(super) timeout: Duration,
}

impl Workload<'_> {
    /// However it ends, its processes do too, and what it has left mounted of the device is unmounted.
    pub(super) fn run(&self) -> Result<Promises> {
        let (device, channel) = (self.device, self.channel);
        let mounted = Mount::of(device)?;
        device.write_back()?;
        let flushed = device.open(false, 0)?.sync_all();
        flushed.with_context(|| format!("cannot flush {}", device.name))?;
        channel
            .start_log()
            .map_err(|error| explain_log(device, error))?;

        // Standard output is for the report.
        let mut command = process::shell(self.script);
        command.stdout(io::stderr().as_fd().try_clone_to_owned()?);
        let (listener, mut running) = match self.follows_syncs {
            true => {
                Listener::start(command).map(|(listener, running)| (Some(listener), running))?
            }
            false => (None, Running::start(command)?),
        };
        let (follower, is_over) = (Follower::new(device, channel), AtomicBool::new(false));
        thread::scope(|scope| {
            if let Some(listener) = &listener {
                let (follower, is_over) = (&follower, &is_over);
                // A thread for each, so that calls which overlap still do.
                scope.spawn(move || {
                    while !is_over.load(Ordering::Relaxed) {
                        if let Some(call) = listener.next() {
                            scope.spawn(move || follower.serve(listener, call));
                        }
                    }
                });
            }
            let outcome = self.log(&mut running, &follower);
            running.end();
            let unmounted =
                Mount::of(device).and_then(|now| mounts::unmount_new(now, &mounted, self.timeout));
            is_over.store(true, Ordering::Relaxed);
            outcome.and(unmounted)
        })?;
        follower.finish()
    }

    fn log(&self, running: &mut Running, follower: &Follower<'_>) -> Result<()> {
        let explain = |error| explain_log(self.device, error);
        let status = loop {
            let status = running.poll()?;
            signals::check()?;
            // Its cause goes before a failure of the workload, which it may explain.
            self.channel.log_len().map_err(explain)?;
            if let Some(status) = status {
                break status;
            }
        };
        ensure!(
            status.success(),
            "the workload {}, so no state was checked",
            Ending::Status(status)
        );
        // The last close of the device would have done this, but the channel has it open.
        if Mount::of(self.device)?.is_empty() {
            self.device.write_back()?;
        }
        follower.confirm(|_| true);
        self.channel.stop_log().map_err(explain)
    }
}
