// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Chundong Wang, *Flash Memory Management with Cooperation, Adaptation and Assistance*.
//!
//! His simulator serves one request at a time on one plane. Generated workloads stand in for his traces.

use crate::{
    files::postmark::Wear,
    row::{
        Case, Figure, Job, Metric,
        Published::{Nothing, Number, Trend},
        Rows,
    },
};
use flashbed_ftl::stats::Stat;

const FLASH: &str = "planes=1 page_size=2k pages_per_block=64 wear_out=0 bus_control_us=0 bus_data_us=0 register_us=0";
/// Chapters 4 and 5, and chapters 6 and 7.
const SLOW: &str = "read_us=130.9 program_us=405.9 erase_us=2000 ram_us=0";
const FAST: &str = "read_us=25 program_us=200 erase_us=700 ram_us=2";

/// The last is the one that a user's trace replaces.
const WORKLOADS: [(&str, &str); 3] = [
    ("small", "--bssplit 4k/80:8k/20 --random-distribution zoned:90/1:9/9:1/90"),
    ("streams", "--bssplit 4k/50:64k/50 --percentage-random 20 --streams 4 --random-distribution zoned:90/1:9/9:1/90"),
    ("mixed", "--bssplit 4k/60:16k/30:128k/10 --random-distribution zoned:80/2:15/18:5/80"),
];

const SECONDS: Metric = |report| report.elapsed.as_secs_f64();
const MEAN_WEAR: Metric = |report| report.wear().0;
const DEVIATION: Metric = |report| report.wear().1;
const MAP_HITS: Metric = |report| report.percent(Stat::MapHits, Stat::MapMisses);
const DATA_HITS: Metric = |report| report.percent(Stat::CacheHits, Stat::CacheMisses);

/// One workload on one size and speed of flash.
struct Bench {
    name: &'static str,
    timing: &'static str,
    capacity: &'static str,
    workload: String,
}

impl Bench {
    /// One for each of the workloads, after the options in `amount`.
    fn all(timing: &'static str, capacity: &'static str, amount: &str) -> [Self; 3] {
        WORKLOADS.map(|(name, workload)| Self {
            name,
            timing,
            capacity,
            workload: format!("{amount} {workload}"),
        })
    }

    fn figure(&self, settings: &str, metric: Metric) -> Figure {
        let pairs = format!("{FLASH} {} {settings}", self.timing);
        let options = Vec::from_iter(pairs.split_whitespace().map(|pair| format!("--set {pair}")));
        let case = Case {
            drive: format!("--capacity {} {}", self.capacity, options.join(" ")),
            workload: self.workload.clone(),
            replay: (self.name == "mixed").then_some("--wrap --precondition --iodepth 1"),
        };
        case.figure(metric)
    }
}

/// Figures 4.3 to 4.5.
fn owl(rows: &mut Rows) {
    let amount = "--rw randwrite --prefill --io-size 8g --size 96m --prefill-size 128m";
    let drive = "ftl=hybrid gc=fifo log_percent=3 spare_percent=5";
    for bench @ Bench { name, .. } in Bench::all(SLOW, "128m", amount) {
        let with =
            |policy, metric| bench.figure(&format!("{drive} wear_levelling={policy}"), metric);
        for policy in ["none", "bet", "lazy", "owl"] {
            let label = |what| format!("{name}: {policy}, {what}");
            rows.add(label("mean erases"), with(policy, MEAN_WEAR), Nothing);
            rows.add(label("their deviation"), with(policy, DEVIATION), Nothing);
        }
        for (what, metric, baseline, trend) in [
            ("deviation below BET's", DEVIATION, "bet", "up to 29.9"),
            ("deviation below lazy's", DEVIATION, "lazy", "up to 43.2"),
            (
                "time below that with none",
                SECONDS,
                "none",
                "-1.1 at worst",
            ),
        ] {
            let figures = [with("owl", metric), with(baseline, metric)];
            rows.add_below(format!("{name}: OWL's {what}, %"), figures, Trend(trend));
        }
    }
}

/// Figure 5.3.
fn adapt(rows: &mut Rows) {
    let drive = "wear_levelling=none log_percent=3 spare_percent=7";
    for bench @ Bench { name, .. } in
        Bench::all(SLOW, "1g", "--rw randwrite --prefill --io-size 1g")
    {
        let time = |ftl| bench.figure(&format!("ftl={ftl} {drive}"), SECONDS);
        rows.add(format!("{name}: ADAPT's time, s"), time("adapt"), Nothing);
        for (other, ftl, published) in [
            ("FASTer", "faster", Number(17.4)),
            ("WAFTL", "waftl", Number(11.7)),
            ("DFTL", "dftl", Trend("up to 44.4")),
        ] {
            let times = ["adapt", ftl].map(time);
            rows.add_below(format!("{name}: below {other}'s, %"), times, published);
        }
    }
}

/// Figures 6.5 and 6.6, and Table 6.2.
fn treeftl(rows: &mut Rows) {
    let (amount, drive) = (
        "--rw randrw --rwmixread 20 --io-size 768m",
        "wear_levelling=none ram=64m",
    );
    for bench @ Bench { name, .. } in Bench::all(FAST, "2g", amount) {
        let with = |ftl, metric| bench.figure(&format!("ftl={ftl} {drive}"), metric);
        for ftl in ["treeftl", "aps", "jtl"] {
            let label = |what| format!("{name}: {ftl}, hits in the {what}, %");
            rows.add(label("map"), with(ftl, MAP_HITS), Nothing);
            rows.add(label("data"), with(ftl, DATA_HITS), Nothing);
        }
        let time = with("treeftl", SECONDS);
        rows.add(format!("{name}: TreeFTL's time, s"), time, Nothing);
        for (other, ftl, published) in [("APS", "aps", Number(46.7)), ("JTL", "jtl", Number(49.0))]
        {
            let times = [with("treeftl", SECONDS), with(ftl, SECONDS)];
            rows.add_below(format!("{name}: below {other}'s, %"), times, published);
        }
    }
}

/// Figures 7.2 to 7.5, with transactions on `active` of the 26 types. A page-mapped FTL stands in for UBI.
fn saw(rows: &mut Rows, active: usize) {
    for (ftl, baseline, transfers, trend) in [
        ("page", "bet", "none", "up to 85"),
        ("hybrid", "bet", "bet", "up to 82.6"),
        ("hybrid", "lazy", "lazy", "up to 55.9"),
        ("hybrid", "owl", "owl", "-7 at worst"),
    ] {
        let job = |policy, transfers| {
            // nwfs needs units of 4 KiB. OWL's table shrinks with the drive.
            let drive = format!("{FLASH} {FAST} page_size=4k pages_per_block=32 owl_table=16 log_percent=3 spare_percent=7 ftl={ftl} wear_levelling={policy} saw_transfers={transfers}");
            Wear { drive, active }
        };
        let theirs = |index| job(baseline, "none").figure(index);
        let label = |what| format!("{active} types in use, {ftl} with {baseline}: {what}");
        rows.add(label("mean erases"), theirs(0), Nothing);
        rows.add(label("their deviation"), theirs(1), Nothing);
        let figures = [job("saw", transfers).figure(1), theirs(1)];
        let published = if active == 26 { Trend(trend) } else { Nothing };
        rows.add_below(label("SAW's deviation below that, %"), figures, published);
    }
}

pub(crate) fn add(rows: &mut Rows) {
    owl(rows.experiment("owl"));
    adapt(rows.experiment("adapt"));
    treeftl(rows.experiment("treeftl"));
    saw(rows.experiment("saw"), 26);
    saw(rows, 5);
}
