// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The library, as a Rust program uses it.

use anyhow::Result;
use flashbed_ftl::{
    drive::{Command, Extent},
    stats::Stat,
};
use flashbed_harness::{
    settings,
    target::{Data, Plan},
    Distribution, DriveSettings, Replay, Run,
};

fn small() -> DriveSettings {
    DriveSettings {
        capacity: Some("64MiB".into()),
        ..DriveSettings::default()
    }
}

#[test]
#[cfg(feature = "clap")]
fn the_defaults_are_those_of_the_command_line() {
    use clap::Parser;
    let replay = Replay {
        trace: "t.csv".into(),
        ..Replay::default()
    };
    let (run, parsed) = (
        Run::parse_from(["run"]),
        Replay::parse_from(["replay", "t.csv"]),
    );
    assert_eq!(format!("{run:?}"), format!("{:?}", Run::default()));
    assert_eq!(format!("{parsed:?}"), format!("{replay:?}"));
}

#[test]
fn a_replay_gives_a_report_for_each_ftl() -> Result<()> {
    let trace = tempfile::NamedTempFile::new()?;
    std::fs::write(&trace, "0,0,4096,W,0.0\n0,8,4096,W,0.1\n0,0,4096,R,0.2\n")?;
    let mut replay = Replay {
        trace: trace.path().into(),
        ..Replay::default()
    };
    replay.drives.settings.ftl = Some("page,hybrid".into());
    let mut told = Vec::new();
    let replayed = replay.replay(|note| told.push(note.to_owned()))?;
    assert_eq!(told, replayed.notes);
    let writes = replayed
        .reports
        .iter()
        .map(|report| (report.label(), report.get(Stat::HostWrites)));
    assert_eq!(
        Vec::from_iter(writes),
        [("page".into(), 2), ("hybrid".into(), 2)]
    );
    Ok(())
}

#[test]
fn a_target_takes_requests_of_ones_own() -> Result<()> {
    let config = settings::resolve(&small().given()?)?;
    let counted = Plan::simulated(&config).run(|target| {
        let extent = Extent {
            offset: 0,
            len: 8192,
        };
        target.submit(Command::WriteThrough(extent), Data::ANY)?;
        target.drain()?;
        target.counted()
    })?;
    assert_eq!(counted.stats.get(Stat::HostBytesWritten), 8192);
    Ok(())
}

#[test]
fn what_no_command_line_could_give_is_refused() {
    let refusal = |change: fn(&mut Run)| {
        let mut run = Run::default();
        run.drives.settings = small();
        change(&mut run);
        run.reports().err().unwrap().to_string()
    };
    assert!(refusal(|run| run.workload.iodepth = 0).contains("--iodepth"));
    assert!(
        refusal(|run| run.workload.random_distribution = Distribution::Zoned(vec![(50, 100)]))
            .contains("100%")
    );
    let mut replay = Replay::default();
    replay.playback.iodepth = Some(0);
    assert!(replay
        .replay(|_| ())
        .is_err_and(|error| error.to_string().contains("--iodepth")));
}
