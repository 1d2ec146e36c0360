// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Brings a device up from its settings, or says why not.

mod limits;

use crate::{
    debugfs,
    device::Device,
    model::{
        drive::{
            image::{Image, ImageError},
            Drive,
        },
        error::Error as ModelError,
        name::check_name,
        settings::{Config, Key, SettingError, Settings},
    },
    nvme::{Controllers, Membership},
    platform::Kernel,
    sys::{block::Disk, debugfs::Dir, errno::Errno, file::Reader, memory},
    sysfs,
};
use kernel::{prelude::*, str::CString, sync::Arc};

/// A device records so many bytes unasked, so that a recording can begin with the partition scan.
const EARLY_RECORDING: usize = 32 << 10;

/// An errno, with the cause that it cannot carry.
pub(crate) struct Refusal {
    pub(crate) errno: Error,
    /// Missing only if there was no memory for it.
    pub(crate) cause: Option<CString>,
}

impl Refusal {
    /// Also puts the cause into the kernel's log, behind `subject`.
    pub(crate) fn new(subject: &CStr, errno: Error, cause: impl core::fmt::Display) -> Self {
        pr_err!("{}: {}\n", subject, format_args!("{cause}"));
        Self {
            errno,
            cause: CString::try_from_fmt(format_args!("{cause}")).ok(),
        }
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        refusal.errno
    }
}

/// Refuses a name that a device cannot have.
pub(crate) fn validate_name(name: &CStr) -> Result<(), Refusal> {
    check_name(name.to_bytes()).map_err(|rule| Refusal::new(name, EINVAL, rule))
}

/// What the module's devices have in common.
#[derive(Clone)]
pub(crate) struct Host {
    debugfs: Arc<Dir>,
    controllers: Arc<Controllers>,
}

impl Host {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            debugfs: Dir::top(c"flashbed")?,
            controllers: Controllers::new()?,
        })
    }
}

/// By its `interface`.
enum AnyDisk {
    Block(Disk<Device, sysfs::Entry>),
    Nvme(Membership),
}

/// A device, with all that shows it to the host. Dropping it removes them.
pub(crate) struct Instance {
    disk: AnyDisk,
    _debugfs: Dir<Device>,
    pub(crate) device: Arc<Device>,
}

// A drive and its settings are large for a stack, so each step here has a frame of its own.

#[inline(never)]
fn boxed<T>(
    name: &CStr,
    make: impl FnOnce() -> Result<T, SettingError<'static>>,
) -> Result<KBox<T>, Refusal> {
    let room = KBox::new_uninit(GFP_KERNEL)
        .map_err(|_| Refusal::new(name, ENOMEM, ModelError::OutOfMemory))?;
    match make() {
        Ok(value) => Ok(room.write(value)),
        Err(error) => Err(Refusal::new(name, EINVAL, error)),
    }
}

#[inline(never)]
fn resolved(name: &CStr, settings: &Settings) -> Result<KBox<Config>, Refusal> {
    let mut config = boxed(name, || settings.draft(memory::total_ram()))?;
    settings
        .finish(&mut config)
        .map_err(|error| Refusal::new(name, EINVAL, error))?;
    limits::check(name, &config).map(|()| config)
}

/// Those of faults are left out, since the others may follow while the device runs.
#[inline(never)]
fn log_ineffective(name: &CStr, config: &Config, given: &Settings) {
    for setting in config.ineffective(given) {
        if !setting.key().is_fault() {
            pr_info!("{}: {}\n", name, format_args!("{setting}"));
        }
    }
}

#[inline(never)]
fn erased_drive(name: &CStr, config: &Config) -> Result<KBox<Drive<Kernel>>, Refusal> {
    Drive::<Kernel>::boxed(config).map_err(|error| match error {
        ModelError::RamLimit => {
            let limit = config.settings().value(Key::RamLimit);
            Refusal::new(
                name,
                ENOMEM,
                format_args!("ram_limit={limit} is too small for the empty device"),
            )
        }
        _ => Refusal::new(name, ENOMEM, error),
    })
}

/// The drive of the image at `path`, with the settings that were `given` over its own.
#[inline(never)]
fn loaded_drive(
    name: &CStr,
    given: &Settings,
    path: &CStr,
) -> Result<KBox<Drive<Kernel>>, Refusal> {
    let file = Reader::open(path).map_err(|errno| match errno {
        EINVAL => Refusal::new(name, errno, "the image is not a regular file"),
        ENOENT => Refusal::new(name, errno, "the image does not exist"),
        ENOTDIR => Refusal::new(name, errno, "the image's path has a file in place of a folder"),
        EACCES => Refusal::new(name, errno, "whoever writes power may not read the image"),
        _ if errno == Errno::Deadlock.into() => Refusal::new(
            name,
            EINVAL,
            "the image's path leads into configfs; it counts from the folder of whoever writes power",
        ),
        _ => Refusal::new(
            name,
            errno,
            format_args!("the image cannot be opened: {errno:?}"),
        ),
    })?;
    let refuse = |error| match error {
        ImageError::Io(errno) => Refusal::new(name, Error::from_errno(-errno), error),
        ImageError::Model(cause) if cause.is_shortage() => Refusal::new(name, ENOMEM, error),
        _ => Refusal::new(name, EINVAL, error),
    };
    let image = Image::<Kernel, _>::open(file).map_err(refuse)?;
    let settings = boxed(name, || image.settings().overridden_by(given))?;
    let config = resolved(name, &settings)?;
    let mut drive = erased_drive(name, &config)?;
    image.load(&mut drive).map(|()| drive).map_err(refuse)
}

fn disk_refusal(name: &CStr, errno: Error) -> Refusal {
    match errno {
        EEXIST => Refusal::new(name, errno, "another block device has this name"),
        _ => Refusal::new(
            name,
            errno,
            format_args!("the disk cannot be added: {errno:?}"),
        ),
    }
}

impl Instance {
    pub(crate) fn start(
        name: &CStr,
        settings: &Settings,
        image: Option<&CStr>,
        host: &Host,
    ) -> Result<Self, Refusal> {
        let mut drive = match image {
            Some(path) => loaded_drive(name, settings, path)?,
            None => erased_drive(name, &*resolved(name, settings)?)?,
        };
        log_ineffective(name, drive.config(), settings);
        drive
            .start_recording(EARLY_RECORDING)
            .map_err(|error| Refusal::new(name, ENOMEM, error))?;
        let device = Device::new(name, drive).map_err(|errno| disk_refusal(name, errno))?;
        Self::show(device, host)
    }

    #[inline(never)]
    fn show(device: Arc<Device>, host: &Host) -> Result<Self, Refusal> {
        let refuse = |errno| disk_refusal(&device.name, errno);
        let limits = limits::of(&device.config).map_err(refuse)?;
        let disk = if device.config.is_nvme() {
            AnyDisk::Nvme(Membership::join(
                &host.controllers,
                &device,
                &limits.queues,
            )?)
        } else {
            let add = |folder| Disk::add(&device.name, &limits, device.clone(), folder);
            AnyDisk::Block(sysfs::folder(&device).and_then(add).map_err(refuse)?)
        };
        device.publish_to_new_disk();
        Ok(Self {
            disk,
            _debugfs: debugfs::folder(&host.debugfs, &device),
            device,
        })
    }

    /// Gets ready to be dropped: refuses all further opens, unless the disk is open.
    pub(crate) fn seal(&mut self) -> Result {
        match &mut self.disk {
            AnyDisk::Block(disk) => disk.seal(),
            AnyDisk::Nvme(membership) => membership.seal(),
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.device.retire();
    }
}
