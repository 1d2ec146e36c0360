// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The counters, settings and controls in the folder `flashbed` of a device's disk.

use crate::{
    device::Device,
    job::errno,
    model::{drive::Control, latency::Bucket, settings::Key, stats::Stat},
    sys::{
        block::Punctuality,
        sysfs::{Access, File, Folder},
    },
};
use core::ops::RangeInclusive;
use kernel::{
    fmt,
    prelude::*,
    str::{kstrtobool_bytes, Formatter},
    sync::Arc,
};

#[derive(Clone, Copy)]
enum Contents {
    One(Stat),
    /// Every figure, from one moment.
    Stats,
    Settings,
    Name,
    Reset,
    Control,
    Mark,
    Spots,
    Streams,
    ReadLatencies,
    WriteLatencies,
    History,
    WearMap,
    Lateness,
    Lead,
    Claims,
}

pub(crate) struct Entry {
    device: Arc<Device>,
    contents: Contents,
}

pub(crate) fn folder(device: &Arc<Device>) -> Result<Folder<Entry>> {
    let others = [
        ("stats", Contents::Stats),
        ("settings", Contents::Settings),
        ("name", Contents::Name),
        ("reset", Contents::Reset),
        ("control", Contents::Control),
        ("mark", Contents::Mark),
        ("spots", Contents::Spots),
        ("streams", Contents::Streams),
        ("read_latencies", Contents::ReadLatencies),
        ("write_latencies", Contents::WriteLatencies),
        ("history", Contents::History),
        ("wear_map", Contents::WearMap),
        ("lateness", Contents::Lateness),
        ("lead_ns", Contents::Lead),
        ("claimed_subtypes", Contents::Claims),
    ];
    let files = Stat::ALL
        .iter()
        .map(|&stat| (stat.name(), Contents::One(stat)));
    let files = Iterator::chain(files, others);
    let entry = |contents| Entry {
        device: device.clone(),
        contents,
    };
    Folder::new(
        c"flashbed",
        files.map(|(name, contents)| (name, entry(contents))),
    )
}

impl File for Entry {
    fn access(&self) -> Access {
        match self.contents {
            Contents::One(_)
            | Contents::Stats
            | Contents::Settings
            | Contents::Name
            | Contents::Spots
            | Contents::Streams
            | Contents::Lateness => Access::Show,
            Contents::Reset | Contents::Control | Contents::Mark => Access::Store,
            Contents::Lead => Access::ShowAndStore,
            _ => Access::Binary,
        }
    }

    fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let drive = self.device.inspect();
        match self.contents {
            Contents::One(stat) => writeln!(out, "{}", drive.stats().get(stat)),
            Contents::Stats => write!(out, "{}", drive.stats()),
            Contents::Name => writeln!(out, "{}", self.device.name.to_str().unwrap_or_default()),
            Contents::Lateness => write!(out, "{}", self.device.punctuality),
            Contents::Lead => writeln!(out, "{}", self.device.punctuality.lead()),
            Contents::Streams => {
                (0..)
                    .zip(drive.flash().streams())
                    .try_for_each(|(stream, bytes)| {
                        writeln!(out, "{stream} {} {}", bytes.written, bytes.programmed)
                    })
            }
            Contents::Spots => {
                let ranges = drive.bad_ranges().map(Control::AddBadRange);
                Iterator::chain(drive.spots().map(Control::Spoil), ranges)
                    .try_for_each(|fault| writeln!(out, "{fault}"))
            }
            _ => Key::ALL.iter().try_for_each(|&key| {
                writeln!(
                    out,
                    "{} {}",
                    key.name(),
                    drive.config().settings().value(key)
                )
            }),
        }
    }

    fn store(&self, text: &[u8]) -> Result {
        if let Contents::Control = self.contents {
            let control = core::str::from_utf8(text).ok().and_then(Control::parse);
            // Only a format may change that, since the NVMe core then asks for the new size.
            let control = control.filter(|control| !matches!(control, Control::SectorSize(_)));
            return Ok(self.device.control(control.ok_or(EINVAL)?)?);
        }
        if let Contents::Mark = self.contents {
            let text = text.strip_suffix(b"\n").unwrap_or(text);
            return self.device.inspect().mark(text).map_err(errno);
        }
        if let Contents::Lead = self.contents {
            let lead = core::str::from_utf8(text)
                .ok()
                .and_then(|text| text.trim().parse().ok())
                .ok_or(EINVAL)?;
            return (lead <= Punctuality::MAX_LEAD)
                .then(|| self.device.punctuality.set_lead(lead))
                .ok_or(ERANGE);
        }
        if kstrtobool_bytes(text)? {
            self.device.punctuality.reset();
            self.device.inspect().reset_stats();
        }
        Ok(())
    }

    fn read(&self, offset: usize, out: &mut [u8]) -> usize {
        if let Contents::Claims = self.contents {
            return copy_items(
                self.device.handlers.lock().claims(),
                claim_line,
                offset,
                out,
            );
        }
        let drive = self.device.inspect();
        let words = |words: &[u64], out: &mut [u8]| {
            copy_items(words.iter(), |word| word.to_le_bytes(), offset, out)
        };
        match self.contents {
            Contents::History => words(drive.history(), out),
            Contents::WearMap => words(drive.flash().wear_map(), out),
            Contents::ReadLatencies => copy_items(
                drive.read_latencies().iter().copied(),
                Bucket::to_bytes,
                offset,
                out,
            ),
            _ => copy_items(
                drive.write_latencies().iter().copied(),
                Bucket::to_bytes,
                offset,
                out,
            ),
        }
    }
}

/// There can be more of these than a page holds. All are of one length, since a sub-type has 16 bits.
fn claim_line(subtypes: RangeInclusive<u32>) -> [u8; 14] {
    let (mut line, (first, last)) = ([0; 14], subtypes.into_inner());
    // It cannot fail: the line fits.
    let _ = fmt::Write::write_fmt(
        &mut Formatter::new(&mut line),
        format_args!("{first:#06x} {last:#06x}\n"),
    );
    line
}

/// Fills `out` from `offset` on in the bytes of `items`, and returns how many that gave.
fn copy_items<T, const BYTES: usize>(
    items: impl Iterator<Item = T>,
    to_bytes: fn(T) -> [u8; BYTES],
    offset: usize,
    out: &mut [u8],
) -> usize {
    let bytes = items
        .skip(offset / BYTES)
        .flat_map(to_bytes)
        .skip(offset % BYTES);
    // End between items, so that the next read does not get half of a changed one.
    let torn = (offset % BYTES + out.len()) % BYTES;
    let len = if torn < out.len() {
        out.len() - torn
    } else {
        out.len()
    };
    out.iter_mut()
        .zip(bytes)
        .take(len)
        .map(|(slot, byte)| *slot = byte)
        .count()
}
