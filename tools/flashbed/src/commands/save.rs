// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed save`.

use anyhow::Result;
use flashbed_harness::{image, Device};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The device. It may be mounted, but nothing may write to it meanwhile
    name: String,

    /// The image. An earlier file is replaced only once the new one is whole
    file: PathBuf,
}

pub(crate) fn save(args: &Args) -> Result<()> {
    image::save(&Device::find(&args.name)?, &args.file)
}
