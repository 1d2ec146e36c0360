// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Registering a file system, and mounting it.

use super::{
    check_killed, helpers,
    superblock::{fill_super, kill_super, mounted},
    to_status, FileSystem, SuperBlock,
};
use core::fmt;
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    prelude::*,
    str::CString,
    time::{delay::fsleep, Delta},
    types::{Opaque, ScopeGuard},
};

const LOCK_POLL: Delta = Delta::from_millis(20);
/// Two minutes.
const LOCK_POLLS: u32 = 6000;

/// `struct nwfs_context_operations`.
#[repr(C)]
pub(super) struct ContextOperations {
    get_tree: unsafe extern "C" fn(*mut bindings::fs_context) -> c_int,
    reconfigure: unsafe extern "C" fn(*mut bindings::fs_context) -> c_int,
}

/// Whether the block device `number` has an exclusive holder.
fn is_claimed(number: bindings::dev_t) -> bool {
    /// `BLK_OPEN_READ`, which has no binding.
    const READ: bindings::blk_mode_t = 1;
    let mut holder = 0u8;
    // SAFETY: Any address may be a holder. The claim ends with `bdev_fput`.
    unsafe {
        let file = bindings::bdev_file_open_by_dev(
            number,
            READ,
            (&raw mut holder).cast(),
            core::ptr::null(),
        );
        from_err_ptr(file).map(|file| bindings::bdev_fput(file)) == Err(EBUSY)
    }
}

/// A mount or a remount that is under way.
///
/// # Invariants
///
/// The pointer is to a live context.
pub(crate) struct MountContext(pub(super) *mut bindings::fs_context);

impl MountContext {
    fn flags(&self) -> c_uint {
        // SAFETY: By the invariant.
        unsafe { helpers::nwfs_context_flags(self.0) }
    }

    /// Whether `mount` is only trying one type after another.
    pub(crate) fn is_silent(&self) -> bool {
        self.flags() & helpers::nwfs_sb_silent != 0
    }

    /// Gives `mount` the cause of a failure, to print.
    pub(crate) fn explain(&self, cause: fmt::Arguments<'_>) {
        if let Ok(text) = CString::try_from_fmt(cause) {
            // SAFETY: By the invariant. The text is copied.
            unsafe { helpers::nwfs_context_error(self.0, text.as_char_ptr()) };
        }
    }

    /// Runs `mount` once no program has an exclusive `flock` on the device, and lets none get one meanwhile.
    fn beside_programs(&self, mount: impl FnOnce() -> Result) -> Result {
        // SAFETY: By the invariant.
        let (source, mut number) = (unsafe { helpers::nwfs_context_source(self.0) }, 0);
        // SAFETY: It is a C string. Mounting says what is wrong if it names no block device.
        if source.is_null() || unsafe { bindings::lookup_bdev(source, &mut number) } != 0 {
            return mount();
        }
        // SAFETY: It is a C string.
        let file = unsafe { bindings::filp_open(source, bindings::O_RDONLY as c_int, 0) };
        let file = from_err_ptr(file)?;
        // SAFETY: The file is ours. Its lock goes with it.
        let _close = ScopeGuard::new(|| unsafe { bindings::fput(file) });
        for _ in 0..LOCK_POLLS {
            // SAFETY: The file is open.
            if to_result(unsafe { helpers::nwfs_try_flock_shared(file) }) != Err(EAGAIN) {
                return mount();
            }
            // A daemon keeps its lock for as long as it has the device mounted.
            if is_claimed(number) {
                self.explain(format_args!(
                    "the device is in use: it is already mounted, or the kernel holds it"
                ));
                return Err(EBUSY);
            }
            check_killed()?;
            fsleep(LOCK_POLL);
        }
        self.explain(format_args!(
            "the device is in use: another program has held its lock for two minutes"
        ));
        Err(EBUSY)
    }
}

/// # Safety
///
/// `context` is live, and is one of `T`.
unsafe extern "C" fn get_tree<T: FileSystem>(context: *mut bindings::fs_context) -> c_int {
    // SAFETY: By this function's requirements.
    let mount = || to_result(unsafe { helpers::get_tree_bdev(context, fill_super::<T>) });
    to_status(MountContext(context).beside_programs(mount))
}

/// # Safety
///
/// `context` is live, and is for a mounted superblock of `T`, whose `s_umount` is held.
unsafe extern "C" fn reconfigure<T: FileSystem>(context: *mut bindings::fs_context) -> c_int {
    // SAFETY: By this function's requirements.
    let (sb, changed) = unsafe {
        (
            SuperBlock::from_raw(helpers::nwfs_context_super(context)),
            helpers::nwfs_context_flags_mask(context),
        )
    };
    let context = MountContext(context);
    let is_read_only = context.flags() & helpers::nwfs_sb_rdonly != 0;
    if changed & helpers::nwfs_sb_rdonly == 0 || is_read_only == sb.is_read_only() {
        return 0;
    }
    // SAFETY: By this function's requirements.
    let (synced, fs) = unsafe { (bindings::sync_filesystem(sb.raw()), mounted::<T>(sb.raw())) };
    to_status(to_result(synced).and_then(|()| fs.remount(sb, &context, is_read_only)))
}

/// # Safety
///
/// `context` is a new one of `T`.
unsafe extern "C" fn init_context<T: FileSystem>(context: *mut bindings::fs_context) -> c_int {
    let operations = const {
        &ContextOperations {
            get_tree: get_tree::<T>,
            reconfigure: reconfigure::<T>,
        }
    };
    // SAFETY: By this function's requirements.
    unsafe { helpers::nwfs_init_fs_context(context, operations) };
    0
}

/// Lets `mount` find a file system.
///
/// # Invariants
///
/// The type is registered. It lies in the module's own data, where lockdep wants its keys.
#[pin_data(PinnedDrop)]
pub(crate) struct Registration {
    #[pin]
    kind: Opaque<bindings::file_system_type>,
}

// SAFETY: Any task may unregister it.
unsafe impl Send for Registration {}
// SAFETY: A reference to it gives nothing.
unsafe impl Sync for Registration {}

impl Registration {
    /// For a field of an `InPlaceModule`.
    pub(crate) fn new<T: FileSystem>() -> impl PinInit<Self, Error> {
        // SAFETY: `kind` is the place to initialise, and is pinned until it is unregistered.
        let kind = Opaque::try_ffi_init(|kind: *mut bindings::file_system_type| unsafe {
            kind.write(bindings::file_system_type {
                name: T::NAME.as_char_ptr(),
                fs_flags: bindings::FS_REQUIRES_DEV as c_int,
                init_fs_context: Some(init_context::<T>),
                kill_sb: Some(kill_super::<T>),
                owner: helpers::nwfs_this_module(),
                ..core::mem::zeroed()
            });
            to_result(bindings::register_filesystem(kind))
        });
        try_pin_init!(Self { kind <- kind })
    }
}

#[pinned_drop]
impl PinnedDrop for Registration {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: By the invariants. It waits for a grace period, and so for each `bi_end_io` to return.
        unsafe { bindings::unregister_filesystem(self.kind.get()) };
    }
}
