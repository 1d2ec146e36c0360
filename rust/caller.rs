// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The memory of whoever made a call: a process, or another part of the kernel.
//!
//! Nothing checks a kernel address. So the driver never names one: it gets an [`Array`] for each that
//! the caller has passed, which ends where the caller's does, and lasts as long as `flashbed.h` says.

use super::abi::{self, flashbed_command, flashbed_unit};
use core::marker::PhantomData;
use kernel::{
    prelude::*,
    sync::atomic::{Atomic, Relaxed},
    uaccess::UserSlice,
};

/// A byte, or a structure of the ABI.
///
/// # Safety
///
/// It has no padding, and any bytes are a valid value.
pub(crate) unsafe trait Plain: Copy + Default {
    fn as_bytes(&self) -> &[u8] {
        // SAFETY: It has no padding.
        unsafe { core::slice::from_raw_parts(core::ptr::from_ref(self).cast(), size_of::<Self>()) }
    }
}

macro_rules! plain {
    ($($name:ty: $bytes:literal,)*) => {$(
        // SAFETY: It holds only integers, whose sizes add up to the one asserted below.
        unsafe impl Plain for $name {}
        static_assert!(size_of::<$name>() == $bytes);
    )*};
}

plain! {
    u8: 1,
    flashbed_unit: 72,
    flashbed_command: 104,
    abi::flashbed_upcall: 224,
    abi::flashbed_subscription: 16,
    abi::flashbed_batch: 16,
    abi::flashbed_info: 128,
    abi::flashbed_logged: 56,
    abi::flashbed_loss: 24,
    abi::flashbed_fork: 32,
}

/// Whose addresses a call holds: the present process's, or those of one channel in the kernel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Caller(u64);

impl Caller {
    pub(super) const USER: Self = Self(0);

    /// One that differs from all others.
    pub(super) fn kernel() -> Self {
        static NEXT: Atomic<u64> = Atomic::new(1);
        Self(NEXT.fetch_add(1, Relaxed))
    }

    /// # Safety
    ///
    /// Unless this is [`Caller::USER`], `address` is 0 or has `len` items that may be used for `'a`.
    pub(super) unsafe fn array<'a, T>(self, address: u64, len: u32) -> Array<'a, T> {
        // INVARIANT: By this function's requirements.
        Array {
            caller: self,
            address,
            len,
            items: PhantomData,
        }
    }
}

/// Items of the caller's. Going past them gives `EFAULT`.
///
/// # Invariants
///
/// Those that [`Caller::array`] requires.
pub(crate) struct Array<'a, T> {
    caller: Caller,
    address: u64,
    len: u32,
    items: PhantomData<&'a [T]>,
}

impl<T: Plain> Array<'_, T> {
    /// One item in the present process.
    pub(crate) fn user(address: u64) -> Self {
        // SAFETY: A process's addresses are checked as they are used.
        unsafe { Caller::USER.array(address, 1) }
    }

    /// The address of the `count` items from `index` on.
    fn locate(&self, index: usize, count: usize) -> Result<usize> {
        let is_inside = index.saturating_add(count) <= self.len as usize;
        let is_null = self.caller != Caller::USER && self.address == 0;
        (is_inside && !is_null).then_some(()).ok_or(EFAULT)?;
        (self.address as usize)
            .checked_add(index * size_of::<T>())
            .ok_or(EFAULT)
    }

    /// Fills `out` from the item at `index` on.
    pub(crate) fn read_slice(&self, index: usize, out: &mut [T]) -> Result {
        if out.is_empty() {
            return Ok(());
        }
        let (from, len) = (self.locate(index, out.len())?, size_of_val(out));
        // SAFETY: `T` has no padding, and any bytes are valid in it.
        let out = unsafe { core::slice::from_raw_parts_mut(out.as_mut_ptr().cast::<u8>(), len) };
        if self.caller == Caller::USER {
            return UserSlice::new(UserPtr::from_addr(from), len)
                .reader()
                .read_slice(out);
        }
        // SAFETY: By the invariants, since these bytes are inside.
        unsafe { (from as *const u8).copy_to_nonoverlapping(out.as_mut_ptr(), len) };
        Ok(())
    }

    /// Replaces the items from `index` on.
    pub(crate) fn write_slice(&self, index: usize, items: &[T]) -> Result {
        if items.is_empty() {
            return Ok(());
        }
        let (to, len) = (self.locate(index, items.len())?, size_of_val(items));
        // SAFETY: `T` has no padding.
        let bytes = unsafe { core::slice::from_raw_parts(items.as_ptr().cast::<u8>(), len) };
        if self.caller == Caller::USER {
            return UserSlice::new(UserPtr::from_addr(to), len)
                .writer()
                .write_slice(bytes);
        }
        // SAFETY: By the invariants, since these bytes are inside.
        unsafe { (to as *mut u8).copy_from_nonoverlapping(bytes.as_ptr(), len) };
        Ok(())
    }

    pub(crate) fn read(&self, index: usize) -> Result<T> {
        let mut item = T::default();
        self.read_slice(index, core::slice::from_mut(&mut item))?;
        Ok(item)
    }

    pub(crate) fn write(&self, index: usize, item: &T) -> Result {
        self.write_slice(index, core::slice::from_ref(item))
    }

    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }
}

/// What a command points to.
pub(crate) struct Buffers<'a> {
    pub(crate) data: Array<'a, u8>,
    pub(crate) units: Array<'a, flashbed_unit>,
}

/// The buffers of a command, which the caller has lent until it is reaped or the channel is closed.
///
/// They can be reached only in a call on the same channel, and reaping uses the loan up.
pub(crate) struct Loan {
    caller: Caller,
    data: (u64, u32),
    units: (u64, u32),
}

impl Loan {
    fn of(command: &flashbed_command, caller: Caller) -> Self {
        Self {
            caller,
            data: (command.data, command.data_len),
            units: (command.units, command.count),
        }
    }

    /// # Safety
    ///
    /// The caller has lent the buffers for `'a`.
    unsafe fn buffers<'a>(&self) -> Buffers<'a> {
        // SAFETY: By this function's requirements.
        unsafe {
            Buffers {
                data: self.caller.array(self.data.0, self.data.1),
                units: self.caller.array(self.units.0, self.units.1),
            }
        }
    }

    /// `call` is of the call that is under way.
    fn open<'a>(&'a self, call: &'a Array<'_, flashbed_command>) -> Result<Buffers<'a>> {
        (self.caller == call.caller).then_some(()).ok_or(EFAULT)?;
        // SAFETY: The channel is open while a call on it lasts, and the loan has not been used up.
        Ok(unsafe { self.buffers() })
    }
}

/// Commands that end within the call, and whose results go back where they came from.
///
/// # Invariants
///
/// The caller has lent their buffers for `'a`. The driver never chooses an address in the array.
pub(crate) struct InPlace<'a>(pub(super) Array<'a, flashbed_command>);

impl InPlace<'_> {
    /// It fails now if the results could not be written later.
    pub(crate) fn take(&self, index: usize) -> Result<Taken<'_>> {
        let command = self.0.read(index)?;
        self.0.write(index, &command)?;
        Ok(Taken {
            array: &self.0,
            index,
            command,
        })
    }
}

/// A command of an [`InPlace`], as the caller wrote it.
pub(crate) struct Taken<'a> {
    array: &'a Array<'a, flashbed_command>,
    index: usize,
    command: flashbed_command,
}

impl Taken<'_> {
    pub(crate) fn command(&self) -> &flashbed_command {
        &self.command
    }

    pub(crate) fn buffers(&self) -> Buffers<'_> {
        // SAFETY: By the invariants of the `InPlace`, which this borrows.
        unsafe { Loan::of(&self.command, self.array.caller).buffers() }
    }

    /// Gives the caller the fields of `results` that the device fills in.
    pub(crate) fn finish(&self, results: &flashbed_command) -> Result {
        let command = flashbed_command {
            status: results.status,
            done: results.done,
            result: results.result,
            latency_ns: results.latency_ns,
            ..self.command
        };
        self.array.write(self.index, &command)
    }
}

/// Commands that go on after the call.
///
/// # Invariants
///
/// The caller lends their buffers until each is reaped. Those before `next` have given their [`Loan`].
pub(crate) struct Submissions<'a> {
    pub(super) array: Array<'a, flashbed_command>,
    pub(super) next: usize,
}

impl Submissions<'_> {
    pub(crate) fn take_next(&mut self) -> Result<(flashbed_command, Loan)> {
        let command = self.array.read(self.next)?;
        self.next += 1;
        Ok((command, Loan::of(&command, self.array.caller)))
    }

    pub(crate) fn buffers<'b>(&'b self, loan: &'b Loan) -> Result<Buffers<'b>> {
        loan.open(&self.array)
    }
}

/// Room for the commands that are reaped.
pub(crate) struct Completions<'a>(pub(super) Array<'a, flashbed_command>);

impl Completions<'_> {
    /// Clears the place at `index`, to find out whether it can be written.
    pub(crate) fn clear(&self, index: usize) -> Result {
        self.0.write(index, &flashbed_command::default())
    }

    /// Puts at `index` the command that `unload` returns, which has the last use of its buffers.
    pub(crate) fn give(
        &self,
        index: usize,
        loan: Loan,
        unload: impl FnOnce(&Buffers<'_>) -> flashbed_command,
    ) -> Result {
        self.0.write(index, &unload(&loan.open(&self.0)?))
    }
}
