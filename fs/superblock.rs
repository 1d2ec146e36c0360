// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The life of a mount, and its work in the background.

use crate::{
    commit::Commits,
    home::{abi::FLASHBED_OBJECT_READ, text, Description, Link, NoFail},
    inode::{self, Flag},
    mount::{log, Mount},
    portable::{
        self,
        format::Layout,
        store::{read_layout, Store},
        volume::State,
        Access, Device, Volume, MAX_FILE_BYTES, MAX_NAME, ROOT,
    },
    vfs::{
        self, memory::NoFs, FileSystem, Inode, InodeRef, MountContext, Statistics, SuperBlock,
        Worker,
    },
};
use core::fmt;
use kernel::{
    bindings, new_mutex,
    prelude::*,
    str::CString,
    sync::{atomic::Atomic, Arc},
};

/// Tells `mount` why it fails, and the log too, since not every `mount` prints that.
fn refuse(sb: &SuperBlock, context: &MountContext, errno: u32, cause: fmt::Arguments<'_>) -> Error {
    context.explain(cause);
    if !context.is_silent() {
        log(sb.name(), cause);
    }
    vfs::error(errno)
}

/// Not inlined, so that the volume is on the stack only for this call.
#[inline(never)]
fn boxed(device: Device, layout: Layout) -> portable::Result<KBox<Volume>> {
    let volume = Volume::new(Store::new(device, layout)?, State::InRam);
    Ok(KBox::new(volume, GFP_KERNEL)?)
}

/// Reads the volume, and recovers it if it was not unmounted.
fn open(
    sb: &SuperBlock,
    context: &MountContext,
    link: Link,
    access: Access,
) -> Result<KBox<Volume>> {
    let _scope = NoFs::enter();
    let opened = Device::new(link).and_then(|mut device| {
        let layout = read_layout(&mut device)?;
        let mut volume = boxed(device, layout)?;
        volume.start(access)?;
        // An open file outlives its last name, and only the VFS knows for how long.
        volume.keep_orphans();
        Ok(volume)
    });
    opened.map_err(|error| {
        let errno = match error {
            portable::Error::Unsuitable(_) => bindings::EINVAL,
            portable::Error::Damaged(_) => bindings::EUCLEAN,
            _ => error.errno() as u32,
        };
        refuse(sb, context, errno, format_args!("{error}"))
    })
}

impl FileSystem for Mount {
    const NAME: &'static CStr = c"nwfs";
    const MAGIC: u32 = u32::from_le_bytes(*b"nwfs");
    const MAX_FILE_BYTES: u64 = MAX_FILE_BYTES;

    fn mount(
        sb: &SuperBlock,
        context: &MountContext,
        worker: Arc<Worker>,
    ) -> Result<Pin<KBox<Self>>> {
        let unsuitable = |cause| {
            Err(refuse(
                sb,
                context,
                bindings::EINVAL,
                format_args!("{cause}"),
            ))
        };
        if sb.device().is_zoned() {
            return unsuitable("it is zoned, and nwfs overwrites blocks in place");
        }
        let (description, reader) = Description::of(&sb.device())?;
        if description.supports(FLASHBED_OBJECT_READ) {
            return unsuitable("it stores objects, and only `nwfs mount` serves a volume on those");
        }
        let access = if sb.is_read_only() {
            Access::ReadOnly
        } else {
            Access::ReadWrite
        };
        let (name, room) = (CString::try_from(sb.name())?, KBox::new_uninit(GFP_KERNEL)?);
        let link = Link::open(
            &sb.device(),
            description,
            worker.clone(),
            !sb.is_read_only(),
        )?;
        let volume = open(sb, context, link, access)?;
        Ok(room.write_pin_init(pin_init!(Self {
            volume <- new_mutex!(volume),
            reader,
            description,
            worker,
            name,
            has_logged_abort: Atomic::new(false),
            commits: Commits::new(),
        }))?)
    }

    fn root<'a>(&self, sb: &'a SuperBlock) -> Result<InodeRef<'a>> {
        self.inode(sb, ROOT)
    }

    fn remount(&self, sb: &SuperBlock, context: &MountContext, is_read_only: bool) -> Result {
        if is_read_only {
            return self.with(Volume::close);
        }
        // The inodes in memory may be ahead of the device.
        if self.lock().is_aborted() {
            return Err(refuse(
                sb,
                context,
                bindings::EIO,
                format_args!("a write has failed; unmount it first"),
            ));
        }
        // A read-only mount has recovered in RAM alone. Doing that again gives the same files.
        let link = Link::open(&sb.device(), self.description, self.worker.clone(), true)?;
        let mut volume = self.lock();
        let old = core::mem::replace(&mut *volume, open(sb, context, link, Access::ReadWrite)?);
        drop(volume);
        drop(old);
        Ok(())
    }

    fn unmount(&self) {
        let _ = self.with(Volume::close);
    }

    fn work(&self, sb: &SuperBlock) {
        self.lock().finish_writes(false);
        sb.unless_frozen(|| {
            // This follows migrations, and commits when it is time. That only reports why it cannot.
            let _ = self.with(|volume| {
                if volume.is_aborted() {
                    volume.sync()
                } else {
                    volume.tick()
                }
            });
        });
    }

    fn sync(&self) -> Result {
        self.with(Volume::sync)
    }

    fn freeze(&self) -> Result {
        let _waits = NoFail::enter();
        self.with(Volume::settle)
    }

    fn shut_down(&self) {
        self.lock()
            .abort(text(format_args!("its device has been removed")));
    }

    fn statistics(&self) -> Statistics {
        let volume = self.lock();
        let usage = volume.usage();
        Statistics {
            blocks: usage.blocks,
            free_blocks: usage.free_blocks,
            files: usage.inodes.saturating_add(usage.free_inodes()),
            free_files: usage.free_inodes(),
            identity: volume.identity(),
            max_name: MAX_NAME as u64,
        }
    }

    fn write_inode(&self, inode: &Inode, waits: bool) -> Result {
        let _waits = NoFail::enter();
        self.with(|volume| {
            inode::store(volume, inode)?;
            if waits {
                volume.sync()
            } else {
                Ok(())
            }
        })
    }

    fn evict(&self, inode: &Inode) {
        if inode.links() == 0 {
            let _ = inode.superblock().when_thawed(|| {
                let _waits = NoFail::enter();
                self.with(|volume| {
                    volume.unreserve(inode.number());
                    volume.delete(inode.number())
                })
            });
        } else if Flag::HasReserved.is_set(inode) {
            self.lock().unreserve(inode.number());
        }
    }

    fn cached(&self) -> usize {
        self.try_lock().map_or(0, |volume| volume.cached())
    }

    fn drop_caches(&self) {
        if let Some(mut volume) = self.try_lock() {
            volume.drop_caches();
        }
    }
}
