// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed dump`.

use crate::output::Format;
use anyhow::{ensure, Context, Result};
use flashbed_harness::{
    dump::{Dump, Table},
    files::{self, Uses},
    image,
    progress::say,
    Device,
};
use std::{
    io::{stdout, BufWriter, Write},
    path::{Path, PathBuf},
};

#[derive(clap::Args)]
#[command(
    after_help = "Without --map or --blocks, the blocks go to standard output, and with --json the map too."
)]
pub(crate) struct Args {
    /// The device, or an image by a path with a slash. A device first programs all that it buffers, as for `save`
    #[arg(required_unless_present = "image", conflicts_with = "image")]
    name: Option<String>,

    /// An image, in place of NAME
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,

    /// Write the place of each logical unit as CSV, to FILE or standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    map: Option<PathBuf>,

    /// Write each block's live pages and erases as CSV, to FILE or standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    blocks: Option<PathBuf>,

    /// Also list the blocks that were never programmed or erased
    #[arg(long)]
    all: bool,
}

/// `None` for standard output.
fn file(option: &Option<PathBuf>) -> Option<&Path> {
    option.as_deref().filter(|&path| path != Path::new("-"))
}

impl Args {
    /// Checks the outputs first, since reading a device flushes it.
    fn read(&self) -> Result<Dump> {
        let (map, blocks) = (file(&self.map), file(&self.blocks));
        let uses = Uses::default()
            .writes("--map", map)
            .writes("--blocks", blocks);
        let check = |uses: Uses| {
            uses.check()?;
            map.into_iter()
                .chain(blocks)
                .try_for_each(files::check_writable)
        };
        let name = self.name.as_deref().unwrap_or_default();
        if let Some(path) = self.image.as_deref().or(image::path_in(name)) {
            check(uses.reads("the image", [path]))?;
            return Dump::of_image(path);
        }
        let device = Device::find(name)?;
        check(uses.reads("the device", device.nodes()?))?;
        Dump::of_device(&device)
    }
}

pub(crate) fn dump(args: &Args, format: Format) -> Result<()> {
    let blocks = if args.all {
        Table::AllBlocks
    } else {
        Table::UsedBlocks
    };
    let asked = [(blocks, &args.blocks), (Table::Map, &args.map)];
    let asked = asked.into_iter().filter(|(_, option)| option.is_some());
    let mut tables = Vec::from_iter(asked.map(|(table, option)| (table, file(option))));
    ensure!(
        format == Format::Json || !matches!(tables[..], [(_, None), (_, None)]),
        "--map and --blocks are two tables, so give one of them a file, or use --json"
    );
    let dump = args.read()?;
    if args.map.is_some() {
        dump.check_map()?;
    }
    if tables.is_empty() {
        tables.push((blocks, None));
        let has_map = format == Format::Json && dump.check_map().is_ok();
        tables.extend(has_map.then_some((Table::Map, None)));
    }

    let mut notes = Vec::from_iter(tables.iter().flat_map(|&(table, _)| dump.notes(table)));
    notes.sort();
    notes.dedup();
    notes.iter().for_each(say);
    for together in tables.chunk_by(|(_, a), (_, b)| a == b) {
        let tables = Vec::from_iter(together.iter().map(|&(table, _)| table));
        let write = |out: &mut dyn Write| match format {
            Format::Json => dump.write_json(&tables, out),
            Format::Table => tables
                .iter()
                .try_for_each(|&table| dump.write_csv(table, out)),
        };
        match together[0].1 {
            Some(path) => files::write_file(path, write)?,
            None => {
                let mut out = BufWriter::new(stdout().lock());
                let written = write(&mut out).and_then(|()| Ok(out.flush()?));
                written.context("cannot write the output")?;
            }
        }
    }
    Ok(())
}
