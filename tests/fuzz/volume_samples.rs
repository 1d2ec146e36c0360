// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Writes the four drives that the target `volume` damages, as the images `0` to `3` in a folder.

#[allow(dead_code, reason = "only its samples are needed here")]
#[path = "../../tools/nwfs/tests/volume/forge.rs"]
mod forge;

use anyhow::Context;
use std::{env, fs::File, path::PathBuf};

fn main() -> anyhow::Result<()> {
    let folder = PathBuf::from(env::args_os().nth(1).context("name a folder")?);
    for choice in 0..4 {
        forge::chosen_sample(choice).save(File::create(folder.join(choice.to_string()))?)?;
    }
    Ok(())
}
