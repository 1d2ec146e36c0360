// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A file descriptor without a path, that takes ioctls and can be polled.

use super::{caller::Caller, helpers, ioctl::Ioctl, wait::WaitQueue};
use core::marker::PhantomData;
use kernel::{
    bindings,
    error::{from_result, to_result},
    prelude::*,
    sync::Arc,
};

/// What a poll finds.
pub(crate) struct Readiness {
    pub(crate) is_readable: bool,
    pub(crate) has_hung_up: bool,
}

/// What is behind such a descriptor.
pub(crate) trait Endpoint: Send + Sync + 'static {
    fn ioctl(&self, ioctl: Ioctl<'_>) -> Result<c_int>;

    /// One of these is woken whenever the readiness rises. They never change.
    fn queues(&self) -> [&Arc<WaitQueue>; 2];

    fn readiness(&self) -> Readiness;
}

/// The file's `private_data` is a `Pin<KBox<T>>`, which it owns.
struct Operations<T>(PhantomData<T>);

impl<T: Endpoint> Operations<T> {
    const TABLE: bindings::file_operations = bindings::file_operations {
        owner: (&raw const bindings::__this_module).cast_mut(),
        unlocked_ioctl: Some(Self::ioctl),
        compat_ioctl: Some(Self::ioctl),
        poll: Some(Self::poll),
        release: Some(Self::release),
        ..pin_init::zeroed()
    };

    /// # Safety
    ///
    /// `file` is open, with these operations.
    unsafe extern "C" fn ioctl(
        file: *mut bindings::file,
        ioctl: c_uint,
        argument: c_ulong,
    ) -> c_long {
        // SAFETY: By this function's requirements.
        let endpoint = unsafe { &*(*file).private_data.cast::<T>() };
        // SAFETY: The addresses are a process's.
        let ioctl = unsafe { Ioctl::decode(Caller::USER, ioctl, argument as u64) };
        from_result(|| endpoint.ioctl(ioctl?)) as c_long
    }

    /// # Safety
    ///
    /// `file` is open, with these operations, and `table` is valid or null.
    unsafe extern "C" fn poll(
        file: *mut bindings::file,
        table: *mut bindings::poll_table,
    ) -> bindings::__poll_t {
        // SAFETY: By this function's requirements.
        let endpoint = unsafe { &*(*file).private_data.cast::<T>() };
        for queue in endpoint.queues() {
            // SAFETY: The queue lasts as long as the file, and pollers leave it before that ends.
            unsafe { helpers::flashbed_poll_wait(file, queue.head(), table) };
        }
        let Readiness {
            is_readable,
            has_hung_up,
        } = endpoint.readiness();
        (u32::from(is_readable) * (bindings::POLLIN | bindings::POLLRDNORM))
            | (u32::from(has_hung_up) * bindings::POLLHUP)
    }

    /// # Safety
    ///
    /// `file` has these operations, and this is its last use.
    unsafe extern "C" fn release(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
        // SAFETY: By this function's requirements. The value is dropped where it is.
        drop(unsafe { KBox::from_raw((*file).private_data.cast::<T>()) });
        0
    }
}

/// Gives the current process a descriptor for `endpoint`, and returns its number.
pub(crate) fn install<T: Endpoint>(endpoint: Pin<KBox<T>>) -> Result<c_int> {
    let table: &'static _ = &Operations::<T>::TABLE;
    // SAFETY: The value is never moved out of its box.
    let data = KBox::into_raw(unsafe { Pin::into_inner_unchecked(endpoint) });
    // SAFETY: The table is static, and the new file owns `data`.
    let fd = unsafe { helpers::flashbed_anon_inode_getfd(table, data.cast()) };
    if fd < 0 {
        // SAFETY: There is no file, so `data` is still ours.
        drop(unsafe { KBox::from_raw(data) });
    }
    to_result(fd).map(|()| fd)
}
