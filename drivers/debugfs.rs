// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Each block's wear, and the FTL's self-check, in `/sys/kernel/debug/flashbed/NAME`.

use crate::{
    device::Device,
    model::{flash::Flash, types::Block},
};
use kernel::{
    debugfs::{BinaryWriter, Dir, Scope, Writer},
    fmt,
    fs::file::Offset,
    prelude::*,
    str::Formatter,
    sync::Arc,
    uaccess::UserSliceWriter,
};

/// The lines of `wear` are all this long, so a read finds its blocks without the rest being made.
const LINE_BYTES: usize = 56;
/// A read returns at most this many, so that it ends soon whatever its size.
const LINES_PER_READ: u64 = 1024;

pub(crate) struct Wear(Arc<Device>);

impl Wear {
    fn format(&self, line: u64, out: &mut impl fmt::Write) -> fmt::Result {
        let mut row = |cells: [&dyn core::fmt::Display; 6]| {
            let [block, channel, package, die, plane, erases] = cells;
            writeln!(
                out,
                "{block:>13} {channel:>7} {package:>7} {die:>4} {plane:>5} {erases:>14}"
            )
        };
        let Some(block) = line.checked_sub(1).map(Block) else {
            return row([
                &"block", &"channel", &"package", &"die", &"plane", &"erases",
            ]);
        };
        let geometry = self.0.config.geometry();
        let plane = geometry.plane_of(block);
        let (channel, package) = (geometry.channel_of(plane), geometry.package_of(plane));
        let erases = self.0.inspect().flash().erases(block);
        row([
            &block.0,
            &channel,
            &package,
            &geometry.die_of(plane),
            &plane,
            &erases,
        ])
    }
}

impl BinaryWriter for Wear {
    fn write_to_slice(&self, writer: &mut UserSliceWriter, offset: &mut Offset) -> Result<usize> {
        let start = usize::try_from(*offset)?;
        let first = (start / LINE_BYTES) as u64;
        let end = (first + LINES_PER_READ).min(self.0.config.geometry().blocks() + 1);
        let mut written = 0;
        for line in first..end {
            if writer.is_empty() {
                break;
            }
            let mut text = [0; LINE_BYTES];
            self.format(line, &mut Formatter::new(&mut text))?;
            written += writer.write_slice_partial(&text, (start + written) % LINE_BYTES)?;
        }
        *offset += written as Offset;
        Ok(written)
    }
}

pub(crate) struct Check(Arc<Device>);

impl Writer for Check {
    fn write(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.inspect().check() {
            Ok(()) => writeln!(out, "ok"),
            Err(error) => writeln!(out, "{error}"),
        }
    }
}

/// The files of one device, which go when this is dropped.
pub(crate) type Files = Pin<KBox<Scope<(Wear, Check)>>>;

pub(crate) fn files(parent: &Dir, device: &Arc<Device>) -> Result<Files> {
    let data = (Wear(device.clone()), Check(device.clone()));
    let scope = parent.scope(data, &device.name, |(wear, check), dir| {
        dir.read_binary_file(c"wear", wear);
        dir.read_only_file(c"check", check);
    });
    KBox::pin_init(scope, GFP_KERNEL)
}
