// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The built-in profiles, and the times of each kind of cell.

use super::value::{GIB, KIB, MIB, US};
use crate::model::registry::{position_of, Key};

/// Declares the values of a setting, and for each where it differs from the defaults.
macro_rules! presets {
    ($names:ident, $values:ident: $($name:literal { $($key:ident: $value:expr,)* })*) => {
        pub(crate) const $names: &[&str] = &[$($name,)*];
        const $values: &[&[(Key, u64)]] = &[$(&[$((Key::$key, $value),)*],)*];
    };
}

// From Zhang, De-indirection for Flash-based Solid State Drives: Table 3.1, and for openssd Table
// 5.1 and Section 5.4. She gives no times for openssd; Documentation/reference/settings.md has their source.
// mqsim is MQSim's ssdconfig.xml: 512 GiB of flash, of which the host sees 93%. It has no cache of data and
// all of its map in RAM. Documentation/reference/mqsim.md says where each value comes from.
// 970pro follows NVMeVirt's ssd_config.h, and femu is FEMU's default black-box drive. zn540, 980pro and
// 7450max are fitted to the measurements in tools/harness/drives.
// Documentation/reference/drives.md says which of their values are published, fitted or guessed.
presets! {
    PROFILE_NAMES, PROFILES:
    "ssd1" {}
    "ssd2" {
        ReadUs: 65 * US,
        ProgramUs: 85 * US,
        EraseUs: 1000 * US,
    }
    "openssd" {
        Capacity: 64 * GIB,
        Planes: 8,
        DiesPerPackage: 2,
        PagesPerBlock: 128,
        PageSize: 32 * KIB,
        ReadUs: 250 * US,
        ProgramUs: 1300 * US,
        BusDataUs: 50 * US,
    }
    "mqsim" {
        Capacity: 487_588 * MIB,
        Planes: 128,
        PlanesPerDie: 2,
        DiesPerPackage: 2,
        Channels: 8,
        PagesPerBlock: 256,
        PageSize: 8 * KIB,
        Endurance: 10_000,
        Cell: 1,
        ReadUs: 75 * US,
        ProgramUs: 750 * US,
        EraseUs: 3800 * US,
        BusControlUs: 290,
        BusDataUs: 12_288,
        RegisterUs: 0,
        RamUs: 0,
        MultiPlane: 1,
        MultiPlaneWindow: 256,
        DieInterleave: 0,
        ReadPriority: 1,
        ProgramInOrder: 0,
        PlaneAllocation: 1,
        GcMode: 1,
        WriteThrough: 1,
        LinkMbPerS: 3282,
        MaxCommands: 512,
    }
    "970pro" {
        Capacity: 488_386 * MIB,
        Planes: 16,
        DiesPerPackage: 2,
        PagesPerBlock: 128,
        PageSize: 32 * KIB,
        Endurance: 3000,
        Cell: 1,
        ReadUs: 30 * US,
        Read2Us: 42 * US,
        ProgramUs: 185 * US,
        EraseUs: 3000 * US,
        BusControlUs: 0,
        BusDataUs: 5120,
        RegisterUs: 0,
        RamUs: 0,
        RegisterReuse: 1,
        ProgramSuspend: 1,
        EraseSuspend: 1,
        WriteBuffer: MIB,
        ReadAhead: 512 * KIB,
        LinkMbPerS: 3360,
        FirmwareReadUs: 21_500,
        FirmwareWriteUs: 4500,
    }
    "zn540" {
        Ftl: position_of("zoned"),
        Capacity: 1808 * GIB,
        Planes: 32,
        DiesPerPackage: 4,
        PagesPerBlock: 1077,
        PageSize: 32 * KIB,
        Endurance: 7000,
        Cell: 2,
        ReadUs: 55_400,
        ProgramUs: 500 * US,
        Program2Us: 750 * US,
        Program3Us: 1145 * US,
        EraseUs: 2800 * US,
        ReadVariationPercent: 13,
        BusControlUs: 0,
        BusDataUs: 9400,
        RegisterUs: 0,
        RamUs: 0,
        ProgramSuspend: 1,
        EraseSuspend: 1,
        SuspendUs: 10 * US,
        ResumeUs: 130 * US,
        SuspendIntervalUs: 160 * US,
        SuspendReads: 2,
        WriteBuffer: 4 * MIB,
        Capacitor: 1,
        ReadAhead: MIB,
        ReadBuffer: 588 * KIB,
        LinkMbPerS: 3270,
        LinkCommandUs: 530,
        ControllerReadUs: 2250,
        ControllerWriteUs: 5370,
        ControllerAppendUs: 2000,
        ControllerUnitUs: 205,
        ControllerVariationPercent: 50,
        FirmwareReadUs: 3750,
        FirmwareWriteUs: 4550,
        FirmwareAppendUs: 1500,
        ZoneFinishPads: 1,
        ZoneFinishUs: 200 * US,
        ZoneResetUs: 1650 * US,
        ZoneResetFullUs: 12_200 * US,
        ZoneSize: 2 * GIB,
        ZoneCapacity: 1077 * MIB,
        ZoneMaxOpen: 14,
        ZoneMaxActive: 14,
    }
    "femu" {
        Capacity: 12 * GIB,
        SparePercent: 33,
        Planes: 64,
        DiesPerPackage: 8,
        PagesPerBlock: 256,
        ReadUs: 40 * US,
        EraseUs: 2000 * US,
        BusControlUs: 0,
        BusDataUs: 0,
        RegisterUs: 0,
        RamUs: 0,
    }
    "980pro" {
        Capacity: 953_869 * MIB,
        Planes: 64,
        DiesPerPackage: 8,
        PagesPerBlock: 256,
        Endurance: 600,
        Cell: 2,
        ReadUs: 87 * US,
        PartialReadUs: 45 * US,
        ProgramUs: 120 * US,
        EraseUs: 3500 * US,
        ReadVariationPercent: 50,
        BusControlUs: 0,
        BusDataUs: 8 * US,
        RegisterUs: 0,
        RamUs: 0,
        EraseSuspend: 1,
        SuspendIntervalUs: 500 * US,
        WriteBuffer: 4 * MIB,
        ReadAhead: MIB,
        ReadBuffer: 896 * KIB,
        LinkMbPerS: 3400,
        ControllerUnitUs: 600,
        FirmwareReadUs: 5500,
        FirmwareWriteUs: 10 * US,
    }
    "7450max" {
        Capacity: 763_097 * MIB,
        SparePercent: 44,
        Planes: 32,
        DiesPerPackage: 4,
        PagesPerBlock: 64,
        PageSize: 16 * KIB,
        Endurance: 10_000,
        Cell: 2,
        ReadUs: 54 * US,
        ProgramUs: 334 * US,
        EraseUs: 1000 * US,
        ReadVariationPercent: 15,
        BusControlUs: 0,
        BusDataUs: 3400,
        RegisterUs: 0,
        RamUs: 0,
        ProgramSuspend: 1,
        EraseSuspend: 1,
        SuspendIntervalUs: 130 * US,
        ResumeUs: 560 * US,
        ParityStripe: 40,
        WriteBuffer: 8 * MIB,
        Capacitor: 1,
        ReadAhead: MIB,
        LinkMbPerS: 6800,
        ControllerCores: 4,
        ControllerReadUs: 3 * US,
        ControllerWriteUs: 4 * US,
        ControllerVariationPercent: 100,
        FirmwareReadUs: 6 * US,
        FirmwareWriteUs: 5200,
    }
}

// The first is ssd1's. The others are those of FEMU's nand.h.
presets! {
    CELL_NAMES, CELLS:
    "slc" {
        ReadUs: 25 * US,
        ProgramUs: 200 * US,
        EraseUs: 1500 * US,
    }
    "mlc" {
        ReadUs: 48 * US,
        Read2Us: 64 * US,
        ProgramUs: 850 * US,
        Program2Us: 2300 * US,
        EraseUs: 3000 * US,
    }
    "tlc" {
        ReadUs: 56_500,
        Read2Us: 77_500,
        Read3Us: 106 * US,
        ProgramUs: 820_500,
        Program2Us: 2225 * US,
        Program3Us: 5734 * US,
        EraseUs: 3000 * US,
    }
    "qlc" {
        ReadUs: 47_900,
        Read2Us: 76_200,
        Read3Us: 134_600,
        Read4Us: 228_100,
        ProgramUs: 1860 * US,
        EraseUs: 6340 * US,
    }
}

/// What stands in for `key` where it is not given, if that is not its default.
pub(super) fn value(profile: Option<u64>, cell: Option<u64>, key: Key) -> Option<u64> {
    let find = |presets: &[&[(Key, u64)]], index: u64, key: Key| {
        let values = presets.get(index as usize)?;
        Some(values.iter().find(|(other, _)| *other == key)?.1)
    };
    let of_profile = |key| find(PROFILES, profile?, key);
    let other_cell = cell.filter(|&cell| cell != of_profile(Key::Cell).unwrap_or(0));
    other_cell
        .and_then(|cell| find(CELLS, cell, key))
        .or_else(|| of_profile(key))
}
