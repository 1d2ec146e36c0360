// SPDX-License-Identifier: GPL-2.0 OR MIT

//! SMART, the log of an endurance group and OCP's extended SMART, against the drive's counters.

use super::rig::{entry, field, Rig, ALL};
use crate::crash::{load, save};
use flashbed_ftl::{stats::Stat::*, types::Nanos};

const SMALL: &str = "capacity=2m pages_per_block=8";

/// Drives that have been written all over, and have had faults and a cut.
fn aged(devices: usize) -> Rig {
    let faults =
        "endurance=100 spare_blocks=50 program_failures_ppm=500 write_buffer=8k capacitor=1";
    let rig = Rig::shared(&vec![format!("{SMALL} {faults}").as_str(); devices]);
    let mut random = fastrand::Rng::with_seed(1);
    for nsid in 1..=devices as u32 {
        for _ in 0..2000 * nsid {
            rig.write(nsid, random.u32(..512) * 8, &[1; 8], 0).unwrap();
        }
        rig.read(nsid, 0, 2048).unwrap();
        rig.control(nsid, "badblocks 0 4096");
        assert!(rig.read(nsid, 0, 1).is_err() && rig.write(nsid, 0, &[1], 0).is_err());
        rig.cut(nsid);
    }
    rig
}

#[test]
fn the_logs_have_the_drives_own_figures() {
    let mut rig = aged(1);
    let [smart, group, ocp] =
        [2, 9, 0xc0].map(|page| rig.log(page, ALL, &[(11, 1 << 16)]).unwrap());
    let stat = |stat| rig.stat(stat);
    let blocks = rig.drive(1).config().geometry().blocks();
    let bad = stat(HealthBadBlocks);
    let (used, spare) = (stat(WearSum) / blocks, 100 - 2 * bad);
    assert!(used > 0 && bad > 0 && stat(FlashBytesProgrammed) > stat(HostBytesWritten));
    for (page, offset, width, value) in [
        (&smart, 0, 1, 0),
        (&smart, 1, 2, 298),
        (&smart, 3, 1, spare),
        (&smart, 5, 1, used),
        (&smart, 32, 16, 3),
        (&smart, 48, 16, 16),
        (&smart, 64, 16, 1),
        (&smart, 80, 16, 2000),
        (&smart, 112, 16, 2),
        (&smart, 144, 16, 1),
        (&smart, 160, 16, 2),
        (&group, 3, 1, spare),
        (&group, 5, 1, used),
        (&group, 112, 16, 2000),
        (&group, 160, 16, 2 << 20),
        (&ocp, 0, 16, stat(FlashBytesProgrammed)),
        (&ocp, 16, 16, stat(FlashReads) * 4096),
        (&ocp, 32, 6, bad),
        (&ocp, 56, 8, 1),
        (&ocp, 88, 4, stat(WearMax)),
        (&ocp, 92, 4, stat(WearMin)),
        (&ocp, 120, 1, 100 * stat(FlashFreeBlocks) / blocks),
        (&ocp, 160, 16, 1),
        (&ocp, 176, 16, blocks * 100 * 8 * 4096),
        (&ocp, 496, 8, 0xa4f2_bfea_2810_afc5),
        (&ocp, 504, 8, 0xafd5_14c9_7c6f_4f9c),
    ] {
        assert_eq!(field(page, offset, width), value, "at {offset}");
    }
}

#[test]
fn a_reset_of_the_counters_changes_nothing_and_an_image_keeps_the_wear() {
    let mut rig = aged(1);
    let image = save(&mut rig.drive(1), Nanos(0)).unwrap();
    let logs = |rig: &mut Rig| [2, 0xc0].map(|page| rig.log(page, 1, &[]).unwrap());
    let before = logs(&mut rig);
    for _ in 0..2 {
        rig.drive(1).reset_stats();
        assert_eq!(logs(&mut rig), before);
    }
    rig.write(1, 8, &[1], 0).unwrap();
    assert_eq!(field(&logs(&mut rig)[0], 80, 16), 2001);

    let [smart, ocp] = logs(&mut Rig::of(load(&image).unwrap()));
    assert_eq!(
        (&smart[..6], &ocp[32..40]),
        (&before[0][..6], &before[1][32..40])
    );
    assert_eq!((&smart[32..112], &ocp[..32]), (&[0; 80][..], &[0; 32][..]));
}

#[test]
fn the_controller_adds_up_its_devices_and_each_once() {
    let mut rig = aged(2);
    rig.join("ftl=muninn capacity=64m");
    rig.write(4, 0, &[1; 8], 0).unwrap();
    let writes = [1, 2, 3, 4, 0, ALL].map(|nsid| field(&rig.log(2, nsid, &[]).unwrap(), 80, 16));
    assert_eq!(writes, [2000, 4000, 1, 1, 6001, 6001]);
    assert_eq!(
        [5, 65].map(|nsid| rig.log(2, nsid, &[])),
        [Err(0x02), Err(0x0b)]
    );
}

#[test]
fn a_worn_out_drive_and_a_crossed_threshold_are_critical() {
    let mut rig = Rig::new(&format!("{SMALL} endurance=3"));
    let refusal = (0..1000).find_map(|round| rig.write(1, round % 8 * 512, &[1; 512], 0).err());
    assert_eq!(refusal, Some(0x182));
    let smart = rig.log(2, ALL, &[]).unwrap();
    assert_eq!([smart[0], smart[3], smart[4]], [0b1001, 0, 10]);

    let mut rig = Rig::new("ftl=raw");
    assert_eq!(rig.log(2, ALL, &[]).unwrap()[0], 0);
    rig.admin(entry(0x09, 0, &[(10, 4), (11, 290)]), &mut [])
        .unwrap();
    assert_eq!(rig.log(2, ALL, &[]).unwrap()[0], 0b10);
}
