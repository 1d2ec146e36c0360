// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Image files, which hold a drive's data, wear and settings.

use crate::{files, memory, signals, Device};
use anyhow::{anyhow, ensure, Context, Result};
use flashbed_client::{Emulator, KernelChannel};
use flashbed_ftl::{
    drive::{
        image::{self, ImageError, Saver, Source, MAX_CHUNK},
        Drive,
    },
    heap::{Heap, Unit},
    settings::{Config, Settings},
    stats::Stat,
    types::Nanos,
};
use std::{
    fs::File,
    io::{self, BufReader, Read},
    path::Path,
};

/// Reads a file, or a device that is being saved.
pub(crate) struct Reader(BufReader<Box<dyn Read>>);

impl Source for Reader {
    fn read(&mut self, out: &mut [u8]) -> Result<usize, i32> {
        self.0
            .read(out)
            .map_err(|error| error.raw_os_error().unwrap_or(libc::EIO))
    }
}

pub(crate) fn explain(path: &Path, error: ImageError) -> anyhow::Error {
    match error {
        ImageError::Io(errno) => anyhow!(
            "cannot read {}: {}",
            path.display(),
            io::Error::from_raw_os_error(errno)
        ),
        _ => anyhow!("{}: {error}", path.display()),
    }
}

/// `name` as an image, unless it is a device's.
pub fn path_in(name: &str) -> Option<&Path> {
    (name.contains('/') && !name.starts_with("/dev/")).then_some(Path::new(name))
}

pub(crate) fn reader(path: &Path) -> Result<Reader> {
    let cannot_read = || format!("cannot read {}", path.display());
    ensure!(
        path.metadata().with_context(cannot_read)?.is_file(),
        "{} is not a regular file",
        path.display()
    );
    let file = File::open(path).with_context(cannot_read)?;
    Ok(Reader(BufReader::new(Box::new(file))))
}

fn open(path: &Path) -> Result<image::Image<Heap<Unit>, Reader>> {
    image::Image::open(reader(path)?).map_err(|error| explain(path, error))
}

/// The drive of an image, behind channels.
pub fn emulate(path: &Path) -> Result<Emulator> {
    Emulator::from_source(reader(path)?).with_context(|| path.display().to_string())
}

/// The image's settings, with those that were `given` over them.
pub fn settings(path: &Path, given: &Settings) -> Result<Settings> {
    open(path)?
        .settings()
        .overridden_by(given)
        .with_context(|| path.display().to_string())
}

/// A simulated drive with the contents of an image. `config` is from [`settings`].
pub fn load(path: &Path, config: &Config) -> Result<Drive<Heap<Unit>>> {
    let (image, mut drive) = (open(path)?, memory::new_drive(config)?);
    ensure!(
        image.settings().overridden_by(config.settings()).is_ok(),
        "{} has changed while it was read",
        path.display()
    );
    image
        .load(&mut drive)
        .map(|()| drive)
        .map_err(|error| explain(path, error))
}

/// Writes the pieces that `next` gives, up to an empty one.
fn write(path: &Path, mut next: impl FnMut(&mut [u8]) -> Result<usize>) -> Result<()> {
    let mut piece = vec![0; MAX_CHUNK];
    files::write_file(path, |file| {
        while let len @ 1.. = next(&mut piece)? {
            signals::check()?;
            file.write_all(&piece[..len])?;
        }
        Ok(())
    })
}

/// Writes a simulated drive, as it is at the time `now`.
pub fn store(path: &Path, drive: &mut Drive<Heap<Unit>>, now: Nanos) -> Result<()> {
    let mut saver = Saver::new(drive, now)?;
    write(path, |piece| Ok(saver.next(drive, piece)?))
}

/// The image of a kernel device. Each read needs room for [`MAX_CHUNK`].
struct Export {
    channel: KernelChannel,
    is_at_start: bool,
}

impl Export {
    fn of(device: &Device) -> Result<Self> {
        ensure!(
            device.stats()?.get(Stat::PowerOn) != 0,
            "{0} has no power; run `flashbed power-on {0}` first",
            device.name
        );
        // The fsync takes in what waits in the page cache.
        let node = device.open(false, 0)?;
        node.sync_all()
            .with_context(|| format!("cannot flush {}", device.name))?;
        Ok(Self {
            channel: device.channel(false)?,
            is_at_start: true,
        })
    }
}

impl Read for Export {
    fn read(&mut self, piece: &mut [u8]) -> io::Result<usize> {
        self.channel
            .save(piece, std::mem::take(&mut self.is_at_start))
    }
}

fn explain_export(device: &Device, error: io::Error) -> anyhow::Error {
    match error.raw_os_error() {
        Some(libc::EAGAIN | libc::EBADF) => anyhow!(
            "{} was written to while it was being saved; unmount or freeze it first",
            device.name
        ),
        _ => anyhow!("reading {} failed: {error}", device.name),
    }
}

/// An image whose settings have been read, and what puts the errors of the rest into words.
pub(crate) struct Saved<'a> {
    pub(crate) image: image::Image<Heap<Unit>, Reader>,
    pub(crate) explain: Box<dyn Fn(ImageError) -> anyhow::Error + 'a>,
}

impl<'a> Saved<'a> {
    pub(crate) fn of_file(path: &'a Path) -> Result<Self> {
        let explain = Box::new(|error| explain(path, error));
        open(path).map(|image| Self { image, explain })
    }

    /// The image that [`save`] would write.
    pub(crate) fn of_device(device: &'a Device) -> Result<Self> {
        let explain = Box::new(|error| match error {
            ImageError::Io(errno) => explain_export(device, io::Error::from_raw_os_error(errno)),
            _ => explain(&device.node(), error),
        });
        // A `BufReader` never asks for less than its capacity.
        let export = Box::new(Export::of(device)?);
        let reader = Reader(BufReader::with_capacity(MAX_CHUNK, export));
        let image = image::Image::open(reader).map_err(&explain)?;
        Ok(Self { image, explain })
    }
}

/// Writes a kernel device, which nothing may write to meanwhile.
pub fn save(device: &Device, path: &Path) -> Result<()> {
    files::Uses::default()
        .reads("the device", device.nodes()?)
        .writes("the image", [path])
        .check()?;
    let mut export = Export::of(device)?;
    signals::catch()?;
    write(path, |piece| {
        export
            .read(piece)
            .map_err(|error| explain_export(device, error))
    })
}
