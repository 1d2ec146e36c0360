// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Every setting.
//!
//! This one table feeds configfs, the module's parameters, `--set`, profiles and the manual.

use super::profiles::{CELL_NAMES, PROFILE_NAMES};
use super::Kind::{self, Choice, Count, Mebibytes, Micros, Size, Switch};
use crate::model::{
    ftls,
    policy::{Cleaning, Gc, NvramLevelling, Placement, WearLevelling},
};

pub(super) const KIB: u64 = 1 << 10;
pub(super) const MIB: u64 = 1 << 20;
pub(super) const GIB: u64 = 1 << 30;
pub(super) const PIB: u64 = 1 << 50;
pub(super) const US: u64 = 1_000;
pub(crate) const MAX_STREAMS: u64 = 32;
pub(crate) const MAX_ZONES: u64 = 1 << 20;

/// Calls the macro `$then` with a row for each setting: its number, name, key, kind, default and
/// meaning. A default of 0 below the range stands for `auto`.
macro_rules! for_each_setting {
    ($then:ident) => {
        $then! {
            0 profile Profile, Choice(PROFILE_NAMES), 0,
                "The drive whose values stand in for the settings that are not given.";
            1 ftl Ftl, Choice(ftls::NAMES), 0,
                "The flash translation layer.";
            2 capacity Capacity, Size { min: MIB, max: PIB, power_of_two: false }, 4 * GIB,
                "The size that the host sees.";
            3 spare_percent SparePercent, Count { min: 0, max: 1_000_000 }, 7,
                "Extra flash, as a share of the capacity. Unless given, it grows to the least that works.";
            4 log_percent LogPercent, Count { min: 0, max: 200 }, 5,
                "A hybrid FTL's log, as a share of the capacity, taken from the spare. Unless given, it grows to the least that works.";
            5 gc Gc, Choice(Gc::NAMES), 0,
                "How cleaning chooses its victim.";
            6 wear_levelling WearLevelling, Choice(WearLevelling::NAMES), 0,
                "How wear is levelled.";
            7 endurance Endurance, Count { min: 1, max: 1_000_000_000 }, 100_000,
                "The erases that a block takes before it fails. Wear levelling measures against it.";
            8 planes Planes, Count { min: 1, max: 1024 }, 10,
                "Planes in the whole device. They work in parallel.";
            9 planes_per_die PlanesPerDie, Count { min: 1, max: 1024 }, 1,
                "Planes in a die.";
            10 dies_per_package DiesPerPackage, Count { min: 1, max: 1024 }, 1,
                "Dies in a package. All its planes use one channel.";
            11 channels Channels, Count { min: 1, max: 1024 }, 0,
                "Buses, which the packages are spread over. With auto, each package has its own.";
            12 pages_per_block PagesPerBlock, Count { min: 2, max: 4096 }, 64,
                "Pages in an erase block.";
            13 page_size PageSize, Size { min: 2 * KIB, max: 256 * KIB, power_of_two: true }, 4 * KIB,
                "The size of a flash page.";
            14 read_us ReadUs, Micros, 25 * US,
                "The time to read a page into its plane's register.";
            15 program_us ProgramUs, Micros, 200 * US,
                "The time to program a page from the register.";
            16 erase_us EraseUs, Micros, 1500 * US,
                "The time to erase a block.";
            17 bus_control_us BusControlUs, Micros, 2 * US,
                "The time that a command takes on its channel.";
            18 bus_data_us BusDataUs, Micros, 10 * US,
                "The time that 4 KiB takes on a channel.";
            19 register_us RegisterUs, Micros, US,
                "The time to read or write a plane's register.";
            20 ram_us RamUs, Micros, US,
                "The time to read or write the controller's RAM.";
            21 pad_after_us PadAfterUs, Micros, 1000 * US,
                "How long a part-filled page waits for more data, if pages are over 4 KiB.";
            22 store_data StoreData, Switch, 1,
                "With 0, the data is dropped and reads give zeros. All else stays the same.";
            23 delay Delay, Switch, 1,
                "With 0, a kernel device completes requests at once, while the model still runs.";
            24 queue_depth QueueDepth, Count { min: 1, max: 4096 }, 256,
                "The requests that a kernel device takes at a time from each CPU.";
            25 ram_limit RamLimit, Size { min: MIB, max: PIB, power_of_two: false }, 0,
                "The most RAM for data and tables. With auto, three quarters of the machine's.";
            26 cleaning Cleaning, Choice(Cleaning::NAMES), 0,
                "Whether a nameless FTL's cleaning keeps the names of live units, or migrates them.";
            27 hole_wait_us HoleWaitUs, Micros, 10_000 * US,
                "How long in-place cleaning waits for writes to fill its holes before it wastes them.";
            28 remap_entries RemapEntries, Count { min: 1, max: 1 << 18 }, 4096,
                "The most unacknowledged migrations. Unless given, it grows to two blocks' units.";
            29 forward_timeout_ms ForwardTimeoutMs, Count { min: 1, max: 600_000 }, 5000,
                "How long a forwarded command waits for its handler.";
            30 write_buffer WriteBuffer, Size { min: 0, max: 256 * MIB, power_of_two: false }, 0,
                "Controller RAM in which writes finish before they are on flash.";
            31 capacitor Capacitor, Switch, 0,
                "Whether the write buffer outlasts a power cut.";
            32 spare_blocks SpareBlocks, Count { min: 1, max: 1 << 40 }, 0,
                "Blocks beside the flash that replace bad ones. With auto, 2% of the blocks, at least 8, and bad_blocks.";
            33 bad_blocks BadBlocks, Count { min: 0, max: 1 << 32 }, 0,
                "Blocks that come bad from the factory.";
            34 wear_out WearOut, Switch, 1,
                "Whether a block fails at its endurance.";
            35 fault_seed FaultSeed, Count { min: 0, max: 1 << 32 }, 1,
                "The same seed and requests give the same faults.";
            36 program_failures_ppm ProgramFailuresPpm, Count { min: 0, max: 1_000_000 }, 0,
                "Programs in a million that fail, and cost their block.";
            37 erase_failures_ppm EraseFailuresPpm, Count { min: 0, max: 1_000_000 }, 0,
                "The same for erases.";
            38 read_failures_ppm ReadFailuresPpm, Count { min: 0, max: 1_000_000 }, 0,
                "Units in a million that the host cannot read, that one time.";
            39 bit_flips_ppm BitFlipsPpm, Count { min: 0, max: 1_000_000 }, 0,
                "Units in a million that the host reads with one wrong bit, and no error.";
            40 spikes_ppm SpikesPpm, Count { min: 0, max: 1_000_000 }, 0,
                "Flash operations in a million that take spike_us longer.";
            41 spike_us SpikeUs, Micros, 10_000 * US,
                "The length of such a spike.";
            42 block_timeout_ms BlockTimeoutMs, Count { min: 1, max: 10_000 }, 5000,
                "How long a de-virtualizer waits for a flush, and then how long it may block I/O.";
            43 ram Ram, Size { min: 4 * KIB, max: 4 * GIB, power_of_two: false }, 0,
                "The cache of an FTL whose map is on flash. With auto, what a hybrid's map takes for dftl and waftl, a 2048th of the capacity and at least 1MiB for object, and a 512th of the capacity for the others; at most 64MiB.";
            44 aps_interval ApsInterval, Count { min: 1, max: 1 << 32 }, 1000,
                "The requests after which APS divides its RAM anew.";
            45 adapt_interval AdaptInterval, Count { min: 1, max: 1 << 32 }, 4000,
                "The write requests after which ADAPT divides its log anew.";
            46 adapt_weight_percent AdaptWeightPercent, Count { min: 0, max: 100 }, 90,
                "The weight of the last interval in its moving averages: κ.";
            47 adapt_history AdaptHistory, Count { min: 0, max: 4096 }, 170,
                "The requests in its history table, at 6 bytes each.";
            48 adapt_move_pages AdaptMovePages, Count { min: 1, max: 4097 }, 0,
                "The live pages from which its victim goes to the back of the log whole: τ. With auto, seven eighths of a block.";
            49 adapt_sequential_blocks AdaptSequentialBlocks, Count { min: 1, max: 1 << 32 }, 0,
                "The most sequential log blocks that it has. With auto, a 16th of the log.";
            50 adapt_threshold AdaptThreshold, Size { min: 4 * KIB, max: MIB, power_of_two: false }, 0,
                "It takes a longer write for sequential. With auto, it changes between 4KiB and 64KiB.";
            51 waftl_hot_writes WaftlHotWrites, Count { min: 1, max: 255 }, 2,
                "How often a unit is written while in WAFTL's buffer zone to stay page-mapped.";
            52 bet_threshold BetThreshold, Count { min: 2, max: 1_000_000 }, 100,
                "The erases for each block erased in an interval at which BET moves data.";
            53 lazy_threshold LazyThreshold, Count { min: 1, max: 1_000_000 }, 2,
                "The erases above the mean past which lazy wear levelling gives a block cold data: Δ.";
            54 lazy_tuning LazyTuning, Switch, 1,
                "Whether that is tuned as the drive runs.";
            55 owl_table OwlTable, Count { min: 1, max: 4096 }, 256,
                "The logical blocks in OWL's access table, at 12 bytes each.";
            56 owl_interval OwlInterval, Count { min: 1, max: 1 << 32 }, 1000,
                "The write requests between two of its scans: λ.";
            57 owl_scan_ppm OwlScanPpm, Count { min: 0, max: 1_000_000 }, 4000,
                "The data blocks in a million that a scan looks at, up to 4096: δ. With 0 it does not scan.";
            58 owl_hot_scans OwlHotScans, Count { min: 0, max: 1 << 32 }, 50,
                "The scans after which it takes a block that escapes merges for very hot: Γ.";
            59 saw_degrees SawDegrees, Count { min: 1, max: 32 }, 10,
                "The groups of SAW's free blocks: T. A page-mapped FTL keeps as many erased blocks on each plane.";
            60 saw_transfers SawTransfers, Choice(WearLevelling::WITH_SAW_NAMES), 0,
                "The wear leveller that moves data beside SAW, which only allocates.";
            61 cell Cell, Choice(CELL_NAMES), 0,
                "The bits in a cell, and so the types of page. Any but the profile's brings its own times.";
            62 read2_us Read2Us, Micros, 0,
                "read_us for the second type of page. With 0, the same as for the type before.";
            63 read3_us Read3Us, Micros, 0,
                "The same for the third.";
            64 read4_us Read4Us, Micros, 0,
                "The same for the fourth.";
            65 program2_us Program2Us, Micros, 0,
                "program_us for the second type of page. With 0, the same as for the type before.";
            66 program3_us Program3Us, Micros, 0,
                "The same for the third.";
            67 program4_us Program4Us, Micros, 0,
                "The same for the fourth.";
            68 multi_plane MultiPlane, Switch, 0,
                "With 1, the planes of a die work together only in multi-plane operations. With 0, they are independent.";
            69 program_suspend ProgramSuspend, Switch, 0,
                "Whether a program is suspended for the host's reads.";
            70 erase_suspend EraseSuspend, Switch, 0,
                "The same for an erase.";
            71 suspend_us SuspendUs, Micros, 20 * US,
                "The time to suspend one.";
            72 link_mb_per_s LinkMbPerS, Count { min: 0, max: 1_000_000 }, 0,
                "The speed of the host link, in each direction. With 0, it takes no time.";
            73 firmware_read_us FirmwareReadUs, Micros, 0,
                "The time that the firmware adds to each read request.";
            74 firmware_write_us FirmwareWriteUs, Micros, 0,
                "The same for a write.";
            75 slc_cache SlcCache, Size { min: 0, max: 256 * GIB, power_of_two: false }, 0,
                "What extra blocks of ftl=page hold at one bit a cell. They take writes first, and are emptied while the drive is idle.";
            76 slc_read_us SlcReadUs, Micros, 25 * US,
                "read_us for those blocks.";
            77 slc_program_us SlcProgramUs, Micros, 200 * US,
                "program_us for those blocks.";
            78 idle_blocks IdleBlocks, Count { min: 0, max: 1024 }, 0,
                "The erased blocks that ftl=page gets ready on each plane while the drive is idle.";
            79 idle_after_us IdleAfterUs, Micros, 10_000 * US,
                "How long after its last request the drive counts as idle.";
            80 write_streams WriteStreams, Count { min: 0, max: MAX_STREAMS }, 0,
                "The placement streams of ftl=page, beside the one for writes that name none.";
            81 zone_size ZoneSize, Mebibytes { max: 8 * GIB, power_of_two: true }, 0,
                "The size of a zone. With 0, a 64th of the capacity, from 1MiB to 256MiB.";
            82 zone_capacity ZoneCapacity, Mebibytes { max: 8 * GIB, power_of_two: false }, 0,
                "What a sequential zone can hold. With 0, its size.";
            83 zone_nr_conv ZoneNrConv, Count { min: 0, max: MAX_ZONES }, 0,
                "The conventional zones, which come first and take any write.";
            84 zone_max_open ZoneMaxOpen, Count { min: 0, max: MAX_ZONES }, 0,
                "The most zones that are open. With 0, there is no limit.";
            85 zone_max_active ZoneMaxActive, Count { min: 0, max: MAX_ZONES }, 0,
                "The most zones that are open or closed. With 0, there is no limit.";
            86 zone_append_max_sectors ZoneAppendMaxSectors, Count { min: 0, max: 2048 }, 2048,
                "The longest zone append. With 0, the kernel turns appends into writes.";
            87 segment_size SegmentSize, Size { min: 4 * KIB, max: 128 * MIB, power_of_two: false }, 0,
                "What ftl=object and ftl=muninn erase together, rounded up to whole blocks. With auto, a block on each plane for object and 1MiB for muninn, or a 128th of the capacity if that is less; and at least 128 units for object and 32 for muninn.";
            88 object_placement ObjectPlacement, Choice(Placement::NAMES), 2,
                "Whether onodes, and access times too, have logs of their own.";
            89 object_parity ObjectParity, Count { min: 0, max: 4 }, 1,
                "The units of parity for each 64 of an object, and so how many of those can be repaired.";
            90 object_extents ObjectExtents, Switch, 1,
                "Whether one entry of the tree covers a run of units.";
            91 embed_inodes EmbedInodes, Switch, 1,
                "Whether an object's attributes lie in its onode.";
            92 small_object_buffer SmallObjectBuffer, Switch, 1,
                "Whether objects under half a unit share units.";
            93 clean_data_percent CleanDataPercent, Count { min: 1, max: 100 }, 80,
                "The threshold for segments of data. Cleaning takes the segment whose live share is furthest below its own.";
            94 clean_meta_percent CleanMetaPercent, Count { min: 1, max: 100 }, 60,
                "The same for those of onodes and the tree.";
            95 misdirected_writes_ppm MisdirectedWritesPpm, Count { min: 0, max: 1_000_000 }, 0,
                "Units of objects in a million whose place gets the unit before them, with no error.";
            96 muninn_rows MuninnRows, Count { min: 1, max: 1 << 24 }, 0,
                "Muninn's active segments. With auto, one for each 256 segments.";
            97 muninn_filters MuninnFilters, Count { min: 1, max: 32 }, 7,
                "The hashes that can place a key in a segment, with a Bloom filter each.";
            98 muninn_overflow MuninnOverflow, Count { min: 0, max: 32 }, 16,
                "The further hashes behind the overflow filter.";
            99 muninn_false_ppm MuninnFalsePpm, Count { min: 1, max: 500_000 }, 500,
                "The most false positives of a filter, in a million.";
            100 nvram_levelling NvramLevelling, Choice(NvramLevelling::NAMES), 0,
                "How ftl=nvram levels wear. Its lines take endurance writes on average.";
            101 nvram_variance_percent NvramVariancePercent, Count { min: 0, max: 25 }, 10,
                "The standard deviation of their endurance.";
            102 nvram_read_us NvramReadUs, Micros, 50,
                "The time to read a line. As many as there are planes work at once.";
            103 nvram_write_us NvramWriteUs, Micros, 500,
                "The time to write one.";
            104 gap_interval GapInterval, Count { min: 1, max: 1 << 32 }, 100,
                "The writes of lines after which start-gap moves one.";
            105 tasklet_fuel TaskletFuel, Count { min: 1, max: 1 << 32 }, 100_000_000,
                "The most instructions in one call of a tasklet, which has at most 1MiB of data.";
            106 tasklet_memory TaskletMemory, Size { min: 64 * KIB, max: 256 * MIB, power_of_two: false }, 16 * MIB,
                "The most memory of a tasklet.";
            107 tasklet_mhz TaskletMhz, Count { min: 1, max: 100_000 }, 400,
                "The instructions that the drive's processor runs in a microsecond.";
            108 tasklet_dram_us TaskletDramUs, Micros, 50,
                "The time that it takes to fetch 4 bytes of input from the drive's DRAM.";
            109 tasklet_mw TaskletMw, Count { min: 0, max: 10_000_000 }, 650,
                "The power that a tasklet adds.";
            110 host_mhz HostMhz, Count { min: 1, max: 1_000_000 }, 3300,
                "tasklet_mhz for the host, to compare a tasklet with.";
            111 host_idle_mw HostIdleMw, Count { min: 0, max: 10_000_000 }, 44_000,
                "The power of the idle host.";
            112 host_busy_mw HostBusyMw, Count { min: 0, max: 10_000_000 }, 35_000,
                "What it adds to do the work itself.";
        }
    };
}
#[allow(unused_imports)] // Only the kernel module has a second use for it.
pub(crate) use for_each_setting;

macro_rules! declare_keys {
    ($($number:literal $name:ident $key:ident, $kind:expr, $default:expr, $meaning:literal;)*) => {
        /// A setting.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Key {
            $(#[doc = $meaning] $key = $number,)*
        }

        impl Key {
            /// Every setting, in the order of the manual.
            pub const ALL: &[Self] = &[$(Self::$key,)*];

            /// What users call it.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$key => stringify!($name),)*
                }
            }

            /// The values that it takes.
            pub const fn kind(self) -> Kind {
                match self {
                    $(Self::$key => $kind,)*
                }
            }

            /// What it does.
            pub const fn meaning(self) -> &'static str {
                match self {
                    $(Self::$key => $meaning,)*
                }
            }

            pub(super) const fn default(self) -> u64 {
                match self {
                    $(Self::$key => $default,)*
                }
            }
        }
    };
}
for_each_setting!(declare_keys);
