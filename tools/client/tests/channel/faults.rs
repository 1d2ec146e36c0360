// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Power cuts, faults and images of an emulator.

use crate::rig::{metadata, Shorthand, SMALL};
use flashbed_client::{abi::*, Channel, Command, Control, Descriptor, Emulator, Name, Reply};
use flashbed_ftl::{settings::Key, stats::Stat};

fn write(channel: &dyn Channel, value: u64) -> Command {
    Command::nameless_write(
        vec![value as u8; channel.info().unit_bytes],
        &[metadata(value)],
    )
}

fn listed(device: &Emulator) -> Vec<Name> {
    let mut names = Vec::new();
    device
        .channel()
        .list(&mut |unit| names.push(unit.name))
        .unwrap();
    names.sort_by_key(|name| name.stamp);
    names
}

#[test]
fn the_event_of_a_power_on_is_never_dropped() {
    let device = Emulator::with_settings("capacity=1m planes=2 pages_per_block=4").unwrap();
    let mut channel = device.channel();
    channel.want(false, true);
    device.control(Control::PowerCut(0)).unwrap();
    device.control(Control::PowerOn).unwrap();
    for _ in 0..2000 {
        channel
            .run(Command::virtual_write(channel.info(), 0, channel.data(1)))
            .unwrap();
    }
    let [first, second] = [(); 2].map(|()| channel.receive().unwrap().unwrap().to_json());
    assert_eq!(first["event"], "power_on");
    assert!(second["dropped"].as_u64() > Some(0));
}

#[test]
fn a_forwarded_command_fails_if_the_power_goes_while_it_is_handled() {
    let device = Emulator::with_settings(SMALL).unwrap();
    let subtypes = FLASHBED_USER_FIRST..=FLASHBED_USER_FIRST;
    device.install(subtypes, |device: &mut dyn Channel, _: &Command| {
        let _ = device.run(write(device, 1));
        Ok(Reply::default())
    });
    let ask = || {
        device
            .channel()
            .errno(Command::new(FLASHBED_USER_FIRST, 0, 1))
    };
    assert_eq!(ask(), 0);
    device.control(Control::PowerCut(1)).unwrap();
    assert_eq!([ask(), ask()], [libc::EIO; 2]);
    device.control(Control::PowerOn).unwrap();
    assert_eq!(ask(), 0);
}

#[test]
fn a_finished_free_outlasts_a_cut_and_is_in_an_image_and_a_flush_costs_it_nothing() {
    let device = Emulator::with_settings(SMALL).unwrap();
    let mut channel = device.channel();
    let names = Vec::from_iter(
        (0..3).flat_map(|value| channel.run(write(&channel, value)).unwrap().names()),
    );
    channel.run(Command::free(&names[..1])).unwrap();
    channel.run(Command::new(FLASHBED_FLUSH, 0, 0)).unwrap();
    assert_eq!(device.counters().stats.get(Stat::FlashPrograms), 3);

    device.control(Control::PowerCut(0)).unwrap();
    device.control(Control::PowerOn).unwrap();
    assert_eq!(listed(&device), names[1..]);

    channel.run(Command::free(&names[1..2])).unwrap();
    let mut image = Vec::new();
    device.save(&mut image).unwrap();
    assert_eq!(listed(&Emulator::from_image(&image).unwrap()), names[2..]);
    assert!(Emulator::from_image(&image[..image.len() - 1]).is_err());
}

#[test]
fn a_cut_fails_what_is_in_flight_and_the_listing_shows_what_it_left() {
    let device = Emulator::with_settings(SMALL).unwrap();
    let mut channel = device.channel();
    channel.submit(write(&channel, 1)).unwrap();
    device.control(Control::PowerCut(0)).unwrap();
    assert_eq!(channel.reap(true).unwrap().unwrap().errno, libc::EIO);
    assert_eq!(channel.errno(Command::list(0)), libc::EIO);
    device.control(Control::PowerOn).unwrap();
    let read = channel
        .run(Command::physical_read(channel.info(), &listed(&device)))
        .unwrap();
    assert_eq!(read.command.units[0].metadata, metadata(1));
}

#[test]
fn a_raw_block_that_has_failed_stays_bad() {
    let device = Emulator::with_settings("ftl=raw capacity=4m").unwrap();
    let channel = &mut device.channel();
    let program = |address| {
        Command::on_units(FLASHBED_RAW_PROGRAM, vec![Descriptor::default()])
            .at(address)
            .with_data(vec![1; 4096])
    };
    device
        .control(Control::Set(Key::ProgramFailuresPpm, 1_000_000))
        .unwrap();
    assert_eq!(channel.errno(program(0)), libc::EIO);
    device
        .control(Control::Set(Key::ProgramFailuresPpm, 0))
        .unwrap();
    assert_eq!(
        channel.errno(Command::new(FLASHBED_RAW_ERASE, 0, 1)),
        libc::EIO
    );
    assert_eq!(channel.errno(program(64)), 0);
}

#[test]
fn the_samples_of_format_2_open_whole() {
    let page = include_bytes!("../../../flashbed/tests/images/format-2-page.img");
    let device = Emulator::from_image(page).unwrap();
    let mut channel = device.channel();
    let read = channel.run(Command::virtual_read(channel.info(), 0, 64));
    let firsts = read.unwrap().command.data.into_iter().step_by(4096);
    // Units 0 and 1 were shared at 10, 0 was moved to 20, and a transaction wrote 30 and freed 11.
    let held = Vec::from_iter(firsts.enumerate().filter(|&(_, byte)| byte != 0));
    assert_eq!(held, [(1, 2), (10, 1), (20, 1), (30, 3)]);
    assert_eq!(device.counters().stats.get(Stat::SharedUnits), 1);

    let zoned = include_bytes!("../../../flashbed/tests/images/format-2-zoned.img");
    let stats = Emulator::from_image(zoned).unwrap().counters().stats;
    assert_eq!(
        [Stat::ZonesReadOnly, Stat::ZonesOffline].map(|stat| stats.get(stat)),
        [1, 1]
    );
}
