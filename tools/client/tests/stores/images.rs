// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The stores in images, true and forged.

use crate::{
    forge::sealed,
    object::{contents, step, Map},
    *,
};
use flashbed_client::{KeyValue, Objects, Pattern, Version};

const NVRAM: [&str; 2] = [
    "ftl=nvram",
    "ftl=nvram nvram_levelling=start-gap gap_interval=3",
];

#[test]
fn nvram_comes_back_with_its_objects_its_wear_and_its_clock() {
    for settings in NVRAM {
        let (device, mut rng, mut map) = (small(settings), Rng::with_seed(1), Map::new());
        let empty = through_an_image(&device);
        assert_eq!(stat(&empty, Stat::ObjectsFreeBytes), 1 << 20);
        (0..500).for_each(|_| step(&mut device.channel(), &mut map, &mut rng, 100).unwrap());
        let loaded = through_an_image(&device);
        assert!(image_of(&loaded) == image_of(&device), "{settings}");
        for &level in Stat::ALL.iter().filter(|stat| !stat.is_counter()) {
            assert_eq!(stat(&loaded, level), stat(&device, level), "{level:?}");
        }
        let mut channel = loaded.channel();
        assert!(contents(&mut channel) == map);
        let objects = channel.list_objects(Pattern::default()).unwrap();
        assert_eq!(
            objects,
            device.channel().list_objects(Pattern::default()).unwrap()
        );
        let later = channel.write_object(7, 0, b"", false).unwrap().modified;
        assert!(objects.iter().all(|object| object.modified <= later));
    }
}

/// Changes a few bytes behind the settings, mostly where there are numbers.
fn forgeries(image: Vec<u8>, count: usize) -> impl Iterator<Item = Vec<u8>> {
    let (mut rng, start) = (
        Rng::with_seed(1),
        28 + u32::from_le_bytes(image[20..24].try_into().unwrap()) as usize,
    );
    let places =
        Vec::from_iter((start..image.len()).filter(|&at| image[at - 1] != 0 || image[at] != 0));
    (0..count).map(move |_| {
        let mut forged = image.clone();
        for _ in 0..rng.u8(1..4) {
            forged[places[rng.usize(..places.len())]] = [0, 1, 2, 0xff, rng.u8(..)][rng.usize(..5)];
        }
        sealed(forged)
    })
}

#[test]
fn forged_nvram_is_refused_or_works() {
    for settings in NVRAM {
        let (device, mut rng, mut loaded) = (small(settings), Rng::with_seed(1), 0);
        for id in 0..150 {
            device
                .channel()
                .write_object(id * 3, 0, &vec![0; id as usize % 3 * 150], false)
                .unwrap();
        }
        (0..20).for_each(|id| device.channel().delete_object(id * 21).unwrap());
        for forged in forgeries(image_of(&device), 600) {
            let Ok(device) = Emulator::from_image(&forged) else {
                continue;
            };
            let mut channel = device.channel();
            let mut map = contents(&mut channel);
            let outcome = (0..40).try_for_each(|_| step(&mut channel, &mut map, &mut rng, 20));
            match errno(outcome) {
                0 => assert!(contents(&mut channel) == map),
                other => assert_eq!(other, libc::EROFS),
            }
            device.check().unwrap();
            loaded += 1;
        }
        assert!((50..550).contains(&loaded), "{loaded}");
    }
}

/// Their checks are in what they read, so a forged part gives an error only then.
#[test]
fn a_forged_store_on_flash_is_refused_or_takes_commands_without_a_panic() {
    for ftl in ["object", "muninn"] {
        let (device, mut loaded) = (
            small(&format!("ftl={ftl} object_parity=1 segment_size=32k")),
            0,
        );
        let work = |device: &Emulator, rounds: u8| {
            let mut channel = device.channel();
            for round in 0..rounds {
                let (id, value) = (round % 20, vec![0; usize::from(round % 7) * 680]);
                let _ = channel.read_object(id.into(), 0, 5000);
                let _ = channel.write_object(id.into(), 10, &value, round % 3 == 0);
                let _ = channel.get(
                    &[id],
                    Version {
                        snapshot: 0,
                        back: 1,
                    },
                );
                let _ = channel.put(&[id], &value);
                if round % 16 == 15 {
                    let _ = (channel.delete_object(id.into()), channel.delete(&[id]));
                    let _ = (channel.snapshot(), channel.merge(), channel.flush());
                }
            }
        };
        work(&device, 100);
        for forged in forgeries(image_of(&device), 300) {
            if let Ok(device) = Emulator::from_image(&forged) {
                work(&device, 40);
                loaded += 1;
            }
        }
        assert!((10..300).contains(&loaded), "{ftl}: {loaded}");
    }
}
