// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Yiying Zhang, *De-indirection for Flash-based Solid State Drives*.
//!
//! She states no queue depth, and no over-provisioning for the page FTL. These are 32 and the default.

use crate::row::{
    Case, Metric,
    Published::{self, Nothing, Number, Trend},
    Rows,
};
use flashbed_ftl::stats::Stat;
use flashbed_harness::Report;

const FTLS: [&str; 3] = ["page", "nameless", "hybrid"];
const LOGS: [u64; 3] = [5, 20, 50];
const RANGES: [u64; 3] = [1, 2, 4];
const MIB: f64 = (1 << 20) as f64;

const LATENCY: Metric = |report| report.counted.writes.mean();
const MAP: Metric = |report| report.get(Stat::MapBytes) as f64 / MIB;
const HOST_WRITES: Metric = |report| report.plane_shares()[1];
const COPY_READS: Metric = |report| report.plane_shares()[2];
const COPY_WRITES: Metric = |report| report.plane_shares()[3];
const ERASES: Metric = |report| report.plane_shares()[4];
const IDLE: Metric = |report| 100.0 - report.plane_shares().iter().sum::<f64>();

/// Sustained 4 KiB random writes over `gib`, once a log of `log` percent or the flash has turned over.
fn random_with(ftl: &str, settings: &str, gib: u64, log: u64) -> Case {
    let (warmup, counted) = if ftl == "hybrid" {
        (120 * log, 256)
    } else {
        (6144, 1024)
    };
    Case {
        drive: format!("--ftl {ftl} {settings}").trim_end().into(),
        workload: format!("--rw randwrite --iodepth 32 --size {gib}g --prefill --warmup {warmup}m --io-size {counted}m"),
        replay: Some("--capacity 4g --wrap --precondition --iodepth 32"),
    }
}

fn random(ftl: &str, settings: &str, gib: u64) -> Case {
    random_with(ftl, settings, gib, 5)
}

/// The same, where the row is about the workload, so that no trace can stand in.
fn over_range(ftl: &str, settings: &str, gib: u64) -> Case {
    Case {
        replay: None,
        ..random(ftl, settings, gib)
    }
}

fn with_log(log: u64) -> Case {
    random_with("hybrid", &format!("--set log_percent={log}"), 1, log)
}

fn own(drive: String, workload: String) -> Case {
    Case {
        drive,
        workload,
        replay: None,
    }
}

fn sequential(drive: String, bs: &str) -> Case {
    own(
        drive,
        format!("--rw write --bs {bs} --iodepth 32 --warmup 5g --io-size 1g"),
    )
}

/// A trend is stated for all the points of a series but its first.
fn after_first(index: usize, trend: &'static str) -> Published {
    if index == 0 {
        Nothing
    } else {
        Trend(trend)
    }
}

/// Figures 3.11 and 3.12, with a trend for each of two FTLs. `at_20` is that of the first on 20 planes.
fn planes(
    rows: &mut Rows,
    unit: &str,
    metric: Metric,
    trends: [&'static str; 2],
    at_20: Published,
) {
    for (ftl, trend) in ["page", "hybrid"].into_iter().zip(trends) {
        for (index, planes) in [1, 5, 10, 20].into_iter().enumerate() {
            let settings = match planes {
                10 => String::new(),
                _ => format!("--set planes={planes}"),
            };
            let published = match (ftl, planes) {
                ("page", 20) => at_20,
                _ => after_first(index, trend),
            };
            let figure = random(ftl, &settings, 2).figure(metric);
            rows.add(format!("{ftl}, planes {planes}: {unit}"), figure, published);
        }
    }
}

fn figure_3_11(rows: &mut Rows) {
    const LIMIT: Published = Trend("flattens near 65,000, her emulator's limit");
    let trends = ["rises linearly", "rises, less than page"];
    planes(rows, "IOPS", Report::iops, trends, LIMIT);
    let figure = random("page", "--profile ssd2 --set planes=20", 2).figure(Report::iops);
    rows.add("page, ssd2, planes 20: IOPS".into(), figure, LIMIT);
}

fn figure_3_12(rows: &mut Rows) {
    let trends = ["falls linearly", "falls, less than page"];
    planes(rows, "latency, µs", LATENCY, trends, Trend(trends[0]));
}

fn figure_3_13(rows: &mut Rows) {
    const ABOVE: [Published; 2] = [Trend("above ssd1"); 2];
    const HYBRID: [Published; 2] = [Trend("like page"), Trend("much below page")];
    for (ftl, profile, settings, published) in [
        ("page", "ssd1", "", [Nothing; 2]),
        ("hybrid", "ssd1", "", HYBRID),
        ("page", "ssd2", "--profile ssd2", ABOVE),
        ("hybrid", "ssd2", "--profile ssd2", ABOVE),
    ] {
        let label = |order| format!("{ftl}, {profile}, {order}: IOPS");
        let case = sequential(format!("--ftl {ftl} {settings}"), "4k");
        rows.add(label("sequential"), case.figure(Report::iops), published[0]);
        let case = over_range(ftl, settings, 4);
        rows.add(label("random"), case.figure(Report::iops), published[1]);
    }
}

/// A series of Figures 3.14 to 3.16.
fn logs(rows: &mut Rows, what: &str, metric: Metric, published: [Published; 3]) {
    for (log, published) in LOGS.into_iter().zip(published) {
        let figure = with_log(log).figure(metric);
        rows.add(format!("log {log}%: {what}"), figure, published);
    }
}

fn figure_3_14(rows: &mut Rows) {
    let rising = [Trend("about 3 to 9, rising with the log"); 3];
    logs(rows, "host writes, % of time", HOST_WRITES, rising);
    let high = [Trend("high during merges"); 3];
    logs(rows, "idle, % of time", IDLE, high);
}

fn figure_3_15(rows: &mut Rows) {
    const FALLS: [Published; 3] = [Nothing, Trend("falls"), Trend("falls")];
    logs(rows, "merge writes, % of time", COPY_WRITES, FALLS);
    logs(rows, "merge reads, % of time", COPY_READS, FALLS);
    logs(rows, "erases, % of time", ERASES, [Nothing; 3]);
}

fn figure_3_16(rows: &mut Rows) {
    const RISES: [Published; 3] = [Nothing, Trend("rises"), Trend("rises")];
    logs(rows, "IOPS", Report::iops, RISES);
    for (log, published) in [(20, Number(0.85)), (50, Number(2.03))] {
        let workload = format!("--rw randwrite --prefill --io-size {}m", 42 * log);
        let map = own(with_log(log).drive, workload).figure(MAP);
        rows.add(format!("log {log}%, full device: map, MiB"), map, published);
    }
}

fn figure_4_3(rows: &mut Rows) {
    for (ftl, in_order, at_random) in [
        ("page", Nothing, Trend("close to sequential")),
        ("nameless", Trend("close to page"), Trend("close to page")),
        ("hybrid", Number(169.0), Number(2830.0)),
    ] {
        let speed = sequential(format!("--ftl {ftl}"), "128k").figure(Report::mb_per_s);
        rows.add(format!("{ftl}, sequential, 128 KiB: MB/s"), speed, in_order);
        let iops = random(ftl, "", 2).figure(Report::iops);
        rows.add(format!("{ftl}, random: IOPS"), iops, at_random);
    }
}

/// Figures 4.4 and 4.5.
fn ranges(rows: &mut Rows, unit: &str, metric: Metric, trends: [&'static str; 3]) {
    for (ftl, trend) in FTLS.into_iter().zip(trends) {
        for (index, gib) in RANGES.into_iter().enumerate() {
            let quantity = format!("{ftl}, over {gib} GiB: {unit}");
            let figure = over_range(ftl, "", gib).figure(metric);
            rows.add(quantity, figure, after_first(index, trend));
        }
    }
}

fn figure_4_4(rows: &mut Rows) {
    let trends = ["falls", "falls, to slightly below page", "far below page"];
    ranges(rows, "IOPS", Report::iops, trends);
}

fn figure_4_5(rows: &mut Rows) {
    const MOVED: Metric =
        |report| report.get(Stat::GcUnitsMoved) as f64 / report.get(Stat::HostWrites) as f64;
    ranges(rows, "pages copied for each written", MOVED, ["rises"; 3]);
}

fn figure_4_6(rows: &mut Rows) {
    const MERGING: Metric = |report| COPY_READS(report) + COPY_WRITES(report) + ERASES(report);
    const MAJOR: Published = Trend("the major cost");
    for (ftl, gib) in FTLS.into_iter().flat_map(|ftl| [(ftl, 1), (ftl, 4)]) {
        let (writes, merging) = match (ftl, gib) {
            ("hybrid", _) => (Nothing, Trend("the major cost, with idle time")),
            (_, 1) => (MAJOR, Nothing),
            _ => (Nothing, MAJOR),
        };
        let case = over_range(ftl, "", gib);
        let label = |what| format!("{ftl}, over {gib} GiB: {what}, % of time");
        rows.add(label("host writes"), case.figure(HOST_WRITES), writes);
        rows.add(label("copies and erases"), case.figure(MERGING), merging);
    }
}

fn figure_4_7(rows: &mut Rows) {
    for (ftl, trend) in [
        ("page", Nothing),
        ("nameless", Trend("above page, more so with frequent syncs")),
        ("hybrid", Trend("above nameless")),
    ] {
        for writes in [1, 32] {
            let mut case = over_range(ftl, "", 2);
            case.workload += &format!(" --fsync {writes}");
            let quantity = format!("{ftl}, fsync after {writes}: latency, µs");
            rows.add(quantity, case.figure(LATENCY), trend);
        }
    }
}

/// The two workloads of Section 4.4.6. The client commits as often as ext3 does by default.
fn worn(ftl: &str, workload: usize) -> Case {
    let hot = ["--size 500m --io-size 20000m", "--size 1g --io-size 40g"][workload - 1];
    own(
        format!("--ftl {ftl} --set endurance=50 --set wear_out=0 --set remap_entries=262144"),
        format!("--rw write --bs 128k --iodepth 32 --prefill-size 3584m {hot} --commit 5"),
    )
}

fn wear(rows: &mut Rows, unit: &str, metric: Metric, published: [[Published; 2]; 2]) {
    let points = [("page", 1), ("page", 2), ("nameless", 1), ("nameless", 2)];
    for ((ftl, workload), published) in points.into_iter().zip(published.concat()) {
        let quantity = format!("{ftl}, workload {workload}: {unit}");
        rows.add(quantity, worn(ftl, workload).figure(metric), published);
    }
}

fn figure_4_8(rows: &mut Rows) {
    let published = [[Nothing, Trend("below workload 1")]; 2];
    wear(rows, "MB/s", Report::mb_per_s, published);
    for workload in [1, 2] {
        let speeds = ["nameless", "page"].map(|ftl| worn(ftl, workload).figure(Report::mb_per_s));
        let quantity = format!("workload {workload}: nameless overhead, %");
        rows.add_below(quantity, speeds, Trend("under 9"));
    }
}

fn figure_4_9(rows: &mut Rows) {
    const LEVELLED: Metric = |report| report.get(Stat::WearUnitsMoved) as f64 * 4096.0 / MIB;
    let (page, nameless) = (
        [Nothing, Trend("above workload 1")],
        [Trend("above page"); 2],
    );
    wear(rows, "moved for wear, MiB", LEVELLED, [page, nameless]);
}

fn table_4_4(rows: &mut Rows) {
    const METADATA: Metric = |report| report.counted.pointer_bytes as f64 / MIB;
    const REMAP: Metric = |report| report.get(Stat::NamelessRemapBytes) as f64 / 1024.0;
    for (workload, metadata, remap) in [(1, 2.02, 321.0), (2, 5.09, 322.0)] {
        let case = worn("nameless", workload);
        let quantity = format!("workload {workload}: metadata written, MiB");
        rows.add(quantity, case.figure(METADATA), Number(metadata));
        let quantity = format!("workload {workload}: largest remap table, KiB");
        rows.add(quantity, case.figure(REMAP), Number(remap));
    }
}

fn figure_5_5(rows: &mut Rows) {
    const SIMILAR: Published = Trend("like page");
    for (rw, published) in [
        ("write", SIMILAR),
        ("randwrite", Trend("above page, below sequential")),
        ("read", SIMILAR),
        ("randread", SIMILAR),
    ] {
        let [page, split] = ["page", "raw"].map(|ftl| {
            let drive = format!("--profile openssd --ftl {ftl}");
            own(drive, format!("--rw {rw} --size 128m")).figure(Report::iops)
        });
        rows.add(format!("page, {rw}: IOPS"), page, Nothing);
        rows.add(format!("split nameless, {rw}: IOPS"), split, published);
    }
}

pub(crate) fn add(rows: &mut Rows) {
    figure_3_11(rows.experiment("zhang-fig3.11"));
    figure_3_12(rows.experiment("zhang-fig3.12"));
    figure_3_13(rows.experiment("zhang-fig3.13"));
    figure_3_14(rows.experiment("zhang-fig3.14"));
    figure_3_15(rows.experiment("zhang-fig3.15"));
    figure_3_16(rows.experiment("zhang-fig3.16"));
    figure_4_3(rows.experiment("zhang-fig4.3"));
    figure_4_4(rows.experiment("zhang-fig4.4"));
    figure_4_5(rows.experiment("zhang-fig4.5"));
    figure_4_6(rows.experiment("zhang-fig4.6"));
    figure_4_7(rows.experiment("zhang-fig4.7"));
    figure_4_8(rows.experiment("zhang-fig4.8"));
    figure_4_9(rows.experiment("zhang-fig4.9"));
    table_4_4(rows.experiment("zhang-table4.4"));
    figure_5_5(rows.experiment("zhang-fig5.5"));
}
