// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The logical blocks of an image as a plain file, which `e2fsck`, `debugfs` and loop devices take.

use crate::{
    files,
    image::{self, Saved},
    memory,
    progress::{say, Progress},
    settings, signals, text, Device,
};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::{Command, Condition, Drive, Extent, HostData, Span},
    ftls::Interface,
    heap::{Heap, Unit},
    settings::{Config, Key, Settings},
    types::Nanos,
};
use std::{
    collections::BTreeSet,
    fs::File,
    io::{Seek, SeekFrom},
    os::{
        fd::AsRawFd,
        unix::fs::{FileExt, FileTypeExt},
    },
    path::Path,
};

/// The data of a request of one unit. `None` is zeros.
struct OneUnit(Option<Unit>);

impl HostData<Unit> for OneUnit {
    fn supply(&mut self, _: &Span, _: Option<&Unit>) -> flashbed_ftl::error::Result<Option<Unit>> {
        Ok(self.0.take())
    }

    fn accept(&mut self, _: &Span, unit: Option<Unit>) {
        self.0 = unit;
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

fn require_blocks(config: &Config) -> Result<()> {
    let (settings, ftl) = (config.settings(), config.settings().value(Key::Ftl));
    ensure!(
        config.interface().has_blocks(),
        "ftl={ftl} has no logical blocks"
    );
    ensure!(
        settings.get(Key::StoreData) != 0,
        "a drive with store_data=0 keeps no data"
    );
    Ok(())
}

/// A drive's logical blocks.
pub struct Blocks {
    drive: Drive<Heap<Unit>>,
    now: Nanos,
}

impl Blocks {
    /// Reads an image file.
    pub fn of_image(path: &Path) -> Result<Self> {
        Self::read(Saved::of_file(path)?)
    }

    /// Reads a device as [`image::save`] does.
    pub fn of_device(device: &Device) -> Result<Self> {
        Self::read(Saved::of_device(device)?)
    }

    fn read(Saved { image, explain }: Saved<'_>) -> Result<Self> {
        let mut settings = image.settings().clone();
        for key in [Key::ReadFailuresPpm, Key::BitFlipsPpm] {
            settings::set(&mut settings, key, "0")?;
        }
        let config = settings::resolve(&settings)?;
        require_blocks(&config)?;
        let mut drive = memory::new_drive(&config)?;
        image.load(&mut drive).map_err(explain)?;
        Ok(Self {
            drive,
            now: Nanos(0),
        })
    }

    fn unit_bytes(&self) -> u64 {
        self.drive.config().geometry().unit_bytes
    }

    fn send(
        &mut self,
        command: fn(Extent) -> Command,
        offset: u64,
        unit: Option<Unit>,
    ) -> Result<Option<Unit>> {
        let (mut data, len) = (OneUnit(unit), self.unit_bytes());
        let done = self
            .drive
            .submit(command(Extent { offset, len }), &mut data, self.now);
        self.now = done.with_context(|| format!("at byte {offset} of the drive"))?;
        Ok(data.0)
    }

    /// Calls `visit` with the offset and the data of each unit that is not zero, in their order.
    pub(crate) fn for_each(
        &mut self,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (config, unit_bytes) = (self.drive.config(), self.unit_bytes());
        let (count, units): (u64, Box<dyn Iterator<Item = u64>>) = match config.interface() {
            // It has no map to go by.
            Interface::KeyValue => (config.units(), Box::new(0..config.units())),
            _ => {
                let mapped = self.drive.mapped_units().map(|(unit, _)| unit);
                let units = mapped.chain(self.drive.waiting_units()).map(|unit| unit.0);
                let units = BTreeSet::from_iter(units.filter(|&unit| unit < config.units()));
                (units.len() as u64, Box::new(units.into_iter()))
            }
        };
        let mut progress = Progress::new("reading", count);
        for offset in units.map(|unit| unit * unit_bytes) {
            progress.step()?;
            if let Some(Unit(bytes)) = self
                .send(Command::Read, offset, None)?
                .filter(|unit| !is_zero(&unit.0))
            {
                visit(offset, &bytes)?;
            }
        }
        Ok(())
    }

    /// Writes them to a sparse file of the drive's capacity.
    pub fn export(&mut self, path: &Path) -> Result<()> {
        let config = self.drive.config();
        let (capacity, ftl) = (config.block_bytes(), config.settings().value(Key::Ftl));
        if matches!(
            config.interface(),
            Interface::Nameless | Interface::Fsdv | Interface::KeyValue
        ) {
            say(format_args!("warning: the file has only the logical blocks, and not what else ftl={ftl} may hold"));
        }
        signals::catch()?;
        files::write_regular(path, |file| {
            file.set_len(capacity)?;
            self.for_each(|offset, bytes| Ok(file.write_all_at(bytes, offset)?))
        })
    }

    /// A new drive with the contents of the plain file or block device at `path`. Unless its capacity is `given`, it is that size.
    pub fn import(path: &Path, given: &Settings) -> Result<Self> {
        let cannot_read = || format!("cannot read {}", path.display());
        let kind = path.metadata().with_context(cannot_read)?.file_type();
        ensure!(
            kind.is_file() || kind.is_block_device(),
            "{} is neither a regular file nor a block device",
            path.display()
        );
        let mut file = File::open(path).with_context(cannot_read)?;
        let size = file.seek(SeekFrom::End(0)).with_context(cannot_read)?;
        ensure!(size > 0, "{} is empty", path.display());
        ensure!(
            Saved::of_file(path).is_err(),
            "{} is an image already, and not a plain file; `flashbed create --image` copies one",
            path.display()
        );
        let config = config_for(size, given)?;
        require_blocks(&config)?;
        ensure!(
            size <= config.capacity(),
            "{} has {}, and the drive only {}; raise --capacity, or leave it out",
            path.display(),
            text::bytes(size),
            text::bytes(config.capacity())
        );
        let mut blocks = Self {
            drive: memory::new_drive(&config)?,
            now: Nanos(0),
        };
        signals::catch()?;
        blocks
            .fill(&file, size)
            .with_context(|| format!("cannot import {}", path.display()))?;
        Ok(blocks)
    }

    /// Zeros stay unwritten, except before other data in a sequential zone.
    fn fill(&mut self, file: &File, size: u64) -> Result<()> {
        let (unit_bytes, mut offset) = (self.unit_bytes(), 0);
        let mut progress = Progress::new("importing", size);
        while let Some(data) = next_data(file, offset).filter(|&data| data < size) {
            let start = data - data % unit_bytes;
            let mut chunk = vec![0; (size - start).min(1 << 20) as usize];
            file.read_exact_at(&mut chunk, start)?;
            chunk.resize(chunk.len().next_multiple_of(unit_bytes as usize), 0);
            let units = (start..)
                .step_by(unit_bytes as usize)
                .zip(chunk.chunks(unit_bytes as usize));
            for (at, bytes) in units.filter(|(_, bytes)| !is_zero(bytes)) {
                let zone = self
                    .drive
                    .zone_with(at)
                    .filter(|zone| zone.condition != Condition::Conventional);
                for gap in
                    (zone.map_or(at, |zone| zone.write_pointer)..at).step_by(unit_bytes as usize)
                {
                    self.send(Command::Write, gap, None)?;
                }
                self.send(Command::Write, at, Some(Unit(bytes.into())))?;
            }
            let end = start + chunk.len() as u64;
            progress.advance(end - std::mem::replace(&mut offset, end))?;
        }
        Ok(())
    }

    /// What the drive was made with.
    pub fn config(&self) -> &Config {
        self.drive.config()
    }

    /// Writes the drive as an image.
    pub fn save(&mut self, path: &Path) -> Result<()> {
        image::store(path, &mut self.drive, self.now)
    }
}

/// A drive of the `given` settings, which if they have no capacity holds `size` bytes and little more.
fn config_for(size: u64, given: &Settings) -> Result<Config> {
    let with_capacity = |multiple: u64| {
        let mut settings = given.clone();
        if !given.is_given(Key::Capacity) {
            settings::set(
                &mut settings,
                Key::Capacity,
                &size.next_multiple_of(multiple).to_string(),
            )?;
        }
        settings::resolve_new(&settings)
    };
    with_capacity(4096).or_else(|_| with_capacity(1 << 20))
}

/// The first byte from `offset` on that is in no hole.
fn next_data(file: &File, offset: u64) -> Option<u64> {
    // SAFETY: It takes no memory.
    let found = unsafe { libc::lseek(file.as_raw_fd(), offset as libc::off_t, libc::SEEK_DATA) };
    let is_past_the_last =
        found < 0 && std::io::Error::last_os_error().raw_os_error() == Some(libc::ENXIO);
    (!is_past_the_last).then(|| found.try_into().unwrap_or(offset))
}
