// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Placement streams.

use crate::{
    bench::{Bench, MIB},
    crash::{load, save},
};
use flashbed_ftl::{drive::Control, error::Error, flash::Flash, stats::Stat, types::Physical};
use std::collections::BTreeSet;

const UNITS: u64 = 1024;

/// The first tenth of the units is hot, and in stream 1 if there are streams. The rest is in 2.
fn stream_of(unit: u64) -> u8 {
    1 + u8::from(unit >= UNITS / 10)
}

fn write(bench: &mut Bench, unit: u64) {
    let stream = stream_of(unit) * u8::from(bench.config.streams() > 0);
    bench.drive.set_stream(stream).unwrap();
    bench.write(unit * 4096, 4096);
}

fn age(bench: &mut Bench, writes: u32) {
    for _ in 0..writes {
        let is_hot = bench.random.u8(..100) < 95;
        let unit = bench.random.u64(if is_hot {
            0..UNITS / 10
        } else {
            UNITS / 10..UNITS
        });
        write(bench, unit);
    }
}

fn full(pairs: &str) -> Bench {
    let mut bench = Bench::new(&format!("capacity=4m planes=2 pages_per_block=8 {pairs}"));
    (0..UNITS).for_each(|unit| write(&mut bench, unit));
    bench
}

fn assert_apart(bench: &Bench) {
    let geometry = bench.config.geometry();
    for first in (0..geometry.units()).step_by(geometry.units_per_block() as usize) {
        let oobs = (first..first + geometry.units_per_block())
            .filter_map(|unit| bench.drive.flash().inspect(Physical(unit)));
        assert!(BTreeSet::from_iter(oobs.map(|oob| stream_of(oob.logical.0))).len() <= 1);
    }
}

#[test]
fn streams_stay_apart_through_cleaning_cuts_and_images_on_a_full_device() {
    for pairs in [
        "",
        "page_size=16k",
        "gc=fifo",
        "endurance=30 wear_out=0",
        "idle_blocks=2 idle_after_us=0",
    ] {
        let mut bench = full(&format!("write_streams=2 {pairs}"));
        for round in 0..6 {
            age(&mut bench, 1500);
            assert!(bench.stat(Stat::GcUnitsMoved) > 0);
            assert_apart(&bench);
            if round % 2 == 0 {
                bench
                    .drive
                    .control(Control::PowerCut(0), bench.now)
                    .unwrap();
                bench.drive.control(Control::PowerOn, bench.now).unwrap();
            } else {
                bench.drive = load(&save(&mut bench.drive, bench.now).unwrap()).unwrap();
            }
        }
        bench.verify();
    }
}

#[test]
fn hot_and_cold_data_cost_less_apart_and_each_stream_is_counted() {
    let programmed = |streams: u64| {
        let mut bench = full(&format!("write_streams={streams} spare_percent=25"));
        age(&mut bench, 20_000);
        bench.drive.reset_stats();
        age(&mut bench, 20_000);
        (
            bench.stat(Stat::FlashBytesProgrammed),
            bench.drive.flash().streams().to_vec(),
        )
    };
    let ((mixed, none), (apart, streams)) = (programmed(0), programmed(2));
    assert!(
        none.is_empty() && apart < mixed * 4 / 5,
        "{apart} and {mixed}"
    );
    assert_eq!(
        streams.iter().map(|stream| stream.programmed).sum::<u64>(),
        apart
    );
    assert_eq!(streams[1].written + streams[2].written, 20_000 * 4096);
    assert_eq!(streams[0], Default::default());
}

#[test]
fn any_command_works_in_any_stream() {
    for pairs in [
        "write_streams=32",
        "write_streams=3 page_size=32k",
        "write_streams=3 page_size=8k write_buffer=64k",
    ] {
        let mut bench = Bench::new(&format!(
            "capacity={} planes=3 pages_per_block=8 {pairs}",
            2 * MIB
        ));
        for _ in 0..3000 {
            let stream = bench.random.u64(..=bench.config.streams());
            bench.drive.set_stream(stream as u8).unwrap();
            bench.random_command().unwrap();
        }
        bench.verify();
        assert_eq!(bench.drive.set_stream(33), Err(Error::NoStream));
    }
}
