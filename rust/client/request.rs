// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A bio with its command, its units and its data.

use super::{
    flashbed_io, flashbed_submit_bio, plain, Channel, Command, Data, Outcome, Segments, Unit,
};
use core::{
    mem::{ManuallyDrop, MaybeUninit},
    ptr::{null_mut, NonNull},
};
use kernel::{
    bindings,
    error::to_result,
    prelude::*,
    sync::atomic::{Acquire, Atomic, Full},
};

/// Data that is told of the end of its request; see [`Request::submit`].
pub trait EndIo: Data + Sized {
    /// Gets the request back, as a `bi_end_io` gets its bio: in any context, so it must not sleep.
    fn end_io(request: Request<Self>, outcome: Outcome);
}

struct Parts<T> {
    /// Initialised from each sending to its end.
    bio: MaybeUninit<bindings::bio>,
    /// Initialised from each [`Request::start`] on.
    ended: MaybeUninit<bindings::completion>,
    /// Whether `ended` is about to be completed.
    has_ended: Atomic<bool>,
    /// Whether the bio is an ordinary one, so that no driver fills in `io`.
    is_plain: bool,
    io: flashbed_io,
    /// The bio's table, in its capacity.
    segments: KVec<bindings::bio_vec>,
    units: KVec<Unit>,
    data: T,
}

/// All the memory of one command at a time. Only making it allocates, and it can be sent again and
/// again, so a file system keeps a few for write-back.
///
/// After [`Request::start`], whatever needs the request sleeps until it has ended, and so does dropping it.
///
/// # Invariants
///
/// It owns `parts`, which came from a `KBox`. If it `is_started`, they are the driver's until `ended`
/// has been completed.
pub struct Request<T: Data> {
    parts: NonNull<Parts<T>>,
    is_started: bool,
}

// SAFETY: It owns its parts, which any task may use, and `T` is `Send`.
unsafe impl<T: Data> Send for Request<T> {}

impl<T: Data> Request<T> {
    /// Makes one with so many `units`, all zero, and with room for so many `segments` of `data`.
    pub fn new(data: T, units: usize, segments: u16, flags: kernel::alloc::Flags) -> Result<Self> {
        let parts = Parts {
            bio: MaybeUninit::uninit(),
            ended: MaybeUninit::uninit(),
            has_ended: Atomic::new(false),
            is_plain: false,
            // SAFETY: It holds only numbers and a pointer.
            io: unsafe { core::mem::zeroed() },
            segments: KVec::with_capacity(segments.into(), flags)?,
            units: KVec::from_elem(Unit::default(), units, flags)?,
            data,
        };
        // INVARIANT: They come from a box, and have not been started.
        Ok(Self {
            parts: KBox::leak(KBox::new(parts, flags)?).into(),
            is_started: false,
        })
    }

    fn parts(&mut self) -> &mut Parts<T> {
        if core::mem::take(&mut self.is_started) {
            // SAFETY: By the invariants, and `start` has initialised the completion.
            unsafe {
                bindings::wait_for_completion_io((&raw mut (*self.parts.as_ptr()).ended).cast())
            };
        }
        // SAFETY: By the invariants, they are ours now.
        unsafe { self.parts.as_mut() }
    }

    /// A command takes the first `count` of these, and fails with `EFAULT` if it needs more.
    pub fn units(&mut self) -> &mut [Unit] {
        &mut self.parts().units
    }

    /// Its data.
    pub fn data(&mut self) -> &mut T {
        &mut self.parts().data
    }

    /// Whether [`Self::wait`] would return at once.
    pub fn has_ended(&self) -> bool {
        // SAFETY: By the invariants, the parts are alive. The driver has only the bio, `io` and what they lead to.
        !self.is_started || unsafe { &(*self.parts.as_ptr()).has_ended }.load(Acquire)
    }

    /// How its latest command has ended. Before the first, that is a success with no unit done.
    pub fn wait(&mut self) -> Outcome {
        let io = &self.parts().io;
        Outcome {
            status: to_result(io.status),
            done: io.done,
            result: io.result,
            latency_ns: io.latency_ns,
        }
    }

    /// Sends `command`, and returns without waiting for more than a tag.
    pub fn start(&mut self, channel: &Channel, command: Command) {
        self.parts().has_ended = Atomic::new(false);
        let ended = self.parts().ended.as_mut_ptr();
        // SAFETY: The completion is ours, and stays where it is.
        unsafe { bindings::init_completion(ended) };
        // INVARIANT: `wake` completes `ended`.
        self.is_started = true;
        // SAFETY: The parts are not in flight, and by the invariants are left alone until `wake` is called.
        unsafe { Self::send(self.parts.as_ptr(), channel, command, Self::wake) };
    }

    /// Sends `command`, and waits for its end.
    pub fn execute(&mut self, channel: &Channel, command: Command) -> Outcome {
        self.start(channel, command);
        self.wait()
    }

    /// Sends `command`, and gives the request up to [`EndIo::end_io`], which may run before this returns.
    pub fn submit(mut self, channel: &Channel, command: Command)
    where
        T: EndIo,
    {
        self.parts();
        let parts = ManuallyDrop::new(self).parts.as_ptr();
        // SAFETY: The parts are not in flight, and no request owns them until `hand_over` makes one.
        unsafe { Self::send(parts, channel, command, Self::hand_over) };
    }

    /// # Safety
    ///
    /// `parts` are alive and not in flight. Nothing else uses them until `end` is called with their bio.
    unsafe fn send(
        parts: *mut Parts<T>,
        channel: &Channel,
        command: Command,
        end: unsafe extern "C" fn(*mut bindings::bio),
    ) {
        let operation = match command.is_read {
            true => bindings::req_op_REQ_OP_READ,
            false => bindings::req_op_REQ_OP_WRITE,
        };
        let nowait = u32::from(command.is_nowait) << bindings::req_flag_bits___REQ_NOWAIT;
        // SAFETY: By this function's requirements. The driver gets `count` units or none, and the memory
        // that the data has lent for as long as nothing else uses the data.
        unsafe {
            let (bio, io) = ((&raw mut (*parts).bio).cast(), &raw mut (*parts).io);
            let (segments, units) = (&mut (*parts).segments, &mut (*parts).units);
            let room = segments.capacity().try_into().unwrap_or(u16::MAX);
            // The block layer looks into any table that is not null.
            let table = if room == 0 {
                null_mut()
            } else {
                segments.as_mut_ptr()
            };
            bindings::bio_init(bio, channel.device, table, room, operation | nowait);
            ((*bio).bi_end_io, (*bio).bi_private) = (Some(end), parts.cast());
            io.write(flashbed_io {
                subtype: command.subtype,
                flags: command.flags,
                address: command.address,
                argument: command.argument,
                count: command.count,
                units: units
                    .get_mut(..command.count as usize)
                    .map_or(null_mut(), <[Unit]>::as_mut_ptr),
                ..core::mem::zeroed()
            });
            (*parts).is_plain = channel.raw().is_err();
            let added = (*parts).data.add_to(&mut Segments::new(bio));
            let sent = added.and_then(|()| match channel.raw() {
                Ok(raw) => {
                    flashbed_submit_bio(raw, bio, io);
                    Ok(())
                }
                Err(_) => plain::submit(bio, &command),
            });
            match sent {
                Ok(()) => {}
                Err(error) => {
                    (*io).status = error.to_errno();
                    end(bio);
                }
            }
        }
    }

    /// # Safety
    ///
    /// `bio` is from [`Self::send`], and has just ended.
    unsafe fn reclaim(bio: *mut bindings::bio) -> *mut Parts<T> {
        // SAFETY: By this function's requirements.
        unsafe {
            let parts = (*bio).bi_private.cast::<Parts<T>>();
            if (*parts).is_plain {
                plain::complete(&*bio, &mut (*parts).io);
            }
            bindings::bio_uninit(bio);
            parts
        }
    }

    /// # Safety
    ///
    /// `bio` is from [`Self::start`], and has just ended.
    unsafe extern "C" fn wake(bio: *mut bindings::bio) {
        // SAFETY: By this function's requirements. The owner leaves the parts alone until the last line.
        unsafe {
            let parts = Self::reclaim(bio);
            // Fully ordered, so that whoever `request_ended` does not wake sees it.
            (*parts).has_ended.xchg(true, Full);
            (*parts).data.request_ended();
            bindings::complete((&raw mut (*parts).ended).cast());
        }
    }

    /// # Safety
    ///
    /// `bio` is from [`Self::submit`], and has just ended.
    unsafe extern "C" fn hand_over(bio: *mut bindings::bio)
    where
        T: EndIo,
    {
        // INVARIANT: `submit` has given up the parts, and the driver is done with them.
        let mut request = Self {
            // SAFETY: By this function's requirements.
            parts: unsafe { NonNull::new_unchecked(Self::reclaim(bio)) },
            is_started: false,
        };
        let outcome = request.wait();
        T::end_io(request, outcome);
    }
}

impl<T: Data> Drop for Request<T> {
    fn drop(&mut self) {
        self.parts();
        // SAFETY: By the invariants, they came from a box and are ours now.
        drop(unsafe { KBox::from_raw(self.parts.as_ptr()) });
    }
}
