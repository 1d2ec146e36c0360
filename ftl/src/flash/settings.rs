// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings and counters of the flash.

pub(crate) use crate::model::settings::profiles::CELL_NAMES;

use crate::model::settings::{Config, Key};

plug_in! {
    effects { no_effect }
    topics {
        Flash "Flash" {
            settings {
                61 cell Cell Fixed, Choice(CELL_NAMES), 0,
                    "The bits in a cell, and so the types of page. Any but the profile's brings its own times.";
                14 read_us ReadUs Timing, Micros, 25 * US,
                    "The time to read a page into its plane's register.";
                62 read2_us Read2Us Timing, Micros, 0,
                    "read_us for the second type of page. With 0, the same as for the type before.";
                63 read3_us Read3Us Timing, Micros, 0,
                    "The same for the third.";
                64 read4_us Read4Us Timing, Micros, 0,
                    "The same for the fourth.";
                116 partial_read_us PartialReadUs Timing, Micros, 0,
                    "read_us for a request of at most 4 KiB, which senses only a part of the page. With 0, there is no such read.";
                15 program_us ProgramUs Timing, Micros, 200 * US,
                    "The time to program a page from the register.";
                65 program2_us Program2Us Timing, Micros, 0,
                    "program_us for the second type of page. With 0, the same as for the type before.";
                66 program3_us Program3Us Timing, Micros, 0,
                    "The same for the third.";
                67 program4_us Program4Us Timing, Micros, 0,
                    "The same for the fourth.";
                16 erase_us EraseUs Timing, Micros, 1500 * US,
                    "The time to erase a block.";
                117 read_variation_percent ReadVariationPercent Timing, Count { min: 0, max: 100 }, 0,
                    "Each read of the cells is up to so much shorter or longer, evenly and at random.";
                118 program_variation_percent ProgramVariationPercent Timing, Count { min: 0, max: 100 }, 0,
                    "The same for each program.";
                119 variation_seed VariationSeed, Count { min: 0, max: 1 << 32 }, 1,
                    "The same seed and requests give the same times.";
                17 bus_control_us BusControlUs Timing, Micros, 2 * US,
                    "The time that a command takes on its channel.";
                18 bus_data_us BusDataUs Timing, Micros, 10 * US,
                    "The time that 4 KiB takes on a channel.";
                19 register_us RegisterUs Timing, Micros, US,
                    "The time to read or write a plane's register.";
                120 register_reuse RegisterReuse, Switch, 0,
                    "Whether a read of the page that is still in its plane's register skips read_us.";
                68 multi_plane MultiPlane, Switch, 0,
                    "With 1, the planes of a die work together only in multi-plane operations. With 0, they are independent.";
                143 multi_plane_window MultiPlaneWindow, Count { min: 1, max: 256 }, 1,
                    "How many of a die's latest operations of its kind one may join.";
                144 die_interleave DieInterleave, Switch, 1,
                    "With 1, the dies of a package are independent. With 0, a package does one operation at a time.";
                145 read_priority ReadPriority, Switch, 0,
                    "Whether the host's reads go ahead of its writes that have not begun, as they do of background work.";
                69 program_suspend ProgramSuspend, Switch, 0,
                    "Whether a program is suspended for the host's reads.";
                70 erase_suspend EraseSuspend, Switch, 0,
                    "The same for an erase.";
                71 suspend_us SuspendUs Timing, Micros, 20 * US,
                    "The time to suspend one.";
                121 resume_us ResumeUs Timing, Micros, 0,
                    "The time that it loses by being resumed, in which it cannot be suspended again.";
                122 suspend_interval_us SuspendIntervalUs Timing, Micros, 0,
                    "It can be suspended only after each such stretch of its work. With 0, at any time.";
                123 suspend_reads SuspendReads, Count { min: 0, max: 1024 }, 0,
                    "The most reads in one suspension. With 0, all that wait.";
                124 parity_stripe ParityStripe, Count { min: 0, max: 4096 }, 0,
                    "A page of parity is programmed after so many others, in flash of its own. With 0, there is none.";
            }
            counters {
                13 flash_reads FlashReads "Pages read.";
                14 flash_programs FlashPrograms "Pages programmed.";
                15 flash_erases FlashErases "Blocks erased.";
                16 flash_bytes_programmed FlashBytesProgrammed "Bytes programmed, with padding.";
                17 flash_records FlashRecords "Records of discards and frees. Their programs and erases count above too.";
                18 planes_read_ns PlanesReadNs "Time that planes spent on reads, summed over the planes.";
                19 planes_program_ns PlanesProgramNs "The same for programs.";
                20 planes_erase_ns PlanesEraseNs "The same for erases.";
                21 planes_copy_read_ns PlanesCopyReadNs "The part of `planes_read_ns` that was for copies within the flash.";
                22 planes_copy_program_ns PlanesCopyProgramNs "The part of `planes_program_ns` that was for such copies.";
                48 flash_suspends FlashSuspends "Reads for which a program or an erase was suspended.";
                49 flash_multi_plane FlashMultiPlane "Operations that joined one on another plane of their die.";
                98 flash_parity_programs FlashParityPrograms "The part of `flash_programs` that was parity.";
            }
            levels {
                97 flash_free_blocks FlashFreeBlocks "Blocks that are erased. A victim counts once its erase has been given a time.";
                82 wear_min WearMin "Erases of the least worn block.";
                83 wear_max WearMax "Erases of the most worn block.";
                84 wear_sum WearSum "Erases of all blocks.";
                85 wear_sum_of_squares WearSumOfSquares "Sum of the squares of the blocks' erases.";
            }
        }
        Reordering "Flash" {
            settings {
                146 program_in_order ProgramInOrder, Switch, 1,
                    "With 0, a host's page may be programmed before earlier ones of its block, as in MQSim. Real flash forbids that.";
            }
        }
        Faults "Faults and power loss" for all {
            settings {
                32 spare_blocks SpareBlocks Live, Count { min: 1, max: 1 << 40 }, 0,
                    "Blocks beside the flash that replace bad ones. With auto, 2% of the blocks, at least 8, and bad_blocks.";
                33 bad_blocks BadBlocks Live, Count { min: 0, max: 1 << 32 }, 0,
                    "Blocks that come bad from the factory.";
                34 wear_out WearOut Live, Switch, 1,
                    "Whether a block fails at its endurance.";
                35 fault_seed FaultSeed Live, Count { min: 0, max: 1 << 32 }, 1,
                    "The same seed and requests give the same faults.";
                36 program_failures_ppm ProgramFailuresPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Programs in a million that fail, and cost their block.";
                37 erase_failures_ppm EraseFailuresPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "The same for erases.";
                38 read_failures_ppm ReadFailuresPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Units in a million that the host cannot read, that one time.";
                39 bit_flips_ppm BitFlipsPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Units in a million that the host reads with one wrong bit, and no error.";
                40 spikes_ppm SpikesPpm Live, Count { min: 0, max: 1_000_000 }, 0,
                    "Flash operations in a million that take spike_us longer.";
                41 spike_us SpikeUs Live, Micros, 10_000 * US,
                    "The length of such a spike.";
            }
            counters {
                41 faults_programs FaultsPrograms "Programs that failed.";
                42 faults_erases FaultsErases "Erases that failed by chance.";
                43 faults_worn_out FaultsWornOut "Erases that failed because their block had reached its `endurance`.";
                44 faults_reads FaultsReads "Uncorrectable reads.";
                45 faults_bit_flips FaultsBitFlips "Units that were read with a flipped bit.";
                46 faults_spikes FaultsSpikes "Flash operations that took `spike_us` longer.";
                47 power_cuts PowerCuts "Power cuts.";
            }
            levels {
                70 power_on PowerOn "1 while the drive has power.";
                71 power_recovery_ns PowerRecoveryNs "The modelled time of the last power-on.";
                72 health_bad_blocks HealthBadBlocks "Blocks that came bad or have failed.";
                73 health_spare_blocks HealthSpareBlocks "Spare blocks that are left to replace them.";
                74 health_read_only HealthReadOnly "1 once there is none.";
                96 power_cut_after PowerCutAfter "A cut is armed for that flash operation from now; 0 if none is.";
            }
        }
    }
}

pub(crate) fn no_effect(config: &Config, key: Key) -> Option<&'static str> {
    use Key::*;
    let get = |key| config.settings.get(key);
    let has_none = |keys: &[Key]| keys.iter().all(|&key| get(key) == 0);
    let bits = config.bits_per_cell();
    let reads = [ReadUs, Read2Us, Read3Us, Read4Us].into_iter();
    let slowest_read = reads.take(bits as usize).map(get).max().unwrap_or(0);
    let is_certain = || {
        let is_chance = |key: &&Key| key.is_fault() && key.name().ends_with("_ppm");
        Key::ALL.iter().filter(is_chance).all(|&key| get(key) == 0)
    };
    let has_flash = config.takes(ReadUs.topic());
    Some(match key {
        Read2Us | Program2Us if bits < 2 => "with one bit in a cell; it needs cell=mlc, tlc or qlc",
        Read3Us | Program3Us if bits < 3 => {
            "with under three bits in a cell; it needs cell=tlc or qlc"
        }
        Read4Us | Program4Us if bits < 4 => "with under four bits in a cell; it needs cell=qlc",
        PartialReadUs
            if get(key) >= slowest_read.max(get(SlcReadUs) * get(SlcCache).min(1))
                && get(RegisterReuse) == 0 =>
        {
            "unless it is under read_us"
        }
        VariationSeed if has_none(&[ReadVariationPercent, ProgramVariationPercent, ControllerVariationPercent]) => {
            "without read_variation_percent, program_variation_percent or controller_variation_percent"
        }
        MultiPlane if get(PlanesPerDie) == 1 => "with planes_per_die=1",
        MultiPlaneWindow if get(MultiPlane) == 0 || get(PlanesPerDie) == 1 => {
            "without multi_plane=1 and several planes_per_die"
        }
        DieInterleave if get(DiesPerPackage) * get(PlanesPerDie) == 1 => {
            "with one plane in a package"
        }
        SuspendUs | ResumeUs | SuspendIntervalUs | SuspendReads
            if has_none(&[ProgramSuspend, EraseSuspend]) =>
        {
            "without program_suspend=1 or erase_suspend=1"
        }
        SpareBlocks | BadBlocks | WearOut | ProgramFailuresPpm | EraseFailuresPpm | SpikesPpm
        | SpikeUs
            if !has_flash =>
        {
            "on a drive without flash"
        }
        SpikeUs if get(SpikesPpm) == 0 => "without spikes_ppm",
        FaultSeed if has_flash && get(BadBlocks) == 0 && is_certain() => {
            "without bad_blocks or a rate of faults"
        }
        _ => return None,
    })
}
