// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `ftl=nvram`.

use crate::{
    object::{contents, step, Map},
    *,
};
use flashbed_client::{Channel, Objects};

#[test]
fn random_commands_match_a_map_until_it_is_worn_out_and_then_it_stays_readable() {
    for (seed, variant) in (0..).zip([
        "",
        "nvram_variance_percent=25",
        "nvram_levelling=start-gap gap_interval=1 endurance=2000",
    ]) {
        let (mut device, mut rng, mut map) = (
            small(&format!("ftl=nvram endurance=400 {variant}")),
            Rng::with_seed(seed),
            Map::new(),
        );
        let (mut channel, mut moved) = (device.channel(), 0);
        for count in 1.. {
            let before = map.clone();
            match errno(step(&mut channel, &mut map, &mut rng, 150)) {
                0 => {}
                libc::ENOSPC => map = before,
                other => {
                    assert_eq!(
                        (other, stat(&device, Stat::HealthReadOnly)),
                        (libc::EROFS, 1),
                        "{variant}"
                    );
                    map = before;
                    break;
                }
            }
            if count % 5000 == 0 {
                device.control(Control::PowerCut(0)).unwrap();
                power_on(&device, &mut rng);
                moved += stat(&device, Stat::NvramLinesMoved);
                device = through_an_image(&device);
                channel = device.channel();
                assert!(contents(&mut channel) == map, "{variant}");
            }
        }
        moved += stat(&device, Stat::NvramLinesMoved);
        device = through_an_image(&device);
        channel = device.channel();
        assert!(contents(&mut channel) == map && map.len() > 20, "{variant}");
        assert_eq!(
            errno(channel.delete_object(*map.keys().next().unwrap())),
            libc::EROFS
        );
        assert!(moved > 1000);
        assert_eq!(
            stat(&device, Stat::NvramLostBytes) > 0,
            !variant.contains("start-gap")
        );
        device.check().unwrap();
    }
}

#[test]
fn one_hot_object_wears_the_whole_device_and_not_its_own_lines() {
    let lifetime = |levelling: &str| {
        let mut channel = small(&format!(
            "ftl=nvram endurance=1000 nvram_variance_percent=0 nvram_levelling={levelling}"
        ))
        .channel();
        (1..100).for_each(|id| _ = channel.write_object(id, 0, &[2; 4096], false).unwrap());
        (0..)
            .find(|_| channel.write_object(0, 0, &[1; 4096], false).is_err())
            .unwrap()
    };
    // 256 blocks take 1000 writes each. Start-gap has not turned once when the first of them is worn.
    let [ours, baseline] = ["objects", "start-gap"].map(lifetime);
    assert!(
        ours > 256_000 / 4 * 3 && baseline <= 1000,
        "{ours}, {baseline}"
    );
}

#[test]
fn a_command_takes_the_time_of_its_lines() {
    let mut channel =
        small("ftl=nvram planes=1 ram_us=0 nvram_read_us=0 nvram_write_us=1 endurance=1000000000")
            .channel();
    channel.write_object(1, 0, &[1; 4096], false).unwrap();
    let start = channel.now();
    channel.write_object(1, 60, &[2; 100], false).unwrap();
    // Three lines of data, and the onode.
    assert_eq!((channel.now() - start).as_nanos(), 4000);
}

#[test]
fn a_deep_tree_grows_and_goes() {
    let device = small("ftl=nvram capacity=4m");
    let mut channel = device.channel();
    let mut ids = Vec::from_iter(0..8000);
    Rng::with_seed(1).shuffle(&mut ids);
    ids.iter()
        .for_each(|&id| channel.set_object_attributes(id, b"").unwrap());
    for part in ids.chunks(3000) {
        device.check().unwrap();
        let before = contents(&mut channel);
        part.iter()
            .for_each(|&id| channel.delete_object(id).unwrap());
        assert!(contents(&mut channel)
            .keys()
            .eq(before.keys().filter(|id| !part.contains(id))));
    }
    assert_eq!(channel.properties().unwrap().free_bytes, 4 << 20);
}
