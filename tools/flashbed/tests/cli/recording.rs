// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Recordings that the model wrote, replayed by the command.

use crate::{json_and_notes, latency_log, refused, Folder};
use flashbed_client::abi::*;
use flashbed_ftl::{
    drive::{commands::Call, Command, Control, Drive, Extent, NoData},
    error::Error,
    heap::{Heap, Unit},
    settings::{Key, Settings},
    stats::Stat,
    types::{Descriptor, Metadata, Nanos},
};

/// The client has compiled the model for this platform already.
type Simulated = Drive<Heap<Unit>>;

fn drive(pairs: &str) -> Simulated {
    let mut settings = Settings::default();
    for (name, text) in format!("capacity=2m planes=2 pages_per_block=8 {pairs}")
        .split_whitespace()
        .filter_map(|pair| pair.split_once('='))
    {
        settings.set_by_name(name, text).unwrap();
    }
    Drive::new(&settings.resolve(1 << 30).unwrap()).unwrap()
}

fn take(drive: &mut Simulated, text: &mut Vec<u8>) -> Result<(), Error> {
    let mut piece = [0; 777];
    while let len @ 1.. = drive.take_recording(&mut piece)? {
        text.extend(&piece[..len]);
    }
    Ok(())
}

/// Random requests and sub-typed commands, some of them refused, with pauses, cuts and a reset.
fn record(drive: &mut Simulated) -> String {
    let (mut random, mut text, mut now, mut unit) = (
        fastrand::Rng::with_seed(1),
        Vec::new(),
        Nanos(1 << 40),
        Descriptor::default(),
    );
    drive.start_recording(8192).unwrap();
    for index in 0..3000 {
        now = now + Nanos(random.u64(..30) * random.u64(..30).pow(4));
        let extent = Extent {
            offset: random.u64(..2000) * 512,
            len: random.u64(1..30) * 512,
        };
        let request = [
            Command::Read,
            Command::Write,
            Command::Write,
            Command::WriteThrough,
            Command::Discard,
            Command::WriteZeroes,
            |_| Command::Flush,
        ];
        match random.usize(..10) {
            _ if index == 100 => drive.reset_stats(),
            _ if index % 400 == 200 => _ = drive.control(Control::PowerCut(random.u64(..30)), now),
            _ if index % 400 == 230 => _ = drive.control(Control::PowerOn, now),
            _ if index == 2000 => {
                _ = drive.control(Control::parse("set spikes_ppm 9000").unwrap(), now)
            }
            kind @ ..7 => {
                _ = drive.submit(
                    request[kind](extent),
                    &mut NoData,
                    now - Nanos(random.u64(..999)),
                )
            }
            7 => drive.advance(now),
            _ => {
                let subtype =
                    [FLASHBED_NAMELESS_OVERWRITE, FLASHBED_PHYSICAL_READ][random.usize(..2)];
                let (subtype, mut units) = (
                    if index % 50 == 0 {
                        FLASHBED_NAMELESS_WRITE
                    } else {
                        subtype
                    },
                    [unit],
                );
                if subtype != FLASHBED_PHYSICAL_READ {
                    units[0].metadata = Metadata([random.u8(..); 48]);
                }
                let check_metadata = subtype == FLASHBED_PHYSICAL_READ;
                let mut call = Call {
                    address: 0,
                    argument: 0,
                    count: 1,
                    check_metadata,
                    payloads: &mut [None],
                    descriptors: &mut units,
                    done: 0,
                    result: 0,
                };
                unit = drive
                    .call(subtype, &mut call, now)
                    .map_or(unit, |_| units[0]);
            }
        }
        take(drive, &mut text).unwrap();
    }
    drive.stop_recording();
    take(drive, &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

#[test]
fn a_replay_gives_every_answer_and_counter_again() {
    for ftl in ["page", "hybrid", "nameless"] {
        for page_size in ["4k", "16k"] {
            let mut drive = drive(&format!("ftl={ftl} page_size={page_size} write_buffer=32k"));
            let folder = Folder::new();
            let (report, notes) =
                json_and_notes(&format!("replay {}", folder.write("r", record(&mut drive))));
            assert!(
                report["trace"]["exact"] == true && notes.contains("counters are the same"),
                "{notes}"
            );
            assert_eq!(
                report["host"]["write_ns"],
                drive.stats().get(Stat::HostWriteNs)
            );
            assert!(
                report["flash"]["erases"].as_u64() > Some(10)
                    && report["host"]["errors"].as_u64() > Some(0)
            );
        }
    }
}

#[test]
fn the_latency_log_has_the_requests_since_the_last_reset() {
    for ftl in ["hybrid", "nameless"] {
        let folder = Folder::new();
        let recording = folder.write("r", record(&mut drive(&format!("ftl={ftl}"))));
        let log = folder.path("log");
        let (report, _) = json_and_notes(&format!("replay {recording} --latency-log {log}"));
        assert_eq!(report["trace"]["exact"], true);
        latency_log::agree(&latency_log::rows(&folder.read("log")), &report, ftl);
    }
}

#[test]
fn the_sample_of_format_1_replays_exactly() {
    let sample = format!(
        "{}/../trace/tests/samples/recording",
        env!("CARGO_MANIFEST_DIR")
    );
    assert_eq!(
        json_and_notes(&format!("replay {sample}")).0["trace"]["exact"],
        true
    );
    assert_eq!(
        json_and_notes(&format!("replay {sample} --ftl hybrid")).0["host"]["writes"],
        2
    );

    // With every setting of today's, it counts as made by today's model.
    let mut settings = Settings::default();
    settings.complete();
    let given = Key::ALL.iter().filter(|&&key| settings.is_given(key));
    let lines = given.map(|&key| format!("setting {} {}\n", key.name(), settings.value(key)));
    let lines = Vec::from_iter(lines.filter(|line| !line.starts_with("setting capacity ")));
    let text = std::fs::read_to_string(sample).unwrap();
    let (text, folder) = (
        text.replace("drive new", &(lines.concat() + "drive new")),
        Folder::new(),
    );
    let changed = |from, to| format!("replay {}", folder.write("r", text.replace(from, to)));
    refused(&changed("219000\n1", "219001\n1"), &format!("r:{}: in the recording this finishes at 219001 ns, but in the replay it finishes at 219000 ns", 4 + lines.len()));
    refused(
        &changed("host_writes 2", "host_writes 3"),
        "host_writes is 3 in the recording, but 2 in the replay",
    );
    let (report, notes) = json_and_notes(&changed("end\n", ""));
    assert!(report["trace"]["exact"] == false && notes.contains("cut short"));
}

#[test]
fn a_recording_of_an_earlier_model_replays_whole_and_says_that_times_differ() {
    let sample = format!(
        "{}/tests/recordings/format-1-970pro",
        env!("CARGO_MANIFEST_DIR")
    );
    let (report, notes) = json_and_notes(&format!("replay {sample}"));
    assert!(
        notes.contains("the model has been corrected since"),
        "{notes}"
    );
    let (trace, host) = (&report["trace"], &report["host"]);
    assert!(trace["exact"] == false && trace["different"].as_u64() > Some(0));
    assert_eq!(
        [&host["writes"], &host["reads"], &host["errors"]],
        [81, 19, 0]
    );
    // The profile has come to read ahead, and the recorded drive did not.
    assert_eq!(report["settings"]["read_ahead"], 0);
}

#[test]
fn a_reader_that_falls_behind_gets_whole_lines_and_then_an_error() {
    let (mut drive, mut text) = (drive(""), Vec::new());
    drive.start_recording(8000).unwrap();
    for time in 0..1000 {
        drive
            .submit(Command::Flush, &mut NoData, Nanos(time))
            .unwrap();
    }
    assert_eq!(take(&mut drive, &mut text), Err(Error::Overflow));
    assert!(text.len() > 7900 && text.ends_with(b"\n"));

    drive.start_recording(8000).unwrap();
    take(&mut drive, &mut text).unwrap();
    assert!(text.ends_with(b"drive used\n"));
}
