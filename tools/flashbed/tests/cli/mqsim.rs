// SPDX-License-Identifier: GPL-2.0 OR MIT

//! MQSim's `ssdconfig.xml` as a profile, and the built-in `mqsim`.

use crate::{json, json_and_notes, number, refused, replay::mixed, Folder};
use flashbed_harness::{mqsim::Drive, text::decode};
use serde_json::{json, Value};

const SAMPLE: &str = include_str!("../profiles/ssdconfig.xml");
const HEADING: &str = "not carried over";

/// The settings, and what was said. The name does not tell what the file is.
fn read(bytes: impl AsRef<[u8]>) -> (Value, String) {
    let folder = Folder::new();
    let path = folder.write("drive.toml", bytes);
    json_and_notes(&format!("settings --profile {path}"))
}

/// The sample, with another `value` in the element `name`.
fn with(name: &str, value: &str) -> String {
    let (before, rest) = SAMPLE.split_once(&format!("<{name}>")).unwrap();
    format!(
        "{before}<{name}>{value}{}",
        &rest[rest.find('<').unwrap()..]
    )
}

/// A file with only these elements of the host and of the device.
fn only(host: &str, device: &str) -> String {
    format!(
        "<Execution_Parameter_Set><Host_Parameter_Set>{host}</Host_Parameter_Set>\
         <Device_Parameter_Set>{device}</Device_Parameter_Set></Execution_Parameter_Set>"
    )
}

#[track_caller]
fn has(settings: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&settings[key], value, "{key}");
    }
}

#[test]
fn the_elements_become_settings() {
    has(
        &read(SAMPLE).0,
        json!({
            "channels": 2, "planes": 24, "dies_per_package": 1, "planes_per_die": 4,
            "pages_per_block": 32, "page_size": 16384, "capacity": 384 << 20, "spare_percent": 25,
            "cell": "tlc", "read_us": 40.0, "read2_us": 60.5, "read3_us": 90.0,
            "program_us": 500.0, "program2_us": 0.0, "program3_us": 1500.0, "erase_us": 5000.0,
            "endurance": 3000, "bus_data_us": 10.24, "link_mb_per_s": 3200, "max_commands": 64,
            "plane_allocation": "pcwd", "gc": "fifo", "gc_mode": "paced", "program_suspend": 0,
        }),
    );
    // Two bits are the least and the most significant.
    let mlc = read(with("Flash_Technology", "MLC")).0;
    has(&mlc, json!({"read2_us": 90.0, "program2_us": 1500.0}));
    // MQSim rounds 1.25 ns down to 1, and 0.625 to nothing.
    for (rate, time) in [("800", 2.048), ("1600", 1.28)] {
        let (settings, notes) = read(with("Channel_Transfer_Rate", rate));
        assert_eq!(settings["bus_data_us"], time);
        assert!(notes.contains(&format!("Channel_Transfer_Rate={rate}: ")));
    }
}

#[test]
fn what_is_missing_has_mqsims_default() {
    let (settings, notes) = read(only("", "<Seed>1</Seed>"));
    has(
        &settings,
        json!({"link_mb_per_s": 1312, "gc_mode": "paced"}),
    );
    assert!(notes.contains("MQSim's defaults: Flash_Channel_Count=8, "));

    // The file that MQSim comes with differs from its defaults in these.
    let shipped = only(
        "<PCIe_Lane_Bandwidth>1.00000</PCIe_Lane_Bandwidth>",
        "<Channel_Transfer_Rate>333</Channel_Transfer_Rate>\
         <Preemptible_GC_Enabled>false</Preemptible_GC_Enabled>",
    );
    assert_eq!(read(shipped).0, json("settings --profile mqsim"));
}

#[test]
fn what_is_not_carried_over_is_listed() {
    let twice = SAMPLE.replace("<Hot", "<Queue_Fetch_Size>9</Queue_Fetch_Size><Hot");
    let (settings, notes) = read(twice);
    assert_eq!(settings["max_commands"], 9);
    for words in [
        "CMD_Suspension_Support=PROGRAM: ",
        "Ideal_Mapping_Table=false, CMT_Capacity: ",
        "GC_Exec_Threshold=0.1: ",
        "gc_start_blocks=10 ",
        "Queue_Fetch_Size=64: given again",
        "Hot_Pool_Size: unknown",
    ] {
        assert!(notes.contains(words), "{words}: {notes}");
    }
    for carried in ["Page_Capacity", "Overprovisioning", "FIFO", "no effect"] {
        assert!(!notes.contains(carried), "{carried}: {notes}");
    }
}

#[test]
fn every_command_takes_it_and_lists_that_once() {
    let folder = Folder::new();
    let (file, trace) = (
        folder.write("ssd", SAMPLE),
        folder.write("a.csv", mixed(50)),
    );
    let grid = "traces = ['a.csv']\n[settings]\nprofile = 'ssd'\nread_us = [1, 2, 3]\n[options]\nwrap = true";
    for line in [
        format!("run --size 64k --ftl page,dftl --profile {file}"),
        format!("replay {trace} --wrap --profile {file}"),
        format!("create {} --profile {file}", folder.path("a.img")),
        format!("sweep {}", folder.write("grid.toml", grid)),
    ] {
        let notes = json_and_notes(&line).1;
        assert_eq!(notes.matches(HEADING).count(), 1, "{line}: {notes}");
    }
    let line = format!("settings --profile {file} --set read_us=9 --set write_buffer=1m");
    let expected = json!({"read_us": 9.0, "write_through": 0, "planes": 24});
    has(&json_and_notes(&line).0, expected);
}

#[test]
fn files_as_people_save_them_read_the_same() {
    let utf16 = format!("\u{feff}{SAMPLE}");
    let (declaration, body) = SAMPLE.split_once('\n').unwrap();
    for bytes in [
        SAMPLE.replace('\n', "\r\n").into_bytes(),
        format!("\u{feff}\n\n{SAMPLE}\n\n").into_bytes(),
        Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes)),
        body.to_lowercase().into_bytes(),
        [declaration.as_bytes(), b"<!-- \xb5s -->", body.as_bytes()].concat(),
        with("Page_Capacity", "\n <!-- 8192 --> 16384 ").into_bytes(),
    ] {
        assert_eq!(read(bytes).0, read(SAMPLE).0);
    }
}

#[test]
fn a_bad_file_is_refused_with_its_cause() {
    let entities = "<!DOCTYPE a [<!ENTITY b \"bb\"><!ENTITY c \"&b;&b;\">]><a>&c;</a>";
    let folder = Folder::new();
    for (text, words) in [
        (
            with("Page_Capacity", "12288"),
            ":14: Page_Capacity=12288: page_size=\"12KiB\" is not valid",
        ),
        (
            format!("\n{}", with("Page_Capacity", "16k")),
            ":15: Page_Capacity=16k is not valid",
        ),
        (with("Block_Erase_Latency", "5e6"), "a whole number"),
        (with("Flash_Channel_Width", "0"), "from 1 up"),
        (
            with("Chip_No_Per_Channel", "999"),
            "Chip_No_Per_Channel=999, Die",
        ),
        (with("Overprovisioning_Ratio", "7"), "such as 0.07"),
        (with("PCIe_Lane_Bandwidth", "1,95"), "such as 1.5"),
        (with("Preemptible_GC_Enabled", "0"), "false, true"),
        (with("Flash_Technology", "QLC"), "SLC, MLC, TLC"),
        (with("Page_Capacity", "<a>"), ":14: broken XML"),
        (SAMPLE[..900].into(), "XML"),
        (
            only("", "<Page_Capacity>4096</Page_Capacity>"),
            "no element that MQSim knows",
        ),
        (
            "<MQSim_IO_Scenarios/>".into(),
            "is MQSim's workload, not its drive",
        ),
        (
            "<MQSim_Results/>".into(),
            "<MQSim_Results> is not MQSim's drive",
        ),
        (entities.into(), "DOCTYPE"),
        ("<a>".repeat(20_000), "at most 1000 elements"),
        (SAMPLE.to_owned() + &" ".repeat(70_000), "at most 64KiB"),
    ] {
        let path = folder.write("a.xml", text);
        refused(&format!("settings --profile {path}"), words);
    }
}

#[test]
fn a_damaged_file_is_read_or_refused() {
    let values = [
        "",
        "0",
        "1",
        "-1",
        "4096",
        "0.999999",
        "1e308",
        "inf",
        "NaN",
        "&#0;",
        "µ",
        "18446744073709551615",
    ];
    let mut drives = 0;
    for seed in 0..3000 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut bytes = SAMPLE.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..bytes.len());
            let next = |from: usize, mark| (from..bytes.len()).find(|&at| bytes[at] == mark);
            match next(at, b'>').and_then(|end| Some(end + 1..next(end, b'<')?)) {
                Some(text) if seed % 4 > 0 => {
                    bytes.splice(text, random.choice(values).unwrap().bytes());
                }
                _ => bytes[at] = random.u8(..),
            }
        }
        match Drive::read("a.xml", &decode(&bytes)) {
            Ok(drive) => drives += u32::from(drive.settings.resolve(1 << 30).is_ok()),
            Err(error) => assert!(error.to_string().starts_with("a.xml"), "{seed}: {error}"),
        }
    }
    assert!((300..2700).contains(&drives), "{drives}");
}

#[test]
fn the_built_in_drive_queues_as_mqsim_does() {
    let folder = Folder::new();
    // All of these writes of a page arrive at once.
    let mean_us = |pages: &[u64]| {
        let rows = pages.iter().map(|page| format!("0 0 {} 16 0\n", page * 16));
        let trace = folder.write("trace", String::from_iter(rows));
        let line = format!("replay {trace} --format disksim --profile mqsim");
        let report = json_and_notes(&line).0;
        number(&report, "/host/write_ns") / pages.len() as f64 / 1000.0
    };
    // MQSim's means: another channel, the other die of the chip, and the same plane.
    for (pages, expected) in [([0, 1], 778.0), ([0, 32], 1165.0), ([0, 128], 1165.0)] {
        crate::near(mean_us(&pages), expected, 0.5);
    }
}
