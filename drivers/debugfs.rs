// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Each block's wear, and the FTL's self-check, in `/sys/kernel/debug/flashbed/NAME`.

use crate::{
    device::Device,
    model::{flash::Flash, types::Block},
    sys::debugfs::{Dir, Stream, Text},
};
use kernel::{fmt, prelude::*, str::Formatter, sync::Arc, uaccess::UserSliceWriter};

/// The lines of `wear` are all this long, so a read finds its blocks without the rest being made.
const LINE_BYTES: usize = 56;
/// A read returns at most this many, so that it ends soon whatever its size.
const LINES_PER_READ: u64 = 1024;

impl Device {
    fn format_wear(&self, line: u64, out: &mut impl fmt::Write) -> fmt::Result {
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
        let geometry = self.config.geometry();
        let plane = geometry.plane_of(block);
        let (channel, package) = (geometry.channel_of(plane), geometry.package_of(plane));
        let erases = self.inspect().flash().erases(block);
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

/// `wear`.
impl Stream for Device {
    fn read(&self, start: usize, writer: &mut UserSliceWriter) -> Result<usize> {
        let first = (start / LINE_BYTES) as u64;
        let end = (first + LINES_PER_READ).min(self.config.geometry().blocks() + 1);
        let mut written = 0;
        for line in first..end {
            if writer.is_empty() {
                break;
            }
            let mut text = [0; LINE_BYTES];
            self.format_wear(line, &mut Formatter::new(&mut text))?;
            written += writer.write_slice_partial(&text, (start + written) % LINE_BYTES)?;
        }
        Ok(written)
    }
}

/// `check`.
impl Text for Device {
    fn show(&self, print: &dyn Fn(fmt::Arguments<'_>)) {
        let verdict = self.inspect().check();
        match verdict {
            Ok(()) => print(format_args!("ok\n")),
            Err(error) => print(format_args!("{error}\n")),
        }
    }
}

/// The files of one device, which go when the folder is dropped.
pub(crate) fn folder(parent: &Arc<Dir>, device: &Arc<Device>) -> Dir<Device> {
    let folder = Dir::new(&device.name, Some(parent), device.clone());
    folder.add_stream(c"wear");
    folder.add_text(c"check");
    folder
}
