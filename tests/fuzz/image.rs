// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Any bytes are refused as an image, or give a drive that works.

#![no_main]

#[path = "../../ftl/tests/model/forge.rs"]
mod forge;

use flashbed_client::{Emulator, KeyValue, Objects, Pattern, Version};
use flashbed_ftl::{
    drive::{image::Image, Command, Control, Drive, Extent, NoData},
    error::Error,
    heap::{Heap, Unit},
    types::Nanos,
};

fn use_store(image: &[u8]) {
    let mut channel = Emulator::from_image(image).unwrap().channel();
    let objects = channel.list_objects(Pattern::default()).unwrap_or_default();
    for (index, id) in objects
        .iter()
        .map(|object| object.id)
        .chain(0..8)
        .take(16)
        .enumerate()
    {
        let _ = channel.read_object(id, 0, 10_000);
        let _ = channel.write_object(id, 100, &[1; 5000], index % 2 == 0);
        let _ = channel.delete_object(id + u128::from(id < u128::MAX));
    }
    let _ = (channel.get(b"key", Version::default()), channel.merge());
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // A fuzzer cannot make the checksums right.
    let bytes = forge::sealed(bytes.to_vec());
    let Ok(image) = Image::<Heap<Unit>, _>::open(&bytes[..]) else {
        return;
    };
    let Ok(config) = image.settings().resolve(16 << 20) else {
        return;
    };
    let Ok(mut drive) = Drive::new(&config) else {
        return;
    };
    if image.load(&mut drive).is_err() {
        return;
    }
    if config.interface().is_store() {
        return use_store(&bytes);
    }
    for index in 0..200 {
        let extent = Extent {
            offset: index * 37 % 256 * 4096,
            len: 4096,
        };
        let command = [
            Command::Write,
            Command::Write,
            Command::Read,
            Command::Discard,
        ][index as usize % 4](extent);
        assert!(!matches!(
            drive.submit(command, &mut NoData, Nanos(index)),
            Err(Error::Corrupt(_) | Error::Nand(_))
        ));
    }
    let cycled = drive
        .control(Control::PowerCut(0), Nanos(0))
        .and_then(|_| drive.control(Control::PowerOn, Nanos(0)));
    // A forged record may call live data dead, so anything but a panic will do.
    let _ = cycled.and_then(|_| drive.check());
});
