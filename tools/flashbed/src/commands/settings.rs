// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed settings`.

use crate::output::{self, Format};
use anyhow::Result;
use flashbed_ftl::settings::Key;
use flashbed_harness::{
    settings::{self, Life},
    DriveSettings,
};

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
        // The table says it in the setting's row, and this object has only settings.
        settings::warn_of_ineffective(&given, &config, Life::Lasting);
        return output::json(&settings::to_json(config.settings()));
    }
    let row = |&key: &Key| {
        let matters = config.takes(key.topic());
        let is_in_vain = given.is_given(key) && config.no_effect(key).is_some();
        let remark = if matters && !is_in_vain {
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
