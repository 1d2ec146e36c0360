// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The counters and settings in `/sys/block/NAME/flashbed`.

use crate::{
    device::Device,
    model::{latency::Bucket, settings::Key, stats::Stat},
    sys::sysfs::{Access, File, Folder},
};
use kernel::{fmt, prelude::*, str::kstrtobool_bytes, sync::Arc};

#[derive(Clone, Copy)]
enum Contents {
    One(Stat),
    /// Every figure, from one moment.
    Stats,
    Settings,
    Reset,
    ReadLatencies,
    WriteLatencies,
}

pub(crate) struct Entry {
    device: Arc<Device>,
    contents: Contents,
}

pub(crate) fn folder(device: &Arc<Device>) -> Result<Folder<Entry>> {
    let others = [
        ("stats", Contents::Stats),
        ("settings", Contents::Settings),
        ("reset", Contents::Reset),
        ("read_latencies", Contents::ReadLatencies),
        ("write_latencies", Contents::WriteLatencies),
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
            Contents::One(_) | Contents::Stats | Contents::Settings => Access::Show,
            Contents::Reset => Access::Store,
            Contents::ReadLatencies | Contents::WriteLatencies => Access::Binary,
        }
    }

    fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let settings = self.device.config.settings();
        match self.contents {
            Contents::One(stat) => writeln!(out, "{}", self.device.inspect().stats().get(stat)),
            Contents::Stats => write!(out, "{}", self.device.inspect().stats()),
            _ => Key::ALL
                .iter()
                .try_for_each(|&key| writeln!(out, "{} {}", key.name(), settings.value(key))),
        }
    }

    fn store(&self, text: &[u8]) -> Result {
        if kstrtobool_bytes(text)? {
            self.device.inspect().reset_stats();
        }
        Ok(())
    }

    fn read(&self, offset: usize, out: &mut [u8]) -> usize {
        let drive = self.device.inspect();
        let buckets = match self.contents {
            Contents::ReadLatencies => drive.read_latencies(),
            _ => drive.write_latencies(),
        };
        let buckets = buckets.iter().skip(offset / Bucket::BYTES);
        let bytes = buckets
            .flat_map(|bucket| bucket.to_bytes())
            .skip(offset % Bucket::BYTES);
        // End between buckets, so that the next read does not get half of a changed one.
        let torn = (offset % Bucket::BYTES + out.len()) % Bucket::BYTES;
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
}
