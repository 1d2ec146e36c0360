// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The figures of a split FTL: the host's of its requests and its FTL, and the device's of the flash.

use super::meter::Meter;
use crate::{device::Device, signals, snapshot::Snapshot};
use anyhow::{Context, Result};
use flashbed_client::{Channel, Emulator, Split};
use flashbed_ftl::{
    settings::Topic,
    stats::{Stat, Stats},
};
use std::time::{Duration, Instant};

/// How often a host that has no request to make looks for finished operations.
const POLL_TIME: Duration = Duration::from_micros(5);

pub(super) enum RawDevice {
    Simulated(Emulator),
    Kernel(Device),
}

impl RawDevice {
    fn snapshot(&self) -> Result<Snapshot> {
        match self {
            Self::Simulated(emulator) => Ok(emulator.counters().into()),
            Self::Kernel(device) => device.snapshot(),
        }
    }

    fn sleep(&self, time: Duration) -> Result<()> {
        match self {
            Self::Simulated(emulator) => emulator.sleep(time),
            Self::Kernel(_) => signals::sleep_until(Instant::now(), time)?,
        }
        Ok(())
    }
}

pub(super) struct SplitMeter {
    device: RawDevice,
    before: Snapshot,
}

impl SplitMeter {
    pub(super) fn new(device: RawDevice) -> Self {
        let before = Snapshot::default();
        Self { device, before }
    }
}

fn is_of_device(stat: Stat) -> bool {
    matches!(
        stat.topic(),
        Topic::Flash | Topic::Faults | Topic::Controller
    ) || matches!(stat, Stat::Blocks | Stat::RamBytes)
}

/// `copies` are the reads and the programs that the host has sent for copies.
fn combine(host: &Stats, copies: (u64, u64), device: &Stats) -> Stats {
    let mut stats = host.clone();
    for &stat in Stat::ALL.iter().filter(|&&stat| is_of_device(stat)) {
        stats.set(stat, device.get(stat));
    }
    // The device cannot tell a copy from other work. The host knows their share.
    let share = |time, copies: u64, operations| {
        let all = u128::from(host.get(operations).max(1));
        (u128::from(device.get(time)) * u128::from(copies) / all) as u64
    };
    let reading = share(Stat::PlanesReadNs, copies.0, Stat::FlashReads);
    let programming = share(Stat::PlanesProgramNs, copies.1, Stat::FlashPrograms);
    stats.set(Stat::PlanesCopyReadNs, reading);
    stats.set(Stat::PlanesCopyProgramNs, programming);
    // The spares are the host's. A bad block that it has not come upon yet will cost one too.
    let set_aside = host.get(Stat::HealthSpareBlocks) + host.get(Stat::HealthBadBlocks);
    let spares = set_aside.saturating_sub(device.get(Stat::HealthBadBlocks));
    stats.set(Stat::HealthSpareBlocks, spares);
    stats.set(Stat::HealthReadOnly, host.get(Stat::HealthReadOnly));
    stats
}

impl<C: Channel> Meter<Split<C>> for SplitMeter {
    fn start(&mut self, split: &mut Split<C>) -> Result<()> {
        split.reset_counters();
        self.before = self.device.snapshot()?;
        Ok(())
    }

    fn read(&mut self, split: &Split<C>) -> Result<Snapshot> {
        let host = Snapshot::from(split.counters());
        let device = self.device.snapshot()?.since(&self.before);
        Ok(Snapshot {
            stats: combine(&host.stats, split.copies(), &device.stats),
            wear_map: device.wear_map,
            lateness: device.lateness,
            ..host
        })
    }

    fn settle(&mut self, split: &mut Split<C>) -> Result<()> {
        split.settle().context("the raw device has failed")
    }

    fn wait_until(&mut self, split: &mut Split<C>, time: Duration) -> Result<()> {
        while split.now() < time {
            let most = if split.poll() {
                POLL_TIME
            } else {
                Duration::MAX
            };
            self.device
                .sleep(time.saturating_sub(split.now()).min(most))?;
        }
        Ok(())
    }
}
