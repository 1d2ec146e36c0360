// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The module's devices, through configfs and sysfs.

use crate::{
    crash,
    disks::{Disks, NvmeNodes},
    lateness::Lateness,
    snapshot::{Latencies, Snapshot},
    text::number,
};
use anyhow::{anyhow, bail, ensure, Context, Error, Result};
use flashbed_client::{parse_settings, KernelChannel};
use flashbed_ftl::{
    drive::{crash::MAX_MARK, BadRange, Control, Spot},
    history::History,
    latency::Bucket,
    name::check_name,
    settings::{Key, Settings},
    stats::{Stat, Stats, StreamBytes},
};
use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    ops::RangeInclusive,
    os::{
        fd::AsRawFd,
        unix::fs::{MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
    thread::sleep,
    time::{Duration, Instant},
};

const CONFIGFS: &str = "/sys/kernel/config/flashbed";
/// How long to wait for udev, which opens a disk for a moment after each change.
pub(crate) const UDEV_TIMEOUT: Duration = Duration::from_secs(1);

/// A valid name. No device need have it.
#[derive(Clone)]
pub struct Device {
    /// Without `/dev/`.
    pub name: String,
}

/// Says what a refused access to `path` needs.
fn explain(error: io::Error, path: &Path) -> Error {
    match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("{} needs root", path.display()),
        _ => Error::new(error).context(path.display().to_string()),
    }
}

fn require_module() -> Result<()> {
    ensure!(
        Path::new("/sys/module/flashbed").exists(),
        "the flashbed module is not loaded; scripts/vm boots a VM that has it"
    );
    Ok(())
}

fn require_configfs() -> Result<()> {
    require_module()?;
    ensure!(
        Path::new(CONFIGFS).exists(),
        "configfs is not mounted; run: mount -t configfs none /sys/kernel/config"
    );
    Ok(())
}

impl Device {
    /// Takes `NAME` or `/dev/NAME`.
    pub fn named(name: &str) -> Result<Self> {
        let name = name.strip_prefix("/dev/").unwrap_or(name);
        check_name(name.as_bytes()).map_err(|rule| anyhow!("{name:?} is not valid; {rule}"))?;
        Ok(Self { name: name.into() })
    }

    /// The same, but the kernel's name of a device's NVMe namespace, such as `nvme0n1`, stands for that device.
    pub fn known_as(name: &str) -> Result<Self> {
        let device = Self::named(name)?;
        match Disks::system().owner(&device.name) {
            Some(name) if !device.folder().exists() => Self::named(&name),
            _ => Ok(device),
        }
    }

    /// The device that is [known by this name](Self::known_as), which must exist.
    pub fn find(name: &str) -> Result<Self> {
        let device = Self::known_as(name)?;
        require_module()?;
        ensure!(device.exists(), device.missing());
        Ok(device)
    }

    /// A channel to the device of this name, or to the partition of one.
    pub fn channel_to(name: &str, writes: bool) -> Result<KernelChannel> {
        let partition = Self {
            name: name.strip_prefix("/dev/").unwrap_or(name).into(),
        };
        if partition.is_partition() && partition.sysfs("../flashbed").exists() {
            return partition.channel(writes);
        }
        Self::find(name)?.channel(writes)
    }

    fn is_partition(&self) -> bool {
        let folder = Disks::system().sysfs.join(&self.name);
        !self.name.contains('/') && folder.join("partition").exists()
    }

    /// Its own node, and those of its partitions, by the kernel's names.
    pub fn nodes(&self) -> Result<Vec<PathBuf>> {
        let entries = fs::read_dir(self.sysfs(""))?.filter_map(|entry| {
            let name = entry.ok()?.file_name().into_string().ok()?;
            Some(Self { name })
        });
        let partitions = entries.filter(Self::is_partition);
        let all = [Self { name: self.disk() }].into_iter().chain(partitions);
        Ok(all.map(|device| device.node()).collect())
    }

    /// In the order of their names.
    pub fn all() -> Result<Vec<Self>> {
        require_module()?;
        let disks = Disks::system();
        let all = disks.all().map_err(|error| explain(error, disks.sysfs))?;
        let mut devices =
            Vec::from_iter(all.flat_map(|disk| Self::named(&disks.owner(&disk)?).ok()));
        devices.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(devices)
    }

    /// Whether the module has it.
    pub fn exists(&self) -> bool {
        Disks::system().of(&self.name).is_some()
    }

    /// The kernel's name of its block device.
    fn disk(&self) -> String {
        let disk = Disks::system().of(&self.name);
        disk.unwrap_or_else(|| self.name.clone())
    }

    /// Its nodes, if it has `interface=nvme`.
    pub fn nvme(&self) -> Option<NvmeNodes> {
        let disks = Disks::system();
        disks.nvme(&disks.of(&self.name)?)
    }

    fn missing(&self) -> String {
        format!(
            "there is no flashbed device {:?}; `flashbed list` shows them",
            self.name
        )
    }

    /// Its path in `/dev`. With `interface=nvme` that is a link.
    pub fn node(&self) -> PathBuf {
        Path::new("/dev").join(&self.name)
    }

    fn sysfs(&self, file: &str) -> PathBuf {
        Disks::system().sysfs.join(self.disk()).join(file)
    }

    pub(crate) fn folder(&self) -> PathBuf {
        Path::new(CONFIGFS).join(&self.name)
    }

    fn read(&self, file: &str) -> Result<Vec<u8>> {
        let path = self.sysfs(file);
        fs::read(&path).map_err(|error| match self.exists() {
            true => explain(error, &path),
            false => anyhow!(self.missing()),
        })
    }

    fn read_text(&self, file: &str) -> Result<String> {
        Ok(String::from_utf8(self.read(file)?)?)
    }

    /// The lines of a sysfs file, each a name and a value.
    fn read_pairs(&self, file: &str) -> Result<Vec<(String, String)>> {
        let text = self.read_text(file)?;
        let pairs = text.lines().filter_map(|line| line.split_once(' '));
        Ok(pairs
            .map(|(name, value)| (name.into(), value.into()))
            .collect())
    }

    /// Opens the node with `flags`, and checks that it is this device's.
    pub fn open(&self, writes: bool, flags: i32) -> Result<File> {
        let node = Path::new("/dev").join(self.disk());
        let file = File::options()
            .read(true)
            .write(writes)
            .custom_flags(flags)
            .open(&node);
        let file = file.map_err(|error| match error.kind() {
            ErrorKind::ResourceBusy => anyhow!(
                "{} is mounted or in use, and this would write over it",
                node.display()
            ),
            _ => explain(error, &node),
        })?;
        ensure!(
            file.metadata()?.rdev() == self.number()?,
            "{} is another device's node",
            node.display()
        );
        Ok(file)
    }

    /// A channel for sub-typed commands.
    pub fn channel(&self, writes: bool) -> Result<KernelChannel> {
        KernelChannel::from_device(&self.open(writes, 0)?).with_context(|| self.name.clone())
    }

    /// The major and minor number.
    pub(crate) fn number(&self) -> Result<libc::dev_t> {
        let text = self.read_text("dev")?;
        let (major, minor) = text
            .trim()
            .split_once(':')
            .context("sysfs gave no device number")?;
        Ok(libc::makedev(major.parse()?, minor.parse()?))
    }

    /// All of them, with the values that the module has resolved.
    pub fn settings(&self) -> Result<Settings> {
        Ok(parse_settings(&self.read_text("flashbed/settings")?)?)
    }

    /// A newer module may have counters that this program lacks. They are left out.
    pub fn stats(&self) -> Result<Stats> {
        let mut stats = Stats::default();
        for (name, value) in self.read_pairs("flashbed/stats")? {
            if let Some(&stat) = Stat::ALL.iter().find(|stat| stat.name() == name) {
                stats.set(stat, value.parse()?);
            }
        }
        Ok(stats)
    }

    /// The sub-types that handlers have claimed, from the lowest up. An older module does not say.
    pub fn claimed_subtypes(&self) -> Result<Vec<RangeInclusive<u32>>> {
        const FILE: &str = "flashbed/claimed_subtypes";
        if !self.sysfs(FILE).exists() {
            return Ok(Vec::new());
        }
        let range =
            |(first, last): &(String, String)| Some(number(first).ok()?..=number(last).ok()?);
        let mut claims = Vec::from_iter(self.read_pairs(FILE)?.iter().filter_map(range));
        claims.sort_by_key(|claim| *claim.start());
        Ok(claims)
    }

    fn streams(&self) -> Result<Vec<StreamBytes>> {
        let bytes = |(_, rest): &(String, String)| {
            let (written, programmed) = rest.split_once(' ')?;
            Some(StreamBytes {
                written: written.parse().ok()?,
                programmed: programmed.parse().ok()?,
            })
        };
        Ok(self
            .read_pairs("flashbed/streams")?
            .iter()
            .filter_map(bytes)
            .collect())
    }

    /// All that it has counted since its last reset.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let latencies = |file| -> Result<_> {
            let bytes = self.read(file)?;
            let buckets = bytes.chunks(Bucket::BYTES).filter_map(Bucket::from_bytes);
            Ok(Latencies(buckets.collect()))
        };
        let words = |file| -> Result<Vec<u64>> {
            let bytes = self.read(file)?;
            let words = bytes.chunks(8).filter_map(|word| word.try_into().ok());
            Ok(words.map(u64::from_le_bytes).collect())
        };
        Ok(Snapshot {
            stats: self.stats()?,
            reads: latencies("flashbed/read_latencies")?,
            writes: latencies("flashbed/write_latencies")?,
            history: History(words("flashbed/history")?),
            wear_map: words("flashbed/wear_map")?,
            streams: self.streams()?,
            pointer_bytes: 0,
            lateness: Some(Lateness::from_pairs(&self.read_pairs("flashbed/lateness")?)),
        })
    }

    /// Clears its counters.
    pub fn reset(&self) -> Result<()> {
        let path = self.sysfs("flashbed/reset");
        fs::write(&path, "1").map_err(|error| explain(error, &path))
    }

    /// Whether [`Device::control`] is open to this user.
    pub(crate) fn may_control(&self) -> bool {
        let path = self.sysfs("flashbed/control");
        File::options().write(true).open(path).is_ok()
    }

    /// Cuts or restores its power, or changes its faults or its times.
    pub fn control(&self, control: Control) -> Result<()> {
        let path = self.sysfs("flashbed/control");
        fs::write(&path, control.to_string()).map_err(|error| match error.raw_os_error() {
            Some(libc::E2BIG) => anyhow!(
                "{}; --clear removes them",
                flashbed_ftl::error::Error::TooManySpots
            ),
            _ => explain(error, &path),
        })
    }

    /// Notes `text` in the log of the crash test that is running on it.
    pub fn mark(&self, text: &[u8]) -> Result<()> {
        ensure!(
            (1..=MAX_MARK).contains(&text.len()),
            "a mark has 1 to {MAX_MARK} bytes, and this has {}",
            text.len()
        );
        let path = self.sysfs("flashbed/mark");
        fs::write(&path, [text, b"\n"].concat()).map_err(|error| match error.raw_os_error() {
            Some(libc::ENOENT) if path.exists() => anyhow!(
                "no crash test is logging {0}; marks belong in the workload of `flashbed crashtest {0} --run`",
                self.name
            ),
            Some(libc::ENOSPC | libc::ENOMEM | libc::EIO) => crash::explain_log(self, error),
            _ => explain(error, &path),
        })
    }

    /// The faults that were injected by address, and that `pick` takes.
    fn faults<T>(&self, pick: fn(Control) -> Option<T>) -> Result<Vec<T>> {
        let text = self.read_text("flashbed/spots")?;
        Ok(text
            .lines()
            .filter_map(Control::parse)
            .filter_map(pick)
            .collect())
    }

    /// The data that reads wrongly.
    pub fn spots(&self) -> Result<Vec<Spot>> {
        self.faults(|fault| match fault {
            Control::Spoil(spot) => Some(spot),
            _ => None,
        })
    }

    /// The bytes that cannot be written.
    pub fn bad_ranges(&self) -> Result<Vec<BadRange>> {
        self.faults(|fault| match fault {
            Control::AddBadRange(range) => Some(range),
            _ => None,
        })
    }

    /// Empties the page cache of the disk and its partitions, which would hide what a cut has lost.
    pub fn drop_cache(&self) -> Result<()> {
        const BLKFLSBUF: libc::Ioctl = 0x1261;
        let partitions = self.nodes()?.into_iter().skip(1);
        let partitions = partitions.filter_map(|node| File::open(node).ok());
        for node in [self.open(false, 0)?].into_iter().chain(partitions) {
            // SAFETY: The ioctl takes no argument.
            if unsafe { libc::ioctl(node.as_raw_fd(), BLKFLSBUF, 0) } != 0 {
                return Err(explain(io::Error::last_os_error(), &self.node()));
            }
        }
        Ok(())
    }

    /// Writes a file of the device's folder. A refusal comes with the module's own words.
    fn configure(&self, file: &str, value: &str) -> Result<()> {
        let path = self.folder().join(file);
        fs::write(&path, value).map_err(|error| {
            match fs::read_to_string(self.folder().join("error")) {
                Ok(cause) if !cause.is_empty() => anyhow!("{}: {}", self.name, cause.trim_end()),
                _ => explain(error, &path),
            }
        })
    }

    fn remove_folder(&self) -> Result<()> {
        fs::remove_dir(self.folder()).map_err(|error| explain(error, &self.folder()))
    }

    /// Makes the device, empty or from an image.
    pub fn create(&self, settings: &Settings, image: Option<&Path>) -> Result<()> {
        require_configfs()?;
        let image = image
            .map(|path| {
                path.to_str()
                    .with_context(|| format!("{path:?} is not UTF-8"))
            })
            .transpose()?;
        if self.exists() || self.folder().exists() {
            bail!(
                "{0} exists already; `flashbed remove {0}` removes it with its data",
                self.name
            );
        }
        let is_taken = self.node().symlink_metadata().is_ok();
        ensure!(
            !is_taken,
            "{} exists already; choose another name",
            self.node().display()
        );

        fs::create_dir(self.folder()).map_err(|error| explain(error, &self.folder()))?;
        let mut given = Key::ALL.iter().filter(|&&key| settings.is_given(key));
        given
            .try_for_each(|&key| self.configure(key.name(), &settings.value(key).to_string()))
            .and_then(|()| {
                image.map_or(Ok(()), |path| self.configure("image", &format!("{path}\n")))
            })
            .and_then(|()| self.configure("power", "1"))
            .or_else(|error| self.remove_folder().and(Err(error)))
    }

    /// Removes it with its data.
    pub fn remove(&self) -> Result<()> {
        require_configfs()?;
        // A device from the module's parameters has no folder, until one of its name borrows it.
        let is_borrowed = !self.folder().exists();
        if is_borrowed {
            ensure!(self.exists(), self.missing());
            fs::create_dir(self.folder()).map_err(|error| explain(error, &self.folder()))?;
        }
        let start = Instant::now();
        let mut off = self.configure("power", "0");
        while off.is_err() && start.elapsed() < UDEV_TIMEOUT {
            sleep(UDEV_TIMEOUT / 4);
            off = self.configure("power", "0");
        }
        if off.is_ok() || is_borrowed {
            self.remove_folder()?;
        }
        off
    }
}
