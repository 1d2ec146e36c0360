// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Measures a block device, with direct I/O.
//!
//! Reads are of space that holds data, since a drive answers any other read without its flash. With
//! `--destroy-data` the drive is first emptied, measured under writes, and given that data.

mod addresses;
mod bench;
mod disk;
mod grid;
mod host_time;
mod queue;
mod reads;
mod space;
mod users;
mod writes;
mod written;
mod zones;

use super::{Measurements, Reading};
use crate::{progress::say, signals, Device, Snapshot};
use anyhow::{bail, ensure, Context, Result};
use bench::Bench;
use disk::Disk;
use flashbed_ftl::{settings::Key, stats::Stat};
use std::{path::Path, time::Duration};

/// Fewer points of reads do not tell a drive's settings apart.
const MIN_READ_POINTS: usize = 8;

/// How to measure a device.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "clap", derive(clap::Args), group(id = "measuring"))]
#[cfg_attr(feature = "clap", command(next_help_heading = "Measuring a device"))]
#[non_exhaustive]
pub struct Measuring {
    /// Measure writes too. All data on the device is lost
    #[cfg_attr(feature = "clap", arg(long))]
    pub destroy_data: bool,

    /// The time for each of some 50 points
    #[cfg_attr(feature = "clap", arg(long, default_value = "1", value_name = "SECONDS", value_parser = crate::text::seconds))]
    pub seconds: Duration,

    /// Also measure garbage collection, after writing the whole device three times, however long that takes
    #[cfg_attr(feature = "clap", arg(long, requires = "destroy_data"))]
    pub steady: bool,

    /// Take blocks of zeros for data, on a device that has been written throughout
    #[cfg_attr(feature = "clap", arg(long, conflicts_with = "destroy_data"))]
    pub assume_written: bool,
}

impl Default for Measuring {
    fn default() -> Self {
        Self {
            destroy_data: false,
            seconds: Duration::from_secs(1),
            steady: false,
            assume_written: false,
        }
    }
}

/// Measures the block device at `path`, which nothing else may be using. It is opened read-only
/// unless [`Measuring::destroy_data`] is set. Warnings go to standard error, and into the notes.
/// SIGINT and SIGTERM end it with an error.
pub fn measure(path: &Path, options: &Measuring) -> Result<Measurements> {
    let name = path.display().to_string();
    let reading =
        measure_disk(path, &name, options).with_context(|| format!("cannot measure {name}"))?;
    reading.warnings.iter().for_each(say);
    let mut measurements = reading.measurements;
    let warnings = reading
        .warnings
        .into_iter()
        .map(|warning| ("Warning".into(), warning));
    measurements.notes.extend(warnings);
    Ok(measurements)
}

fn measure_disk(path: &Path, name: &str, options: &Measuring) -> Result<Reading> {
    ensure!(
        options.destroy_data || !options.steady,
        "--steady needs --destroy-data"
    );
    ensure!(!options.seconds.is_zero(), "--seconds must be above 0");
    let disk = Disk::open(path, options.destroy_data)?;
    ensure!(
        disk.zones.is_none() || !options.steady,
        "a zoned drive collects no garbage; leave out --steady"
    );
    let mut reading = Reading::default();
    describe(&disk, name, &mut reading.measurements)?;
    // Before anything is destroyed.
    queue::check_support()?;
    signals::catch()?;

    let emulated = Device::find(&disk.name).ok();
    let counters = || emulated.as_ref().and_then(|device| device.snapshot().ok());
    let before = counters();
    let mut bench = Bench::new(&disk, options.seconds);
    if options.destroy_data {
        writes::measure(&mut bench, options.steady)?;
    } else {
        let data = written::find(&disk, options.assume_written)?;
        bench.expects_data = !options.assume_written;
        reads::measure(&mut bench, &data)?;
    }
    let after = counters();
    bench.finish(name, &mut reading)?;
    if let Some((after, before)) = after.zip(before) {
        check_lateness(&after.since(&before), name, &mut reading)?;
    }
    Ok(reading)
}

/// A flashbed device knows when the machine has completed its requests too late.
fn check_lateness(counted: &Snapshot, name: &str, reading: &mut Reading) -> Result<()> {
    let [reads, writes] = [Stat::HostReadNs, Stat::HostWriteNs].map(|stat| counted.stats.get(stat));
    let modelled = reads.saturating_add(writes);
    let lateness = counted.lateness.unwrap_or_default();
    // It warns from a tenth of the time that it is given, so this is where latencies have doubled.
    if let Some(refusal) = lateness.warning(modelled.saturating_mul(10)) {
        bail!("{refusal}");
    }
    if let Some(warning) = lateness.warning(modelled) {
        reading.warn(name, warning);
    }
    Ok(())
}

/// What the device says of itself.
fn describe(disk: &Disk, name: &str, measurements: &mut Measurements) -> Result<()> {
    let drive = match disk.attribute("device/model") {
        Some(model) => format!("{model}, as {name}"),
        None => name.into(),
    };
    measurements.notes.push(("Drive".into(), drive));
    measurements
        .notes
        .push(("Measured by".into(), "flashbed calibrate".into()));
    measurements.learn(Key::Capacity, &(disk.capacity / 4096 * 4096).to_string())?;
    let Some(zones) = &disk.zones else {
        return Ok(());
    };
    let limit = |name| disk.number(name).unwrap_or(0).to_string();
    let known = [
        (Key::Ftl, "zoned".into()),
        (Key::ZoneSize, format!("{}B", zones.size)),
        (Key::ZoneCapacity, format!("{}B", zones.capacity())),
        (Key::ZoneNrConv, zones.conventional.to_string()),
        (Key::ZoneMaxOpen, limit("queue/max_open_zones")),
        (Key::ZoneMaxActive, limit("queue/max_active_zones")),
    ];
    known
        .iter()
        .try_for_each(|(key, text)| measurements.learn(*key, text))
}
