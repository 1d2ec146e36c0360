// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A handler's side of the commands that are forwarded to it.

use super::{marshal::read_data, Channel};
use crate::{
    job::{Job, Route},
    sys::{abi::*, caller::Array},
};
use kernel::{error::to_result, prelude::*, sync::Arc};

impl Channel {
    /// The forwarded command `id`, if this channel has been given it and it is still waiting.
    pub(super) fn forwarded(&self, id: u64) -> Result<Arc<Job>> {
        let own = self.subscription.lock().handler().ok_or(ESRCH)?;
        let mut handlers = self.device().handlers.lock();
        handlers
            .delivered(own, id, self.device().cuts())
            .ok_or(ESRCH)
    }

    /// The forwarded command that a fetch or a reply is about.
    fn subject(&self, command: &flashbed_command) -> Result<Arc<Job>> {
        if command.reserved != [0; 2] || command.flags != 0 {
            return Err(EINVAL);
        }
        self.forwarded(command.parent)
    }

    #[inline(never)]
    pub(super) fn fetch(&self, command: &flashbed_command, data: &Array<'_, u8>) -> Result {
        match &self.subject(command)?.route {
            Route::Handler { input, .. } if input.len() <= data.len() => data.write_slice(0, input),
            _ => Err(EMSGSIZE),
        }
    }

    #[inline(never)]
    pub(super) fn reply(&self, reply: &flashbed_command, data: &Array<'_, u8>) -> Result {
        // The numbers from 512 up would make the kernel restart the sender's call.
        const FIRST_INTERNAL_ERRNO: i32 = 512;
        let job = self.subject(reply)?;
        if !(1 - FIRST_INTERNAL_ERRNO..=0).contains(&reply.status) {
            return Err(EINVAL);
        }
        if reply.data_len > job.command.data_len {
            return Err(EMSGSIZE);
        }
        let output = read_data(data)?;
        let is_in_time = job.conclude(to_result(reply.status), |data| {
            (data.output, data.done, data.result) = (output, reply.done, reply.result);
            let answer = if reply.status == 0 {
                Ok(data.latency)
            } else {
                Err(reply.status)
            };
            self.device()
                .inspect()
                .record_answer(reply.parent, answer, self.device().now());
        });
        is_in_time.then_some(()).ok_or(ESRCH)
    }
}
