// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The request queue of the block device: its limits, its features and its faults. Settings that
//! null_blk has too are named as there.

use super::{Command, Drive, Medium, MAX_TRANSFER};
use crate::model::{flash::FaultRate, interface::Interface, prelude::*, types::SECTOR_BYTES};

pub(crate) const MAX_SECTORS: u64 = MAX_TRANSFER / SECTOR_BYTES;

plug_in! {
    checks { check_settings }
    effects { no_effect }
    topics {
        Queue "The block device" for all {
            settings {
                147 logical_block_size | blocksize LogicalBlockSize, Size { min: 512, max: 4 * KIB, power_of_two: true }, 0,
                    "The sector size. With auto, 512 bytes, or a unit on ftl=zoned.";
                148 max_sectors MaxSectors, Count { min: 8, max: MAX_SECTORS }, MAX_SECTORS,
                    "The longest read or write, in 512 bytes. The block layer splits longer ones.";
                149 poll_queues PollQueues, Count { min: 0, max: 1024 }, 0,
                    "Hardware queues for polled requests. A device has at most one for each CPU.";
                150 shared_tag_bitmap SharedTagBitmap, Switch, 0,
                    "With 1, queue_depth is for the whole device, and not for each hardware queue.";
                151 write_cache WriteCache, Switch, 1,
                    "Whether the device reports a volatile write cache. With 0, Linux sends it no flush and no FUA.";
                152 fua Fua, Switch, 1,
                    "Whether it takes FUA writes. With 0, Linux sends a write and then a flush.";
                153 discard Discard, Switch, 1,
                    "Whether it takes discards (trims) and write-zeroes.";
            }
        }
        QueueFaults "Faults and power loss" for all {
            settings {
                154 timeout_inject_ppm TimeoutInjectPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Block requests in a million that a kernel device drops, so that they time out.";
                155 requeue_inject_ppm RequeueInjectPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Those that it gives back to the block layer, once each.";
            }
            counters {
                110 faults_timeouts FaultsTimeouts "Requests that `timeout_inject_ppm` has dropped.";
                111 faults_requeues FaultsRequeues "Requests that `requeue_inject_ppm` has given back.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    use Key::*;
    Some(match key {
        // They are the controller's, and so for its vendor commands too.
        MaxSectors | PollQueues if config.is_nvme() => return None,
        LogicalBlockSize | MaxSectors | PollQueues | WriteCache | Fua | Discard
        | TimeoutInjectPpm | RequeueInjectPpm
            if !config.interface.has_blocks() =>
        {
            "on a drive without logical blocks"
        }
        Fua if config.settings.get(WriteCache) == 0 => "with write_cache=0",
        Discard if config.zones.is_some() => "on ftl=zoned, which takes no discards",
        _ => return None,
    })
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    let key = Key::LogicalBlockSize;
    if !config.settings.is_given(key) && config.interface != Interface::Zoned {
        config.settings.put(key, Some(SECTOR_BYTES));
    }
    if !config.interface.has_blocks() {
        return Ok(());
    }
    let get = |key| config.settings.get(key);
    let why = "is more than page_size, so a power cut could tear a sector";
    SettingError::at_most(key, get(key), config.geometry.unit_bytes, why)?;

    let (key, most) = (Key::AtomicWriteBytes, get(Key::MaxSectors) * SECTOR_BYTES);
    SettingError::at_most(key, get(key), 1 << most.ilog2(), "is more than max_sectors")?;

    let is_volatile = config.takes(Key::WriteBuffer.topic())
        && get(Key::WriteBuffer) > 0
        && get(Key::Capacitor) == 0;
    let why = "write_cache=0 would hide a write_buffer that a power cut empties; \
               set write_buffer=0 or capacitor=1";
    SettingError::refuse(is_volatile && get(Key::WriteCache) == 0, why)
}

impl Config {
    /// The sector size of the block device.
    pub fn logical_block_size(&self) -> u64 {
        match self.settings.get(Key::LogicalBlockSize) {
            0 => self.geometry.unit_bytes,
            bytes => bytes,
        }
    }
}

/// What a queue does to a request, in place of passing it on to the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum QueueFault {
    /// It drops it.
    Timeout,
    /// It gives it back to the host, which sends it again.
    Requeue,
}

#[derive(Clone)]
pub(super) struct Queue {
    /// The bits of an offset within a sector.
    sector_mask: u64,
    takes_discards: bool,
    timeouts: FaultRate,
    requeues: FaultRate,
}

impl Queue {
    pub(super) fn new(settings: &Settings) -> Self {
        let mut queue = Self {
            sector_mask: 0,
            takes_discards: settings.get(Key::Discard) != 0,
            timeouts: FaultRate::default(),
            requeues: FaultRate::default(),
        };
        queue.configure(settings);
        queue
    }

    pub(super) fn configure(&mut self, settings: &Settings) {
        // With auto, the conventional zones of a simulated drive take any 512 bytes.
        self.sector_mask = settings.get(Key::LogicalBlockSize).max(SECTOR_BYTES) - 1;
        self.timeouts.configure(settings, Key::TimeoutInjectPpm);
        self.requeues.configure(settings, Key::RequeueInjectPpm);
    }

    /// Refuses what the block layer would not send to such a device.
    #[inline(always)]
    pub(super) fn admit(&self, command: Command) -> Result {
        let bits = command.extent().map_or(0, |it| it.offset | it.len);
        require(bits & self.sector_mask == 0, Error::Unaligned)?;
        let is_discard = matches!(command, Command::Discard(_) | Command::WriteZeroes(_));
        require(self.takes_discards || !is_discard, Error::NoDiscards)
    }
}

impl<P: Platform, F: Medium<P>> Drive<P, F> {
    /// Fails unless its sectors can be given so many `bytes`.
    pub(crate) fn admit_sector_size(&self, bytes: u64) -> Result {
        let is_allowed = self.config.is_nvme()
            && self.config.interface == Interface::Block
            && bytes.is_power_of_two()
            && (SECTOR_BYTES..=self.geometry.unit_bytes).contains(&bytes);
        require(is_allowed, Error::Unsupported)?;
        // A crash state could lose a part of a logged write that is no longer whole sectors.
        require(self.log.is_none(), Error::Logging)
    }

    /// Whether [`Drive::pick_queue_fault`] may give one.
    pub fn has_queue_faults(&self) -> bool {
        self.queue.timeouts.can_hit() || self.queue.requeues.can_hit()
    }

    /// Decides the fault of the next request, and counts it. Injecting it is up to the caller.
    pub fn pick_queue_fault(&mut self) -> Option<QueueFault> {
        let (fault, stat) = match (self.queue.timeouts.hits(), self.queue.requeues.hits()) {
            (true, _) => (QueueFault::Timeout, Stat::FaultsTimeouts),
            (_, true) => (QueueFault::Requeue, Stat::FaultsRequeues),
            _ => return None,
        };
        self.meter.count(stat);
        Some(fault)
    }
}
