// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings and counters of what lies between the host and the FTL.

use crate::model::prelude::*;

plug_in! {
    checks { check_settings }
    effects { no_effect }
    topics {
        Controller "Controller" for all {
            settings {
                20 ram_us RamUs, Micros, US,
                    "The time to read or write the controller's RAM.";
                72 link_mb_per_s LinkMbPerS Timing, Count { min: 0, max: 1_000_000 }, 0,
                    "The speed of the host link, in each direction. With 0, it takes no time.";
                125 link_command_us LinkCommandUs Timing, Micros, 0,
                    "The time that each command takes on the link, beside its data.";
                126 controller_cores ControllerCores, Count { min: 1, max: 256 }, 1,
                    "The cores that take commands, each one at a time.";
                127 controller_read_us ControllerReadUs Timing, Micros, 0,
                    "The time that a read takes on a core, before the flash is asked.";
                128 controller_write_us ControllerWriteUs Timing, Micros, 0,
                    "The same for a write, and for any other command.";
                129 controller_append_us ControllerAppendUs Timing, Micros, 0,
                    "What a zone append takes there on top of a write.";
                130 controller_unit_us ControllerUnitUs Timing, Micros, 0,
                    "What each 4 KiB of a read or a write adds to that.";
                141 controller_variation_percent ControllerVariationPercent Timing, Count { min: 0, max: 100 }, 0,
                    "Each command's time on a core is up to so much shorter or longer, evenly and by variation_seed.";
                131 max_commands MaxCommands, Count { min: 0, max: 65_536 }, 0,
                    "The most commands that the whole device works on. Others wait their turn. With 0, there is no limit.";
                132 read_buffer ReadBuffer, Size { min: 0, max: 256 * MIB, power_of_two: false }, 0,
                    "The most data in the reads that it works on. With 0, there is no limit.";
                73 firmware_read_us FirmwareReadUs Timing, Micros, 0,
                    "The time that the firmware adds to each read request, without holding a core.";
                74 firmware_write_us FirmwareWriteUs Timing, Micros, 0,
                    "The same for a write.";
                133 firmware_append_us FirmwareAppendUs Timing, Micros, 0,
                    "What it adds to a zone append on top of that.";
            }
        }
        Buffers "Controller" {
            settings {
                21 pad_after_us PadAfterUs, Micros, 1000 * US,
                    "How long a part-filled page waits for more data, if pages are over 4 KiB and there is no write_buffer.";
                30 write_buffer WriteBuffer, Size { min: 0, max: 256 * MIB, power_of_two: false }, 0,
                    "Controller RAM in which writes finish before they are on flash.";
                31 capacitor Capacitor, Switch, 0,
                    "Power-loss protection: whether the write buffer outlasts a power cut.";
                134 write_through WriteThrough, Switch, 0,
                    "With 1, every write waits for the flash, and a page that it leaves part-filled is padded at once.";
                135 read_ahead ReadAhead, Size { min: 0, max: 16 * MIB, power_of_two: false }, 0,
                    "How far the drive reads ahead of each of up to 16 sequential streams.";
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

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    use Key::*;
    let get = |key| config.settings.get(key);
    let has_appends = config.zones.is_some() && get(ZoneAppendMaxSectors) > 0;
    let on_cores = get(ControllerReadUs)
        + get(ControllerWriteUs)
        + get(ControllerUnitUs)
        + get(ControllerAppendUs) * u64::from(has_appends);
    // Nameless writes gather their pages in the FTL.
    let is_behind_buffer = get(WriteBuffer) > 0 && !config.interface.has_names();
    Some(match key {
        LinkCommandUs if get(LinkMbPerS) == 0 => "without link_mb_per_s",
        ControllerCores | ControllerVariationPercent if on_cores == 0 => {
            "without controller_read_us, controller_write_us or controller_unit_us"
        }
        ControllerAppendUs | FirmwareAppendUs if !has_appends => "on a drive without zone appends",
        PadAfterUs if config.geometry.units_per_page == 1 => "unless page_size is over 4KiB",
        PadAfterUs if is_behind_buffer => "behind a write_buffer",
        PadAfterUs if get(WriteThrough) != 0 => "with write_through=1",
        Capacitor if get(WriteBuffer) == 0 => "without a write_buffer",
        _ => return None,
    })
}

pub(crate) fn check_settings(config: &mut Config) -> Result<(), SettingError<'static>> {
    let settings = &mut config.settings;
    if settings.get(Key::WriteThrough) != 0 && settings.get(Key::WriteBuffer) > 0 {
        // The one that comes from the profile gives way.
        let keys = [Key::WriteBuffer, Key::WriteThrough];
        let unasked = keys.into_iter().find(|&key| !settings.is_given(key));
        let why = "write_through=1 leaves no use for a write_buffer; set write_buffer=0";
        settings.put(unasked.ok_or(SettingError::Conflict { why })?, Some(0));
    }
    Ok(())
}
