// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed calibrate`.

use crate::output::{self, Format};
use anyhow::{ensure, Result};
use flashbed_harness::{
    calibrate::{Fitted, Fitting, Origin, Quality},
    files,
    measured::{measure, Measurements, Measuring},
    progress::say,
    DriveSettings,
};
use std::{
    os::unix::fs::FileTypeExt,
    path::{Path, PathBuf},
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub(crate) struct Args {
    /// Measure this block device, which must not be in use. Without --destroy-data it is only read
    #[arg(long, value_name = "PATH", group = "source")]
    device: Option<PathBuf>,

    /// Measurements of one drive, as tables or fio's JSON
    #[arg(long, value_name = "TABLE", num_args = 1.., group = "source", conflicts_with = "measuring")]
    from: Vec<PathBuf>,

    /// The profile to write, for --profile
    #[arg(long, short, value_name = "PROFILE.toml")]
    output: PathBuf,

    /// Also write the measurements as one table, for --from
    #[arg(long, value_name = "FILE")]
    save_table: Option<PathBuf>,

    #[command(flatten)]
    measuring: Measuring,

    #[command(flatten)]
    fitting: Fitting,

    #[command(flatten)]
    drive: DriveSettings,
}

impl Args {
    /// Fails before the work, if an output cannot be written or would replace another file of this command.
    fn check_outputs(&self) -> Result<()> {
        let outputs = [
            ("--output", Some(&self.output)),
            ("--save-table", self.save_table.as_ref()),
        ];
        let mut uses = files::Uses::default()
            .reads("--from", &self.from)
            .reads("--profile", &self.drive.profile);
        for (flag, path) in outputs
            .into_iter()
            .filter_map(|(flag, path)| Some((flag, path?)))
        {
            let is_disk = path
                .metadata()
                .is_ok_and(|found| found.file_type().is_block_device());
            ensure!(
                !is_disk,
                "{flag} would write over the device {}",
                path.display()
            );
            files::check_writable(path)?;
            uses = uses.writes(flag, [path]);
        }
        uses.check()
    }
}

/// The tables at `paths`, as one.
fn read_all(paths: &[PathBuf]) -> Result<Measurements> {
    let mut all = Measurements::default();
    for path in paths {
        let table = Measurements::read(path)?;
        for (key, value) in table.known {
            let earlier = all.known(key);
            ensure!(
                earlier.is_none_or(|earlier| earlier == value),
                "{} has another {} than an earlier table; a profile is of one drive",
                path.display(),
                key.name()
            );
            all.known.extend(earlier.is_none().then_some((key, value)));
        }
        for note in table.notes {
            all.notes
                .extend((!all.notes.contains(&note)).then_some(note));
        }
        all.points.extend(table.points);
    }
    Ok(all)
}

fn print(fitted: &Fitted, profile: &Path) -> Result<()> {
    for (title, points) in [
        ("Fitted points:", &fitted.fitted),
        ("Points kept out of the fit:", &fitted.held_out),
    ] {
        if !points.points.is_empty() {
            output::line(title)?;
            output::table(points.table())?;
            output::line("")?;
        }
    }
    let keys = fitted
        .keys()
        .filter(|&key| fitted.origin(key) != Origin::Default);
    let rows = keys.map(|key| {
        let value = fitted.settings.value(key).to_string();
        vec![key.name().into(), value, fitted.origin(key).name().into()]
    });
    output::table_under(&["SETTING", "VALUE", "ORIGIN"], rows)?;
    output::line("")?;
    fitted.summary().into_iter().try_for_each(output::line)?;
    output::line(format_args!("Wrote {}.", profile.display()))
}

pub(crate) fn calibrate(args: &Args, format: Format) -> Result<()> {
    args.check_outputs()?;
    let given = args.drive.given()?;
    Fitting::check(&given)?;
    let measurements = match &args.device {
        Some(device) => measure(device, &args.measuring)?,
        None => read_all(&args.from)?,
    };
    if let Some(path) = &args.save_table {
        files::write_text(path, &measurements.to_table())?;
    }
    let fitted = args.fitting.fit(&given, &measurements)?;
    files::write_text(&args.output, &fitted.to_profile())?;
    match format {
        Format::Json => output::json(&fitted.to_json())?,
        Format::Table => print(&fitted, &args.output)?,
    }
    if fitted.quality() >= Quality::Unchecked {
        say(format_args!("warning: {}", fitted.verdict()));
    }
    Ok(())
}
