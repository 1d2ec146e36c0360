// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One run of a tasklet, and what it would cost in the drive or on the host.

use crate::{input::PIECE, machine::Machine, status::Status, Failure, Job, Module, Outcome};
use flashbed_client::Channel;
use flashbed_ftl::settings::{Key, Settings};

pub(crate) struct Run<'a> {
    pub(crate) channel: &'a mut dyn Channel,
    pub(crate) settings: &'a Settings,
    pub(crate) is_in_drive: bool,
    /// Gets the status after each piece, and returns whether to go on.
    pub(crate) progress: &'a mut dyn FnMut(&Status) -> bool,
}

impl Run<'_> {
    /// The host has caches, so it pays for no access, and its results cross no link.
    fn account(&self, status: &mut Status, machine: &mut Machine) {
        let (get, in_drive) = (|key| self.settings.get(key), u64::from(self.is_in_drive));
        (
            status.instructions,
            status.dram_accesses,
            status.result_bytes,
        ) = (
            machine.instructions,
            machine.state().accesses,
            machine.state().results.len() as u64,
        );
        status.cpu_ns = status.instructions.saturating_mul(1000)
            / get(if self.is_in_drive {
                Key::TaskletMhz
            } else {
                Key::HostMhz
            });
        status.dram_ns = in_drive * status.dram_accesses.saturating_mul(get(Key::TaskletDramUs));
        status.link_ns = in_drive
            * (status.result_bytes * 1000)
                .checked_div(get(Key::LinkMbPerS))
                .unwrap_or(0);
        let elapsed: u128 = [
            status.read_ns,
            status.cpu_ns,
            status.dram_ns,
            status.link_ns,
        ]
        .map(u128::from)
        .iter()
        .sum();
        let microjoules = |milliwatts: u64| {
            (elapsed * u128::from(milliwatts) / 1_000_000)
                .try_into()
                .unwrap_or(u64::MAX)
        };
        status.drive_uj = microjoules(in_drive * get(Key::TaskletMw));
        status.host_uj = microjoules(get(Key::HostIdleMw) + (1 - in_drive) * get(Key::HostBusyMw));
    }

    /// Returns its results. `status` stays as it last was if it fails.
    pub(crate) fn carry_out(
        &mut self,
        module: &Module,
        job: &Job,
        status: &mut Status,
    ) -> Result<Vec<u8>, Failure> {
        let mut machine = Machine::new(module, job, self.settings)?;
        for &input in &job.inputs {
            let (start, end) = input.span(self.channel)?;
            for position in (start..end).step_by(PIECE as usize) {
                let read = input.read(
                    self.channel,
                    (position, PIECE.min(end - position)),
                    self.is_in_drive,
                );
                let (data, time) =
                    read.map_err(|error| Failure::of("the tasklet's data cannot be read", &error))?;
                (status.input_bytes, status.read_ns) = (
                    status.input_bytes + data.len() as u64,
                    status.read_ns + time.as_nanos() as u64,
                );
                machine.piece(position, data)?;
                self.account(status, &mut machine);
                if !(self.progress)(status) {
                    return Err(Failure::new(libc::EINTR, "the tasklet was unloaded"));
                }
            }
        }
        machine.finish()?;
        self.account(status, &mut machine);
        Ok(std::mem::take(&mut machine.state().results))
    }
}

/// Runs a tasklet as the host would do its work: all its input crosses the link. `settings` are the drive's.
pub fn run_on_host(
    channel: &mut dyn Channel,
    settings: &Settings,
    module: &Module,
    job: &Job,
) -> Result<Outcome, Failure> {
    let mut status = Status::running();
    let results = Run {
        channel,
        settings,
        is_in_drive: false,
        progress: &mut |_| true,
    }
    .carry_out(module, job, &mut status)?;
    Ok(status.with_results(results))
}
