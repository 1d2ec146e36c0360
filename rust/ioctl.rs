// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The ioctls of a channel, each with the memory that its argument lends.

use super::{
    abi::*,
    caller::{Array, Caller, Completions, InPlace, Plain, Submissions},
};
use kernel::prelude::*;

/// A `flashbed_batch`. Its count and its flags have not been checked.
pub(crate) struct Batch<T> {
    pub(crate) items: T,
    pub(crate) count: u32,
    pub(crate) flags: u32,
}

pub(crate) enum Ioctl<'a> {
    Info(Array<'a, flashbed_info>),
    Execute(InPlace<'a>),
    SubmitAndWait(Batch<InPlace<'a>>),
    Submit(Batch<Submissions<'a>>),
    Reap(Batch<Completions<'a>>),
    Receive(Batch<Array<'a, flashbed_upcall>>),
    Subscribe(flashbed_subscription),
    /// With the command's data.
    Fetch(flashbed_command, Array<'a, u8>),
    /// Likewise.
    Reply(flashbed_command, Array<'a, u8>),
    Record(Batch<Array<'a, u8>>),
    Save(Batch<Array<'a, u8>>),
    Fork(flashbed_fork, Array<'a, flashbed_loss>),
    /// With its flags.
    Log(u64),
    /// The entry as it came, its place, and the room for its data.
    ReadLog(flashbed_logged, Array<'a, flashbed_logged>, Array<'a, u8>),
}

impl<T> Batch<T> {
    fn map<U>(self, wrap: impl FnOnce(T) -> U) -> Batch<U> {
        Batch {
            items: wrap(self.items),
            count: self.count,
            flags: self.flags,
        }
    }
}

impl<'a, T: Plain> Batch<Array<'a, T>> {
    /// # Safety
    ///
    /// As for [`Ioctl::decode`], with an ioctl that takes a batch of `T`.
    unsafe fn read(caller: Caller, argument: u64) -> Result<Self> {
        // SAFETY: By this function's requirements.
        unsafe {
            let batch: flashbed_batch = caller.array(argument, 1).read(0)?;
            Ok(Self {
                items: caller.array(batch.items, batch.count),
                count: batch.count,
                flags: batch.flags,
            })
        }
    }
}

impl Ioctl<'_> {
    /// # Safety
    ///
    /// `caller` is [`Caller::USER`], or has passed `number` and `argument` to the `flashbed_call` that
    /// is under way, and the result does not outlive that.
    pub(super) unsafe fn decode(caller: Caller, number: u32, argument: u64) -> Result<Self> {
        // SAFETY: By this function's requirements, and the contract of `flashbed_call`.
        unsafe {
            let with_data = |ioctl: fn(_, _) -> Self| {
                let command: flashbed_command = caller.array(argument, 1).read(0)?;
                Ok(ioctl(command, caller.array(command.data, command.data_len)))
            };
            Ok(match number {
                FLASHBED_IOC_INFO => Self::Info(caller.array(argument, 1)),
                FLASHBED_IOC_EXECUTE => Self::Execute(InPlace(caller.array(argument, 1))),
                FLASHBED_IOC_SUBMIT => match Batch::read(caller, argument)? {
                    batch if batch.flags & FLASHBED_WAIT != 0 => {
                        Self::SubmitAndWait(batch.map(InPlace))
                    }
                    batch => Self::Submit(batch.map(|array| Submissions { array, next: 0 })),
                },
                FLASHBED_IOC_REAP => Self::Reap(Batch::read(caller, argument)?.map(Completions)),
                FLASHBED_IOC_RECEIVE => Self::Receive(Batch::read(caller, argument)?),
                FLASHBED_IOC_SUBSCRIBE => Self::Subscribe(caller.array(argument, 1).read(0)?),
                FLASHBED_IOC_FETCH => return with_data(Self::Fetch),
                FLASHBED_IOC_REPLY => return with_data(Self::Reply),
                FLASHBED_IOC_RECORD => Self::Record(Batch::read(caller, argument)?),
                FLASHBED_IOC_SAVE => Self::Save(Batch::read(caller, argument)?),
                FLASHBED_IOC_FORK => {
                    let fork: flashbed_fork = caller.array(argument, 1).read(0)?;
                    Self::Fork(fork, caller.array(fork.losses, fork.count))
                }
                FLASHBED_IOC_LOG => Self::Log(argument),
                FLASHBED_IOC_READ_LOG => {
                    let place = caller.array::<flashbed_logged>(argument, 1);
                    let entry = place.read(0)?;
                    Self::ReadLog(entry, place, caller.array(entry.data, entry.data_len))
                }
                _ => return Err(ENOTTY),
            })
        }
    }
}
