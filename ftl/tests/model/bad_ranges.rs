// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Write errors by address.

use crate::{
    bench::{Bench, MIB},
    conformance::for_every_ftl,
    faults::control,
};
use flashbed_ftl::{
    drive::{
        commands::{Call, Flow, Spec},
        Command, MAX_SPOTS,
    },
    error::{Error, Result},
    stats::Stat,
    types::Descriptor,
};

fn ranges(bench: &Bench) -> Vec<(&'static str, u64, u64)> {
    let all = bench.drive.bad_ranges();
    Vec::from_iter(all.map(|range| (range.kind(), range.start, range.len)))
}

#[test]
fn what_touches_an_unwritable_byte_fails_and_changes_nothing() {
    for_every_ftl("capacity=1m planes=2 pages_per_block=8", |bench| {
        bench.sweep(Bench::write);
        let around = |bench: &mut Bench| [4096, 8192, 12288].map(|at| bench.peek(at).unwrap());
        let before = around(bench);
        control(bench, "unwritable 9215 1").unwrap();
        for kind in [Command::Write, Command::WriteThrough] {
            assert_eq!(bench.write_as(kind, 4096, 12288), Err(Error::Unwritable));
        }
        control(bench, "power-cut 0").unwrap();
        control(bench, "power-on").unwrap();
        for kind in [Command::Discard, Command::WriteZeroes] {
            assert_eq!(bench.zero_as(kind, 0, MIB), Err(Error::Unwritable));
        }
        assert_eq!(around(bench), before);
        assert_eq!(
            [Stat::FaultsWrites, Stat::HostErrors].map(|stat| bench.stat(stat)),
            [4, 4]
        );

        // The sectors beside it, and garbage collection, are not affected.
        bench.write(8192, 512);
        bench.write(9216, 512);
        bench.scatter(8192, 600);
        control(bench, "heal").unwrap();
        bench.write(8704, 512);
        bench.verify();
    });
}

#[test]
fn an_atomic_write_fails_as_a_whole() {
    let mut bench = Bench::new("capacity=1m atomic_write_bytes=16k");
    control(&mut bench, "unwritable 12288 1").unwrap();
    let outcome = bench.write_as(Command::AtomicWrite, 0, 16384);
    assert_eq!(
        (outcome, bench.peek(0)),
        (Err(Error::Unwritable), Ok(vec![0; 8]))
    );
}

/// Sends the sub-type for one unit, by its address or by a descriptor.
fn call(bench: &mut Bench, name: &str, unit: u64) -> Result {
    let spec = Spec::ALL.iter().find(|spec| spec.name == name).unwrap();
    let mut descriptors = [Descriptor::default()];
    descriptors[0].name.address = unit;
    let [has_data, is_listed] = [spec.data, spec.descriptors].map(|flow| flow != Flow::Absent);
    let mut call = Call {
        address: if is_listed { 0 } else { unit },
        argument: 0,
        count: 1,
        check_metadata: false,
        payloads: &mut [None][..usize::from(has_data)],
        descriptors: &mut descriptors[..usize::from(is_listed)],
        done: 0,
        result: 0,
    };
    bench
        .drive
        .call(spec.number, &mut call, bench.now)
        .map(drop)
}

#[test]
fn badblocks_fail_reads_too_and_sub_typed_commands_as_well() {
    let mut bench = Bench::new("ftl=fsdv capacity=4m");
    control(&mut bench, "badblocks 4096 512").unwrap();
    assert_eq!(bench.peek(4096), Err(Error::Unreadable));
    for (name, error) in [
        ("virtual_read", Error::Unreadable),
        ("virtual_write", Error::Unwritable),
        ("virtual_free", Error::Unwritable),
        ("file_read", Error::Unreadable),
        ("file_write", Error::Unwritable),
        ("trim", Error::Unwritable),
    ] {
        let outcomes = [0, 1, 2].map(|unit| call(&mut bench, name, unit));
        assert_eq!(outcomes, [Ok(()), Err(error), Ok(())], "{name}");
    }
    assert_eq!(
        [Stat::FaultsReads, Stat::FaultsWrites].map(|stat| bench.stat(stat)),
        [3, 4]
    );
}

#[test]
fn with_badblocks_once_each_range_fails_one_request() {
    let mut bench = Bench::new("badblocks_once=1");
    control(&mut bench, "unwritable 0 1024").unwrap();
    control(&mut bench, "unwritable 2048 1").unwrap();
    let outcomes = [(); 3].map(|()| bench.write_as(Command::Write, 512, 4096).is_ok());
    assert_eq!((outcomes, ranges(&bench)), ([false, false, true], vec![]));
}

#[test]
fn ranges_join_and_split_as_a_set_of_bytes_does() {
    let (mut bench, mut random) = (Bench::new("capacity=1m"), fastrand::Rng::with_seed(1));
    let (mut is_bad, mut refusals) = ([[false; 600]; 2], 0);
    let kinds = ["badblocks", "unwritable"];
    let runs = |is_bad: &[[bool; 600]; 2]| {
        let mut found = Vec::new();
        for (kind, bytes) in kinds.into_iter().zip(is_bad) {
            let mut start = 0;
            for run in bytes.chunk_by(|a, b| a == b) {
                found.extend(run[0].then_some((kind, start, run.len() as u64)));
                start += run.len() as u64;
            }
        }
        found
    };
    for _ in 0..3000 {
        let (start, len, choice) = (random.usize(..590), random.usize(1..10), random.usize(..3));
        let mut wanted = is_bad;
        for (kind, bytes) in wanted.iter_mut().enumerate() {
            if choice == kind || choice == 2 {
                bytes[start..start + len].fill(choice == kind);
            }
        }
        let word = kinds.get(choice).unwrap_or(&"heal");
        let outcome = control(&mut bench, &format!("{word} {start} {len}"));
        if runs(&wanted).len() > MAX_SPOTS {
            assert_eq!(outcome, Err(Error::TooManySpots));
            refusals += 1;
        } else {
            outcome.unwrap();
            is_bad = wanted;
        }
        let mut found = ranges(&bench);
        assert!(found.is_sorted_by_key(|&(_, start, _)| start));
        found.sort_unstable();
        assert_eq!(found, runs(&is_bad));
    }
    assert!(refusals > 10, "{refusals}");
}

#[test]
fn ranges_lie_in_the_block_device_and_share_their_limit_with_spots() {
    let mut bench = Bench::new("capacity=1m");
    for line in [
        "unwritable 1048576 1",
        "badblocks 0 0",
        "heal 1 18446744073709551615",
    ] {
        assert_eq!(control(&mut bench, line), Err(Error::OutOfRange));
    }
    let add = |bench: &mut Bench, index: usize| {
        let word = ["flip", "unwritable"][index % 2];
        control(bench, &format!("{word} {} 1", 2 * index))
    };
    assert!((0..MAX_SPOTS).all(|index| add(&mut bench, index).is_ok()));
    for index in [MAX_SPOTS, MAX_SPOTS + 1] {
        assert_eq!(add(&mut bench, index), Err(Error::TooManySpots));
    }
    let refusal = control(&mut Bench::new("ftl=raw"), "unwritable 0 1");
    assert_eq!(refusal, Err(Error::Unsupported));
}
