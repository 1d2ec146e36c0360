// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Forwarded commands, with a handler that behaves.

use crate::rig::{Rig, Shorthand};
use flashbed_client::{abi::*, handlers, Channel, Command, Reply};
use libc::{EBADE, EINVAL, EIO, EMSGSIZE, ERANGE};
use std::io::Error;

fn served(pairs: &str) -> (Rig, Box<dyn Channel>) {
    let rig = Rig::new(pairs);
    rig.install(handlers::SUBTYPES, handlers::built_in);
    let channel = rig.channel();
    (rig, channel)
}

fn contents(channel: &mut dyn Channel, units: std::ops::Range<u64>) -> Vec<u8> {
    units
        .map(|unit| {
            channel
                .run(Command::virtual_read(channel.info(), unit, 1))
                .unwrap()
                .command
                .data[0]
        })
        .collect()
}

#[test]
fn a_command_is_charged_its_handlers_flash_time_and_holds_no_tag() {
    let (_rig, mut channel) = served("queue_depth=1");
    channel
        .run(Command::virtual_write(channel.info(), 0, channel.data(9)))
        .unwrap();
    let copied = channel.run(Command::new(FLASHBED_COPY, 5, 1)).unwrap();
    assert_eq!(copied.latency.as_micros(), 39 + 214);
    assert_eq!(contents(&mut *channel, 4..7), [0, 9, 0]);
}

#[test]
fn copy_takes_overlapping_ranges_and_refuses_bad_ones_whole() {
    let (_rig, mut channel) = served("capacity=4m delay=0");
    for unit in 254..258 {
        channel
            .run(Command::virtual_write(
                channel.info(),
                unit,
                channel.data(unit - 253),
            ))
            .unwrap();
    }
    let copy = |from, to, count| Command::new(FLASHBED_COPY, to, count).with_argument(from);
    assert_eq!(
        [copy(0, 700, 400), copy(u64::MAX, 0, 2), copy(0, 0, 0)].map(|copy| channel.errno(copy)),
        [ERANGE, ERANGE, EMSGSIZE]
    );
    channel.run(copy(0, 1, 300)).unwrap();
    assert_eq!(contents(&mut *channel, 254..260), [0, 1, 2, 3, 4, 0]);
    channel.run(copy(2, 0, 300)).unwrap();
    assert_eq!(contents(&mut *channel, 253..259), [1, 2, 3, 4, 0, 0]);
}

#[test]
fn compare_and_write_lets_one_of_many_win() {
    let (_rig, mut channel) = served("");
    for value in 1..=8 {
        let data = [channel.data(0), channel.data(value)].concat();
        channel
            .submit(
                Command::new(FLASHBED_COMPARE_AND_WRITE, 3, 1)
                    .with_data(data)
                    .with_tag(value),
            )
            .unwrap();
    }
    let (won, lost): (Vec<_>, Vec<_>) =
        std::iter::from_fn(|| channel.reap(true).unwrap()).partition(|done| done.errno == 0);
    assert!(won.len() == 1 && lost.iter().map(|done| done.errno).eq([EBADE; 7]));
    assert_eq!(contents(&mut *channel, 3..4), [won[0].command.tag as u8]);
}

#[test]
fn a_handlers_data_result_and_errors_reach_the_sender() {
    let rig = Rig::new("");
    rig.install(
        FLASHBED_USER_FIRST..=FLASHBED_USER_FIRST,
        |device: &mut dyn Channel, request: &Command| match request.argument {
            0 => Ok(Reply {
                result: 42,
                data: request.data[..2].to_ascii_uppercase(),
            }),
            1 => Ok(Reply {
                result: 0,
                data: vec![0; 4],
            }),
            2 => Err(Error::other("no errno")),
            _ => device
                .run(Command::new(FLASHBED_USER_FIRST, 0, 0))
                .map(|_| Reply::default()),
        },
    );
    let mut channel = rig.channel();
    let ask = |argument| {
        Command::new(FLASHBED_USER_FIRST, 0, 0)
            .with_argument(argument)
            .with_data(b"abc".into())
    };
    let answered = channel.run(ask(0)).unwrap();
    assert_eq!(
        (answered.result, &answered.command.data[..]),
        (42, &b"ABc"[..])
    );
    assert_eq!(
        [1, 2, 3].map(|argument| channel.errno(ask(argument))),
        [EMSGSIZE, EIO, EINVAL]
    );
}
