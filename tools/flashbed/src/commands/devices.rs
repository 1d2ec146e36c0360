// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flashbed create`, `fork`, `rollback`, `list` and `remove`.

use crate::output::{self, Format};
use anyhow::{ensure, Context, Result};
use flashbed_ftl::{
    drive::Drive,
    settings::{Config, Key, Settings},
    stats::{Stat, Stats},
    types::Nanos,
};
use flashbed_harness::{
    files, image,
    progress::say,
    report::Power,
    settings::{self, Life},
    signals,
    text::bytes,
    Device, DriveSettings, NvmeNodes,
};
use serde_json::{json, Value};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(crate) struct Create {
    /// A letter, then letters, digits, '-' or '_'; or a path with a slash, such as ./drive.img, for an image
    name: String,

    /// Make it from this image, whose geometry and FTL the other options cannot change
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,

    #[command(flatten)]
    settings: DriveSettings,
}

#[derive(clap::Args)]
pub(crate) struct Remove {
    /// The device, which must not be open or mounted
    name: String,
}

#[derive(clap::Args)]
pub(crate) struct Fork {
    /// The device. If it is mounted, the fork has what its file system has sent it so far
    name: String,

    /// The name of the new device
    fork: String,
}

#[derive(clap::Args)]
pub(crate) struct Rollback {
    /// The device, which must not be open or mounted. Its data is lost
    name: String,

    /// The device whose state it gets: a fork of it, or the one that it was forked from
    to: String,
}

struct Listing {
    device: Device,
    settings: Settings,
    stats: Stats,
    nvme: Option<NvmeNodes>,
}

fn describe(name: &str, path: &Path, settings: &Settings, stats: &Stats) -> Value {
    json!({
        "name": name,
        "path": path,
        "ftl": settings.value(Key::Ftl).choice(),
        "capacity": settings.get(Key::Capacity),
        "ram_bytes": stats.get(Stat::RamBytes),
        "power": Power::of(stats).to_json(),
        "settings": settings::to_json(settings),
        "nvme": null,
    })
}

impl Listing {
    fn of(device: &Device) -> Result<Self> {
        Ok(Self {
            device: device.clone(),
            settings: device.settings()?,
            stats: device.stats()?,
            nvme: device.nvme(),
        })
    }

    fn to_json(&self) -> Value {
        let mut description = describe(
            &self.device.name,
            &self.device.node(),
            &self.settings,
            &self.stats,
        );
        description["nvme"] = self.nvme.as_ref().map(NvmeNodes::to_json).into();
        description
    }

    /// On standard error, so that the output stays one path.
    fn say_nvme(&self, format: Format) {
        if let (Some(nodes), Format::Table) = (&self.nvme, format) {
            say(format_args!("{} is {nodes}", self.device.name));
        }
    }

    fn row(&self, shows_nvme: bool) -> Vec<String> {
        let setting = |key| self.settings.value(key).to_string();
        let mut row = vec![
            self.device.name.clone(),
            setting(Key::Ftl),
            setting(Key::Profile),
            setting(Key::Capacity),
            setting(Key::SparePercent) + "%",
            bytes(self.stats.get(Stat::HostBytesWritten)),
            bytes(self.stats.get(Stat::RamBytes)),
            Power::of(&self.stats).to_string(),
        ];
        let node = self.nvme.as_ref().map(|nodes| nodes.block.display());
        row.extend(shows_nvme.then(|| node.map_or("-".into(), |node| node.to_string())));
        row
    }
}

/// Returns what `describe` says of it.
fn create_image(path: &Path, source: Option<&Path>, config: &Config) -> Result<Value> {
    ensure!(
        path.symlink_metadata().is_err(),
        "{} exists already; choose another name",
        path.display()
    );
    files::check_writable(path)?;
    let mut drive = match source {
        Some(source) => image::load(source, config)?,
        None => Drive::new(config).context("cannot make the drive")?,
    };
    signals::catch()?;
    image::store(path, &mut drive, Nanos(0))?;
    let name = path.display().to_string();
    Ok(describe(&name, path, config.settings(), &drive.stats()))
}

pub(crate) fn create(args: &Create, format: Format) -> Result<()> {
    // A new image never replaces a file.
    files::Uses::default()
        .reads("--image", &args.image)
        .reads("--profile", &args.settings.profile)
        .check()?;
    let given = args.settings.given()?;
    let config = match &args.image {
        Some(path) => settings::resolve(&image::settings(path, &given)?)?,
        None => settings::resolve_new(&given)?,
    };
    let (path, mut description) = match image::path_in(&args.name) {
        Some(path) => (
            path.into(),
            create_image(path, args.image.as_deref(), &config)?,
        ),
        None => {
            let device = Device::named(&args.name)?;
            device.create(&given, args.image.as_deref())?;
            let listing = Listing::of(&device)?;
            listing.say_nvme(format);
            (device.node(), listing.to_json())
        }
    };
    description["warnings"] = settings::warn_of_ineffective(&given, &config, Life::Lasting).into();
    match format {
        Format::Json => output::json(&description),
        Format::Table => output::line(path.display()),
    }
}

pub(crate) fn fork(args: &Fork, format: Format) -> Result<()> {
    let fork = Device::named(&args.fork)?;
    fork.fork_of(&Device::find(&args.name)?)?;
    let listing = Listing::of(&fork)?;
    listing.say_nvme(format);
    match format {
        Format::Json => output::json(&listing.to_json()),
        Format::Table => output::line(fork.node().display()),
    }
}

pub(crate) fn rollback(args: &Rollback) -> Result<()> {
    Device::find(&args.name)?.roll_back_to(&Device::find(&args.to)?)
}

pub(crate) fn list(format: Format) -> Result<()> {
    let mut listings = Vec::new();
    for device in Device::all()? {
        match Listing::of(&device) {
            Ok(listing) => listings.push(listing),
            Err(error) if device.exists() => return Err(error),
            Err(_) => {} // It was removed meanwhile.
        }
    }
    if format == Format::Json {
        return output::json(&listings.iter().map(Listing::to_json).collect());
    }
    let mut header = vec![
        "NAME",
        "FTL",
        "PROFILE",
        "CAPACITY",
        "OVER-PROVISIONING",
        "WRITTEN",
        "RAM",
        "POWER",
    ];
    let shows_nvme = listings.iter().any(|listing| listing.nvme.is_some());
    header.extend(shows_nvme.then_some("NVME"));
    let rows = listings.iter().map(|listing| listing.row(shows_nvme));
    output::table_under(&header, rows)
}

pub(crate) fn remove(args: &Remove) -> Result<()> {
    Device::known_as(&args.name)?.remove()
}
