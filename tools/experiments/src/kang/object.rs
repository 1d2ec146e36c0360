// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figures 4.3 to 4.5 and Tables 4.1 and 4.2: nwfs on `ftl=object`.

use crate::{
    files::{make_file, postmark::Postmark},
    row::{
        Job,
        Published::{Nothing, Number, Trend},
        Rows,
    },
};
use anyhow::Result;
use fastrand::Rng;
use flashbed_client::Emulator;
use flashbed_ftl::stats::Stat;
use nwfs::{Files, ObjectVolume, Options, ROOT};

/// 128 MB of flash, and no parity where it is not the subject.
const DRIVE: &str = "ftl=object capacity=108m planes=2 page_size=2k segment_size=256k ram=48k object_parity=0 store_data=0";
const LARGE_FILE: u64 = 48 << 20;
const REQUEST: usize = 8 << 10;

#[derive(Clone, Copy, Debug)]
enum Workload {
    /// Its files, its transactions, and how many of ten read.
    Postmark(u32, u32, u8),
    /// The same, with files of 256 to 1024 bytes.
    SmallFiles(u32, u32, u8),
    /// Seltzer's: one file is written and read in order, and then at random.
    LargeFile,
}

#[derive(Clone, Copy, Debug)]
struct ObjectStore(Workload, &'static str);

const COUNTED: [Stat; 7] = [
    Stat::FlashReads,
    Stat::FlashPrograms,
    Stat::SegmentsWritten,
    Stat::GcVictims,
    Stat::ObjectsParityReads,
    Stat::ObjectsParityWrites,
    Stat::SegmentsBytesCopied,
];
const READS: usize = 0;
const WRITES: usize = 1;
const SEGMENTS: usize = 2;
const CLEANED: usize = 3;
const PARITY_READS: usize = 4;
const PARITY_WRITES: usize = 5;
const COPIED: usize = 6;
const SECONDS: usize = 7;

fn large_file(mut volume: ObjectVolume, mut rng: Rng) -> Result<ObjectVolume> {
    let file = make_file(&mut volume, ROOT, "large")?;
    let mut offsets = Vec::from_iter((0..LARGE_FILE).step_by(REQUEST));
    for _ in 0..2 {
        offsets
            .iter()
            .try_for_each(|&offset| volume.write(file, offset, &[0; REQUEST]).map(drop))?;
        offsets
            .iter()
            .try_for_each(|&offset| volume.read(file, offset, REQUEST).map(drop))?;
        rng.shuffle(&mut offsets);
    }
    Ok(volume)
}

impl Job for ObjectStore {
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let device = Emulator::with_settings(&format!("{DRIVE} {}", self.1))?;
        let volume = ObjectVolume::make(device.channel(), &Options::default())?;
        match self.0 {
            Workload::LargeFile => large_file(volume, Rng::with_seed(seed))?,
            Workload::Postmark(files, transactions, reads)
            | Workload::SmallFiles(files, transactions, reads) => {
                let mut postmark = Postmark::new(volume, b"", seed);
                postmark.reads = Some(reads);
                if matches!(self.0, Workload::SmallFiles(..)) {
                    postmark.sizes = 256..=1024;
                }
                (0..files).try_for_each(|_| postmark.create_small())?;
                for _ in 0..transactions {
                    postmark.transact()?;
                    // Kang's file system writes through.
                    postmark.volume.write_inodes()?;
                }
                postmark.delete_all()?;
                postmark.volume
            }
        }
        .unmount()?;
        let stats = device.counters().stats;
        let mut figures = Vec::from(COUNTED.map(|stat| stats.get(stat) as f64));
        figures[COPIED] /= 1024.0;
        figures.push(stats.get(Stat::ElapsedNs) as f64 / 1e9);
        Ok(figures)
    }
}

const WRITE_HEAVY: Workload = Workload::Postmark(1000, 40_000, 1);
const READ_HEAVY: Workload = Workload::Postmark(1000, 90_000, 8);

fn figure_4_3(rows: &mut Rows) {
    const LOW_DATA: &str = "capacity=24m clean_data_percent=60 clean_meta_percent=80";
    for (name, settings, published) in [
        ("80/20", "capacity=24m clean_meta_percent=20", Nothing),
        ("80/60", "capacity=24m", Trend("the least")),
        ("60/80", LOW_DATA, Nothing),
    ] {
        let quantity = format!("fig. 4.3, thresholds {name}: KiB copied");
        let copied = ObjectStore(WRITE_HEAVY, settings).figure(COPIED);
        rows.add(quantity, copied, published);
    }
}

fn figure_4_4(rows: &mut Rows) {
    const COMBINED: &str = "capacity=24m object_placement=combined";
    for (name, workload) in [("reads", READ_HEAVY), ("writes", WRITE_HEAVY)] {
        for (policy, settings, trend) in [
            ("combined", COMBINED, "the most"),
            ("split", "capacity=24m object_placement=split", "fewer"),
            ("split+atime", "capacity=24m", "the fewest"),
        ] {
            let figures = [
                (CLEANED, "segments cleaned", Trend(trend)),
                (COPIED, "KiB copied", Trend(trend)),
            ];
            let label = format!("fig. 4.4, mostly {name}, {policy}");
            rows.add_each(&label, ObjectStore(workload, settings), &figures);
        }
    }
}

fn figure_4_5(rows: &mut Rows) {
    for (name, workload, reads, writes) in [
        ("large file", Workload::LargeFile, "much", "much"),
        ("Postmark", WRITE_HEAVY, "little", "about 1000 pages"),
    ] {
        for (index, what, trend) in [(READS, "reads", reads), (WRITES, "writes", writes)] {
            let quantity = format!("fig. 4.5, {name}: page {what} that extents save, %");
            let with = |settings| ObjectStore(workload, settings).figure(index);
            rows.add_below(quantity, ["", "object_extents=0"].map(with), Trend(trend));
        }
    }
}

fn table_4_1(rows: &mut Rows) {
    for (name, settings, published) in [
        (
            "inodes not embedded",
            "embed_inodes=0",
            [378_101, 92_006, 718, 240],
        ),
        (
            "no small-object buffer",
            "small_object_buffer=0",
            [389_165, 91_606, 714, 235],
        ),
        ("both hints", "", [364_142, 66_615, 288, 65]),
    ] {
        let published = published.map(|number| Number(number.into()));
        let figures = [
            (READS, "page reads", published[0]),
            (WRITES, "page writes", published[1]),
            (SEGMENTS, "segments written", published[2]),
            (CLEANED, "segments cleaned", published[3]),
        ];
        let job = ObjectStore(Workload::Postmark(2000, 30_000, 5), settings);
        rows.add_each(&format!("table 4.1, {name}"), job, &figures);
        let job = ObjectStore(Workload::SmallFiles(2000, 30_000, 5), settings);
        let quantity = format!("the same with small files, {name}: segments cleaned");
        rows.add(quantity, job.figure(CLEANED), Nothing);
    }
}

fn table_4_2(rows: &mut Rows) {
    for (files, published, without) in [
        (500, [93_633.0, 43_822.0, 2437.0, 3388.0, 16.5], 15.25),
        (750, [140_326.0, 86_740.0, 5666.0, 7865.0, 21.67], 20.25),
        (1000, [273_931.0, 171_369.0, 14_892.0, 33_827.0, 24.5], 23.0),
    ] {
        let job = |settings| ObjectStore(Workload::Postmark(files, 10_000, 5), settings);
        let label = format!("table 4.2, {files} files");
        let figures = [
            (READS, "page reads", Number(published[0])),
            (WRITES, "page writes", Number(published[1])),
            (PARITY_READS, "parity reads", Number(published[2])),
            (PARITY_WRITES, "parity writes", Number(published[3])),
            (SECONDS, "time, s", Number(published[4])),
        ];
        rows.add_each(&label, job("object_parity=2"), &figures);
        let quantity = format!("{label}: time without parity, s");
        rows.add(quantity, job("").figure(SECONDS), Number(without));
    }
}

pub(crate) fn add(rows: &mut Rows) {
    figure_4_3(rows);
    figure_4_4(rows);
    figure_4_5(rows);
    table_4_1(rows);
    table_4_2(rows);
}
