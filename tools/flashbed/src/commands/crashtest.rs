// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed crashtest` and `mark`.

use crate::output::{self, Format};
use anyhow::{ensure, Result};
use flashbed_harness::{crash::CrashTest, Device};
use std::ffi::OsString;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The device, as the workload is to find it
    name: String,

    #[command(flatten)]
    test: CrashTest,
}

#[derive(clap::Args)]
pub(crate) struct Mark {
    /// The device
    name: String,

    /// What the workload believes to be durable. Checks of later crashes get it in FLASHBED_MARK
    #[arg(allow_hyphen_values = true)]
    text: OsString,
}

pub(crate) fn crashtest(args: &Args, format: Format) -> Result<()> {
    let findings = args.test.run(&Device::find(&args.name)?)?;
    match format {
        Format::Json => output::json(&findings.to_json()),
        Format::Table => output::line(&findings),
    }?;
    ensure!(
        findings.failed == 0,
        "{} of {} states failed",
        findings.failed,
        findings.states
    );
    Ok(())
}

pub(crate) fn mark(args: &Mark) -> Result<()> {
    Device::find(&args.name)?.mark(args.text.as_encoded_bytes())
}
