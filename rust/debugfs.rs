// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Read-only debugfs files that keep the module loaded while they are open.
//!
//! Those of `kernel::debugfs` have no owner, so closing one after `rmmod` calls into freed code.

use core::{marker::PhantomData, ptr::null_mut};
use kernel::{
    bindings,
    error::from_result,
    fmt,
    fs::file::Offset,
    prelude::*,
    seq_file::SeqFile,
    sync::Arc,
    uaccess::{UserSlice, UserSliceWriter},
};

/// A short text, which is made once for each open.
pub(crate) trait Text: Send + Sync + 'static {
    fn show(&self, print: &dyn Fn(fmt::Arguments<'_>));
}

/// Contents of any length, of which a read makes only its own part.
pub(crate) trait Stream: Send + Sync + 'static {
    /// Returns how many bytes it has written.
    fn read(&self, offset: usize, out: &mut UserSliceWriter) -> Result<usize>;
}

/// The inode's `i_private` is a `T`. debugfs calls no operation but `release` once a file is removed.
struct Operations<T>(PhantomData<T>);

impl<T: Text> Operations<T> {
    const TEXT: bindings::file_operations = bindings::file_operations {
        owner: (&raw const bindings::__this_module).cast_mut(),
        open: Some(Self::open),
        read: Some(bindings::seq_read),
        llseek: Some(bindings::seq_lseek),
        release: Some(bindings::single_release),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// `file` is being opened, for an `inode` with these operations.
    unsafe extern "C" fn open(inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        // SAFETY: By this function's requirements.
        unsafe { bindings::single_open(file, Some(Self::show), (*inode).i_private) }
    }

    /// # Safety
    ///
    /// `out` is being read, and is of a file that [`Self::open`] has opened.
    unsafe extern "C" fn show(out: *mut bindings::seq_file, _: *mut c_void) -> c_int {
        // SAFETY: By this function's requirements.
        let (text, out) = unsafe { (&*(*out).private.cast::<T>(), SeqFile::from_raw(out)) };
        text.show(&|text| out.call_printf(text));
        0
    }
}

impl<T: Stream> Operations<T> {
    const STREAM: bindings::file_operations = bindings::file_operations {
        owner: (&raw const bindings::__this_module).cast_mut(),
        open: Some(bindings::simple_open),
        read: Some(Self::read),
        llseek: Some(bindings::default_llseek),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// `file` is open with these operations, and `offset` is valid.
    unsafe extern "C" fn read(
        file: *mut bindings::file,
        out: *mut c_char,
        len: usize,
        offset: *mut Offset,
    ) -> isize {
        // SAFETY: By this function's requirements. `simple_open` has passed `i_private` on.
        let (stream, offset) = unsafe { (&*(*file).private_data.cast::<T>(), &mut *offset) };
        let mut out = UserSlice::new(UserPtr::from_ptr(out.cast()), len).writer();
        from_result(|| {
            let written = stream.read(usize::try_from(*offset)?, &mut out)?;
            *offset += written as Offset;
            Ok(written as isize)
        })
    }
}

/// A folder whose files show a `T`. Dropping it removes it, and waits for their readers.
///
/// As is usual for debugfs, a folder or file that cannot be made is just not there.
///
/// # Invariants
///
/// `dentry` is what `debugfs_create_dir` returned, and only `drop` removes it.
pub(crate) struct Dir<T = ()> {
    dentry: *mut bindings::dentry,
    contents: Arc<T>,
    _parent: Option<Arc<Dir>>,
}

// SAFETY: Any task may add to a folder of debugfs, or remove it.
unsafe impl<T: Send + Sync> Send for Dir<T> {}
// SAFETY: As above.
unsafe impl<T: Send + Sync> Sync for Dir<T> {}

impl Dir {
    /// Makes one at the top.
    pub(crate) fn top(name: &CStr) -> Result<Arc<Self>> {
        let dir = Self::new(name, None, Arc::new((), GFP_KERNEL)?);
        Ok(Arc::new(dir, GFP_KERNEL)?)
    }
}

#[cfg_attr(not(CONFIG_DEBUG_FS), allow(unused_variables, dead_code))]
impl<T> Dir<T> {
    pub(crate) fn new(name: &CStr, parent: Option<&Arc<Dir>>, contents: Arc<T>) -> Self {
        let above = parent.map_or(null_mut(), |parent| parent.dentry);
        #[cfg(CONFIG_DEBUG_FS)]
        // SAFETY: `name` is a C string, and `above` is null, an error pointer or a live folder.
        let dentry = unsafe { bindings::debugfs_create_dir(name.as_char_ptr(), above) };
        #[cfg(not(CONFIG_DEBUG_FS))]
        let dentry = above;
        // INVARIANT: The parent is kept, so its removal cannot take this one along.
        Self {
            dentry,
            contents,
            _parent: parent.cloned(),
        }
    }

    fn add(&self, name: &CStr, operations: &'static bindings::file_operations) {
        let contents = Arc::as_ptr(&self.contents).cast_mut().cast::<c_void>();
        #[cfg(CONFIG_DEBUG_FS)]
        // SAFETY: By the invariant. `contents` is kept until the file has been removed.
        unsafe {
            let name = name.as_char_ptr();
            bindings::debugfs_create_file_full(
                name,
                0o400,
                self.dentry,
                contents,
                null_mut(),
                operations,
            )
        };
    }

    pub(crate) fn add_text(&self, name: &CStr)
    where
        T: Text,
    {
        self.add(name, &Operations::<T>::TEXT);
    }

    pub(crate) fn add_stream(&self, name: &CStr)
    where
        T: Stream,
    {
        self.add(name, &Operations::<T>::STREAM);
    }
}

impl<T> Drop for Dir<T> {
    fn drop(&mut self) {
        #[cfg(CONFIG_DEBUG_FS)]
        // SAFETY: By the invariant. It takes an error pointer too.
        unsafe {
            bindings::debugfs_remove(self.dentry)
        };
    }
}
