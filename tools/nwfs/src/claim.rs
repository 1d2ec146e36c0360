// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Getting a device to oneself.

use crate::{Access, Error, Result};
use flashbed_client::{Channel, KernelChannel, PlainChannel};
use rustix::fs::{flock, major, minor, FlockOperation};
use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    os::unix::{
        ffi::OsStrExt,
        fs::{FileTypeExt, MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

const LOCK_TIMEOUT: Duration = Duration::from_secs(120);

/// A block device or a file that is not mounted, and that no other nwfs program uses while this lives.
///
/// The kernel ends an unmount before the daemon has written its last block. So the daemon holds a
/// claim, which is a `flock`, and the next program waits for that.
pub struct Claim {
    file: File,
    path: PathBuf,
    is_block_device: bool,
}

/// A line of /proc/self/mountinfo.
struct Mount {
    place: String,
    /// The type of its file system.
    kind: String,
}

/// As /proc/self/mountinfo writes a path.
fn escaped(path: &Path) -> Vec<u8> {
    let escape = |&byte: &u8| {
        if b" \t\n\\#".contains(&byte) {
            format!("\\{byte:03o}").into_bytes()
        } else {
            vec![byte]
        }
    };
    path.as_os_str()
        .as_bytes()
        .iter()
        .flat_map(escape)
        .collect()
}

impl Claim {
    /// The path of a device that is given by its name, such as `ssd`, or by its path.
    pub fn locate(device: &Path) -> PathBuf {
        let in_dev = Path::new("/dev").join(device);
        if device.components().count() == 1 && !device.is_file() && in_dev.exists() {
            in_dev
        } else {
            device.into()
        }
    }

    fn open(path: &Path, access: Access) -> Result<Self> {
        let (path, metadata) = (fs::canonicalize(path)?, fs::metadata(path)?);
        let is_block_device = metadata.file_type().is_block_device();
        if !is_block_device && !metadata.is_file() {
            return Err(Error::Unsuitable(
                "it is neither a block device nor a file".into(),
            ));
        }
        let file = File::options()
            .read(true)
            .write(access == Access::ReadWrite)
            .open(&path)?;
        Ok(Self {
            file,
            path,
            is_block_device,
        })
    }

    /// Where the block device or file at `path` is mounted, by any file system.
    pub fn mounted_on(path: &Path) -> Result<Option<String>> {
        let mount = Self::open(path, Access::ReadOnly)?.mount()?;
        Ok(mount.map(|mount| mount.place))
    }

    /// A channel to a device that is mounted, for [`crate::Online`]. `None` if it is not.
    ///
    /// Refuses a mount by nwfs.ko, which gives the de-virtualizer no turns.
    pub fn beside_mount(path: &Path) -> Result<Option<Box<dyn Channel + Send>>> {
        // A kernel may refuse to open for writing what it has mounted.
        match Self::open(path, Access::ReadOnly)?.mount()? {
            None => Ok(None),
            Some(Mount { place, kind }) if kind == "nwfs" => Err(Error::Unsuitable(format!(
                "it is mounted on {place} by nwfs.ko, which cannot de-virtualize; unmount it first, or mount it with `nwfs mount`"
            ))),
            Some(_) => Self::open(path, Access::ReadWrite)?.channel().map(Some),
        }
    }

    /// Refuses a device that is mounted, and waits up to two minutes for any other user.
    pub fn new(path: &Path, access: Access) -> Result<Self> {
        let (claim, start) = (Self::open(path, access)?, Instant::now());
        loop {
            let locked = flock(&claim.file, FlockOperation::NonBlockingLockExclusive)
                .map_err(io::Error::from);
            if let Some(Mount { place, .. }) = claim.mount()? {
                return Err(Error::Unsuitable(format!("it is mounted on {place}")));
            }
            match locked {
                Ok(()) => return claim.require_no_holder().map(|()| claim),
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                Err(_) if start.elapsed() < LOCK_TIMEOUT => {
                    thread::sleep(Duration::from_millis(20))
                }
                Err(_) => {
                    return Err(Error::Unsuitable(
                        "it is in use: another program has held its lock for two minutes".into(),
                    ))
                }
            }
        }
    }

    fn mount(&self) -> Result<Option<Mount>> {
        let device = self.file.metadata()?.rdev();
        let (number, source) = (
            format!("{}:{}", major(device), minor(device)),
            escaped(&self.path),
        );
        let mounts = fs::read("/proc/self/mountinfo")?;
        let mount = mounts.split(|&byte| byte == b'\n').find_map(|line| {
            let fields = Vec::from_iter(line.split(|&byte| byte == b' '));
            let [_, _, mounted_device, _, place, .., kind, mounted_source, _] = fields[..] else {
                return None;
            };
            let is_ours = mounted_source == source
                || (self.is_block_device && mounted_device == number.as_bytes());
            let [place, kind] = [place, kind].map(|field| String::from_utf8_lossy(field).into());
            is_ours.then_some(Mount { place, kind })
        });
        Ok(mount)
    }

    /// Finds what mountinfo does not show: a mounted partition, swap, or a mount in another namespace.
    fn require_no_holder(&self) -> Result {
        match File::options()
            .read(true)
            .custom_flags(libc::O_EXCL)
            .open(&self.path)
        {
            Err(error) if error.kind() == ErrorKind::ResourceBusy => Err(Error::Unsuitable(
                "it is in use: it or a partition of it is mounted, or the kernel holds it".into(),
            )),
            _ => Ok(()),
        }
    }

    /// Without symbolic links.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether it is one, or a file.
    pub fn is_block_device(&self) -> bool {
        self.is_block_device
    }

    /// Sub-typed commands for a whole flashbed device with units of a block or with objects, and plain I/O for any other.
    pub fn channel(&self) -> Result<Box<dyn Channel + Send>> {
        let device = self.file.metadata()?.rdev();
        let is_partition = Path::new(&format!(
            "/sys/dev/block/{}:{}/partition",
            major(device),
            minor(device)
        ))
        .exists();
        if self.is_block_device && !is_partition {
            match KernelChannel::from_device(&self.file) {
                Ok(channel)
                    if channel.info().unit_bytes == crate::BLOCK
                        || crate::ObjectVolume::suits(&channel) =>
                {
                    return Ok(Box::new(channel))
                }
                Err(error) if error.kind() != ErrorKind::Unsupported => return Err(error.into()),
                _ => {}
            }
        }
        Ok(Box::new(PlainChannel::new(self.file.try_clone()?)?))
    }
}
