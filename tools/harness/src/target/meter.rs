// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What was counted behind a channel or a device, while its counters may be others' too.

use crate::{device::Device, signals, snapshot::Snapshot};
use anyhow::{anyhow, Result};
use flashbed_client::Channel;
use flashbed_ftl::{
    history::{self, History, Traffic},
    stats::{Stat, Stats},
    types::Nanos,
};
use std::{
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

/// The shortest time between two looks at a device's counters.
const SAMPLE_TIME: Duration = Duration::from_millis(5);

pub(super) trait Meter<C> {
    fn start(&mut self, channel: &mut C) -> Result<()>;
    fn read(&mut self, channel: &C) -> Result<Snapshot>;

    /// Waits for the work that no command has waited for, so that it is counted with its time.
    fn settle(&mut self, _channel: &mut C) -> Result<()> {
        Ok(())
    }

    /// Lets the channel's clock reach `time`.
    fn wait_until(&mut self, channel: &mut C, time: Duration) -> Result<()>
    where
        C: Channel,
    {
        signals::sleep_until(Instant::now(), time.saturating_sub(channel.now()))
    }
}

/// Follows a device's traffic until `stop` is dropped. Its own history may be far too coarse.
struct Sampler {
    stop: Sender<()>,
    thread: JoinHandle<Result<History<Vec<u64>>>>,
}

impl Sampler {
    fn start(device: Device, mut before: Stats) -> Self {
        let (stop, stopped) = mpsc::channel();
        let thread = thread::spawn(move || {
            let (mut history, start, mut then) =
                (History(vec![0; history::WORDS]), Instant::now(), 0);
            loop {
                let pause = SAMPLE_TIME.max(Duration::from_nanos(history.width().0));
                let is_last = stopped.recv_timeout(pause) != Err(RecvTimeoutError::Timeout);
                let (stats, now) = (device.stats()?, start.elapsed().as_nanos() as u64);
                spread(&mut history, then..now, &stats.since(&before));
                (before, then) = (stats, now);
                if is_last {
                    return Ok(history);
                }
            }
        });
        Self { stop, thread }
    }
}

/// Adds what was counted during `time` evenly, in parts shorter than any interval will be.
fn spread(history: &mut History<Vec<u64>>, time: std::ops::Range<u64>, counted: &Stats) {
    history.add(Nanos(time.end), Traffic::default());
    let parts = (time.end - time.start) * 16 / history.width().0 + 1;
    for part in 0..parts {
        let share = |total: u64| total * (part + 1) / parts - total * part / parts;
        let [read, written, programmed] = [
            Stat::HostBytesRead,
            Stat::HostBytesWritten,
            Stat::FlashBytesProgrammed,
        ]
        .map(|stat| share(counted.get(stat)));
        history.add(
            Nanos(time.start + (time.end - time.start) / parts * part),
            Traffic {
                read,
                written,
                programmed,
            },
        );
    }
}

pub(super) struct DeviceMeter {
    device: Device,
    before: Snapshot,
    samples: bool,
    sampler: Option<Sampler>,
}

impl DeviceMeter {
    pub(super) fn new(device: &Device, samples: bool) -> Self {
        Self {
            device: device.clone(),
            before: Snapshot::default(),
            samples,
            sampler: None,
        }
    }
}

impl<C> Meter<C> for DeviceMeter {
    fn start(&mut self, _: &mut C) -> Result<()> {
        self.before = self.device.snapshot()?;
        self.sampler = self
            .samples
            .then(|| Sampler::start(self.device.clone(), self.before.stats.clone()));
        Ok(())
    }

    fn read(&mut self, _: &C) -> Result<Snapshot> {
        let mut counted = self.device.snapshot()?.since(&self.before);
        if let Some(Sampler { stop, thread }) = self.sampler.take() {
            drop(stop);
            counted.history = thread
                .join()
                .map_err(|_| anyhow!("following the device's counters failed"))??;
        }
        Ok(counted)
    }
}
