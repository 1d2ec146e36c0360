// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Settings, registers, Identify, features and the controller's own logs.

use super::rig::{entry, field, Rig, ALL};
use crate::bench::{config, settings};
use flashbed_ftl::{
    ftls,
    nvme::{Admin, Controller, Namespace, Status},
    settings::Key,
};

fn fields<const N: usize>(page: &[u8], places: [(usize, usize); N]) -> [u64; N] {
    places.map(|(offset, width)| field(page, offset, width))
}

#[test]
fn what_nvme_cannot_describe_is_refused_by_name() {
    for (pairs, start) in [
        ("max_sectors=15", "max_sectors=15 "),
        ("ftl=zoned zone_nr_conv=2", "zone_nr_conv=2 "),
        (
            "ftl=zoned zone_append_max_sectors=0",
            "zone_append_max_sectors=0 ",
        ),
        ("ftl=zoned logical_block_size=512", "logical_block_size=512"),
        ("ftl=zoned capacity=65m zone_size=2", "capacity=65MiB "),
    ] {
        assert!(settings(pairs).resolve(1 << 30).is_ok(), "{pairs}");
        let refusal = settings(&format!("interface=nvme {pairs}")).resolve(1 << 30);
        let message = refusal.unwrap_err().to_string();
        assert!(message.starts_with(start), "{message}");
    }
    for profile in crate::bench::choices(Key::Profile) {
        let pairs = format!("interface=nvme profile={profile}");
        assert_eq!(settings(&pairs).resolve(1 << 30).err(), None, "{profile}");
    }
}

#[test]
fn the_list_of_uuids_has_ocps_and_it_selects_a_log() {
    let mut rig = Rig::new("");
    let list = rig.identify(0x17, 0, 0).unwrap();
    assert_eq!((list[48], list[63], field(&list, 80, 8)), (0xc1, 0x6f, 0));
    let by_index = [0, 1, 2].map(|index| rig.log(0xc0, 0, &[(14, index)]).err());
    assert_eq!(by_index, [None, None, Some(0x02)]);
}

#[test]
fn settings_of_the_other_interface_have_no_effect() {
    let vain = |pairs: &str| {
        let (given, config) = (settings(pairs), config(pairs));
        Vec::from_iter(config.ineffective(&given).map(|found| found.key().name()))
    };
    let all = "nvme_controller=1 fua=0 shared_tag_bitmap=1";
    assert_eq!(vain(all), ["nvme_controller"]);
    assert_eq!(
        vain(&format!("{all} interface=nvme")),
        ["shared_tag_bitmap", "fua"]
    );
}

#[test]
fn a_device_joins_only_with_the_controllers_limits() {
    let mut rig = Rig::shared(&["queue_depth=32", "ftl=zoned zone_append_max_sectors=64"]);
    let conflict = |rig: &Rig, pairs| rig.controller.conflict(&config(pairs), None);
    assert_eq!(conflict(&rig, "queue_depth=32 ftl=hybrid"), None);
    assert_eq!(conflict(&rig, ""), Some((Key::QueueDepth, 32)));
    let (zoned, appends) = (
        "queue_depth=32 ftl=zoned",
        Some((Key::ZoneAppendMaxSectors, 64)),
    );
    let member = rig.drive(2).config().clone();
    assert_eq!(
        rig.controller.conflict(&config(zoned), Some(&member)),
        appends
    );
    // The host keeps the limit that it has once been told.
    assert_eq!(conflict(&rig, zoned), None);
    assert_eq!(rig.identify(6, 0, 2).unwrap()[0], 3);
    assert_eq!(conflict(&rig, zoned), appends);
}

#[test]
fn state_is_small_enough_for_the_kernels_stack() {
    assert!(size_of::<Controller>() <= 1024 && size_of::<Namespace>() <= 64);
}

#[test]
fn registers_follow_enabling_and_shutdown() {
    let controller = &mut Rig::new("queue_depth=100").controller;
    let capabilities = controller.read_register(0);
    assert_eq!(
        (capabilities & 0xffff, (capabilities >> 37) & 0xff),
        (100, 0x41)
    );
    assert_eq!(controller.read_register(8), 0x2_0000);
    for (configuration, status) in [(0x46_0060, 0), (0x46_0061, 1), (0x46_4061, 9), (0, 0)] {
        controller.write_register(0x14, configuration);
        let registers = [0x14, 0x1c].map(|offset| controller.read_register(offset));
        assert_eq!(registers, [configuration.into(), status]);
    }
}

#[test]
fn a_controller_of_its_own_claims_only_what_its_device_has() {
    let page = Rig::new("max_sectors=300 write_streams=2")
        .identify(1, 0, 0)
        .unwrap();
    let text = |offset, len| String::from_utf8(page[offset..][..len].to_vec()).unwrap();
    assert_eq!(text(4, 20), "00112233445566778899");
    assert_eq!(text(24, 40), format!("{:40}", "flashbed page"));
    let nqn = "nqn.2014-08.org.nvmexpress:uuid:00112233-4455-6677-8899-aabbccddeeff";
    assert_eq!(text(768, 256).trim_end_matches('\0'), nqn);
    // CMIC, MDTS, VER, OAES, SGLS
    let common = [(76, 1), (77, 1), (80, 4), (92, 4), (536, 4)];
    assert_eq!(fields(&page, common), [0, 5, 0x2_0000, 0x100, 1]);

    // CTRATT, NN, ONCS, VWC
    let varying = [(96, 4), (516, 4), (520, 2), (525, 1)];
    assert_eq!(fields(&page, varying), [0x8_0210, 1, 0x11d, 5]);
    for (pairs, claims, max_discard, sets) in [
        ("write_cache=0 discard=0", [0x210, 1, 0x111, 4], 0, 1),
        ("ftl=zoned", [0x210, 1, 0x111, 5], 0, 5),
        ("ftl=muninn", [0x210, 2, 0x11d, 5], 8192, 3),
        (
            "write_cache=0 discard=0 nvme_controller=1",
            [0x8_0210, 64, 0x11d, 5],
            1 << 19,
            7,
        ),
    ] {
        let mut rig = Rig::new(&format!("capacity=64m {pairs}"));
        assert_eq!(
            fields(&rig.identify(1, 0, 0).unwrap(), varying),
            claims,
            "{pairs}"
        );
        assert_eq!(
            field(&rig.identify(6, 0, 0).unwrap(), 4, 4),
            max_discard,
            "{pairs}"
        );
        assert_eq!(
            field(&rig.identify(0x1c, 0, 0).unwrap(), 0, 8),
            sets,
            "{pairs}"
        );
    }
}

#[test]
fn a_namespace_states_its_size_formats_and_atomicity() {
    // NSZE, NCAP, NLBAF, FLBAS, the first two LBADS, NAWUPF, NABSPF, NOWS
    let places = [
        (0, 8),
        (8, 8),
        (25, 1),
        (26, 1),
        (130, 1),
        (134, 1),
        (36, 2),
        (44, 2),
        (72, 2),
    ];
    for (pairs, expected) in [
        ("", [16384, 16384, 1, 0, 9, 12, 7, 7, 7]),
        (
            "logical_block_size=4k page_size=16k",
            [2048, 2048, 1, 1, 9, 12, 0, 0, 3],
        ),
        ("logical_block_size=1k", [8192, 8192, 2, 2, 9, 12, 3, 3, 3]),
        ("page_size=2k", [16384, 16384, 1, 0, 9, 11, 3, 3, 3]),
        (
            "atomic_write_bytes=64k",
            [16384, 16384, 1, 0, 9, 12, 127, 0, 7],
        ),
        (
            "write_buffer=1m cut_keeps=sectors",
            [16384, 16384, 1, 0, 9, 12, 0, 0, 7],
        ),
        ("ftl=zoned", [2048, 2048, 0, 0, 12, 0, 0, 0, 0]),
        ("ftl=raw", [0, 1, 0, 0, 9, 0, 7, 7, 7]),
    ] {
        let page = Rig::new(pairs).identify(0, 1, 0).unwrap();
        assert_eq!(fields(&page, places), expected, "{pairs}");
    }
}

#[test]
fn all_that_linux_asks_of_any_ftl_is_answered() {
    for ftl in ftls::ALL {
        let mut rig = Rig::shared(&[&format!("ftl={} capacity=64m", ftl.name)]);
        let list = rig.identify(2, 0, 0).unwrap();
        let nsids = list.chunks(4).map(|nsid| field(nsid, 0, 4) as u32);
        for nsid in nsids.take_while(|&nsid| nsid != 0) {
            let csi = rig.identify(3, nsid, 0).unwrap()[24].into();
            assert_eq!(rig.identify(8, nsid, 0).unwrap()[14], 1);
            for (cns, csi) in [(0, 0), (5, csi), (6, csi), (5, csi % 2)] {
                rig.identify(cns, nsid, csi).unwrap();
            }
            rig.log(5, 0, &[(14, csi << 24)]).unwrap();
        }
        assert_eq!(
            rig.admin(entry(0x0a, 0, &[(10, 0x1d), (11, 1)]), &mut []),
            Ok(0)
        );
        assert_eq!(
            field(&rig.log(2, ALL, &[]).unwrap(), 176, 8),
            0,
            "{}",
            ftl.name
        );
    }
}

#[test]
fn a_shared_controller_lists_its_namespaces_and_groups() {
    let mut rig = Rig::shared(&["ftl=muninn capacity=64m", "ftl=zoned", "write_cache=0"]);
    let mut list = |cns, after, csi| {
        let page = rig.identify(cns, after, csi).unwrap();
        [0, 4, 8, 12, 16].map(|offset| field(&page, offset, 4))
    };
    assert_eq!(list(2, 0, 0), [1, 2, 3, 4, 0]);
    assert_eq!(list(2, 2, 0), [3, 4, 0, 0, 0]);
    assert_eq!(list(7, 0, 0), [2, 4, 0, 0, 0]);
    assert_eq!(
        rig.identify(0x19, 0, 0).unwrap()[..10],
        [3, 0, 1, 0, 3, 0, 4, 0, 0, 0]
    );

    let descriptors = [1, 2, 3].map(|nsid| rig.identify(3, nsid, 0).unwrap());
    assert_eq!(descriptors.each_ref().map(|page| page[24]), [1, 0, 2]);
    assert_ne!(descriptors[0][4..20], descriptors[1][4..20]);
    let mut independent = |nsid| fields(&rig.identify(8, nsid, 0).unwrap(), [(0, 1), (12, 2)]);
    assert_eq!([independent(2), independent(4)], [[0, 1], [0x20, 4]]);
    let keys = rig.identify(5, 1, 1).unwrap();
    assert_eq!(
        fields(&keys, [(0, 8), (72, 2), (76, 4)]),
        [64 << 20, 16, 4096]
    );

    assert_eq!(rig.identify(0, 5, 0), Ok(vec![0; 4096]));
    for (cns, nsid, csi, status) in [
        (0, 0, 0, 0x0b),
        (0, 65, 0, 0x0b),
        (2, ALL, 0, 0x0b),
        (3, 5, 0, 0x02),
        (5, 2, 2, 0x02),
        (6, 0, 3, 0x02),
        (0x16, 0, 0, 0x02),
    ] {
        assert_eq!(rig.identify(cns, nsid, csi), Err(status), "{cns} {nsid}");
    }

    rig.join("");
    let mut changed = |retains: u32| field(&rig.log(4, ALL, &[(10, retains << 15)]).unwrap(), 0, 8);
    assert_eq!([changed(1), changed(0), changed(0)], [5, 5, 0]);
}

#[test]
fn features_keep_their_values_until_a_reset() {
    let mut rig = Rig::new("");
    let get = |rig: &mut Rig, feature: u32, select: u32| {
        rig.admin(entry(0x0a, 0, &[(10, feature | (select << 8))]), &mut [])
    };
    for (feature, default, value) in [
        (1, 7, 3),
        (2, 0, 0x20),
        (4, 343, 350),
        (6, 1, 0),
        (0x0b, 0, 0x100),
    ] {
        let set = entry(0x09, 0, &[(10, feature), (11, value)]);
        assert_eq!(rig.admin(set, &mut []), Ok(0));
        let selected = [0, 1, 2, 3, 4].map(|select| get(&mut rig, feature, select));
        assert_eq!(
            selected,
            [Ok(value.into()), Ok(default), Ok(default), Ok(4), Err(2)]
        );
        rig.controller.write_register(0x14, 0);
        assert_eq!(get(&mut rig, feature, 0), Ok(default));
    }
    for (nsid, feature, value, answer) in [
        (0, 7, 0x3f_003f, Ok(0x3_0003)),
        (0, 7, 0xffff, Err(0x002)),
        (0, 2, 1, Err(0x002)),
        (0, 4, 1 << 16, Err(0x002)),
        (0, 0x77, 0, Err(0x002)),
        (0, 0x1d, 1, Err(0x002)),
        (9, 6, 0, Err(0x00b)),
        (0, 6 | (1 << 31), 0, Err(0x10d)),
        (1, 5, 1, Err(0x10e)),
        (1, 6, 0, Err(0x10f)),
    ] {
        let set = entry(0x09, nsid, &[(10, feature), (11, value)]);
        assert_eq!(rig.admin(set, &mut []), answer, "{feature:#x}");
    }
    assert!(rig.controller.caches_writes());
    assert_eq!(get(&mut Rig::new("write_cache=0"), 6, 0), Err(2));
}

#[test]
fn the_error_log_has_the_latest_failures_first() {
    let mut rig = Rig::new("");
    for _ in 0..20 {
        assert_eq!(rig.admin(entry(0x7e, 0, &[]), &mut []), Err(1));
    }
    let read = entry(0x02, 1, &[(0, 77 << 16), (10, 1234)]);
    rig.controller.log_error(&read, 3, Status::READ_ERROR);
    let page = rig.log(1, ALL, &[]).unwrap();
    let places = [(0, 8), (8, 2), (10, 2), (12, 2), (16, 8), (24, 4)];
    assert_eq!(fields(&page, places), [21, 3, 77, 0x4281 << 1, 1234, 1]);
    assert_eq!(
        fields(&page[15 * 64..], places),
        [6, 0, 0, 0x4001 << 1, 0, 0]
    );
    assert_eq!(page[1024..], [0; 3072]);
    assert_eq!(rig.log(1, ALL, &[(12, 64)]).unwrap()[..960], page[64..1024]);
    for offset in [2, 1028] {
        assert_eq!(rig.log(1, ALL, &[(12, offset)]), Err(2));
    }
}

#[test]
fn the_lists_of_opcodes_logs_and_features_say_what_is_answered() {
    let mut rig = Rig::shared(&["ftl=muninn capacity=64m", "ftl=zoned", "write_streams=1"]);
    let lists = [0x00, 0x05, 0x12].map(|page| rig.log(page, 0, &[]).unwrap());
    for number in 0..=255 {
        let [log, opcode, feature] = lists
            .each_ref()
            .map(|list| list[4 * number] == 1 || list[4 * number] == 7);
        let number = number as u32;
        assert_eq!(rig.log(number, 0, &[]) != Err(0x109), log, "{number:#x}");
        assert_eq!(
            rig.admin(entry(number as u8, 0, &[]), &mut []) != Err(1),
            opcode,
            "{number:#x}"
        );
        let capabilities = entry(0x0a, 0, &[(10, number | (3 << 8))]);
        assert_eq!(
            rig.admin(capabilities, &mut []).is_ok(),
            feature,
            "{number:#x}"
        );
    }
    for (nsid, csi) in [(1, 1), (3, 2), (4, 0)] {
        let page = rig.log(5, 0, &[(14, csi << 24)]).unwrap();
        for opcode in 0..=255 {
            // Linux warns of any effect but these two.
            let effects = field(&page, 1024 + 4 * usize::from(opcode), 4);
            assert!(matches!(effects, 0 | 1 | 3));
            let is_known = rig.io(entry(opcode, nsid, &[]), &mut []) != Err(1);
            assert_eq!(is_known, effects != 0, "{opcode:#x} of set {csi}");
        }
    }
}

#[test]
fn only_a_whole_read_of_the_upcalls_goes_to_the_transport() {
    let mut rig = Rig::new("");
    let read = entry(0x02, 1, &[(10, 0xd0 | (1023 << 16) | (1 << 8))]);
    assert!(matches!(
        rig.send_admin(read, &mut [0; 4096]),
        Admin::Upcalls {
            nsid: 1,
            retains: false,
            rewinds: true
        }
    ));
    assert_eq!(rig.admin(read, &mut [0; 512]), Err(0x0f));
    assert_eq!(
        rig.admin(entry(0x02, 1, &[(10, 0xd0)]), &mut [0; 4]),
        Err(2)
    );
    assert_eq!(rig.log(0xd0, 1, &[(12, 4)]), Err(2));
    assert_eq!(rig.log(0xd0, ALL, &[]), Err(0x0b));
}
