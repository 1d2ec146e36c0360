// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When an armed cut strikes, and what it keeps of a volatile write buffer.

use crate::bench::{Bench, KIB, US};
use flashbed_ftl::{
    drive::{commands::Call, Command, Control, Trigger},
    error::Error,
    stats::Stat,
    types::{Descriptor, Nanos},
};
use std::collections::BTreeSet;

const NAMELESS_WRITE: u32 = 16;

fn control(bench: &mut Bench, line: &str) {
    let control = Control::parse(line).unwrap();
    assert_eq!(Control::parse(&control.to_string()), Some(control));
    bench.drive.control(control, bench.now).unwrap();
}

#[test]
fn a_cut_strikes_at_its_request_or_its_flush() {
    let mut bench = Bench::new("capacity=4m");
    control(&mut bench, "power-cut request 3");
    bench.write(0, 64 * KIB);
    bench.read(0, 4 * KIB);
    assert_eq!(bench.stat(Stat::PowerCutRequest), 1);
    assert_eq!(bench.flush(), Err(Error::PowerOff));

    control(&mut bench, "power-cut flush 2");
    // Without power it counts nothing.
    assert_eq!(bench.flush(), Err(Error::PowerOff));
    control(&mut bench, "power-on");
    bench.flush().unwrap();
    bench.write_as(Command::WriteThrough, 0, 4 * KIB).unwrap();
    assert_eq!(bench.flush(), Err(Error::PowerOff));
    assert_eq!(
        [Stat::PowerCuts, Stat::PowerCutFlush].map(|stat| bench.stat(stat)),
        [2, 0]
    );
    assert_eq!(
        ["power-cut flush 0", "power-cut ns"].map(Control::parse),
        [None; 2]
    );
}

#[test]
fn a_cut_strikes_at_its_time_unless_it_is_replaced_or_called_off() {
    let mut bench = Bench::new("capacity=4m");
    let arm = |bench: &mut Bench| {
        let trigger = Control::PowerCutAt(Trigger::Time(Nanos(500 * US)));
        bench.drive.control(trigger, bench.now).unwrap() + Nanos(500 * US)
    };
    for other in ["power-on", "power-cut flush 9", "power-cut 99"] {
        bench.now = arm(&mut bench);
        bench
            .drive
            .control(Control::parse(other).unwrap(), Nanos(0))
            .unwrap();
        bench.write(0, 4 * KIB);
    }
    let time = arm(&mut bench);
    assert_eq!(
        (bench.drive.next_due(), bench.stat(Stat::PowerCutAfter)),
        (time, 0)
    );
    bench.drive.advance(time - Nanos(1));
    assert!(bench.drive.flash().is_on());
    bench.drive.advance(time);
    assert!(!bench.drive.flash().is_on());
}

/// For each of 16 units that were written and not flushed, in writes of `len`: a bit for each sector that a cut has kept.
fn survivors(pairs: &str, len: u64) -> Vec<u8> {
    let mut bench = Bench::new(&format!("capacity=4m write_buffer=1m {pairs}"));
    bench.write(0, 64 * KIB);
    bench.flush().unwrap();
    (0..64 * KIB)
        .step_by(len as usize)
        .for_each(|offset| _ = bench.write(offset, len));
    let mut cycle = || {
        control(&mut bench, "power-cut");
        control(&mut bench, "power-on");
        let is_new = |(sector, tag): (u64, u64)| {
            assert!([sector + 1, sector + 129].contains(&tag));
            u8::from(tag > 128) << (sector % 8)
        };
        let kept = |unit: u64| {
            (8 * unit..)
                .zip(bench.peek(unit * 4096).unwrap())
                .map(is_new)
                .sum()
        };
        Vec::from_iter((0..16).map(kept))
    };
    let kept = cycle();
    assert_eq!(
        cycle(),
        kept,
        "a second cut has taken what the host had seen"
    );
    kept
}

#[test]
fn a_cut_keeps_a_seeded_subset_and_tears_only_long_writes() {
    assert_eq!(survivors("", 64 * KIB), [0; 16]);
    let over_seeds = |keeps, len| {
        Vec::from_iter(
            (1..=20).map(|seed| survivors(&format!("cut_keeps={keeps} fault_seed={seed}"), len)),
        )
    };
    let is_torn = |kept: &Vec<u8>| kept.iter().any(|unit| ![0, 255].contains(unit));
    let units = over_seeds("units", 64 * KIB);
    assert_eq!(units, over_seeds("units", 64 * KIB));
    assert!(BTreeSet::from_iter(&units).len() > 15 && !units.iter().any(is_torn));
    assert!(
        units
            .iter()
            .filter(|kept| kept.windows(2).any(|pair| pair == [0, 255]))
            .count()
            > 15
    );
    assert!(
        over_seeds("sectors", 8 * KIB)
            .iter()
            .filter(|kept| is_torn(kept))
            .count()
            > 10
    );
    assert!(!over_seeds("sectors", 4 * KIB).iter().any(is_torn));
    assert!(!over_seeds("sectors logical_block_size=4k", 8 * KIB)
        .iter()
        .any(is_torn));
}

#[test]
fn the_power_comes_back_though_the_survivors_find_no_room() {
    let pairs = "ftl=nameless cleaning=migrate capacity=1m planes=1 pages_per_block=4 remap_entries=8 write_buffer=256k";
    let mut bench = Bench::new(&format!("{pairs} cut_keeps=units"));
    // Names and blocks lie side by side, and nobody acknowledges a migration.
    for unit in 0..120 {
        let mut call = Call {
            address: 0,
            argument: 0,
            count: 1,
            check_metadata: false,
            payloads: &mut [None],
            descriptors: &mut [Descriptor::default()],
            done: 0,
            result: 0,
        };
        bench
            .drive
            .call(NAMELESS_WRITE, &mut call, bench.now)
            .unwrap();
        bench
            .write_as(Command::WriteThrough, unit * 4096, 4096)
            .unwrap();
    }
    let mut outcomes =
        (0..5000).map(|count| bench.write_as(Command::Write, count % 120 * 4096, 4096));
    assert_eq!(outcomes.find_map(Result::err), Some(Error::RemapFull));
    control(&mut bench, "power-cut");
    control(&mut bench, "power-on");
    bench.drive.check().unwrap();
}
