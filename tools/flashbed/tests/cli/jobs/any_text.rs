// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What holds for any text that is taken for a job file. The fuzzer checks the same.

use flashbed_ftl::stats::Stat;
use flashbed_harness::{Drives, JobFile, Preparation};

/// Ends each section, since a valid job may ask for any amount of work.
const LIMITS: &str = "runtime=5ms\nramp_time=0\niodepth=8\n";
const MAX_SIMULATED_BYTES: usize = 2000;

/// Whether `bytes` are simulated, in which case the figures of the jobs add up to the drive's.
pub(crate) fn is_simulated(bytes: &[u8]) -> bool {
    if JobFile::parse("any.fio", bytes).is_err() || bytes.len() > MAX_SIMULATED_BYTES {
        return false;
    }
    let (mut limited, mut is_in_section) = (String::new(), false);
    for line in flashbed_harness::text::decode(bytes).lines() {
        if line.trim_start().starts_with('[') && std::mem::replace(&mut is_in_section, true) {
            limited += LIMITS;
        }
        limited += &format!("{line}\n");
    }
    limited += LIMITS;

    let mut drives = Drives::default();
    drives.settings.capacity = Some("4MiB".into());
    let settings = [
        "planes=2",
        "pages_per_block=16",
        "controller_read_us=50",
        "controller_write_us=50",
    ];
    drives.settings.set = settings.map(String::from).into();
    let file = JobFile::parse("any.fio", limited.as_bytes());
    let Ok(simulated) =
        file.and_then(|file| file.simulate(&drives, Preparation::default(), |_| {}))
    else {
        return false;
    };
    let (report, jobs) = (&simulated.reports[0], &simulated.jobs[0]);
    if !limited.to_lowercase().contains("stats") {
        let read: u64 = jobs.iter().map(|job| job.reads.bytes).sum();
        let written: u64 = jobs.iter().map(|job| job.writes.bytes).sum();
        assert_eq!(read, report.get(Stat::HostBytesRead), "{limited}");
        assert_eq!(written, report.get(Stat::HostBytesWritten), "{limited}");
    }
    assert!(
        jobs.iter()
            .all(|job| job.start + job.elapsed <= report.elapsed),
        "{limited}"
    );
    true
}
