// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A crash log in the format of Linux's dm-log-writes, which xfstests' `replay-log` reads.
//!
//! A superblock of one sector is followed by the entries. Each has a sector of its own, and then its data.

use super::for_each_entry;
use crate::{blocks::Blocks, files};
use anyhow::{bail, Result};
use flashbed_client::{
    abi::{FLASHBED_BARRIER, FLASHBED_MAX_DATA},
    KernelChannel,
};
use flashbed_ftl::{
    drive::{commands::Spec, crash::Kind, Extent},
    settings::{Config, Key},
};
use std::{
    fs::File,
    io::{BufWriter, Write},
    os::unix::fs::FileExt,
    path::Path,
};

const MAGIC: u64 = 0x6a_7366_7773_6872;
const VERSION: u64 = 1;
const FLUSH: u64 = 1 << 0;
const FUA: u64 = 1 << 1;
const DISCARD: u64 = 1 << 2;
const MARK: u64 = 1 << 3;
const NOWHERE: Extent = Extent { offset: 0, len: 0 };

struct Writer<'a> {
    out: BufWriter<&'a File>,
    sector_bytes: u64,
    entries: u64,
}

impl Writer<'_> {
    /// A sector with four words, and then as much of `text` as leaves a NUL.
    fn sector(&self, words: [u64; 4], text: &[u8]) -> Vec<u8> {
        let mut sector = [&words.map(u64::to_le_bytes).concat(), text].concat();
        sector.truncate(self.sector_bytes as usize - 1);
        sector.resize(self.sector_bytes as usize, 0);
        sector
    }

    fn entry(&mut self, flags: u64, extent: Extent, data: &[u8]) -> Result<()> {
        let (text, data) = if flags == MARK {
            (data, &[][..])
        } else {
            (&[][..], data)
        };
        let text_len = (text.len() as u64).min(self.sector_bytes - 33);
        let words = [
            extent.offset / self.sector_bytes,
            extent.len / self.sector_bytes,
            flags,
            text_len,
        ];
        self.entries += 1;
        self.out.write_all(&self.sector(words, text))?;
        Ok(self.out.write_all(data)?)
    }
}

/// Writes the log of `channel`, after the blocks that the drive held at its `start`.
pub(super) fn write(
    path: &Path,
    channel: &KernelChannel,
    config: &Config,
    start: &mut Blocks,
) -> Result<()> {
    files::write_regular(path, |file| {
        let mut log = Writer {
            out: BufWriter::new(file),
            sector_bytes: config.logical_block_size(),
            entries: 0,
        };
        log.out.write_all(&log.sector([0; 4], &[]))?;
        start.for_each(|offset, data| {
            log.entry(
                0,
                Extent {
                    offset,
                    len: data.len() as u64,
                },
                data,
            )
        })?;
        log.entry(FLUSH, NOWHERE, &[])?;
        log.entry(MARK, NOWHERE, b"start")?;

        let zeros = vec![0; FLASHBED_MAX_DATA as usize];
        let zone = |index| {
            config.zones().map_or(NOWHERE, |zones| Extent {
                offset: index * zones.size,
                len: zones.size_of(index),
            })
        };
        let zone_size = config.zones().map_or(1, |zones| zones.size);
        for_each_entry(channel, |logged, data| {
            match logged.kind {
            Kind::Write => log.entry(0, logged.extent, data),
            Kind::WriteThrough | Kind::AtomicWrite => log.entry(FUA, logged.extent, data),
            Kind::Discard => log.entry(DISCARD, logged.extent, &[]),
            // A discard need not leave zeros on the device that it is replayed to.
            Kind::WriteZeroes => (0..logged.extent.len).step_by(zeros.len()).try_for_each(|at| {
                let len = (logged.extent.len - at).min(zeros.len() as u64);
                log.entry(0, Extent { offset: logged.extent.offset + at, len }, &zeros[..len as usize])
            }),
            Kind::Flush => log.entry(FLUSH, NOWHERE, &[]),
            Kind::Mark => log.entry(MARK, NOWHERE, data),
            Kind::ZoneReset => log.entry(DISCARD, zone(logged.extent.offset / zone_size), &[]),
            Kind::ZoneResetAll => {
                let offset = config.settings().get(Key::ZoneNrConv) * zone_size;
                log.entry(DISCARD, Extent { offset, len: config.capacity().saturating_sub(offset) }, &[])
            }
            Kind::ZoneFinish => Ok(()),
            _ if logged.subtype == FLASHBED_BARRIER => Ok(()),
            _ => bail!(
                "the format of dm-log-writes has no place for the workload's `{}` command; leave out --log-writes",
                Spec::numbered(logged.subtype).map_or("?", |spec| spec.name)
            ),
        }
        })?;
        log.entry(MARK, NOWHERE, b"dm-log-writes-end")?;
        log.out.flush()?;
        Ok(file.write_all_at(
            &log.sector([MAGIC, VERSION, log.entries, log.sector_bytes], &[]),
            0,
        )?)
    })
}
