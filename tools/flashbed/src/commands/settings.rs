// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed settings`.

use crate::output::{self, Format};
use anyhow::Result;
use flashbed_ftl::settings::Key;
use flashbed_harness::{settings, DriveSettings};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Also show those that have no effect on this drive, as --json does
    #[arg(long)]
    all: bool,

    #[command(flatten)]
    drive: DriveSettings,
}

pub(crate) fn show(args: &Args, format: Format) -> Result<()> {
    let given = args.drive.given()?;
    let config = settings::resolve(&given)?;
    if format == Format::Json {
        return output::json(&settings::to_json(config.settings()));
    }
    let row = |&key: &Key| {
        let matters = config.takes(key.topic());
        let remark = if matters {
            ""
        } else {
            "No effect on this drive. "
        };
        let (value, meaning) = (
            config.settings().value(key).to_string(),
            format!("{remark}{}", key.meaning()),
        );
        (matters || args.all || given.is_given(key))
            .then(|| (key.topic(), vec![key.name().into(), value, meaning]))
    };
    output::by_topic(&Vec::from_iter(Key::ALL.iter().filter_map(row)))
}
