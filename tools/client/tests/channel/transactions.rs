// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Transactions, barriers and the handlers that use them. The model's own tests have `remap` and `share`.

use crate::rig::{Rig, Shorthand};
use flashbed_client::{abi::*, Channel, Command, Control, Reply, Service, Transaction};
use flashbed_ftl::{drive, stats::Stat};
use libc::{EBUSY, ECANCELED, EFBIG, EINVAL, EMSGSIZE, ERANGE};
use std::{io, time::Duration};

fn value_at(channel: &mut dyn Channel, unit: u64) -> u64 {
    let read = channel.run(Command::virtual_read(channel.info(), unit, 1));
    u64::from_le_bytes(*read.unwrap().command.data.first_chunk().unwrap())
}

fn write(channel: &dyn Channel, unit: u64, value: u64) -> Command {
    Command::virtual_write(channel.info(), unit, channel.data(value))
}

fn begin(channel: &mut dyn Channel) -> u32 {
    channel
        .run(Command::new(FLASHBED_BEGIN, 0, 0))
        .unwrap()
        .result as u32
}

fn commit(number: u32) -> Command {
    Command::new(FLASHBED_COMMIT, 0, 0).in_transaction(number)
}

#[test]
fn the_header_has_the_models_limits() {
    let header = [
        FLASHBED_MAX_SHARERS,
        FLASHBED_MAX_TRANSACTIONS,
        FLASHBED_MAX_TRANSACTION_DATA,
        FLASHBED_MAX_TRANSACTION_BYTES,
        FLASHBED_MAX_DELAY_NS,
    ];
    let model = [
        drive::MAX_SHARERS,
        drive::MAX_TRANSACTIONS as u64,
        drive::MAX_TRANSACTION_DATA,
        drive::MAX_TRANSACTION_BYTES,
        drive::commands::MAX_DELAY.0,
    ];
    assert_eq!(header.map(u64::from), model);
}

#[test]
fn eight_ranges_are_whole_or_absent_after_a_cut_in_each_operation() {
    let rig = Rig::new("capacity=1m planes=2 pages_per_block=4 spare_percent=40 delay=0");
    let (mut channel, mut held, mut cuts) = (rig.channel(), 0, 0);
    for (value, operation) in (1..=48).zip((1..=24).cycle()) {
        let data = channel.data(value).repeat(2);
        let mut transaction = Transaction::begin(&mut channel).unwrap();
        for range in 0..8 {
            transaction.write(30 * range, data.clone()).unwrap();
        }
        rig.control(Control::PowerCut(operation));
        let is_committed = transaction.commit().is_ok();
        rig.control(Control::PowerCut(0));
        rig.control(Control::PowerOn);
        (held, cuts) = if is_committed {
            (value, cuts)
        } else {
            (held, cuts + 1)
        };
        for unit in (0..8).flat_map(|range| [30 * range, 30 * range + 1]) {
            assert_eq!(value_at(&mut channel, unit), held);
        }
    }
    assert!((34..48).contains(&cuts), "{cuts}");
    rig.check();
}

#[test]
fn steps_that_are_in_flight_together_keep_their_order() {
    let rig = Rig::new("capacity=4m queue_depth=2 delay=0");
    let mut channel = rig.channel();
    for value in 1..20 {
        let number = begin(&mut channel);
        channel
            .submit(write(&channel, 0, value).in_transaction(number))
            .unwrap();
        for unit in 0..30 {
            channel
                .submit(Command::remap(unit + 1, unit, 1).in_transaction(number))
                .unwrap();
        }
        channel.submit(commit(number)).unwrap();
        while let Some(completion) = channel.reap(true).unwrap() {
            completion.status().unwrap();
        }
        assert_eq!(
            [0, 29, 30].map(|unit| value_at(&mut channel, unit)),
            [0, 0, value]
        );
    }
}

#[test]
fn a_step_that_is_refused_anywhere_aborts_the_transaction() {
    let rig = Rig::new("capacity=4m delay=0");
    let mut channel = rig.channel();
    for (step, errno) in [
        (Command::share(1, 0, 2), EINVAL),
        (Command::share(1, 1024, 1), ERANGE),
        (write(&channel, 1, 7).with_data(vec![0; 5]), EMSGSIZE),
        (Command::new(FLASHBED_FLUSH, 0, 0), EINVAL),
        (Command::new(FLASHBED_USER_FIRST, 0, 0), EINVAL),
        (Command::delay(Duration::from_secs(2)), EFBIG),
    ] {
        let number = begin(&mut channel);
        channel
            .run(write(&channel, 0, 7).in_transaction(number))
            .unwrap();
        assert_eq!(channel.errno(step.in_transaction(number)), errno);
        assert_eq!(channel.errno(commit(number)), ECANCELED);
    }
    assert_eq!(
        (value_at(&mut channel, 0), rig.stat(Stat::TransactionsOpen)),
        (0, 0)
    );
}

#[test]
fn a_channels_transactions_are_its_own_and_end_with_it() {
    let rig = Rig::new("capacity=4m delay=0");
    let (mut owner, mut other) = (rig.channel(), rig.channel());
    let numbers = Vec::from_iter((0..64).map(|_| begin(&mut owner)));
    owner
        .run(write(&owner, 0, 7).in_transaction(numbers[0]))
        .unwrap();
    assert_eq!(value_at(&mut other, 0), 0);
    assert_eq!(other.errno(commit(numbers[0])), ECANCELED);
    assert_eq!(other.errno(commit(1 << 24)), ECANCELED);
    assert_eq!(other.errno(Command::new(FLASHBED_BEGIN, 0, 0)), EBUSY);
    assert_eq!(rig.stat(Stat::TransactionsOpen), 64);
    drop(owner);
    assert_eq!(rig.stat(Stat::TransactionsOpen), 0);
    assert_eq!(value_at(&mut other, 0), 0);
}

#[test]
fn writes_in_flight_around_barriers_outlast_a_cut_in_their_order() {
    let rig = Rig::new("capacity=4m write_buffer=64k delay=0");
    let mut channel = rig.channel();
    // Unit 0 is a commit block, which says how many of the others there are.
    for count in 1..=40 {
        channel.submit(write(&channel, count, count)).unwrap();
        channel.submit(Command::barrier()).unwrap();
        channel.submit(write(&channel, 0, count)).unwrap();
    }
    while channel.reap(true).unwrap().is_some() {}
    rig.control(Control::PowerCut(0));
    rig.control(Control::PowerOn);
    let count = value_at(&mut channel, 0);
    assert!((30..40).contains(&count), "{count}");
    assert!((1..=count).all(|unit| value_at(&mut channel, unit) == unit));
    assert_eq!(rig.stat(Stat::HostFlushes), 0);
}

/// Counts in unit 0 and unit 1, and says what it has in RAM.
struct Counter(u64);

impl Service for Counter {
    fn power_on(&mut self, device: &mut dyn Channel) -> io::Result<()> {
        let read = device.run(Command::virtual_read(device.info(), 0, 1))?;
        self.0 = read.command.data[0].into();
        Ok(())
    }

    fn answer(&mut self, device: &mut dyn Channel, request: &Command) -> io::Result<Reply> {
        self.0 += 1;
        let data = device.data(self.0);
        let mut transaction = Transaction::begin(device)?;
        transaction.write(0, data)?;
        transaction.run(Command::delay(Duration::from_micros(request.argument)))?;
        transaction.run(Command::share(1, 0, 1))?;
        transaction.commit()?;
        Ok(Reply {
            result: self.0,
            ..Reply::default()
        })
    }
}

#[test]
fn a_handler_commits_adds_its_time_and_hears_of_power_on() {
    let rig = Rig::new("capacity=4m");
    rig.install_service(FLASHBED_USER_FIRST..=FLASHBED_USER_FIRST, Counter(99));
    let mut channel = rig.channel();
    let count = |us| Command::new(FLASHBED_USER_FIRST, 0, 0).with_argument(us);
    let start = channel.now();
    let first = channel.run(count(30_000)).unwrap();
    // The begin, the write and the share take the time of the RAM.
    assert_eq!(
        (first.result, first.latency.as_micros()),
        (1, 3 + 30_000 + 2 * 214)
    );
    assert!(channel.now() - start >= Duration::from_millis(29));
    for expected in 2..6 {
        rig.control(Control::PowerCut(2));
        assert_eq!(channel.errno(count(0)), libc::EIO);
        rig.control(Control::PowerOn);
        assert_eq!(channel.run(count(0)).unwrap().result, expected);
        assert_eq!(
            [0, 1].map(|unit| value_at(&mut channel, unit)),
            [expected; 2]
        );
    }
}
