// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The experiments of Zhang's that take a file system. Hers was ext3, and ours is nwfs.

use crate::{
    files::{
        devirtualize::{Foreground, Mode, Shrink, Workload},
        servers::{Server, Throughput},
        tree::MapSize,
    },
    row::{
        Job,
        Published::{self, Nothing, Number, Trend},
        Rows,
    },
};

const GB: u64 = 1 << 30;
/// Her MB, in the KiB of our rows.
const M: f64 = 1024.0;
/// The files of her workload F2, and their mean size in KiB.
const F2: (usize, u64) = (2000, 512);

fn figure_4_2(rows: &mut Rows) {
    for (name, server, hybrid) in [
        ("varmail", Server::Varmail, "below page and nameless"),
        ("fileserver", Server::Fileserver, "below page and nameless"),
        ("webserver", Server::Webserver, "like page"),
    ] {
        let speed = |ftl| Throughput { server, ftl }.figure(0);
        for (ftl, published) in [
            ("page", Nothing),
            ("nameless", Trend("close to page")),
            ("hybrid", Trend(hybrid)),
        ] {
            let quantity = format!("{name}, {ftl}: operations a second");
            rows.add(quantity, speed(ftl), published);
        }
        let quantity = format!("{name}: nameless overhead, %");
        rows.add_below(quantity, ["nameless", "page"].map(speed), Trend("small"));
    }
}

fn maps<const N: usize>(rows: &mut Rows, ftls: [&'static str; N], trees: &[(&str, u64, [f64; N])]) {
    for &(size, bytes, published) in trees {
        for (ftl, kib) in ftls.into_iter().zip(published) {
            let map = MapSize { bytes, ftl };
            let how = if map.is_built() { "written" } else { "counted" };
            let quantity = format!("{ftl}, {size} {how}: map, KiB");
            rows.add(quantity, map.figure(0), Number((kib * 10.0).round() / 10.0));
        }
    }
}

/// Table 6.3, and Figures 6.3, 6.4 and 6.7 to 6.10.
fn fsdv(rows: &mut Rows) {
    const USUAL: Published = Trend("75 to 96");
    let f2 = Workload::Server(F2.0, F2.1);
    for (name, workload, removed) in [
        ("F1", Workload::Server(1000, 512), USUAL),
        ("F2", f2, USUAL),
        ("F3", Workload::Server(2000, 1024), USUAL),
        ("F4", Workload::Server(2000, 2048), USUAL),
        ("F5", Workload::Server(4000, 1024), Number(96.0)),
        ("I1", Workload::Tree(3686 << 20), USUAL),
    ] {
        let job = Shrink(workload, Mode::Offline);
        let figures = [
            (0, "map removed, %", removed),
            (1, "run, s", Trend("2 to 5")),
        ];
        rows.add_each(&format!("{name}, offline"), job, &figures);
    }
    let (longer, shorter) = (
        Trend("longer than per file"),
        Trend("much shorter than per file"),
    );
    for (label, mode, run, turn) in [
        ("F2, per file", Mode::PerFile, Nothing, Nothing),
        ("F2, per block", Mode::PerBlock, longer, shorter),
    ] {
        let figures = [
            (0, "map removed, %", Nothing),
            (1, "run, s", run),
            (2, "I/O blocked at a time, ms", turn),
        ];
        rows.add_each(label, Shrink(f2, mode), &figures);
    }
    let page = Foreground(F2, None);
    let figures = [
        (0, "operations a second", Nothing),
        (1, "map at the end, KiB", Trend("grows")),
    ];
    rows.add_each("F2, page FTL", page, &figures);
    for (name, mode) in [
        ("offline", Mode::Offline),
        ("per file", Mode::PerFile),
        ("per block", Mode::PerBlock),
    ] {
        let job = Foreground(F2, Some(mode));
        let quantity = format!("F2, {name}: foreground overhead, %");
        rows.add_below(quantity, [job.figure(0), page.figure(0)], Trend("low"));
        let quantity = format!("F2, {name}: map at the end, KiB");
        rows.add(quantity, job.figure(1), Trend("stays low"));
    }
}

pub(crate) fn add(rows: &mut Rows) {
    let table_4_3 = [
        ("328 MB", 328 << 20, [328.0, 38.0, 2.7]),
        ("2 GB", 2 * GB, [2.0 * M, 235.0, 12.0]),
        ("10 GB", 10 * GB, [10.0 * M, 1.1 * M, 31.0]),
        ("100 GB", 100 * GB, [100.0 * M, 11.0 * M, 251.0]),
        ("400 GB", 400 * GB, [400.0 * M, 46.0 * M, M]),
        ("1 TB", 1024 * GB, [M * M, 118.0 * M, 2.2 * M]),
    ];
    let table_5_2 = [
        ("4 GB", 4 * GB, [2.5 * M, 94.0]),
        ("8 GB", 8 * GB, [9.1 * M, 189.0]),
        ("16 GB", 16 * GB, [17.8 * M, 325.0]),
        ("32 GB", 32 * GB, [35.1 * M, 568.0]),
        ("48 GB", 48 * GB, [52.8 * M, 803.0]),
    ];
    figure_4_2(rows.experiment("zhang-fig4.2"));
    rows.experiment("zhang-table4.3");
    maps(rows, ["page", "hybrid", "nameless"], &table_4_3);
    rows.experiment("zhang-table5.2");
    maps(rows, ["page", "nameless"], &table_5_2);
    fsdv(rows.experiment("fsdv"));
}
