// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings and counters of what lies between the host and the FTL.

plug_in! {
    topics {
        Controller "Controller" for all {
            settings {
                20 ram_us RamUs, Micros, US,
                    "The time to read or write the controller's RAM.";
                72 link_mb_per_s LinkMbPerS, Count { min: 0, max: 1_000_000 }, 0,
                    "The speed of the host link, in each direction. With 0, it takes no time.";
                73 firmware_read_us FirmwareReadUs, Micros, 0,
                    "The time that the firmware adds to each read request.";
                74 firmware_write_us FirmwareWriteUs, Micros, 0,
                    "The same for a write.";
            }
        }
        Buffers "Controller" {
            settings {
                21 pad_after_us PadAfterUs, Micros, 1000 * US,
                    "How long a part-filled page waits for more data, if pages are over 4 KiB.";
                30 write_buffer WriteBuffer, Size { min: 0, max: 256 * MIB, power_of_two: false }, 0,
                    "Controller RAM in which writes finish before they are on flash.";
                31 capacitor Capacitor, Switch, 0,
                    "Power-loss protection: whether the write buffer outlasts a power cut.";
            }
        }
        Misdirection "Faults and power loss" {
            settings {
                95 misdirected_writes_ppm MisdirectedWritesPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Units of objects in a million whose place gets the unit before them, with no error.";
            }
            counters {
                64 faults_misdirected FaultsMisdirected "Units of objects that did not reach their place.";
            }
        }
        Tasklets "Tasklets" for all {
            settings {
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
        }
    }
}
