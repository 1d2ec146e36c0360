// SPDX-License-Identifier: GPL-2.0 OR MIT

//! FUSE's requests, as calls on a volume. The kernel checks permissions, and caches data and attributes.

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation,
    INodeNo, LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData,
    ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite,
    Request, TimeOrNow, WriteFlags,
};
use nwfs::{
    Attributes, Changes, Error, Files, InodeNumber, NewFile, Rename, Volume, BLOCK, MAX_NAME,
};
use serde_json::{json, Value};
use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

/// Nothing changes behind the kernel's back.
const TTL: Duration = Duration::from_secs(24 * 60 * 60);

/// A volume, for the thread that serves it and the one that keeps time.
pub(crate) struct Shared<V = Volume> {
    volume: Mutex<Option<V>>,
    device: PathBuf,
}

impl<V> Shared<V> {
    pub(crate) fn new(volume: V, device: &Path) -> Self {
        Self {
            volume: Mutex::new(Some(volume)),
            device: device.into(),
        }
    }

    /// A log that cannot be written is no reason to fail a file system.
    pub(crate) fn log(&self, entry: Value) {
        let _ = crate::log::write(&self.device, entry);
    }

    /// Runs an operation, and logs the cause of any `EIO`.
    pub(crate) fn with<T>(
        &self,
        operation: impl FnOnce(&mut V) -> nwfs::Result<T>,
    ) -> Result<T, Errno> {
        let mut volume = self.volume.lock().map_err(|_| Errno::EIO)?;
        operation(volume.as_mut().ok_or(Errno::EIO)?).map_err(|error| {
            if matches!(error, Error::Damaged(_) | Error::Device(_)) {
                self.log(json!({"kind": "error", "cause": error.to_string()}));
            }
            Errno::from_i32(error.errno())
        })
    }

    /// Nothing, if an operation has panicked.
    pub(crate) fn take(&self) -> Option<V> {
        self.volume.lock().ok()?.take()
    }
}

/// The kernel sends only numbers that it was given.
fn number(inode: INodeNo) -> InodeNumber {
    inode.0 as InodeNumber
}

fn file_type(mode: u32) -> FileType {
    match mode & libc::S_IFMT {
        libc::S_IFDIR => FileType::Directory,
        libc::S_IFLNK => FileType::Symlink,
        libc::S_IFCHR => FileType::CharDevice,
        libc::S_IFBLK => FileType::BlockDevice,
        libc::S_IFIFO => FileType::NamedPipe,
        libc::S_IFSOCK => FileType::Socket,
        _ => FileType::RegularFile,
    }
}

fn to_fuse(file: &Attributes) -> FileAttr {
    FileAttr {
        ino: INodeNo(file.inode.into()),
        size: file.size,
        blocks: file.blocks * (BLOCK as u64 / 512),
        atime: file.accessed,
        mtime: file.modified,
        ctime: file.changed,
        crtime: file.created,
        kind: file_type(file.mode),
        perm: (file.mode & !libc::S_IFMT) as u16,
        nlink: file.links,
        uid: file.uid,
        gid: file.gid,
        rdev: file.device,
        blksize: BLOCK as u32,
        flags: 0,
    }
}

/// The kernel has applied the umask.
fn new_file(mode: u32, owner: Owner) -> NewFile {
    let mut file = NewFile::new(mode);
    (file.uid, file.gid) = (owner.uid, owner.gid);
    file
}

fn time(time: TimeOrNow) -> SystemTime {
    match time {
        TimeOrNow::SpecificTime(time) => time,
        TimeOrNow::Now => SystemTime::now(),
    }
}

pub(crate) struct Adapter<V>(pub(crate) Arc<Shared<V>>);

impl<V: Files> Adapter<V> {
    /// For an operation that hands the kernel an inode, which it holds until it sends `forget`.
    fn pinned(
        &self,
        operation: impl FnOnce(&mut V) -> nwfs::Result<Attributes>,
    ) -> Result<Attributes, Errno> {
        self.0
            .with(|volume| operation(volume).inspect(|file| volume.pin(file.inode)))
    }

    fn entry(&self, reply: ReplyEntry, operation: impl FnOnce(&mut V) -> nwfs::Result<Attributes>) {
        match self.pinned(operation) {
            Ok(file) => reply.entry(&TTL, &to_fuse(&file), Generation(file.generation)),
            Err(errno) => reply.error(errno),
        }
    }

    fn attributes(
        &self,
        reply: ReplyAttr,
        operation: impl FnOnce(&mut V) -> nwfs::Result<Attributes>,
    ) {
        match self.0.with(operation) {
            Ok(file) => reply.attr(&TTL, &to_fuse(&file)),
            Err(errno) => reply.error(errno),
        }
    }

    fn empty(&self, reply: ReplyEmpty, operation: impl FnOnce(&mut V) -> nwfs::Result) {
        match self.0.with(operation) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }

    /// For an operation that reads `inode`. It succeeds even if the time of that cannot be stored.
    fn reading<T>(
        &self,
        inode: INodeNo,
        operation: impl FnOnce(&mut V) -> nwfs::Result<T>,
    ) -> Result<T, Errno> {
        let result = self.0.with(operation)?;
        let _ = self.0.with(|volume| volume.note_access(number(inode)));
        Ok(result)
    }

    fn data(
        &self,
        inode: INodeNo,
        reply: ReplyData,
        operation: impl FnOnce(&mut V) -> nwfs::Result<Vec<u8>>,
    ) {
        match self.reading(inode, operation) {
            Ok(data) => reply.data(&data),
            Err(errno) => reply.error(errno),
        }
    }
}

impl<V: Files + Send + 'static> Filesystem for Adapter<V> {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(reply, |volume| {
            volume.lookup(number(parent), name.as_bytes())
        });
    }

    fn forget(&self, _: &Request, inode: INodeNo, lookups: u64) {
        // It has no reply. A failure ends all changes, and so reaches the next caller.
        let _ = self.0.with(|volume| volume.unpin(number(inode), lookups));
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.attributes(reply, |volume| volume.attributes(number(inode)));
    }

    fn setattr(
        &self,
        _: &Request,
        inode: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        let mut changes = Changes::default();
        (changes.mode, changes.uid, changes.gid, changes.size) = (mode, uid, gid, size);
        (changes.accessed, changes.modified) = (accessed.map(time), modified.map(time));
        self.attributes(reply, |volume| {
            volume.set_attributes(number(inode), &changes)
        });
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        self.data(inode, reply, |volume| volume.read_link(number(inode)));
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        device: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        let mut file = new_file(mode, owner);
        file.device = device;
        self.entry(reply, |volume| {
            volume.create(number(parent), name.as_bytes(), file)
        });
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        let file = new_file(libc::S_IFDIR | mode, owner);
        self.entry(reply, |volume| {
            volume.create(number(parent), name.as_bytes(), file)
        });
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        match self
            .pinned(|volume| volume.create(number(parent), name.as_bytes(), new_file(mode, owner)))
        {
            Ok(file) => reply.created(
                &TTL,
                &to_fuse(&file),
                Generation(file.generation),
                FileHandle(0),
                FopenFlags::FOPEN_KEEP_CACHE,
            ),
            Err(errno) => reply.error(errno),
        }
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        let (target, file) = (
            target.as_os_str().as_bytes(),
            new_file(libc::S_IFLNK, owner),
        );
        self.entry(reply, |volume| {
            volume.symlink(number(parent), name.as_bytes(), target, file)
        });
    }

    fn link(&self, _: &Request, inode: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(reply, |volume| {
            volume.link(number(inode), number(parent), name.as_bytes())
        });
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.empty(reply, |volume| {
            volume.unlink(number(parent), name.as_bytes())
        });
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.empty(reply, |volume| {
            volume.remove_directory(number(parent), name.as_bytes())
        });
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let how = match flags.bits() {
            0 => Rename::Replace,
            libc::RENAME_NOREPLACE => Rename::NoReplace,
            libc::RENAME_EXCHANGE => Rename::Exchange,
            _ => return reply.error(Errno::EINVAL),
        };
        self.empty(reply, |volume| {
            volume.rename(
                (number(parent), name.as_bytes()),
                (number(new_parent), new_name.as_bytes()),
                how,
            )
        });
    }

    fn open(&self, _: &Request, inode: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        let noted = self.0.with(|volume| {
            volume.note_open(number(inode));
            Ok(())
        });
        match noted {
            Ok(()) => reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE),
            Err(errno) => reply.error(errno),
        }
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.data(inode, reply, |volume| {
            volume.read(number(inode), offset, len as usize)
        });
    }

    fn write(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        match self
            .0
            .with(|volume| volume.write(number(inode), offset, data))
        {
            Ok(len) => reply.written(len as u32),
            Err(errno) => reply.error(errno),
        }
    }

    fn fallocate(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        const PUNCH: i32 = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE;
        self.empty(reply, |volume| match mode {
            0 => volume.allocate(number(inode), offset, len),
            PUNCH => volume.punch_hole(number(inode), offset, len),
            _ => Err(Error::Refused(libc::EOPNOTSUPP)),
        });
    }

    fn lseek(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let found = self.0.with(|volume| match whence {
            libc::SEEK_DATA => volume.next_data(number(inode), offset as u64),
            libc::SEEK_HOLE => volume.next_hole(number(inode), offset as u64),
            _ => Err(Error::Refused(libc::EINVAL)),
        });
        match found {
            Ok(offset) => reply.offset(offset as i64),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        position: u64,
        mut reply: ReplyDirectory,
    ) {
        match self.reading(inode, |volume| {
            volume.read_directory(number(inode), position)
        }) {
            Ok(entries) => {
                for entry in entries {
                    let is_full = reply.add(
                        INodeNo(entry.inode.into()),
                        entry.next,
                        file_type(entry.file_type),
                        OsStr::from_bytes(&entry.name),
                    );
                    if is_full {
                        break;
                    }
                }
                reply.ok();
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.empty(reply, V::sync);
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.empty(reply, V::sync);
    }

    fn syncfs(&self, _: &Request, _: INodeNo, reply: ReplyEmpty) {
        self.empty(reply, V::sync);
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        match self.0.with(V::statistics) {
            Ok(usage) => {
                let (free, free_inodes) = (usage.free_blocks, usage.free_inodes());
                reply.statfs(
                    usage.blocks,
                    free,
                    free,
                    usage.inodes.saturating_add(free_inodes),
                    free_inodes,
                    BLOCK as u32,
                    MAX_NAME as u32,
                    BLOCK as u32,
                );
            }
            Err(errno) => reply.error(errno),
        }
    }
}
