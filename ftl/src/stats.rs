// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a device counts.

use crate::model::{types::Name, upcall::EventKind};
use core::fmt;

macro_rules! stats {
    (
        counters { $($counter:ident $counter_name:literal $counter_meaning:literal)* }
        levels { $($level:ident $level_name:literal $level_meaning:literal)* }
    ) => {
        /// A figure that a device reports: a counter since the last reset, or a level.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Stat {
            $(#[doc = $counter_meaning] $counter,)*
            $(#[doc = $level_meaning] $level,)*
        }

        impl Stat {
            /// Every figure, in the order of reports.
            pub const ALL: &[Self] = &[$(Self::$counter,)* $(Self::$level,)*];

            /// Its name in sysfs.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$counter => $counter_name,)*
                    $(Self::$level => $level_name,)*
                }
            }

            /// What it counts.
            pub const fn meaning(self) -> &'static str {
                match self {
                    $(Self::$counter => $counter_meaning,)*
                    $(Self::$level => $level_meaning,)*
                }
            }

            /// Whether it counts events, so that a reset clears it.
            pub const fn is_counter(self) -> bool {
                matches!(self, $(Self::$counter)|*)
            }
        }
    };
}

stats! {
    counters {
        HostReads "host_reads" "Read requests."
        HostWrites "host_writes" "Write requests."
        HostDiscards "host_discards" "Discard requests."
        HostWriteZeroes "host_write_zeroes" "Write-zeroes requests."
        HostFlushes "host_flushes" "Flush requests."
        HostCommands "host_commands" "Sub-typed commands. Those that read, write or free count as such too."
        HostErrors "host_errors" "Requests that failed. No other `host_` counter includes them."
        HostBytesRead "host_bytes_read" "Bytes in read requests."
        HostBytesWritten "host_bytes_written" "Bytes in write requests."
        HostBytesDiscarded "host_bytes_discarded" "Bytes in discard and write-zeroes requests."
        HostReadNs "host_read_ns" "Sum of the modelled latencies of reads."
        HostWriteNs "host_write_ns" "Sum of the modelled latencies of writes."
        ElapsedNs "elapsed_ns" "Modelled time from the first request's arrival to the last finish."
        FlashReads "flash_reads" "Pages read."
        FlashPrograms "flash_programs" "Pages programmed."
        FlashErases "flash_erases" "Blocks erased."
        FlashBytesProgrammed "flash_bytes_programmed" "Bytes programmed, with padding."
        FlashRecords "flash_records" "Records of discards and frees. Their programs and erases count above too."
        PlanesReadNs "planes_read_ns" "Time that planes spent on reads, summed over the planes."
        PlanesProgramNs "planes_program_ns" "The same for programs."
        PlanesEraseNs "planes_erase_ns" "The same for erases."
        PlanesCopyReadNs "planes_copy_read_ns" "The part of `planes_read_ns` that was for copies within the flash."
        PlanesCopyProgramNs "planes_copy_program_ns" "The part of `planes_program_ns` that was for such copies."
        GcVictims "gc_victims" "Blocks that cleaning chose. In a hybrid FTL these are log blocks."
        GcUnitsMoved "gc_units_moved" "Units that cleaning and merges copied."
        MergesSwitch "merges_switch" "Full sequential log blocks that became data blocks."
        MergesPartial "merges_partial" "Sequential log blocks that were completed by copying."
        MergesFull "merges_full" "Logical blocks that were gathered into a new block."
        LogUnitsKept "log_units_kept" "Units of a victim in a hybrid's log that were copied, and not merged. They count as moved too."
        LogBlocksKept "log_blocks_kept" "ADAPT's aggregated moves: victims that went to the back of the log whole."
        MapHits "map_hits" "Look-ups in a map on flash whose entry was in RAM."
        MapMisses "map_misses" "Those whose entry was not."
        MapReads "map_reads" "Translation pages read. They count as flash reads too."
        MapPrograms "map_programs" "The same for programs."
        CacheHits "cache_hits" "Units read or written that were in the FTL's cache of data."
        CacheMisses "cache_misses" "Those that were not."
        WearSwaps "wear_swaps" "Blocks whose data was moved for the sake of wear."
        WearUnitsMoved "wear_units_moved" "Units that wear levelling copied."
        NamelessWrites "nameless_writes" "Nameless write and overwrite commands."
        NamelessMigrations "nameless_migrations" "Nameless units that moved to another address."
        NamelessWastedPages "nameless_wasted_pages" "Units of flash that were passed over for want of a write."
        FaultsPrograms "faults_programs" "Programs that failed."
        FaultsErases "faults_erases" "Erases that failed by chance."
        FaultsWornOut "faults_worn_out" "Erases that failed because their block had reached its `endurance`."
        FaultsReads "faults_reads" "Uncorrectable reads."
        FaultsBitFlips "faults_bit_flips" "Units that were read with a flipped bit."
        FaultsSpikes "faults_spikes" "Flash operations that took `spike_us` longer."
        PowerCuts "power_cuts" "Power cuts."
        FlashSuspends "flash_suspends" "Reads that went ahead of a program or an erase."
        FlashMultiPlane "flash_multi_plane" "Operations that joined one on another plane of their die."
        GcIdleVictims "gc_idle_victims" "The part of `gc_victims` that was cleaned while the drive was idle."
        SlcPrograms "slc_programs" "Pages programmed in the SLC cache."
        SlcUnitsFolded "slc_units_folded" "Units that were copied out of it."
        ZonesAppends "zones_appends" "Zone appends. They count as writes too."
        ZonesResets "zones_resets" "Zones that were not empty, and were reset."
        ZonesFinishes "zones_finishes" "Zones that were not full, and were finished."
        SegmentsWritten "segments_written" "Segments that `ftl=object` has begun, or `ftl=muninn` has sealed. `gc_victims` counts those cleaned."
        SegmentsBytesCopied "segments_bytes_copied" "Live bytes in the segments that were cleaned or merged."
        ObjectsIndexReads "objects_index_reads" "Nodes of the tree of objects that were read."
        ObjectsIndexWrites "objects_index_writes" "Those that were written."
        ObjectsParityReads "objects_parity_reads" "Units of parity that were read."
        ObjectsParityWrites "objects_parity_writes" "Those that were written."
        ObjectsRepairs "objects_repairs" "Units that were rebuilt from parity, and parities that were rebuilt from data."
        ObjectsLosses "objects_losses" "Units that could not be."
        FaultsMisdirected "faults_misdirected" "Units of objects that did not reach their place."
        KvBytesSealed "kv_bytes_sealed" "Bytes of records, with their keys, in the segments that were sealed."
        KvFalseReads "kv_false_reads" "Units that a Bloom filter sent a look-up to in vain."
        NvramLinesRead "nvram_lines_read" "Lines of 64 bytes that were read."
        NvramLinesWritten "nvram_lines_written" "Those that were written."
        NvramLinesMoved "nvram_lines_moved" "Those that were copied for the sake of wear."
    }
    levels {
        PowerOn "power_on" "1 while the drive has power."
        PowerRecoveryNs "power_recovery_ns" "The modelled time of the last power-on."
        HealthBadBlocks "health_bad_blocks" "Blocks that came bad or have failed."
        HealthSpareBlocks "health_spare_blocks" "Spares that are left to replace them."
        HealthReadOnly "health_read_only" "1 once there is none."
        MapBytes "map_bytes" "Map RAM that the modelled firmware needs: 4 bytes an entry in use."
        CacheBytes "cache_bytes" "The data in the FTL's cache."
        RamBytes "ram_bytes" "RAM that the device really holds, which `ram_limit` caps."
        NamelessFreeBytes "nameless_free_bytes" "What the two segments of a nameless device can still take."
        NamelessPending "nameless_pending" "Units whose migration has not been acknowledged."
        NamelessRemapBytes "nameless_remap_bytes" "The most that the remap table has ever held, at 24 bytes an entry."
        Blocks "blocks" "Erase blocks in the device, with those that have been retired."
        WearMin "wear_min" "Erases of the least worn block."
        WearMax "wear_max" "Erases of the most worn block."
        WearSum "wear_sum" "Erases of all blocks."
        WearSumOfSquares "wear_sum_of_squares" "Sum of the squares of the blocks' erases."
        SlcFreeBytes "slc_free_bytes" "What the SLC cache can still take."
        ZonesOpen "zones_open" "Zones that are open."
        ZonesActive "zones_active" "Zones that are open or closed."
        ObjectsFreeBytes "objects_free_bytes" "What an object store can still take."
        KvBufferBytes "kv_buffer_bytes" "The capacitor-backed RAM for Muninn's active segments. `map_bytes` has its filters."
        KvSnapshots "kv_snapshots" "Its snapshots."
        NvramLostBytes "nvram_lost_bytes" "Blocks that were dropped for a worn line."
        NvramWearMax "nvram_wear_max" "Writes of the most worn line."
        NvramWearSum "nvram_wear_sum" "Writes of all lines."
        NvramWearSumOfSquares "nvram_wear_sum_of_squares" "Sum of the squares of the lines' writes."
        PowerCutAfter "power_cut_after" "A cut is armed for that flash operation from now; 0 if none is."
    }
}

/// Work that only an FTL can name. What it costs in flash operations is counted by the flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Work {
    /// A victim was cleaned, and so many units copied from it.
    Cleaned(u64),
    /// A full sequential log block became a data block.
    SwitchMerge,
    /// A sequential log block was completed with so many units.
    PartialMerge(u64),
    /// So many units of a logical block were gathered into a new block.
    FullMerge(u64),
    /// So many cold units were copied into a worn block.
    WearSwap(u64),
    /// A nameless unit moved.
    Migration,
    /// So many units of flash were passed over.
    Wasted(u64),
    /// The free space has fallen to so many units.
    SpaceLow(u64),
    /// So many units of a log block stayed page-mapped.
    Kept(u64),
    /// A log block was passed over.
    BlockKept,
    /// An entry of the map was looked up, and was in RAM or not.
    LookUp(bool),
    /// A translation page was read.
    MapRead,
    /// A translation page was programmed.
    MapProgram,
    /// A unit was in the cache of data, or not.
    Cached(bool),
    /// So many pages were programmed for this placement stream.
    Streamed(u8, u64),
    /// This has happened to the object whose id is in place of a name.
    Object(EventKind, Name),
    /// So much of what this counts.
    Other(Stat, u64),
}

/// What a placement stream has cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StreamBytes {
    /// In the host's write requests.
    pub written: u64,
    /// In the stream's blocks, with copies and padding.
    pub programmed: u64,
}

/// A value for every [`Stat`]. It displays as lines of name and value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stats([u64; Stat::ALL.len()]);

impl Default for Stats {
    fn default() -> Self {
        Self([0; Stat::ALL.len()])
    }
}

impl Stats {
    /// The value of `stat`.
    #[inline]
    pub fn get(&self, stat: Stat) -> u64 {
        self.0.get(stat as usize).copied().unwrap_or(0)
    }

    /// Replaces the value of `stat`.
    #[inline]
    pub fn set(&mut self, stat: Stat, value: u64) {
        if let Some(slot) = self.0.get_mut(stat as usize) {
            *slot = value;
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, stat: Stat, amount: u64) {
        self.set(stat, self.get(stat).saturating_add(amount));
    }

    pub(crate) fn record(&mut self, work: Work) {
        let (event, moved, units) = match work {
            Work::Cleaned(units) => (Stat::GcVictims, Stat::GcUnitsMoved, units),
            Work::SwitchMerge => (Stat::MergesSwitch, Stat::GcUnitsMoved, 0),
            Work::PartialMerge(units) => (Stat::MergesPartial, Stat::GcUnitsMoved, units),
            Work::FullMerge(units) => (Stat::MergesFull, Stat::GcUnitsMoved, units),
            Work::WearSwap(units) => (Stat::WearSwaps, Stat::WearUnitsMoved, units),
            Work::Migration => return self.add(Stat::NamelessMigrations, 1),
            Work::Wasted(units) => return self.add(Stat::NamelessWastedPages, units),
            Work::SpaceLow(_) | Work::Streamed(..) | Work::Object(..) => return,
            Work::Other(stat, amount) => return self.add(stat, amount),
            Work::Kept(units) => {
                self.add(Stat::LogUnitsKept, units);
                return self.add(Stat::GcUnitsMoved, units);
            }
            Work::BlockKept => return self.add(Stat::LogBlocksKept, 1),
            Work::LookUp(true) => return self.add(Stat::MapHits, 1),
            Work::LookUp(false) => return self.add(Stat::MapMisses, 1),
            Work::MapRead => return self.add(Stat::MapReads, 1),
            Work::MapProgram => return self.add(Stat::MapPrograms, 1),
            Work::Cached(true) => return self.add(Stat::CacheHits, 1),
            Work::Cached(false) => return self.add(Stat::CacheMisses, 1),
        };
        self.add(event, 1);
        self.add(moved, units);
    }

    /// What has been counted since `earlier`, with today's levels.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut change = self.clone();
        for &stat in Stat::ALL.iter().filter(|stat| stat.is_counter()) {
            change.set(stat, self.get(stat).saturating_sub(earlier.get(stat)));
        }
        change
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Stat::ALL
            .iter()
            .try_for_each(|&stat| writeln!(f, "{} {}", stat.name(), self.get(stat)))
    }
}
