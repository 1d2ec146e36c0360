// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tasklets on a drive in this process.

use flashbed_client::{abi::*, Channel, Command, EmulatedChannel, Emulator, Objects};
use flashbed_tasklet::{
    run_in_drive, run_on_host, Failure, Input, Job, Module, Outcome, Tasklets, ANALYSER, FILTER,
};
use std::collections::BTreeMap;

const LEN: usize = (2 << 20) + 4160;

/// A drive with random bytes, in its first blocks or as object 1.
fn drive(settings: &str) -> (Emulator, Vec<u8>, Input) {
    let (device, mut log) = (
        Emulator::with_settings(&format!("capacity=16m tasklet_fuel=3000000 {settings}")).unwrap(),
        vec![0; 3 << 20],
    );
    Tasklets::install(&device);
    fastrand::Rng::with_seed(1).fill(&mut log[..LEN]);
    let mut channel = device.channel();
    let has_blocks = channel.info().logical_units > 0;
    for (index, piece) in (0..).zip(log.chunks(1 << 20)) {
        match has_blocks {
            true => drop(
                channel
                    .run(Command::virtual_write(
                        channel.info(),
                        256 * index,
                        piece.into(),
                    ))
                    .unwrap(),
            ),
            false => drop(
                channel
                    .write_object(
                        1,
                        index << 20,
                        &piece[..piece.len().min(LEN - ((index as usize) << 20))],
                        false,
                    )
                    .unwrap(),
            ),
        }
    }
    (
        device,
        log[..LEN].into(),
        if has_blocks {
            Input::Range(0, LEN as u64)
        } else {
            Input::Object(1)
        },
    )
}

fn run(
    channel: &mut EmulatedChannel,
    source: &str,
    parameters: &[u64],
    input: Input,
) -> Result<Outcome, Failure> {
    run_in_drive(
        channel,
        source.as_bytes(),
        &Job::new(parameters, vec![input]),
        &|| true,
    )
}

#[test]
fn the_analyser_and_the_filter_agree_with_plain_code() {
    for (settings, size) in [("ftl=page", 32), ("ftl=object", 64)] {
        let (device, log, input) = drive(settings);
        let text = |source, parameters: &[u64]| {
            String::from_utf8(
                run(&mut device.channel(), source, parameters, input)
                    .unwrap()
                    .results,
            )
            .unwrap()
        };
        let (mut by_region, mut by_type) =
            (BTreeMap::<u8, u64>::new(), BTreeMap::<(u8, u8), u64>::new());
        for entry in log.chunks(size) {
            *by_region.entry(entry[19] >> 5).or_default() += 1;
            *by_type.entry((entry[19] >> 5, entry[18])).or_default() += 1;
        }
        assert_eq!(
            text(ANALYSER, &[size as u64]),
            String::from_iter(
                by_region
                    .iter()
                    .map(|(region, count)| format!("{region}\t{count}\n"))
            )
        );
        assert_eq!(
            text(ANALYSER, &[size as u64, 1]),
            String::from_iter(
                by_type
                    .iter()
                    .map(|((region, kind), count)| format!("{region},{kind}\t{count}\n"))
            )
        );
        let wanted = &log[LEN - size + 4..][..4];
        let pages = (0..)
            .step_by(16)
            .zip(log.chunks(8192))
            .filter(|(_, page)| page.chunks(size).any(|entry| &entry[4..8] == wanted));
        let found = text(
            FILTER,
            &[
                size as u64,
                4,
                u32::from_le_bytes(wanted.try_into().unwrap()).into(),
                8192,
            ],
        );
        assert!(!found.is_empty());
        assert_eq!(
            found,
            String::from_iter(pages.map(|(sector, _)| format!("{sector}\t1\n")))
        );
    }
}

#[test]
fn only_results_cross_the_link_and_costs_follow_the_settings() {
    let (device, _, input) = drive("link_mb_per_s=10 tasklet_mhz=100 tasklet_dram_us=2 tasklet_mw=1000 host_idle_mw=10000 host_busy_mw=5000");
    let inside = run(&mut device.channel(), ANALYSER, &[64], input).unwrap();
    let host = run_on_host(
        &mut device.channel(),
        &device.settings(),
        &Module::new(ANALYSER.as_bytes()).unwrap(),
        &Job::new(&[64], vec![input]),
    )
    .unwrap();
    assert_eq!(
        (&inside.results, inside.instructions, inside.dram_accesses),
        (&host.results, host.instructions, LEN as u64 / 64)
    );
    assert_eq!(
        (inside.cpu.as_nanos(), inside.dram.as_micros()),
        (10 * u128::from(inside.instructions), LEN as u128 / 32)
    );
    assert_eq!(inside.link.as_nanos(), 100 * inside.results.len() as u128);
    assert!(host.read.as_micros() > LEN as u128 / 10 && inside.read < host.read / 50);
    let watts = |joules: f64, outcome: &Outcome| (joules / outcome.elapsed().as_secs_f64()).round();
    assert_eq!(
        [
            watts(inside.drive_joules, &inside),
            watts(inside.host_joules, &inside),
            watts(host.host_joules, &host)
        ],
        [1.0, 10.0, 15.0]
    );
}

#[test]
fn a_bad_tasklet_ends_with_its_own_error_and_the_drive_goes_on() {
    let (device, _, input) = drive("");
    let mut channel = device.channel();
    let module = |pages: u32, body: &str| {
        let imports = r#"(import "flashbed" "input" (func $input (param i32 i32 i32))) (import "flashbed" "emit" (func $emit (param i32 i32))) (import "flashbed" "fail" (func $fail (param i32 i32)))"#;
        format!(
            r#"(module {imports} (memory (export "memory") {pages}) (func $piece (export "piece") (param i64 i32) {body}))"#
        )
    };
    for (source, errno, words) in [
        ("(module".into(), libc::ENOEXEC, "malformed"),
        ("\0asm\x01\0\0\0\x01\x7f".into(), libc::ENOEXEC, "malformed"),
        ("(module)".into(), libc::ENOEXEC, "exports no function"),
        (
            r#"(module (func (export "piece")))"#.into(),
            libc::ENOEXEC,
            "malformed",
        ),
        (
            r#"(module (import "wasi_snapshot_preview1" "sched_yield" (func)))"#.into(),
            libc::ENOEXEC,
            "sched_yield",
        ),
        (
            module(1, "(i32.store (i32.const 0) (i32.const 0x621b0a61)) (call $fail (i32.const 0) (i32.const -1))"),
            libc::EDOM,
            "has failed: a  b",
        ),
        (module(1, "unreachable"), libc::ECANCELED, "trapped"),
        (
            module(1, "(call $piece (i64.const 0) (i32.const 0))"),
            libc::ECANCELED,
            "trapped",
        ),
        (
            module(
                1,
                "(call $input (i32.const 65535) (i32.const 0) (i32.const 2))",
            ),
            libc::ECANCELED,
            "out of bounds",
        ),
        (module(1, "(loop (br 0))"), libc::ETIME, "out of fuel"),
        (
            module(
                1,
                "(loop (call $input (i32.const 0) (i32.const 0) (i32.const 65536)) (br 0))",
            ),
            libc::ETIME,
            "out of fuel",
        ),
        (
            "(module (func $f (loop (br 0))) (start $f))".into(),
            libc::ETIME,
            "out of fuel",
        ),
        (module(257, ""), libc::ENOMEM, "too much memory"),
        (
            module(1, "(drop (memory.grow (i32.const 256)))"),
            libc::ENOMEM,
            "too much memory",
        ),
        (
            "(module (table 1000000 funcref))".into(),
            libc::ENOMEM,
            "too much memory",
        ),
        (
            module(1, "(call $input (i32.const 0) (local.get 1) (i32.const 1))"),
            libc::EFAULT,
            "outside its data",
        ),
        (
            module(
                1,
                "(call $input (i32.const 0) (i32.const -1) (i32.const 2))",
            ),
            libc::EFAULT,
            "outside its data",
        ),
        (
            module(100, "(call $emit (i32.const 0) (i32.const 6000000))"),
            libc::EFBIG,
            "over 16MiB",
        ),
    ] {
        let failure = run(&mut channel, &source, &[], input).unwrap_err();
        assert!(
            failure.errno == errno && failure.cause.contains(words),
            "{source}: {failure:?}"
        );
    }
    for (input, errno) in [
        (Input::Range(0, 17 << 20), libc::ERANGE),
        (Input::Range(512, 1), libc::EINVAL),
        (Input::Object(1), libc::EOPNOTSUPP),
    ] {
        assert_eq!(
            run(&mut channel, ANALYSER, &[32], input).unwrap_err().errno,
            errno
        );
    }
    assert_eq!(
        run(
            &mut channel,
            &module(20, "(call $emit (i32.const 0) (i32.const 1100000))"),
            &[],
            input
        )
        .unwrap()
        .results
        .len(),
        3_300_000
    );
}

#[test]
fn the_commands_refuse_what_is_out_of_order() {
    let mut channel = drive("").0.channel();
    let mut send = |subtype, address, data: &[u8]| {
        channel
            .execute(Command::new(subtype, address, 0).with_data(data.into()))
            .unwrap()
            .errno
    };
    assert_eq!(send(FLASHBED_TASKLET_POLL, 1, b""), libc::ENOENT);
    assert!((0..64).all(|_| send(FLASHBED_TASKLET_LOAD, 0, b"(module)") == 0));
    assert_eq!(send(FLASHBED_TASKLET_LOAD, 0, b"(module)"), libc::EMFILE);
    assert_eq!(send(FLASHBED_TASKLET_EXECUTE, 1, &[0; 72]), libc::EINVAL);
    assert_eq!(
        [
            send(FLASHBED_TASKLET_UNLOAD, 1, b""),
            send(FLASHBED_TASKLET_UNLOAD, 1, b""),
            send(FLASHBED_TASKLET_LOAD, 0, b"(module)")
        ],
        [0, libc::ENOENT, 0]
    );
}

#[test]
fn the_analyser_and_the_filter_name_the_parameters_that_they_take() {
    let (device, _, input) = drive("");
    for (source, parameters) in [
        (ANALYSER, &[][..]),
        (ANALYSER, &[16]),
        (ANALYSER, &[48]),
        (ANALYSER, &[2 << 20]),
        (ANALYSER, &[(1 << 32) + 32]),
        (FILTER, &[]),
        (FILTER, &[2, 0, 0, 512]),
        (FILTER, &[1024, 0, 0, 512]),
        (FILTER, &[32, 29, 0, 512]),
        (FILTER, &[32, 0, 1 << 32, 512]),
        (FILTER, &[32, 0, 0, 256]),
        (FILTER, &[32, 0, 0, 2 << 20]),
    ] {
        let failure = run(&mut device.channel(), source, parameters, input).unwrap_err();
        assert!(
            failure.errno == libc::EDOM && failure.cause.ends_with(" to 1048576"),
            "{parameters:?}: {failure:?}"
        );
    }
    run(
        &mut device.channel(),
        FILTER,
        &[512, 508, u32::MAX.into(), 512],
        input,
    )
    .unwrap();
}

#[test]
fn a_drive_that_has_run_a_tasklet_is_freed() {
    let (device, _, input) = drive("");
    let open = device.opener();
    run(&mut open().unwrap(), ANALYSER, &[4096], input).unwrap();
    drop(device);
    assert_eq!(open().err().unwrap().raw_os_error(), Some(libc::ENODEV));
}
