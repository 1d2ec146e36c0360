// SPDX-License-Identifier: GPL-2.0 OR MIT

use crate::{assert_refused, assert_warns, read};
use flashbed_ftl::settings::Key;
use flashbed_harness::measured::{
    Beside, Conditions, Measurements, Operation, Point, Reading, MAX_POINTS,
};

const HEADER: &str = "rw\tbs\tiodepth\tjobs\tiops\tmean_us\tp99_us\twrite_amplification\tstate\n";
const ROWS: &str = "\
randread\t4096\t1\t1\t12500\t79.5\t90.25\t\tfull
randread\t131072\t32\t2\t20000\t3200.5\t4100\t\tfull
randwrite\t4096\t128\t4\t150000\t\t\t1.875\tsteady
";

fn table(rows: &str) -> String {
    format!("{HEADER}{}\n", rows.replace('|', "\t"))
}

fn conditions(rw: &str, state: &str) -> Conditions {
    let text = format!(
        "# capacity: 800GiB\n{}",
        table(&format!("{rw}|4096|1|1||50|||{state}"))
    );
    let mut reading = read(&text);
    assert_eq!(reading.warnings, [""; 0]);
    reading.measurements.points.remove(0).conditions
}

#[test]
fn a_table_gives_its_notes_settings_and_points() {
    let text = format!("# Measured by: A, B\n# Zone size: 2GiB\n# a remark\n{HEADER}{ROWS}");
    let Reading {
        measurements,
        warnings,
        ..
    } = read(&text);
    assert_eq!(warnings, [""; 0]);
    assert_eq!(measurements.notes, [("Measured by".into(), "A, B".into())]);
    assert_eq!(measurements.known, [(Key::ZoneSize, 2 << 30)]);
    let [_, deep, steady] = &measurements.points[..] else {
        panic!("{measurements:?}");
    };
    assert_eq!(
        (deep.operation, deep.bs, deep.iodepth, deep.jobs),
        (Operation::RandRead, 131_072, 32, 2)
    );
    assert_eq!(
        [deep.iops, deep.mean_us, deep.p99_us],
        [20_000.0, 3200.5, 4100.0].map(Some)
    );
    assert_eq!(
        (steady.mean_us, steady.write_amplification),
        (None, Some(1.875))
    );
    assert_eq!(
        Measurements::parse(&measurements.to_table()).unwrap(),
        measurements
    );
}

#[test]
fn states_become_conditions() {
    for (state, filled) in [
        ("steady, 200 of 800 GiB filled", 0.25),
        ("400GiB filled", 0.5),
        ("Full, preconditioned; spdk", 1.0),
        ("12,5% filled", 0.125),
        ("first fill", 0.0),
    ] {
        let found = conditions("randwrite", state);
        assert_eq!(
            (found.filled, found.steady),
            (Some(filled), state.contains("steady")),
            "{state}"
        );
    }
    let mix = conditions(
        "randrw:reads",
        "steady, open loop, offered 40,000 IOPS, 11.9% reads",
    );
    assert_eq!(
        (mix.offered_iops, mix.read_share),
        (Some(40_000.0), Some(0.119))
    );
    let reset = conditions("zone_reset", "100 of 400 blocks written");
    assert_eq!(
        (reset.zone_filled, reset.zone_blocks),
        (Some(0.25), Some(400))
    );
    let beside = Beside {
        bs: 128 << 10,
        bytes_per_second: 10 << 20,
    };
    assert_eq!(
        conditions(
            "randread",
            "beside 128 KiB depth-1 writes limited to 10 MiB/s"
        )
        .beside,
        Some(beside)
    );
    assert!(conditions("append", "zoned, one open zone a job").zoned);
}

#[test]
fn conditions_without_words_are_written_out() {
    let mut point = Point::new(Operation::MixedReads, 4096, 1, 1);
    point.iops = Some(12.345);
    let given = &mut point.conditions;
    (given.steady, given.filled, given.read_share) = (true, Some(0.12345), Some(0.07));
    given.offered_iops = Some(999.125);
    given.beside = Some(Beside {
        bs: 512,
        bytes_per_second: 3 << 10,
    });
    let mut measurements = Measurements::default();
    measurements.points.push(point.clone());
    let mut found = Measurements::parse(&measurements.to_table())
        .unwrap()
        .points
        .remove(0);
    found.conditions.state.clear();
    assert_eq!(found, point);
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let clean = format!("{HEADER}{ROWS}");
    let quoted = |line: &str| format!("\"{}\"\n", line.replace('\t', "\",\""));
    let thousands = |mark: &str| {
        let numbers = ["4096", "12500", "20000", "3200", "4100", "150000", "131072"];
        numbers
            .iter()
            .fold(clean.replace('.', "#"), |text, number| {
                let (high, low) = number.split_at(number.len() - 3);
                text.replace(number, &format!("{high}{mark}{low}"))
            })
    };
    let texts = [
        clean.replace('\n', "\r\n"),
        format!("\u{feff}{clean}"),
        format!(
            "IOPS and p99 latency of my drive, by bs\n\n{}",
            clean.replace('\n', "\n\t\t\n")
        ),
        clean.replace('\t', ","),
        clean.replace('\t', " | "),
        clean.replace('\t', ";").replace('.', ","),
        clean
            .replace("\t\t", "\t-\t")
            .replace("\t\t", "\tN/A\t")
            .replace('\t', "   "),
        clean.lines().map(quoted).collect(),
        clean
            .lines()
            .map(|line| Vec::from_iter(line.split('\t').rev()).join("\t") + "\n")
            .collect(),
        format!("{}{}", HEADER.to_uppercase(), ROWS.replace("rand", "Rand")),
        format!(
            "{HEADER}{}",
            ROWS.replace("\tfull\n", &format!("\tfull\n{HEADER}"))
        ),
        clean
            .replace("4096", "4k")
            .replace("131072", "128 KiB")
            .replace("12500", "12.5k")
            .replace("4100", "4.1 ms"),
        clean
            .replace("p99_us", "p99 (ms)")
            .replace("90.25", "0.09025")
            .replace("4100", "4.1"),
        thousands(",").replace('#', "."),
        thousands(".").replace('#', ","),
        thousands("\u{a0}").replace('#', ","),
    ];
    let utf16 = clean.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let expected = read(&clean).measurements;
    for bytes in texts.into_iter().map(String::into_bytes).chain([utf16]) {
        let text = String::from_utf8_lossy(&bytes);
        let found = Reading::new("in", &bytes).unwrap_or_else(|error| panic!("{error:#}\n{text}"));
        assert_eq!(
            (&found.measurements, found.warnings.len()),
            (&expected, 0),
            "{text}"
        );
    }
}

#[test]
fn a_state_may_hold_the_separator_but_a_number_may_not() {
    let header = HEADER.replace('\t', ",");
    let point = &read(&format!(
        "{header}randwrite,4096,1,1,900,,,,steady, 50% filled\n"
    ))
    .measurements
    .points[0];
    assert_eq!(
        (point.conditions.steady, point.conditions.filled),
        (true, Some(0.5))
    );
    assert_refused(
        &format!("{header}randread,4096,1,1,12500,79,5,,,full\n"),
        "table:2: the row has 10 cells",
    );
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line() {
    assert_refused(
        "rw;bs;iops\nrandread;4k;12.500\n",
        "table:2: iops \"12.500\" has a decimal mark, or",
    );
    assert_refused(
        "rw\tbs\tlatency\nrandread\t4k\t80\n",
        "table:2: mean_us \"80\" has no unit",
    );
    assert_refused(
        "rw bs mean_us p99_us\nrandread 4k 80\n",
        "table:2: between spaces",
    );
    assert_refused("rw,bs,iops,IOPS\n", "table:1: two columns give iops");
    assert_refused("bs,iodepth,iops\n", "table:1: the header has no column rw");
    assert_refused(ROWS, "table:1: this row has no header");
    assert_refused(
        &format!("{HEADER}{ROWS}randread\t4096\t4\t1\t47"),
        "table:5: the file ends within",
    );
    assert_refused(
        &format!("# capacity: 1GiB\n# capacity: 2GiB\n{HEADER}{ROWS}"),
        "table:2: capacity is 2GiB, but was 1GiB",
    );
}

#[test]
fn impossible_figures_are_refused() {
    for (row, words) in [
        ("randread|4096|1|1|NaN", "iops \"NaN\" is not a number"),
        ("randread|4096|1|1|1e999", "is not a number"),
        ("randread|4096|1|1|4O96", "is not a number"),
        ("randread|4096|1|1|-5", "is negative"),
        ("randread|4096|1|1|0", "iops 0 is not from"),
        ("randread|64m|1|1|90000", "over 1 TB/s"),
        ("randread|4|1|1|9000", "bs 4 is not a multiple of 512"),
        ("randread||1|1|9000", "bs is missing"),
        ("randread|4096|0|1|9000", "iodepth 0 times jobs 1"),
        ("randread|4096|1.5|1|9000", "is not a whole number"),
        ("randread|4096|1|1", "the row has none of"),
        ("trim|4096|1|1|9000", "rw \"trim\" is not one of"),
        ("randread|4096|1|1|100000|80", "8.00 requests in flight"),
        ("randread|4096|32|1|100000|0.32", "check the units"),
        ("randread|4096|1|1||80|90000", "over 100 times"),
        ("randread|4096|1|1|9000|||2", "no write_amplification"),
        (
            "randread|4096|1|1|9000||||offered 100 IOPS",
            "more than the 100",
        ),
        (
            "randread|4096|1|1|9000||||offered 100",
            "not of the form \"offered 40000 IOPS\"",
        ),
        (
            "randwrite|4096|1|1|9000||||9 of 8 GiB filled",
            "more than the whole",
        ),
        ("randwrite|4096|1|1|9000||||full, empty", "contradicts"),
        ("randrw:reads|4096|1|1|9000", "needs a share of reads"),
        ("zone_reset||1|1||900", "depends on the zone's fill"),
    ] {
        assert_refused(&table(row), words);
        assert_refused(&table(row), "table:2: ");
    }
    let rows = "read|4096|1|1|9000\n".repeat(MAX_POINTS + 1);
    assert_refused(&table(&rows), "at most 2000 rows");
}

#[test]
fn unlikely_figures_and_assumptions_get_a_warning() {
    for (rows, words) in [
        (
            "randread|4096|32|1|100000|80",
            "in:2: iops 100000 at mean_us 80.0 is 8.00 requests in flight",
        ),
        ("randread|4096|1|1||160|80", "swapped"),
        ("randread|4096|1|1||6", "never written"),
        ("randread|4096||1|9000", "iodepth is missing"),
        (
            "randread|4096|1|1|9000\nrandread|4096|1|1|20000",
            "in:3: iops is 20000, but 9000 for the same workload at in:2",
        ),
        (
            "randwrite|4096|1|1|9000||||not steady",
            "\"not steady\" is not a known phrase",
        ),
        (
            "randwrite|4096|1|1|9000||||8 GiB filled",
            "taken for a full drive",
        ),
        (
            "randread|4096|1|1|9000\nThe end",
            "in:3: \"The end\" is not a row",
        ),
    ] {
        assert_warns(&table(rows), words);
    }
    assert_warns(
        "rw,bs,qd,iops,p99.9_us\nread,4k,1,9000,1\n",
        "the column \"p99.9_us\" is not known",
    );
}
