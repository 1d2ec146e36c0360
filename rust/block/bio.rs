// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sub-typed commands that ride on their caller's bio.
//!
//! Such a bio never goes through `submit_bio`, which would check its sector against the capacity, cut
//! it to the queue's limits, and let a scheduler hold it back. It gets a driver-private request of its
//! own, with an ordinary tag. No bio from elsewhere can become such a request, whatever its flags.

use super::{plugged, Counted, Driver, Handle, Request, Segments};
use crate::sys::{
    abi::flashbed_command,
    bio_abi::flashbed_io,
    gate::{Entry, Gate},
    helpers,
};
use core::{ptr::NonNull, slice};
use kernel::{bindings, prelude::*};

// `bio_helpers.c` defines them. The structures are bindgen's, and hold empty ones.
#[allow(improper_ctypes)]
unsafe extern "C" {
    fn flashbed_bio_flush_dcache(bio: *mut bindings::bio);
}

const OPERATION_MASK: u32 = (1 << bindings::REQ_OP_BITS) - 1;
const NOWAIT: u32 = 1 << bindings::req_flag_bits___REQ_NOWAIT;
/// Set in the `end_io_data` of a request that has a `flashbed_io` there, and not a job.
const CARRIES_COMMAND: usize = 1;

/// Whether `bio` asks for something that only `submit_bio` does.
#[inline]
fn needs_block_layer(bio: &bindings::bio) -> bool {
    const FLAGS: u32 = (1 << bindings::req_flag_bits___REQ_PREFLUSH)
        | (1 << bindings::req_flag_bits___REQ_FUA)
        | (1 << bindings::req_flag_bits___REQ_ATOMIC)
        | (1 << bindings::req_flag_bits___REQ_POLLED)
        | (1 << bindings::req_flag_bits___REQ_INTEGRITY);
    #[cfg(CONFIG_BLK_INLINE_ENCRYPTION)]
    if !bio.bi_crypt_context.is_null() {
        return true;
    }
    bio.bi_opf & FLAGS != 0
}

/// What the driver has decided about a command that it lets in.
#[derive(Clone, Copy)]
pub(crate) struct Admission {
    /// The command's, on the whole disk.
    pub(crate) address: u64,
    pub(crate) argument: u64,
    /// Whose transactions it may begin and join.
    pub(crate) owner: u64,
    pub(crate) counted: Counted,
    /// Whether the driver must take it after the port's earlier commands, and before its later ones.
    pub(crate) is_ordered: bool,
    /// Whether it may take the reserved tag, since parked requests may hold all others.
    pub(crate) may_take_reserved: bool,
}

/// Whom a [`Port`] sends commands for. Both functions run in the submitter's task.
pub(crate) trait Sender {
    fn admit(&self, submission: &Submission) -> Result<Admission>;

    /// Told of a command that will not reach the driver, before its bio ends.
    fn note_refusal(&self, command: &flashbed_command);
}

/// A driver that takes commands on bios.
pub(crate) trait Observer: Driver {
    /// Told of each command as it ends, in any context. `command` gives it with its results.
    fn observe(&self, command: impl FnOnce() -> flashbed_command);
}

/// The driver's part of a `flashbed_io` in flight.
struct Flight {
    bio: *mut bindings::bio,
    gates: *const Gates,
    admission: Admission,
    /// In jiffies, if the queue keeps statistics.
    start: Option<c_ulong>,
    /// How it is inside [`Gates::untaken`], until it has left that.
    entry: Option<Entry>,
}

impl Flight {
    fn of(io: *mut flashbed_io) -> *mut Self {
        const OFFSET: usize = core::mem::offset_of!(flashbed_io, driver);
        const { assert!(OFFSET + size_of::<Flight>() <= size_of::<flashbed_io>()) };
        io.wrapping_byte_add(OFFSET).cast()
    }

    #[inline]
    fn note_taken(&mut self) {
        if let Some(entry) = self.entry.take() {
            // SAFETY: The port waits for the end of this flight.
            unsafe { Gate::leave(&raw const (*self.gates).untaken, entry) };
        }
    }
}

/// The command of `io`, without pointers or results.
///
/// # Safety
///
/// Both are alive, and nothing changes them meanwhile.
#[inline]
unsafe fn command_of(io: *const flashbed_io, bio: *const bindings::bio) -> flashbed_command {
    // SAFETY: By this function's requirements.
    unsafe {
        flashbed_command {
            subtype: (*io).subtype,
            flags: (*io).flags,
            address: (*io).address,
            argument: (*io).argument,
            count: (*io).count,
            data_len: (*bio).bi_iter.bi_size,
            ..Default::default()
        }
    }
}

/// What a command has come to.
#[derive(Default)]
pub(crate) struct Results {
    pub(crate) error: Option<Error>,
    pub(crate) done: u32,
    pub(crate) result: u64,
    pub(crate) latency_ns: u64,
}

impl Results {
    pub(crate) fn failure(error: Error) -> Self {
        Self {
            error: Some(error),
            ..Self::default()
        }
    }

    /// # Safety
    ///
    /// `io` is the driver's to write to.
    #[inline]
    unsafe fn store(&self, io: *mut flashbed_io) {
        // SAFETY: By this function's requirements.
        unsafe {
            (*io).status = self.error.map_or(0, Error::to_errno);
            ((*io).done, (*io).result) = (self.done, self.result);
            (*io).latency_ns = self.latency_ns;
        }
    }
}

/// Gives a command back to its caller.
///
/// # Safety
///
/// Both are the driver's, and are not used again. `io` has its results.
#[inline]
unsafe fn end_bio(driver: &impl Observer, bio: *mut bindings::bio, io: *mut flashbed_io) {
    // SAFETY: By this function's requirements.
    unsafe {
        driver.observe(|| flashbed_command {
            status: (*io).status,
            done: (*io).done,
            result: (*io).result,
            latency_ns: (*io).latency_ns,
            ..command_of(io, bio)
        });
        if (*io).status != 0 {
            (*bio).bi_status = bindings::errno_to_blk_status((*io).status);
        }
        bindings::bio_endio(bio);
    }
}

/// A command as it is submitted.
pub(crate) struct Submission {
    pub(crate) command: flashbed_command,
    /// Whether its bio is a read, whose memory may be written to.
    pub(crate) is_read: bool,
    pub(crate) has_units: bool,
}

struct Gates {
    /// The commands that the driver has not yet carried out.
    untaken: Gate,
    /// Those whose `bi_end_io` has not returned.
    unended: Gate,
}

/// Sends bios with commands to one block device. Dropping it waits until all have ended.
///
/// # Invariants
///
/// `handle` has `device` open.
pub(in crate::sys) struct Port<T> {
    handle: Handle<T>,
    device: *mut bindings::block_device,
    gates: KBox<Gates>,
}

impl<T: Observer> Port<T> {
    /// # Safety
    ///
    /// As for [`Handle::share`].
    pub(in crate::sys) unsafe fn new(file: *mut bindings::file) -> Result<Self> {
        let gates = Gates {
            untaken: Gate::new(),
            unended: Gate::new(),
        };
        // INVARIANT: The handle shares `file`.
        Ok(Self {
            // SAFETY: By this function's requirements.
            handle: unsafe { Handle::share(file) }?,
            // SAFETY: It is a block device's, or there would be no handle.
            device: unsafe { bindings::file_bdev(file) },
            gates: KBox::new(gates, GFP_KERNEL)?,
        })
    }

    pub(in crate::sys) fn driver(&self) -> &T {
        self.handle.driver()
    }

    /// Sends the command `io` if `sender` lets it in, and otherwise ends its bio.
    ///
    /// # Safety
    ///
    /// `bio` and `io` are as `flashbed_submit_bio` requires.
    #[inline]
    pub(in crate::sys) unsafe fn submit(
        &self,
        sender: &impl Sender,
        bio: *mut bindings::bio,
        io: *mut flashbed_io,
    ) {
        // SAFETY: By this function's requirements. They are still the driver's if sending fails.
        unsafe {
            let admitted = self.read(bio, io).and_then(|read| sender.admit(&read));
            if let Err(error) = admitted.and_then(|admission| self.send(bio, io, admission)) {
                sender.note_refusal(&command_of(io, bio));
                Results::failure(error).store(io);
                end_bio(self.driver(), bio, io);
            }
        }
    }

    /// # Safety
    ///
    /// As for [`Self::submit`].
    #[inline]
    unsafe fn read(&self, bio: *mut bindings::bio, io: *mut flashbed_io) -> Result<Submission> {
        // SAFETY: By this function's requirements.
        unsafe {
            if (*bio).bi_bdev != self.device {
                return Err(EXDEV);
            }
            let is_read = match (*bio).bi_opf & OPERATION_MASK {
                _ if needs_block_layer(&*bio) => return Err(EINVAL),
                bindings::req_op_REQ_OP_READ => true,
                bindings::req_op_REQ_OP_WRITE => false,
                _ => return Err(EINVAL),
            };
            Ok(Submission {
                command: command_of(io, bio),
                is_read,
                has_units: !(*io).units.is_null(),
            })
        }
    }

    #[inline]
    fn allocate(&self, may_wait: bool, may_take_reserved: bool) -> Result<*mut bindings::request> {
        let (nowait, reserved) = (
            helpers::flashbed_request_nowait,
            helpers::flashbed_request_reserved,
        );
        let (operation, patience) = match may_wait {
            true => (bindings::req_op_REQ_OP_DRV_OUT, 0),
            false => (bindings::req_op_REQ_OP_DRV_OUT | NOWAIT, nowait),
        };
        let allocate = |flags| self.handle.allocate(operation, flags);
        match may_take_reserved {
            true => allocate(nowait).or_else(|_| allocate(reserved | patience)),
            false => allocate(patience),
        }
    }

    /// # Safety
    ///
    /// As for [`Self::submit`]. Unless this fails, they are not used again.
    #[inline]
    unsafe fn send(
        &self,
        bio: *mut bindings::bio,
        io: *mut flashbed_io,
        admission: Admission,
    ) -> Result {
        // SAFETY: By this function's requirements.
        let may_wait = unsafe { (*bio).bi_opf } & NOWAIT == 0;
        // The tag first: whoever is inside the gate then needs nothing that those outside hold.
        let request = self.allocate(may_wait, admission.may_take_reserved)?;
        let entry = match admission.is_ordered {
            true => Entry::Alone,
            false => Entry::Shared,
        };
        if may_wait {
            self.gates.untaken.enter(entry);
        } else if !self.gates.untaken.try_enter(entry) {
            // SAFETY: The request is ours, and has not been started.
            unsafe { bindings::blk_mq_free_request(request) };
            return Err(EAGAIN);
        }
        self.gates.unended.enter(Entry::Shared);

        // SAFETY: By this function's requirements and the invariant. The request is ours until it is
        // executed, and `end` then gets it once.
        unsafe {
            if helpers::flashbed_has_dcache_aliases {
                flashbed_bio_flush_dcache(bio);
            }
            Flight::of(io).write(Flight {
                bio,
                gates: &*self.gates,
                admission,
                start: admission.counted.start(self.device),
                entry: Some(entry),
            });
            (*request).end_io = Some(Self::end);
            (*request).end_io_data = io.map_addr(|at| at | CARRIES_COMMAND).cast();
            // Without a plug, it would be left to a worker.
            match (*kernel::current!().as_ptr()).plug.is_null() {
                true => plugged(|| bindings::blk_execute_rq_nowait(request, false)),
                false => bindings::blk_execute_rq_nowait(request, false),
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// It is called once, for a request from `send`.
    unsafe extern "C" fn end(
        request: *mut bindings::request,
        status: bindings::blk_status_t,
        _: *const bindings::io_comp_batch,
    ) -> bindings::rq_end_io_ret {
        // SAFETY: By this function's requirements, the request has a command in flight, and its queue
        // has a `T`. The port is alive until the command has left its last gate.
        unsafe {
            let driver = &*(*(*request).q).queuedata.cast::<T>();
            let io = io_of(request);
            (*Flight::of(io)).note_taken();
            let Flight {
                bio,
                gates,
                admission,
                start,
                ..
            } = *Flight::of(io);
            if status != 0 {
                let error = match driver.epoch() {
                    Some(_) => Error::from_errno(bindings::blk_status_to_errno(status)),
                    None => ENODEV,
                };
                Results::failure(error).store(io);
            }
            admission.counted.end((*bio).bi_bdev, start);
            if helpers::flashbed_has_dcache_aliases {
                flashbed_bio_flush_dcache(bio);
            }
            end_bio(driver, bio, io);
            Gate::leave(&raw const (*gates).unended, Entry::Shared);
        }
        bindings::rq_end_io_ret_RQ_END_IO_FREE
    }
}

impl<T> Drop for Port<T> {
    fn drop(&mut self) {
        self.gates.unended.enter(Entry::Alone);
    }
}

/// # Safety
///
/// `request` is alive, and comes from [`Port::send`].
#[inline]
unsafe fn io_of(request: *mut bindings::request) -> *mut flashbed_io {
    // SAFETY: By this function's requirements.
    let data = unsafe { (*request).end_io_data };
    data.map_addr(|at| at & !CARRIES_COMMAND).cast()
}

/// The driver's type for a caller's units, which it works on in place.
///
/// # Safety
///
/// It has the layout of a `flashbed_unit`, and any bytes are a valid value.
pub(crate) unsafe trait Unit {}

/// The command of a request, with its caller's memory.
pub(crate) struct Cargo<'a, U> {
    pub(crate) command: flashbed_command,
    pub(crate) admission: Admission,
    /// `count` of them, or none.
    pub(crate) units: &'a mut [U],
    /// A read or a write, which is the driver's for `'a`.
    bio: *mut bindings::bio,
}

impl<U> Cargo<'_, U> {
    #[inline]
    pub(crate) fn data(&mut self) -> Segments<'_> {
        // SAFETY: The bio is alive, and only a read's memory is said to be writable.
        unsafe {
            let operation = (*self.bio).bi_opf & OPERATION_MASK;
            Segments::new(self.bio, operation == bindings::req_op_REQ_OP_READ)
        }
    }
}

impl Request {
    #[inline]
    pub(super) fn carries_command(&self) -> bool {
        self.job()
            .is_some_and(|data| data.addr() & CARRIES_COMMAND != 0)
    }

    #[inline]
    fn io(&self) -> Option<*mut flashbed_io> {
        // SAFETY: The request is alive, and only `Port::send` marks one so.
        let io = || unsafe { io_of(self.as_ptr()) };
        self.carries_command().then(io)
    }

    /// The command that it carries, if it carries one.
    #[inline(always)]
    pub(crate) fn cargo<U: Unit>(&mut self) -> Option<Cargo<'_, U>> {
        let io = self.io()?;
        // SAFETY: The command, its units and its bio are the driver's until the request ends, and the
        // borrow keeps it from ending. The bio is a read or a write.
        unsafe {
            let Flight { bio, admission, .. } = *Flight::of(io);
            Some(Cargo {
                command: command_of(io, bio),
                admission,
                units: NonNull::new((*io).units).map_or(&mut [], |units| {
                    slice::from_raw_parts_mut(units.as_ptr().cast(), (*io).count as usize)
                }),
                bio,
            })
        }
    }

    /// Says that its command has been carried out. The `results` stand unless the request fails.
    #[inline]
    pub(crate) fn settle(&mut self, results: &Results) {
        if let Some(io) = self.io() {
            // SAFETY: The command is the driver's until the request ends.
            unsafe {
                results.store(io);
                (*Flight::of(io)).note_taken();
            }
        }
    }
}
