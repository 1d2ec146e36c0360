// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Figures 7.5 to 7.8, on a 16th of the capacity, and with less endurance.

use super::pareto;
use crate::row::{
    Job,
    Published::{Nothing, Number, Trend},
    Rows,
};
use anyhow::Result;
use fastrand::Rng;
use flashbed_client::{Emulator, Objects};
use flashbed_ftl::stats::{Stat, Stats};

const CAPACITY: u64 = 1 << 20;
const OBJECT: [u8; 4096] = [1; 4096];
const OBJECTS: u64 = CAPACITY * 7 / 10 / OBJECT.len() as u64;
/// The GB that Kang has written when he compares what has been moved.
const WRITTEN: f64 = 14_000.0;

#[derive(Clone, Copy, Debug)]
struct Lifetime {
    is_pareto: bool,
    variance: u8,
    endurance: u64,
}

impl Lifetime {
    /// Writes objects until the device refuses.
    fn wear_out(self, levelling: &str, seed: u64) -> Result<Stats> {
        let Self {
            is_pareto,
            variance,
            endurance,
        } = self;
        let settings = format!("ftl=nvram capacity={CAPACITY} nvram_levelling={levelling} nvram_variance_percent={variance} endurance={endurance} fault_seed={}", seed as u32);
        let (device, mut rng) = (Emulator::with_settings(&settings)?, Rng::with_seed(seed));
        let drawn = std::iter::repeat_with(|| {
            if is_pareto {
                pareto(&mut rng, OBJECTS)
            } else {
                rng.u64(..OBJECTS)
            }
        });
        let mut channel = device.channel();
        match (0..OBJECTS)
            .chain(drawn)
            .try_for_each(|id| channel.write_object(id.into(), 0, &OBJECT, false).map(drop))
        {
            Err(error) if error.raw_os_error() != Some(libc::EROFS) => Err(error.into()),
            _ => Ok(device.counters().stats),
        }
    }
}

impl Job for Lifetime {
    /// The ratio of the two lifetimes. Then for each way of levelling: the mean and the deviation of the
    /// lines' writes, and what it has moved.
    fn measure(&self, seed: u64) -> Result<Vec<f64>> {
        let both = [
            self.wear_out("objects", seed)?,
            self.wear_out("start-gap", seed)?,
        ];
        let mut figures =
            vec![both[0].get(Stat::HostWrites) as f64 / both[1].get(Stat::HostWrites) as f64];
        for stats in both {
            let get = |stat| stats.get(stat) as f64;
            let (lines, percent) = ((CAPACITY / 64) as f64, 100.0 / self.endurance as f64);
            let mean = get(Stat::NvramWearSum) / lines;
            let deviation = (get(Stat::NvramWearSumOfSquares) / lines - mean * mean).sqrt();
            figures.extend([
                mean * percent,
                deviation * percent,
                WRITTEN * 64.0 * get(Stat::NvramLinesMoved) / get(Stat::HostBytesWritten),
            ]);
        }
        Ok(figures)
    }
}

pub(crate) fn add(rows: &mut Rows, endurance: u64) {
    for (name, is_pareto, variance, lifetime) in [
        ("uniform", false, 0, Number(0.85)),
        ("Pareto", true, 0, Trend("much longer")),
        ("uniform, 10% variance", false, 10, Number(3.0)),
    ] {
        let moved = |gigabytes| {
            if is_pareto || variance > 0 {
                Nothing
            } else {
                Number(gigabytes)
            }
        };
        let figures = [
            (0, "lifetime over start-gap's", lifetime),
            (1, "mean wear, % of the endurance", Nothing),
            (2, "its deviation", Nothing),
            (4, "start-gap's mean wear", Nothing),
            (5, "its deviation", Nothing),
            (3, "GB moved for 14 TB written", moved(0.26)),
            (6, "the same for start-gap", moved(151.0)),
        ];
        let job = Lifetime {
            is_pareto,
            variance,
            endurance,
        };
        rows.add_each(&format!("endurance {endurance}, {name}"), job, &figures);
    }
}
