// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's reports, from `--output-format=json` or `json+`.

mod job;
mod options;
mod reports;
mod run;

pub(super) use reports::is_json;

use super::Reading;
use anyhow::{bail, Context, Result};
use flashbed_ftl::settings::Key;
use job::Job;
use options::Options;
use reports::Entry;

/// The most reasons in the message about a file without a usable job.
const MAX_REASONS: usize = 5;

pub(super) fn read(name: &str, text: &str, reading: &mut Reading) -> Result<()> {
    let mut reasons = Vec::new();
    for report in reports::parse(name, text)? {
        for entries in run::runs(&report.entries) {
            let place = format!("{name}:{}: job {:?}", report.line, entries[0].name());
            let jobs = entries.iter().map(|entry| Job::new(entry));
            let mut doubts = Vec::new();
            let points = jobs
                .collect::<Result<Vec<_>>>()
                .and_then(|jobs| run::points(jobs, &mut doubts));
            match points {
                Ok(points) => {
                    doubts.iter().for_each(|doubt| reading.warn(&place, doubt));
                    for point in points {
                        reading.add(&place, point).with_context(|| place.clone())?;
                    }
                    take_zones(&entries[0].options, reading).with_context(|| place.clone())?;
                }
                Err(why) => {
                    reading.warn(&place, format!("left out: {why:#}"));
                    reasons.push(format!("{place}: {why:#}"));
                }
            }
        }
    }
    if reading.measurements.points.is_empty() {
        reasons.truncate(MAX_REASONS);
        reasons.insert(0, format!("{name} has no job that measures a drive"));
        bail!("{}", reasons.join("\n"));
    }
    Ok(())
}

fn take_zones(options: &Options, reading: &mut Reading) -> Result<()> {
    if !options.is_zoned() {
        return Ok(());
    }
    let measurements = &mut reading.measurements;
    measurements.learn(Key::Ftl, "zoned")?;
    for (option, key) in [
        ("zonesize", Key::ZoneSize),
        ("zonecapacity", Key::ZoneCapacity),
    ] {
        if let Some(bytes) = options.size(option, 0).ok().flatten() {
            measurements.learn(key, &format!("{bytes}B"))?;
        }
    }
    Ok(())
}
