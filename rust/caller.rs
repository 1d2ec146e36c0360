// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory of whoever made a call: a process, or another part of the kernel.

use super::abi;
use kernel::{prelude::*, uaccess::UserSlice};

/// A structure of the ABI.
///
/// # Safety
///
/// It has no padding, and any bytes are a valid value.
pub(crate) unsafe trait Plain: Copy + Default {}

macro_rules! plain {
    ($($name:ident: $bytes:literal,)*) => {$(
        // SAFETY: It holds only integers, whose sizes add up to the one asserted below.
        unsafe impl Plain for abi::$name {}
        static_assert!(size_of::<abi::$name>() == $bytes);
    )*};
}

plain! {
    flashbed_unit: 72,
    flashbed_command: 104,
    flashbed_upcall: 224,
    flashbed_subscription: 16,
    flashbed_batch: 16,
    flashbed_info: 128,
}

/// Whose addresses a call holds.
///
/// # Invariants
///
/// If `is_kernel`, it is used only on the addresses that a caller of `flashbed_call` passed.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    is_kernel: bool,
}

impl Caller {
    pub(crate) const USER: Self = Self { is_kernel: false };
    pub(super) const KERNEL: Self = Self { is_kernel: true };

    pub(crate) fn read_bytes(self, address: u64, out: &mut [u8]) -> Result {
        if !self.is_kernel {
            return UserSlice::new(UserPtr::from_addr(address as usize), out.len())
                .reader()
                .read_slice(out);
        }
        if let Some(from) = Self::kernel_pointer(address, out.len())? {
            // SAFETY: By the invariant, and the contract of `flashbed_call`.
            unsafe { from.copy_to_nonoverlapping(out.as_mut_ptr(), out.len()) };
        }
        Ok(())
    }

    pub(crate) fn write_bytes(self, address: u64, bytes: &[u8]) -> Result {
        if !self.is_kernel {
            return UserSlice::new(UserPtr::from_addr(address as usize), bytes.len())
                .writer()
                .write_slice(bytes);
        }
        if let Some(to) = Self::kernel_pointer(address, bytes.len())? {
            // SAFETY: By the invariant, and the contract of `flashbed_call`.
            unsafe { to.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        }
        Ok(())
    }

    /// The pointer to copy through, unless there is nothing to copy.
    fn kernel_pointer(address: u64, len: usize) -> Result<Option<*mut u8>> {
        match (address, len) {
            (_, 0) => Ok(None),
            (0, _) => Err(EFAULT),
            _ => Ok(Some(address as *mut u8)),
        }
    }

    /// Reads the item at `index` of the array at `address`.
    pub(crate) fn read<T: Plain>(self, address: u64, index: usize) -> Result<T> {
        let mut value = T::default();
        // SAFETY: `T` has no padding, and any bytes are valid in it.
        let bytes =
            unsafe { core::slice::from_raw_parts_mut((&raw mut value).cast(), size_of::<T>()) };
        self.read_bytes(offset(address, index, size_of::<T>())?, bytes)?;
        Ok(value)
    }

    /// Writes the item at `index` of the array at `address`.
    pub(crate) fn write<T: Plain>(self, address: u64, index: usize, value: &T) -> Result {
        // SAFETY: `T` has no padding.
        let bytes = unsafe {
            core::slice::from_raw_parts(core::ptr::from_ref(value).cast(), size_of::<T>())
        };
        self.write_bytes(offset(address, index, size_of::<T>())?, bytes)
    }
}

/// The address of the item at `index`, in an array of items of `size` bytes.
pub(crate) fn offset(address: u64, index: usize, size: usize) -> Result<u64> {
    index
        .checked_mul(size)
        .and_then(|bytes| address.checked_add(bytes as u64))
        .ok_or(EFAULT)
}
