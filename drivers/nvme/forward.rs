// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Vendor commands for a handler in userspace. Each is parked until its job has ended, and then taken again.

use super::{io::Answer, Namespace};
use crate::{
    device::Device,
    job::{Job, JobData, Route},
    model::{
        nvme::{Forwarded, Status},
        types::Nanos,
    },
    sys::{
        self,
        abi::*,
        block::{nvme::Command, Driver, Outcome},
        memory,
        wait::WaitQueue,
    },
    trace,
};
use kernel::{prelude::*, sync::Arc};

impl Namespace {
    /// A job that no handler takes has ended already.
    fn start_job(&self, forwarded: &Forwarded, input: KVVec<u8>, timeout: u64) -> Result<Arc<Job>> {
        let device = &*self.device;
        let command = flashbed_command {
            subtype: forwarded.subtype,
            address: forwarded.address,
            argument: forwarded.argument,
            count: forwarded.count,
            data_len: forwarded.data_len,
            ..Default::default()
        };
        let route = Route::Handler {
            input,
            // The block layer does not time a parked request.
            deadline: device
                .forwarding_deadline()
                .min(Nanos(sys::now() + timeout)),
            parked_on: Some(device.attachment().clone()),
        };
        let job = Job::new(command, route, JobData::default(), WaitQueue::new()?)?;
        // A handler has the whole device, and may write.
        let is_read_only = device.inspect().flash().is_worn_out();
        let sent = if is_read_only {
            Err(EROFS)
        } else {
            device.forward(&job)
        };
        sent.unwrap_or_else(|error| job.fail(error));
        Ok(job)
    }

    fn job_of(
        &self,
        forwarded: &Forwarded,
        command: &mut Command<'_, Device>,
    ) -> Result<Arc<Job>, Status> {
        if let Some(job) = command.awaited.take() {
            return Ok(job);
        }
        let mut input = memory::array(forwarded.data_len as usize).map_err(|_| Status::INTERNAL)?;
        forwarded.load(&mut command.payload(), &mut input)?;
        self.start_job(forwarded, input, command.timeout())
            .map_err(|_| Status::INTERNAL)
    }

    #[inline(never)]
    pub(super) fn forward(
        &self,
        forwarded: &Forwarded,
        command: &mut Command<'_, Device>,
    ) -> Answer {
        let job = match self.job_of(forwarded, command) {
            Ok(job) => job,
            Err(status) => return status.into(),
        };
        if !job.is_done() {
            command.awaited = Some(job);
            return Outcome::Parked.into();
        }
        let data = job.unload();
        let errno = data
            .status
            .unwrap_or(Err(EIO))
            .map_or_else(Error::to_errno, |()| 0);
        trace::command(&self.device, &data.results_in(job.command, errno));
        let status = forwarded.unload(
            &mut command.payload(),
            -errno,
            data.done,
            data.latency,
            &data.output,
        );
        Answer {
            result: data.result,
            ..status.into()
        }
    }
}
