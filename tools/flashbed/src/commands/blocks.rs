// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed export` and `import`.

use anyhow::{ensure, Result};
use flashbed_harness::{
    blocks::Blocks,
    files::{self, Uses},
    image,
    settings::{self, Life},
    Device, DriveSettings,
};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(crate) struct Export {
    /// An image, or a device that nothing writes to meanwhile
    source: String,

    /// The plain file, which is sparse. An earlier one is replaced only once the new one is whole
    file: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct Import {
    /// A plain file, such as mkfs makes, or a block device. Its size is the default capacity
    file: PathBuf,

    /// The new image
    image: PathBuf,

    #[command(flatten)]
    settings: DriveSettings,
}

pub(crate) fn export(args: &Export) -> Result<()> {
    let uses = Uses::default().writes("the plain file", [&args.file]);
    // No device has a dot in its name.
    let path =
        image::path_in(&args.source).or(args.source.contains('.').then(|| Path::new(&args.source)));
    files::check_writable(&args.file)?;
    let mut blocks = match path {
        Some(path) => uses
            .reads("the image", [path])
            .check()
            .and_then(|()| Blocks::of_image(path)),
        None => Blocks::of_device(&Device::find(&args.source)?),
    }?;
    blocks.export(&args.file)
}

pub(crate) fn import(args: &Import) -> Result<()> {
    ensure!(
        args.image.symlink_metadata().is_err(),
        "{} exists already; choose another name",
        args.image.display()
    );
    files::check_writable(&args.image)?;
    let given = args.settings.given()?;
    let mut blocks = Blocks::import(&args.file, &given)?;
    settings::warn_of_ineffective(&given, blocks.config(), Life::Lasting);
    blocks.save(&args.image)
}
