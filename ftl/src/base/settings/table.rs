// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings and counters that every drive has.

pub(crate) use {super::profiles::PROFILE_NAMES, crate::model::registry::NAMES};

use super::{Config, Key};

plug_in! {
    effects { no_effect }
    topics {
        Drive "The drive" for all {
            settings {
                0 profile Profile Fixed, Choice(PROFILE_NAMES), 0,
                    "The drive whose values stand in for the settings that are not given.";
                1 ftl Ftl Fixed, Choice(NAMES), 0,
                    "The flash translation layer.";
                2 capacity Capacity Fixed, Size { min: MIB, max: PIB, power_of_two: false }, 4 * GIB,
                    "The size that the host sees.";
                22 store_data StoreData, Switch, 1,
                    "With 0, the data is dropped and reads give zeros. All else stays the same.";
                23 delay Delay Timing, Switch, 1,
                    "With 0, a kernel device completes requests at once, while the model still runs.";
                24 queue_depth | hw_queue_depth QueueDepth, Count { min: 1, max: 4096 }, 256,
                    "The requests that a kernel device takes at a time from each CPU.";
                25 ram_limit RamLimit, Size { min: MIB, max: PIB, power_of_two: false }, 0,
                    "The most RAM for data and tables. With auto, three quarters of the machine's, or of a simulation's memory limit.";
                29 forward_timeout_ms ForwardTimeoutMs, Count { min: 1, max: 600_000 }, 5000,
                    "How long a forwarded command waits for its handler.";
            }
            counters {
                0 host_reads HostReads "Read requests.";
                1 host_writes HostWrites "Write requests.";
                2 host_discards HostDiscards "Discard requests.";
                3 host_write_zeroes HostWriteZeroes "Write-zeroes requests.";
                4 host_flushes HostFlushes "Flush requests.";
                5 host_commands HostCommands "Sub-typed commands. Those that read, write or free count as such too.";
                6 host_errors HostErrors "Requests that failed. No other `host_` counter includes them.";
                7 host_bytes_read HostBytesRead "Bytes in read requests.";
                8 host_bytes_written HostBytesWritten "Bytes in write requests.";
                9 host_bytes_discarded HostBytesDiscarded "Bytes in discard and write-zeroes requests.";
                10 host_read_ns HostReadNs "Sum of the modelled latencies of reads.";
                11 host_write_ns HostWriteNs "Sum of the modelled latencies of writes.";
                12 elapsed_ns ElapsedNs "Modelled time from the first request's arrival to the last finish.";
            }
            levels {
                75 map_bytes MapBytes "RAM that the modelled firmware needs for its L2P map: 4 bytes an entry in use.";
                77 ram_bytes RamBytes "RAM that the device really holds, which `ram_limit` caps.";
            }
        }
        Geometry "Geometry and over-provisioning" for all {
            settings {
                3 spare_percent | op_percent SparePercent Fixed, Count { min: 0, max: 1_000_000 }, 7,
                    "Over-provisioning: extra flash, as a share of the capacity. Unless given, it grows to the least that works.";
                8 planes Planes Fixed, Count { min: 1, max: 1024 }, 10,
                    "Planes in the whole device. They work in parallel.";
                9 planes_per_die PlanesPerDie, Count { min: 1, max: 1024 }, 1,
                    "Planes in a die.";
                10 dies_per_package DiesPerPackage, Count { min: 1, max: 1024 }, 1,
                    "Dies in a package. All its planes use one channel.";
                11 channels Channels, Count { min: 1, max: 1024 }, 0,
                    "Buses, which the packages are spread over. With auto, each package has its own.";
                12 pages_per_block PagesPerBlock Fixed, Count { min: 2, max: 4096 }, 64,
                    "Pages in an erase block.";
                13 page_size PageSize Fixed, Size { min: 2 * KIB, max: 256 * KIB, power_of_two: true }, 4 * KIB,
                    "The size of a flash page.";
                7 endurance Endurance, Count { min: 1, max: 1_000_000_000 }, 100_000,
                    "The program/erase cycles that a block takes before it fails. Wear levelling measures against it.";
            }
            levels {
                81 blocks Blocks "Erase blocks in the device, with those that have been retired.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    use Key::*;
    let shapes_flash = matches!(
        key,
        SparePercent | PlanesPerDie | DiesPerPackage | Channels | PagesPerBlock
    );
    (shapes_flash && !config.takes(ReadUs.topic())).then_some("on a drive without flash")
}
