// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files that a workload has synced, and the points of the log at which a state must have each of them whole.
//!
//! A file is promised from the return of its sync, until it was last seen to be unchanged. What the workload did to it
//! after that may or may not be in a state, so nothing is asked of it then.

use super::{
    contents::hash,
    mounts::Mount,
    syscalls::{Call, Listener},
};
use crate::Device;
use anyhow::{Context, Error, Result};
use flashbed_client::KernelChannel;
use flashbed_ftl::drive::crash::MAX_MARK;
use sha2::{Digest, Sha256};
use std::{
    collections::BTreeMap,
    fs::{self, File},
    io,
    ops::RangeInclusive,
    os::{
        fd::AsRawFd,
        unix::{
            ffi::OsStrExt,
            fs::{MetadataExt, OpenOptionsExt},
        },
    },
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

/// The longest tick of the clock that stamps files.
const TICK: Duration = Duration::from_millis(10);

/// What changes with any change of a file: its inode, its size, and the time of its last change.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Stamp(u64, u64, Duration);

impl Stamp {
    /// `None` unless there is a regular file at `path`.
    fn of(path: &Path) -> Option<Self> {
        let file = path.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
        Some(Self(
            file.ino(),
            file.len(),
            Duration::new(file.ctime() as u64, file.ctime_nsec() as u32),
        ))
    }
}

/// A file as it was read.
struct Sighting {
    stamp: Stamp,
    /// From the root of its file system.
    name: PathBuf,
    digest: String,
}

impl Sighting {
    fn of(path: &Path, mount: &Mount) -> Option<Self> {
        let (stamp, mut digest) = (Stamp::of(path)?, Sha256::new());
        let mut file = File::options()
            .read(true)
            .custom_flags(libc::O_NOATIME)
            .open(path)
            .ok()?;
        io::copy(&mut file, &mut digest).ok()?;
        let name = mount
            .root
            .strip_prefix("/")
            .ok()?
            .join(path.strip_prefix(&mount.point).ok()?);
        Some(Self {
            stamp,
            name,
            digest: format!("{:x}", digest.finalize()),
        })
    }
}

struct Promise {
    file: Sighting,
    /// In the numbers of the drive's log.
    points: RangeInclusive<u64>,
}

/// All that a workload was promised.
#[derive(Default)]
pub(super) struct Promises(Vec<Promise>);

impl Promises {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    fn at(&self, point: u64) -> impl Iterator<Item = &Sighting> {
        let valid = self
            .0
            .iter()
            .filter(move |promise| promise.points.contains(&point));
        valid.map(|promise| &promise.file)
    }

    /// Points with the same stage have the same list.
    pub(super) fn stage(&self, point: u64) -> u64 {
        self.at(point).fold(0, |sum, file| {
            sum.wrapping_add(hash((&file.name, &file.digest)))
        })
    }

    /// What a cut at `point` must leave, as `sha256sum --check` reads it.
    pub(super) fn list(&self, point: u64) -> Vec<u8> {
        let mut list = Vec::new();
        for Sighting { name, digest, .. } in self.at(point) {
            list.extend(format!("\\{digest}  ./").bytes());
            for &byte in name.as_os_str().as_bytes() {
                match byte {
                    b'\\' => list.extend(b"\\\\"),
                    b'\n' => list.extend(b"\\n"),
                    b'\r' => list.extend(b"\\r"),
                    _ => list.push(byte),
                }
            }
            list.push(b'\n');
        }
        list
    }
}

#[derive(Default)]
struct Book {
    /// By their paths, each with the number of the sync that made it.
    open: BTreeMap<PathBuf, (Promise, u64)>,
    closed: Vec<Promise>,
    syncs: u64,
    failure: Option<Error>,
}

/// Follows the calls of a workload on `device`, whose log `channel` has.
pub(super) struct Follower<'a> {
    device: &'a Device,
    channel: &'a KernelChannel,
    book: Mutex<Book>,
}

/// The regular files below `folder`, on its own file system.
fn walk(folder: &Path, files: &mut Vec<PathBuf>) {
    let device = |path: &Path| path.symlink_metadata().ok().map(|found| found.dev());
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        match entry.file_type() {
            Ok(kind) if kind.is_file() => files.push(entry.path()),
            Ok(kind) if kind.is_dir() && device(&entry.path()) == device(folder) => {
                walk(&entry.path(), files)
            }
            _ => {}
        }
    }
}

fn mount_id(file: &File) -> Option<u64> {
    let info = fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd())).ok()?;
    info.lines()
        .find_map(|line| line.strip_prefix("mnt_id:")?.trim().parse().ok())
}

impl<'a> Follower<'a> {
    pub(super) fn new(device: &'a Device, channel: &'a KernelChannel) -> Self {
        Self {
            device,
            channel,
            book: Mutex::default(),
        }
    }

    fn book(&self) -> MutexGuard<'_, Book> {
        self.book.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Answers `call`. One that has made files of the device durable gets a mark in the log.
    pub(super) fn serve(&self, listener: &Listener, call: Call) {
        let mut outcome = None;
        if let Err(error) = self.follow(&call, &mut outcome) {
            self.book().failure.get_or_insert(error);
        }
        listener.answer(call, outcome);
    }

    fn follow(&self, call: &Call, outcome: &mut Option<io::Result<()>>) -> Result<()> {
        if call.number() == libc::SYS_umount2 {
            self.confirm(|_| true);
            return Ok(());
        }
        let (mut mounts, file) = (
            Mount::of(self.device)?,
            (call.number() != libc::SYS_sync).then(|| call.file()),
        );
        let Ok(file) = file.transpose() else {
            return Ok(());
        };
        mounts.retain(|mount| {
            file.as_ref()
                .is_none_or(|file| mount_id(file) == Some(mount.id))
        });
        let Some(mount) = mounts.first() else {
            return Ok(());
        };
        let (mut paths, mut mark) = (Vec::new(), b"sync".to_vec());
        match file.as_ref().filter(|_| call.number() != libc::SYS_syncfs) {
            Some(file) => {
                let path = fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
                mark = [b"fsync ", path.as_os_str().as_bytes()].concat();
                // The path of a file that has been unlinked leads nowhere, or to another.
                let inode = file.metadata()?.ino();
                paths.extend(
                    Stamp::of(&path)
                        .filter(|stamp| stamp.0 == inode)
                        .map(|_| path),
                );
            }
            None => walk(&mount.point, &mut paths),
        }
        let is_promised = |path: &PathBuf| {
            let stamp = self
                .book()
                .open
                .get(path)
                .map(|(promise, _)| promise.file.stamp);
            stamp.is_some() && stamp == Stamp::of(path)
        };
        let changed = paths.into_iter().filter(|path| !is_promised(path));
        let sightings =
            Vec::from_iter(changed.filter_map(|path| Some((Sighting::of(&path, mount)?, path))));

        if outcome.insert(call.make(file.as_ref())).is_err() {
            return Ok(());
        }
        // If the log has ended, the test says why.
        let Ok(first) = self.channel.log_len().map(|len| len + 1) else {
            return Ok(());
        };
        self.device.mark(&mark[..mark.len().min(MAX_MARK)])?;
        let last = self.channel.log_len()?;
        for (before, path) in sightings {
            // The sync itself may stamp it, as on FUSE.
            let after = match Stamp::of(&path) == Some(before.stamp) {
                true => Some(before),
                false => Sighting::of(&path, mount).filter(|after| after.digest == before.digest),
            };
            after.into_iter().for_each(|file| {
                self.promise(
                    &path,
                    Promise {
                        file,
                        points: first..=last,
                    },
                )
            });
        }
        // Looking at every file each time would take the square of their number.
        let syncs = {
            let mut book = self.book();
            book.syncs += 1;
            book.syncs
        };
        self.confirm(|made| syncs.saturating_sub(made).is_power_of_two());
        Ok(())
    }

    fn promise(&self, path: &Path, promise: Promise) {
        // So that the caller's next change gets another stamp.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        std::thread::sleep((promise.file.stamp.2 + TICK).saturating_sub(now).min(TICK));
        let mut book = self.book();
        let syncs = book.syncs;
        let replaced = book.open.insert(path.into(), (promise, syncs));
        book.closed.extend(replaced.map(|(promise, _)| promise));
    }

    /// Extends to the present the promises whose sync `is_due` takes, and closes those of them whose file has changed.
    pub(super) fn confirm(&self, is_due: impl Fn(u64) -> bool) {
        let Ok(now) = self.channel.log_len() else {
            // The log has ended.
            return;
        };
        // The book is not held while a file system is asked, whose daemon may be waiting for it.
        let due = Vec::from_iter(
            self.book()
                .open
                .iter()
                .filter(|(_, (_, made))| is_due(*made))
                .map(|(path, (promise, _))| (path.clone(), promise.file.stamp)),
        );
        for (path, stamp) in due {
            let is_unchanged = Stamp::of(&path) == Some(stamp);
            let mut book = self.book();
            match book
                .open
                .get_mut(&path)
                .filter(|(promise, _)| promise.file.stamp == stamp)
            {
                Some((promise, _)) if is_unchanged => {
                    promise.points = *promise.points.start()..=now.max(*promise.points.end())
                }
                Some(_) => {
                    let closed = book.open.remove(&path);
                    book.closed.extend(closed.map(|(promise, _)| promise));
                }
                None => {}
            }
        }
    }

    pub(super) fn finish(self) -> Result<Promises> {
        let Book {
            open,
            mut closed,
            failure,
            ..
        } = self
            .book
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        failure
            .map_or(Ok(()), Err)
            .context("cannot follow the workload's syncs")?;
        closed.extend(open.into_values().map(|(promise, _)| promise));
        Ok(Promises(closed))
    }
}
